"""Candidates from elsewhere in a series, against the windows of one of its partitions.

As in `spans`, tiles at the shortest of several lengths filter the pairs that may still help.
"""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from ..._search import Checkpoint, Join
from ..._search.join import NEGLIGIBLE, TIE
from ..bounds.pairs import may_match
from ..bounds.state import Grid, new_grid
from ..bounds.windows import is_flat, measure_windows
from ..plumbing.jit import by_pointer, helper, inlined, kernel
from ..plumbing.vectors import LANES, lowest_lane
from .spans import Sums, extended, gate_under, misfit_from, span_of, sums_of
from .tiles import CLOSED, Band, band_rows, covariance_in, new_band, next_hit, strips_of, terms_of

_CALL_CELLS = 20_000_000
# A bound that came without its match is raised by this much, so that the match is found again.
_HEADROOM = 1e-6


class Candidates(NamedTuple):
    """Windows of one channel."""

    values: np.ndarray  # the stretches that hold them, each followed by a gap
    row: np.ndarray  # its start in those
    start: np.ndarray  # and in the series
    length: np.ndarray
    floor: np.ndarray  # a window is dropped once its bound is no higher
    bound: np.ndarray
    neighbor: np.ndarray  # -1 if unknown


@by_pointer
class _Visit(NamedTuple):
    """The candidates at a span of lengths. Row i has those from `first[i]` to `first[i + 1]`."""

    first: np.ndarray
    start: np.ndarray  # relative to the partition
    length: np.ndarray  # ascending within a row
    floor: np.ndarray
    bound: np.ndarray
    column: np.ndarray  # out, where the bound has fallen
    scatter: np.ndarray  # 0 if the window is flat
    gates: np.ndarray  # by row, like the next
    limit: np.ndarray  # the misfit from which a pair is of no use; -1 once all are dropped


def visit(
    candidates: Candidates, join: Join, first: int, checkpoint: Checkpoint
) -> tuple[np.ndarray, np.ndarray]:
    """The bounds and neighbours after meeting the join's reference, which starts at `first`.

    A window that takes no part gets the bound -inf.
    """
    _, row, start, length, floor, bound, neighbor = candidates
    bound = np.where(neighbor < 0, bound * (1 + _HEADROOM) + _HEADROOM, bound)
    grid, neighbor, rows = new_grid(join), neighbor.copy(), len(join.query.values)
    lengths = np.unique(length[length <= len(join.reference.values)])
    while len(lengths):
        span = span_of(lengths, fewest=1)
        chosen = np.flatnonzero((span[0] <= length) & (length <= span[-1]))
        chosen, lengths = chosen[np.lexsort((length[chosen], row[chosen]))], lengths[len(span) :]
        state = _Visit(
            np.searchsorted(row[chosen], np.arange(rows + 1)),
            start[chosen] - first,
            length[chosen],
            floor[chosen],
            bound[chosen],
            np.full(len(chosen), -1),
            np.zeros(len(chosen)),
            *np.zeros((2, rows)),
        )
        _scan(grid._replace(length=int(span[0]), unit=join.unit(int(span[0]))), state, checkpoint)
        is_better = state.column >= 0
        bound[chosen], neighbor[chosen[is_better]] = state.bound, first + state.column[is_better]
    return bound, neighbor


def _scan(grid: Grid, state: _Visit, checkpoint: Checkpoint) -> None:
    """Over ever more columns at a time, because most candidates drop out early."""
    for windows in grid.rows, grid.columns:
        checkpoint()
        measure_windows(grid, windows)
    band = new_band(grid, terms_of(grid, true_norms=True))
    _open(grid, band, state)
    low, width = 0, 8 * grid.length
    while low < grid.columns.size and len(strips := strips_of(state.limit >= 0, grid.length)):
        width = 2 * width if width * _height(strips, grid.length) < _CALL_CELLS else width
        calls = -(-width * _height(strips, grid.length) // _CALL_CELLS)
        for part in np.array_split(strips, min(calls, len(strips))):
            checkpoint()
            _scan_strips(grid, band, state, part, low, low + width)
        low += width


def _height(strips: np.ndarray, length: int) -> int:
    """In rows, with what it costs to start the diagonals."""
    return int(np.diff(strips).sum()) + len(strips) * length // 2


@kernel
def _open(grid: Grid, band: Band, state: _Visit) -> None:
    rows = grid.rows
    for i in range(rows.size):
        sums, length = (rows.mean[i], rows.scatter[i], 0.0, 0.0, 0.0), grid.length
        for k in range(state.first[i], state.first[i + 1]):
            sums = extended(rows.values, i, rows.values, i, sums, length, state.length[k])
            length = state.length[k]
            flat = is_flat(rows.values[i], sums[1], length, rows.noise_variance)
            state.scatter[k] = 0.0 if flat else sums[1]
            if rows.room[i] < length or (flat and grid.flats_missing):
                state.bound[k] = -inf
        _set_limit(grid, band, state, i)


@helper
def _set_limit(grid: Grid, band: Band, state: _Visit, i: int) -> None:
    limit = -1.0
    for k in range(state.first[i], state.first[i + 1]):
        score = state.bound[k]
        if score <= state.floor[k]:
            continue
        if grid.euclidean:
            limit = max(limit, score * state.length[k] / (grid.unit * grid.length))
        elif score > 1 - TIE or state.scatter[k] == 0:  # misfits rank only positive correlations
            limit = inf
        else:
            limit = max(limit, state.scatter[k] * score * (2.0 - score))
    state.limit[i] = limit
    state.gates[i] = gate_under(grid, band, i, limit) if limit >= 0 else CLOSED


@kernel
def _scan_strips(
    grid: Grid, band: Band, state: _Visit, strips: np.ndarray, low: int, high: int
) -> None:
    """Have each strip meet at least the columns `[low, high)`."""
    for strip in range(strips.shape[0]):
        first, end = strips[strip, 0], strips[strip, 1]
        for diagonal in range(low - end + 1, high - first, LANES):
            top, stop = band_rows(grid, diagonal, first, end)
            i = top
            while i < stop:
                i, lanes = next_hit(grid, band, state.gates, diagonal, top, i, stop)
                while lanes:
                    lane = lowest_lane(lanes)
                    lanes &= lanes - 1
                    j = i + diagonal + lane
                    if state.limit[i] >= 0 and may_match(grid, i, j):
                        _offer(grid, band, state, i, j, covariance_in(grid, band, i, j, lane))
                i += 1


@helper
def _offer(grid: Grid, band: Band, state: _Visit, i: int, j: int, covariance: float) -> None:
    """Take a pair through its row's lengths, for as long as it may still be of use."""
    a, b = grid.rows.values, grid.columns.values
    sums, length, improved = sums_of(grid, i, j, covariance), grid.length, False
    reach = min(grid.columns.room[j], abs(state.start[state.first[i]] - j))
    for k in range(state.first[i], state.first[i + 1]):
        if state.length[k] > reach:
            break
        sums, length = extended(a, i, b, j, sums, length, state.length[k]), state.length[k]
        misfit = misfit_from(grid, i, j, sums, length)
        if misfit > state.limit[i]:
            break
        score = _score(grid, state.scatter[k], j, sums, length, misfit)
        if score < state.bound[k] - NEGLIGIBLE:
            state.bound[k], state.column[k], improved = score, j, True
    if improved:
        _set_limit(grid, band, state, i)


@inlined
def _score(grid: Grid, scatter: float, j: int, sums: Sums, length: int, misfit: float) -> float:
    flat = is_flat(grid.columns.values[j], sums[3], length, grid.columns.noise_variance)
    if flat and grid.flats_missing:
        return inf
    if grid.euclidean:
        return misfit * (grid.unit * grid.length / length)
    if flat or scatter == 0:
        return 0.0 if flat and scatter == 0 and grid.flats_match else 1.0
    return 1.0 - sums[4] / sqrt(scatter) / sqrt(sums[3])
