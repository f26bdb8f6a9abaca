"""Nearest matches at a span of lengths from one pass over the distance matrix.

A misfit never shrinks as windows grow (see `misfit_at`). So a pair can only be a row's best at
some length of the span if its misfit at the first length is below the row's worst best misfit
over the span. Tiles filter for those few pairs, and only they are grown through the lengths.

Where even the best matches are poor, as in noise, that lets nearly all pairs through. There another
bound serves: by Cauchy and Schwarz, a covariance gains at most the root of the product of what the
two scatters gain.
"""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from ...._jit.decorators import by_pointer, helper, inlined, kernel
from ...._jit.vectors import LANES, lowest_lane
from ...join import NEGLIGIBLE, TIE
from ..bounds.pairs import covariance_of, may_match, misfit_at, score_at
from ..bounds.state import Grid
from ..bounds.windows import is_flat, window_count
from .tiles import (
    CLOSED,
    GATE_LESS_GAIN,
    ROW_GATE,
    Band,
    band_rows,
    covariance_in,
    gate_for,
    next_hit,
)

_MOST_LENGTHS = 24
_CLEARLY = 0.03  # of a correlation
_MOST_GAIN = 1e300  # that of a constant column, which keeps products finite
# A pair's mean and scatter of the row, the same of the column, and their covariance.
_Sums = tuple[float, float, float, float, float]


def span_of(lengths: np.ndarray, stretch: float) -> np.ndarray:
    """Choose the leading lengths for one pass. More stretch saves passes but filters less."""
    span = lengths[:_MOST_LENGTHS]
    return span[span <= stretch * span[0]]


@by_pointer
class Span(NamedTuple):
    """Windows of several lengths that start in the rows `[top, stop)`, with their best matches."""

    # By row:
    first: np.ndarray  # its windows are those from this one to the next row's
    start: np.ndarray  # where it lies among the columns, which it may not overlap
    limit: np.ndarray  # the highest of its windows' misfits
    # The pairs that it may still grow, then a reserve that all share. Without either it gives
    # up, and its windows are left with no column.
    credit: np.ndarray
    # By window:
    length: np.ndarray  # ascending within a row
    floor: np.ndarray  # it is dropped once its bound is no higher
    bound: np.ndarray  # set to -inf if it takes no part
    column: np.ndarray  # out: its match, where the bound has fallen; otherwise -1
    scatter: np.ndarray  # 0 if it is flat
    misfit: np.ndarray  # above which a pair is of no use to it; -1 once it is dropped
    gates: np.ndarray  # for every row of the matrix
    has_gains: np.ndarray  # one flag: whether any row's gate has used the second bound
    top: int
    stop: int


def new_span(
    top: int, first: np.ndarray, start: np.ndarray, windows: list[np.ndarray], gates: np.ndarray
) -> Span:
    """Allocate a span, with unlimited credit. `windows` has their lengths, floors and bounds."""
    rows, count = len(start), len(windows[0])
    by_row = first, start, np.zeros(rows), np.full(rows + 1, 2**62)
    by_window = *windows, np.full(count, -1), *np.zeros((2, count))
    return Span._make((*by_row, *by_window, gates, np.zeros(1, np.uint8), top, top + rows))


@kernel
def set_column_gains(grid: Grid, gains: np.ndarray, longest: int) -> None:
    """Fill `gains`, shape (n_columns,), for the Cauchy-Schwarz bound of this module.

    A column's gain is the root of the share by which its scatter grows up to the length `longest`.
    """
    columns = grid.columns
    for j in range(window_count(columns, grid.length)):
        target = min(longest, columns.room[j])
        if target >= grid.length:
            sums = columns.mean[j], columns.scatter[j], columns.mean[j], 0.0, 0.0
            grown = _extended(columns.values, j, columns.values, j, sums, grid.length, target)[1]
            share = grown / sums[1] - 1 if sums[1] > 0 else inf
            gains[j] = sqrt(min(max(share, 0.0), _MOST_GAIN) + NEGLIGIBLE)


@kernel
def open_span(grid: Grid, band: Band, span: Span, seeds: np.ndarray) -> None:
    """Prepare `span` for `scan_span`: set its windows' scatters and misfits, and its rows' gates.

    Row i is then compared with column `seeds[i]`, if that is a valid match, to tighten its gate.
    """
    rows = grid.rows
    for i in range(span.top, span.stop):
        sums, length = (rows.mean[i], rows.scatter[i], rows.mean[i], 0.0, 0.0), grid.length
        for k in range(span.first[i - span.top], span.first[i - span.top + 1]):
            is_whole = rows.room[i] >= span.length[k]
            if is_whole:
                sums = _extended(rows.values, i, rows.values, i, sums, length, span.length[k])
                length = span.length[k]
            flat = is_flat(rows.values[i], sums[1], length, rows.noise_variance)
            span.scatter[k] = 0.0 if flat else sums[1]
            _set_bound(
                grid, span, k, span.bound[k] if is_whole > (flat & grid.flats_missing) else -inf
            )
        _set_gate(grid, band, span, i)
        if span.limit[i - span.top] >= 0 and may_match(grid, i, seeds[i]):
            _grow_pair(grid, band, span, i, seeds[i], covariance_of(grid, i, seeds[i]))


@kernel
def scan_span(grid: Grid, band: Band, span: Span, tiles: np.ndarray) -> None:
    """Lower the bounds in `span` to the best scores among the cells of the tiles, or further.

    `tiles` is as for `scan_tiles`. A row's gate lets through every pair that may lower the bound of
    one of the row's windows, and only those pairs are extended to the longer lengths.
    """
    gates = span.gates
    for tile in range(tiles.shape[0]):
        for diagonal in range(tiles[tile, 2], tiles[tile, 3], LANES):
            top, stop = band_rows(grid, diagonal, tiles[tile, 0], tiles[tile, 1])
            i = top
            while i < stop:
                if span.has_gains[0]:
                    i, lanes = next_hit(grid, band, gates, diagonal, top, i, stop, GATE_LESS_GAIN)
                else:
                    i, lanes = next_hit(grid, band, gates, diagonal, top, i, stop, ROW_GATE)
                while lanes:
                    lane = lowest_lane(lanes)
                    lanes &= lanes - 1
                    j = i + diagonal + lane
                    if span.limit[i - span.top] >= 0 and may_match(grid, i, j):
                        _grow_pair(grid, band, span, i, j, covariance_in(grid, band, i, j, lane))
                i += 1


@helper
def _grow_pair(grid: Grid, band: Band, span: Span, i: int, j: int, covariance: float) -> None:
    """Extend the pair (i, j) to each of row i's lengths at which it may lower the bound."""
    rows, columns, row = grid.rows, grid.columns, i - span.top
    sums = rows.mean[i], rows.scatter[i], columns.mean[j], columns.scatter[j], covariance
    misfit, length, improved = _misfit_of(grid, i, j, sums, grid.length), grid.length, False
    reach = abs(span.start[row] - j)
    reach = reach if reach < columns.room[j] else columns.room[j]
    for k in range(span.first[row], span.first[row + 1]):
        if misfit > span.misfit[k]:
            continue
        if span.length[k] > reach:
            break
        sums = _extended(rows.values, i, columns.values, j, sums, length, span.length[k])
        length = span.length[k]
        misfit = _misfit_of(grid, i, j, sums, length)
        if misfit > span.limit[row]:
            break
        if misfit <= span.misfit[k]:
            score = _score_of(grid, span.scatter[k], j, sums, length, misfit)
            if score < span.bound[k] - NEGLIGIBLE:
                span.column[k], improved = j, True
                _set_bound(grid, span, k, score)
    account = row if span.credit[row] else span.stop - span.top
    span.credit[account] -= 1
    if span.credit[account] < 0:
        for k in range(span.first[row], span.first[row + 1]):
            span.column[k], span.misfit[k], improved = -1, -1.0, True
    if improved:
        _set_gate(grid, band, span, i)


@inlined
def _set_bound(grid: Grid, span: Span, k: int, score: float) -> None:
    span.bound[k] = score
    if score <= span.floor[k]:
        span.misfit[k] = -1.0
    elif grid.euclidean or (score <= 1 - TIE and span.scatter[k]):
        span.misfit[k] = misfit_at(score, span.scatter[k], grid.unit * grid.length / span.length[k])
    else:  # misfits rank only positive correlations
        span.misfit[k] = inf


@helper
def _set_gate(grid: Grid, band: Band, span: Span, i: int) -> None:
    """Set row i's gate to let through the cells that may be of use to any of its windows."""
    row, limit, explained, largest = i - span.top, -1.0, inf, 0.0
    for k in range(span.first[row], span.first[row + 1]):
        if span.misfit[k] >= 0:
            limit, largest = max(limit, span.misfit[k]), max(largest, span.scatter[k])
            explained = min(explained, span.scatter[k] - span.misfit[k])
    score = score_at(limit, grid.rows.scatter[i], grid.unit) - NEGLIGIBLE
    span.limit[row] = limit
    span.gates[i] = gate_for(grid, band.rows.scale[i], score) if limit >= 0 else CLOSED
    band.row_gains[i], scatter = 0.0, grid.rows.scatter[i]
    if not grid.euclidean and 0 < explained < inf and scatter > 0:
        # Taking the column to gain as the row does, the second bound must be clearly the tighter.
        gain = max(largest - scatter, 0.0) + NEGLIGIBLE * largest
        if sqrt(explained) - (gain + _CLEARLY * scatter) / sqrt(scatter) > max(span.gates[i], 0.0):
            span.gates[i], band.row_gains[i] = sqrt(explained) * (1 - TIE), sqrt(gain)
            span.has_gains[0] = 1


@inlined
def _extended(
    a: np.ndarray, i: int, b: np.ndarray, j: int, sums: _Sums, length: int, target: int
) -> _Sums:
    """Extend a pair's sums to a longer length, around the old means, which then move."""
    a_mean, a_scatter, b_mean, b_scatter, covariance = sums
    a_sum = b_sum = 0.0
    for t in range(length, target):
        x, y = (a[i + t] - a[i]) - a_mean, (b[j + t] - b[j]) - b_mean
        a_sum, b_sum, covariance = a_sum + x, b_sum + y, covariance + x * y
        a_scatter, b_scatter = a_scatter + x * x, b_scatter + y * y
    a_shift, b_shift = a_sum * (1.0 / target), b_sum * (1.0 / target)
    a_scatter, b_scatter = a_scatter - a_sum * a_shift, b_scatter - b_sum * b_shift
    return a_mean + a_shift, a_scatter, b_mean + b_shift, b_scatter, covariance - a_sum * b_shift


@inlined
def _misfit_of(grid: Grid, i: int, j: int, sums: _Sums, length: int) -> float:
    a_mean, a_scatter, b_mean, b_scatter, covariance = sums
    if grid.euclidean:
        gap = (grid.rows.values[i] - grid.columns.values[j]) + (a_mean - b_mean)
        misfit = a_scatter + b_scatter - 2 * covariance + length * gap * gap
    else:
        misfit = a_scatter - (covariance * (covariance / b_scatter) if covariance > 0 else 0.0)
    return misfit if misfit > 0 else 0.0


@inlined
def _score_of(grid: Grid, scatter: float, j: int, sums: _Sums, length: int, misfit: float) -> float:
    flat = is_flat(grid.columns.values[j], sums[3], length, grid.columns.noise_variance)
    if flat and grid.flats_missing:
        return inf
    if grid.euclidean:
        return misfit * (grid.unit * grid.length / length)
    if flat or scatter == 0:
        return 0.0 if flat and scatter == 0 and grid.flats_match else 1.0
    return 1.0 - sums[4] / (sqrt(scatter) * sqrt(sums[3]))
