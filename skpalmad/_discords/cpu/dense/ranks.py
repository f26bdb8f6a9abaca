"""The k nearest non-overlapping neighbours of rows, from one pass over their cells.

Storing whole rows would not fit the cache, so a batch of rows keeps only the lowest score of each
band of diagonals. To pick a neighbour, the best band is slid again from the top of the batch, to
see which of its cells overlap no earlier pick.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from ...._jit.decorators import by_pointer, helper, inlined, kernel
from ...._jit.vectors import LANES, load, lowest, lowest_lane, negative_lanes, store
from ...join import NO_MATCH
from ..bounds.state import Grid, Matches
from ..bounds.windows import window_count
from .tiles import Band, covariance_in, half_squares, padded, restart

# Rows at a time: more read the columns less often, and make sliding a band again dearer.
BATCH = 16


@by_pointer
class Ranking(NamedTuple):
    """One thread's arrays for a strip of rows. Band b starts at diagonal `b * LANES - last`."""

    band: Band
    bases: np.ndarray  # by column: its score without any covariance; inf if it takes no part
    flat_bases: np.ndarray  # the same for a flat row
    above: np.ndarray  # by band: minus its covariances in the row above the batch
    below: np.ndarray  # and in the batch's last row
    lows: np.ndarray  # by row of the batch, then band
    scores: np.ndarray  # scratch for one band
    bands: int  # a multiple of LANES
    top: int
    last: int


def bases_of(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Compute `Ranking.bases` and `Ranking.flat_bases`."""
    count = grid.columns.size - grid.length + 1
    weight, bases = grid.columns.weight[:count], padded(count, inf)
    bases[:count] = np.where(np.isnan(weight), inf, 1.0)
    flat_bases = padded(count, inf)
    flat_bases[:count] = bases[:count] - (grid.flats_match & (weight == 0))
    return bases, flat_bases


def new_ranking(
    grid: Grid, band: Band, bases: tuple[np.ndarray, np.ndarray], top: int, stop: int
) -> Ranking:
    bands = -(-(grid.columns.size + stop - top + LANES) // LANES**2) * LANES
    above, below = np.zeros((2, bands * LANES))
    scratch = np.empty(BATCH * bands), np.empty(LANES)
    return Ranking(band, *bases, above, below, *scratch, bands, top, stop - 1)


@kernel
def rank_rows(
    grid: Grid, matches: Matches, ranking: Ranking, live: np.ndarray, first: int, stop: int
) -> None:
    """Find all k neighbours of each row in `[first, stop)` that `live`, shape (n_windows,), marks.

    Sets those rows' matches, and their bounds to their true scores, since every cell of a row is
    scored. Calls must go down a strip in order, as `ranking.below` carries the covariances on.
    """
    count = window_count(grid.columns, grid.length)
    for head in range(first, stop, BATCH):
        end = min(head + BATCH, stop)
        for b in range(ranking.bands):
            diagonal = b * LANES - ranking.last
            negated = load(ranking.below, b * LANES)
            store(ranking.above, b * LANES, negated)
            for i in range(head, end):
                low = inf
                if -LANES < i + diagonal < count:
                    negated = _slid(grid, ranking, i, diagonal, negated)
                    low = lowest(_scores(grid, ranking, i, diagonal, negated))
                ranking.lows[(i - head) * ranking.bands + b] = low
            store(ranking.below, b * LANES, negated)
        for i in range(head, end):
            if live[i]:
                _pick_neighbors(grid, matches, ranking, head, i)


@inlined
def _slid(grid: Grid, ranking: Ranking, i: int, diagonal: int, negated: Any) -> Any:
    """Slide a band's negated covariances down to row i, restarting those that have drifted."""
    band, j = ranking.band, i + diagonal
    whole_row = i == ranking.top or band.rows.until_restart[i] == 0
    if whole_row or band.columns.until_restart[j] < LANES:
        store(band.negated, 0, negated)
        restart(grid, band, i, j, whole_row)
        negated = load(band.negated, 0)
    negated = negated - load(band.columns.dg, j) * band.rows.df[i]
    return negated - load(band.columns.df, j) * band.rows.dg[i]


@inlined
def _scores(grid: Grid, ranking: Ranking, i: int, diagonal: int, negated: Any) -> Any:
    """Convert a band's negated covariances in row i to a vector of scores."""
    rows, columns, j = ranking.band.rows, ranking.band.columns, i + diagonal
    if grid.euclidean:
        return half_squares(grid, ranking.band, i, j, negated) * (2.0 * grid.unit)
    bases = ranking.bases if rows.scale[i] else ranking.flat_bases
    return load(bases, j) + negated * rows.scale[i] * load(columns.scale, j)


@helper
def _pick_neighbors(grid: Grid, matches: Matches, ranking: Ranking, head: int, i: int) -> None:
    """Give row i its neighbours, best first, each clear of those before it.

    A band's lowest score may belong to a cell that an earlier pick overlaps. It is then raised to
    that of the band's best free cell, and the bands are compared again.
    """
    lows, row, slot = ranking.lows, (i - head) * ranking.bands, 0
    for at in range(i, matches.slots * matches.stride, matches.stride):
        matches.match[at] = NO_MATCH
    if grid.is_aligned:
        _close_around(grid, ranking, row, i, i)
    while slot < matches.slots:
        b = _best_band(ranking, row)
        if b < 0:
            matches.bound[i] = inf
            return
        lane = _best_free_lane(grid, matches, ranking, head, i, b)
        if ranking.scores[lane] <= lows[row + b]:
            at, j = slot * matches.stride + i, i + b * LANES - ranking.last + lane
            matches.match[at] = j
            matches.covariance[at] = covariance_in(grid, ranking.band, i, j, lane)
            matches.bound[i], slot = ranking.scores[lane], slot + 1
            _close_around(grid, ranking, row, i, j)
        else:
            lows[row + b] = ranking.scores[lane]


@inlined
def _close_around(grid: Grid, ranking: Ranking, row: int, i: int, j: int) -> None:
    """Drop the bands in which every column overlaps j."""
    middle = j - i + ranking.last
    first, stop = (middle - grid.length + LANES) // LANES, (middle + grid.length) // LANES
    for b in range(max(first, 0), min(stop, ranking.bands)):
        ranking.lows[row + b] = inf


@inlined
def _best_band(ranking: Ranking, row: int) -> int:
    best, low = -1, inf
    for first in range(0, ranking.bands, LANES):
        lows = load(ranking.lows, row + first)
        if lowest(lows) < low:
            low = lowest(lows)
            best = first + lowest_lane(~negative_lanes(low - lows))
    return best


@inlined
def _best_free_lane(
    grid: Grid, matches: Matches, ranking: Ranking, head: int, i: int, b: int
) -> int:
    """Return the lane of band b whose column is row i's best, among those that are still free.

    Leaves the band's scores in `ranking.scores`, with inf where a column overlaps the row or one of
    its neighbours.
    """
    diagonal, negated = b * LANES - ranking.last, load(ranking.above, b * LANES)
    for row in range(max(head, 1 - LANES - diagonal), i + 1):
        negated = _slid(grid, ranking, row, diagonal, negated)
    store(ranking.band.negated, 0, negated)
    store(ranking.scores, 0, _scores(grid, ranking, i, diagonal, negated))
    for slot in range(-1 if grid.is_aligned else 0, matches.slots):
        lane = (i if slot < 0 else matches.match[slot * matches.stride + i]) - (i + diagonal)
        for barred in range(max(lane - grid.length + 1, 0), min(lane + grid.length, LANES)):
            ranking.scores[barred] = inf
    scores = load(ranking.scores, 0)
    return lowest_lane(~negative_lanes(lowest(scores) - scores)) if lowest(scores) < inf else 0
