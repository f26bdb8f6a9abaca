"""Many lengths in one kernel call, for series so short that Python would take most of the time.

These are the steps of `best_first` without shortlists or tiles, which pay only on longer series.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from ..._search.best_first import EXPECTED_SHARE
from ..._search.join import TIE
from ..bounds.growth import carry_matches
from ..bounds.rescore import score_pair
from ..bounds.state import Grid, Matches, Spans
from ..plumbing.jit import by_pointer, inlined, kernel
from .probes import ANY_ROW, ROW_COMPLETE, STOPPED, Pursuit, pursue

# Cells before a pause, in which interrupts are served.
_SLICE = 10_000_000


@by_pointer
class Found(NamedTuple):
    """The discords of each length. Discord d of the l-th length is at `l * top_k + d`."""

    starts: np.ndarray
    neighbors: np.ndarray
    scores: np.ndarray
    counts: np.ndarray
    rest_is_zero: np.ndarray  # uint8
    top_k: int


def new_found(lengths: int, top_k: int) -> Found:
    starts, neighbors = np.zeros((2, lengths * top_k), dtype=np.int64)
    counts, rest_is_zero = np.zeros(lengths, np.int64), np.zeros(lengths, np.uint8)
    return Found(starts, neighbors, np.zeros(lengths * top_k), counts, rest_is_zero, top_k)


@kernel
def search_lengths(
    grid: Grid,
    matches: Matches,
    state: Pursuit,
    rows: Spans,
    variance: float,
    lengths: np.ndarray,
    index: int,
    found: Found,
) -> int:
    """Search `lengths` from `index` on, while the spectra last; return the next index."""
    cells = 0
    while index < len(lengths) and lengths[index] <= state.spectra.longest and cells < _SLICE:
        while grid.length < lengths[index]:
            grid = _grown(grid, variance)
            carry_matches(grid, matches, state.tree, rows, 1 - 1 / grid.length)
        cells += grid.rows.size + _search_length(grid, matches, state, index, found)
        index += 1
    return index


@inlined
def _grown(grid: Grid, variance: float) -> Grid:
    length = grid.length + 1
    flags = grid.euclidean, grid.several, grid.flats_match, grid.flats_missing
    unit = 0.5 / (length * variance)
    return Grid(grid.rows, grid.columns, length, grid.is_self, *flags, grid.centre, unit)


@inlined
def _search_length(grid: Grid, matches: Matches, state: Pursuit, index: int, found: Found) -> int:
    at, unit, cells = index * found.top_k, grid.unit if grid.euclidean else 0.0, 0
    floor = EXPECTED_SHARE * found.scores[at - 1] if index else 0.0
    while found.counts[index] < found.top_k:
        wanted = found.top_k - found.counts[index]
        why, row, taken, spent = pursue(
            grid, matches, state, wanted, max(floor, TIE), _SLICE, TIE, ANY_ROW + 0
        )
        cells += spent
        for number in range(taken):
            i = state.taken[number]
            j = matches.match[i] + 0
            found.starts[at], found.neighbors[at] = i, j
            found.scores[at] = score_pair(
                grid.rows, i, grid.columns, j, grid.length, unit, grid.flats_match
            )
            at += 1
        found.counts[index] += taken
        bound = matches.bound[row] if row >= 0 else -inf
        if why == ROW_COMPLETE and bound == inf:  # it has no match at all
            matches.bound[row] = -inf
        elif why == STOPPED and bound < TIE:
            found.rest_is_zero[index] = bound > -inf
            break
        elif why == STOPPED and bound < floor:
            floor = EXPECTED_SHARE * bound
    return cells
