"""Tiles of the distance matrix, a band of LANES diagonals at a time.

The band's covariances stay in registers while it slides down the rows (Equation 10). A window's
gate is its bound, converted so that one multiply-add tells whether a cell beats it. Each cell is
only tested against the gates of its two windows, with no branch; the few that pass go on to scalar
code.
"""

from math import inf, sqrt
from typing import Any, NamedTuple

import numpy as np

from ...._common import runs
from ...._jit.decorators import by_pointer, helper, inlined, kernel
from ...._jit.vectors import (
    LANES,
    any_negative,
    either_sign,
    load,
    lowest_lane,
    negative_lanes,
    store,
)
from ...join import MAX_DRIFT, NEGLIGIBLE
from ..bounds.pairs import covariance_of, offer, score_of, slide_terms
from ..bounds.state import Grid, Matches, Windows
from ..bounds.windows import window_count

_FAR = 2**30
# A cell passes a gate if adding the gate to its term gives a negative number.
CLOSED = 1e300
# What a cell is tested against: its row's gate, its column's too, or its row's less their gain.
ROW_GATE, BOTH_GATES, GATE_LESS_GAIN = range(3)


@by_pointer
class Terms(NamedTuple):
    """What tiles read of each window. LANES entries before and after are readable too."""

    df: np.ndarray
    dg: np.ndarray
    # The inverse norm; under the Euclidean metric, the mean.
    scale: np.ndarray
    # Under the Euclidean metric, half the scatter; inf for windows that take no part.
    half: np.ndarray
    until_restart: np.ndarray  # how far it is to the next window where sliding starts afresh


@by_pointer
class Band(NamedTuple):
    """What one thread needs to slide a band: the terms, the gates, and the band's covariances."""

    rows: Terms
    columns: Terms
    column_gates: np.ndarray
    negated: np.ndarray  # minus the covariances of the band's cells in the current row
    # In a span, the product of a row's and a column's is what their pair may yet gain.
    row_gains: np.ndarray
    column_gains: np.ndarray


def padded(size: int, fill: float, dtype: type = np.float64) -> np.ndarray:
    """Allocate an array that kernels may read LANES entries beyond, on both sides."""
    return np.full(size + 2 * LANES, fill, dtype=dtype)[LANES:]


def strips_of(live: np.ndarray, length: int) -> np.ndarray:
    """Return runs of rows that hold the live ones, shape (count, 2)."""
    first, stop = runs(live)
    # Sliding over a short gap is cheaper than starting the diagonals again.
    apart = first[1:] - stop[:-1] > length // 2 + 16
    return np.column_stack(
        [np.append(first[:1], first[1:][apart]), np.append(stop[:-1][apart], stop[-1:])]
    )


def new_band(grid: Grid, terms: tuple[Terms, Terms]) -> Band:
    gains = (padded(side.size, 0.0) for side in (grid.rows, grid.columns))
    return Band(*terms, padded(grid.columns.size, CLOSED), np.zeros(LANES), *gains)


def terms_of(grid: Grid, *, true_norms: bool) -> tuple[Terms, Terms]:
    """Compute the `Terms` of the rows and the columns.

    `true_norms` looks through flatness, for bounds that must hold at later lengths.
    """
    rows = _new_terms(grid, grid.rows, true_norms)
    return rows, rows if grid.is_self else _new_terms(grid, grid.columns, true_norms)


def _new_terms(grid: Grid, windows: Windows, true_norms: bool) -> Terms:
    count = windows.size - grid.length + 1
    df, dg, scale = (padded(count, 0.0) for _ in range(3))
    half = padded(count if grid.euclidean else 0, inf)
    terms = Terms(df, dg, scale, half, padded(count, _FAR, np.int32))
    _fill_terms(grid, windows, terms, true_norms)
    return terms


@kernel
def _fill_terms(grid: Grid, windows: Windows, terms: Terms, true_norms: bool) -> None:
    """Fill `terms` from the statistics of `windows`, which must be those of the grid's length.

    A restart is placed wherever the windows have become so much quieter that the rounding errors of
    sliding would show in their scores.
    """
    length = grid.length
    count = window_count(windows, length)
    peak = 0.0
    for i in range(count):
        scatter, weight = windows.scatter[i], windows.weight[i]
        usable = windows.room[i] >= length if true_norms else weight == weight
        if usable and grid.euclidean:
            terms.scale[i] = (windows.values[i] - grid.centre) + windows.mean[i]
            terms.half[i] = 0.5 * scatter
        elif usable:
            terms.scale[i] = 1.0 / sqrt(scatter) if true_norms and scatter > 0 else weight
            if terms.scale[i] != terms.scale[i]:
                terms.scale[i] = 0.0
        # Sliding keeps the error of the largest windows that it has passed.
        if i == 0 or (usable and 0 < scatter * MAX_DRIFT < peak):
            terms.until_restart[i] = 0
            peak = 0.0
        else:
            terms.df[i], terms.dg[i] = slide_terms(windows, length, i)
        peak = scatter if scatter > peak else peak
    for i in range(count - 1, -LANES - 1, -1):
        if terms.until_restart[i]:
            terms.until_restart[i] = terms.until_restart[i + 1] + 1


@inlined
def gate_for(grid: Grid, scale: float, score: float) -> float:
    """Return the gate that lets through the cells that score under `score` for this window."""
    if score == inf:
        return -CLOSED
    if grid.euclidean:
        return -0.5 * score / grid.unit
    if scale == 0:
        return -CLOSED if score > 1 else CLOSED
    return (1.0 - score) / scale


@inlined
def next_hit(
    grid: Grid,
    band: Band,
    gates: np.ndarray,
    diagonal: int,
    top: int,
    i: int,
    stop: int,
    test: int,
) -> tuple[int, int]:
    """Slide from row i to the first row with a cell that passes a gate: (row, mask of lanes).

    `top` is the band's first row. The row returned is `stop` if there is no such cell. The
    `test` should be a constant.
    """
    rows, columns = band.rows, band.columns
    while i < stop:
        whole_row = i == top or rows.until_restart[i] == 0
        if whole_row or columns.until_restart[i + diagonal] < LANES:
            restart(grid, band, i, i + diagonal, whole_row)
        calm = columns.until_restart[i + diagonal + 1] - LANES + 1
        calm = calm if calm < rows.until_restart[i + 1] else rows.until_restart[i + 1]
        until = i + 1 + (calm if calm > 0 else 0)
        until = until if until < stop else stop
        # A copy of the hot loop for each metric.
        if grid.euclidean:
            i = _slide(grid, band, gates, diagonal, i, until, test, True)
        else:
            i = _slide(grid, band, gates, diagonal, i, until, test, False)
        if i < until:
            # Worked out again: kept in the loop, it would push the covariances out of registers.
            negated = load(band.negated, 0)
            slack = _slack(grid, band, gates, i, i + diagonal, negated, test, grid.euclidean)
            return i, negative_lanes(slack)
    return stop, 0


@inlined
def _slide(
    grid: Grid,
    band: Band,
    gates: np.ndarray,
    diagonal: int,
    i: int,
    stop: int,
    test: int,
    euclidean: bool,
) -> int:
    """Find the row of `next_hit`, among rows that need no restart."""
    rows, columns, negated = band.rows, band.columns, load(band.negated, 0)
    while i < stop:
        j = i + diagonal
        negated = negated - load(columns.dg, j) * rows.df[i] - load(columns.df, j) * rows.dg[i]
        if any_negative(_slack(grid, band, gates, i, j, negated, test, euclidean)):
            break
        i += 1
    store(band.negated, 0, negated)
    return i


@inlined
def _slack(
    grid: Grid,
    band: Band,
    gates: np.ndarray,
    i: int,
    j: int,
    negated: Any,
    test: int,
    euclidean: bool,
) -> Any:
    """Return a vector that is negative in the lanes whose cells pass a gate."""
    if euclidean:
        half = half_squares(grid, band, i, j, negated)
        slack, mirrored = half + gates[i], half + load(band.column_gates, j)
    else:
        slack = negated * load(band.columns.scale, j) + gates[i]
        mirrored = negated * band.rows.scale[i] + load(band.column_gates, j)
        if test == GATE_LESS_GAIN:
            slack = slack - load(band.column_gains, j) * band.row_gains[i]
    return either_sign(slack, mirrored) if test == BOTH_GATES else slack


@inlined
def half_squares(grid: Grid, band: Band, i: int, j: int, negated: Any) -> Any:
    """Return half the squared Euclidean distances from row i to the columns from j on."""
    rows, columns = band.rows, band.columns
    gap = load(columns.scale, j) - rows.scale[i]
    return load(columns.half, j) + negated + rows.half[i] + gap * gap * (0.5 * grid.length)


@helper
def restart(grid: Grid, band: Band, i: int, first: int, whole_row: bool) -> None:
    """Set lanes so that the next slide lands on a covariance computed from scratch."""
    rows, columns, count = band.rows, band.columns, window_count(grid.columns, grid.length)
    if whole_row and grid.length >= LANES and 0 <= first <= count - LANES:
        steps = load(columns.dg, first) * rows.df[i] + load(columns.df, first) * rows.dg[i]
        store(band.negated, 0, steps - _covariances(grid, i, first))
        return
    for lane in range(LANES):
        j = first + lane
        if not 0 <= j < count:
            band.negated[lane] = 0.0
        elif whole_row or columns.until_restart[j] == 0:
            step = rows.df[i] * columns.dg[j] + columns.df[j] * rows.dg[i]
            band.negated[lane] = step - covariance_of(grid, i, j)


@inlined
def _covariances(grid: Grid, i: int, first: int) -> Any:
    """Compute `covariance_of` for LANES columns, around a point that all their windows hold."""
    a, b = grid.rows.values, grid.columns.values
    pivot = b[first + LANES - 1]
    means = load(grid.columns.mean, first) + (load(b, first) - pivot)
    sums = means * (-grid.length * grid.rows.mean[i])
    for t in range(1, grid.length):
        sums = sums + (load(b, first + t) - pivot) * (a[i + t] - a[i])
    return sums


@inlined
def band_rows(grid: Grid, diagonal: int, first: int, stop: int) -> tuple[int, int]:
    """Return the rows of `[first, stop)` in which a band has a cell inside the matrix."""
    enters, leaves = 1 - LANES - diagonal, window_count(grid.columns, grid.length) - diagonal
    return (first if first > enters else enters), (stop if stop < leaves else leaves)


@inlined
def covariance_in(grid: Grid, band: Band, i: int, j: int, lane: int) -> float:
    """Read a lane's covariance: just 0 for a constant window, which would show its rounding."""
    constant = grid.rows.scatter[i] == 0 or grid.columns.scatter[j] == 0
    return 0.0 if constant else -band.negated[lane]


@by_pointer
class Scan(NamedTuple):
    """One thread's share of a round of PD3."""

    band: Band
    row_gates: np.ndarray  # the same array as the column gates in a self-join


@inlined
def _gate_of(grid: Grid, matches: Matches, terms: Terms, i: int) -> float:
    if matches.exact[i] or matches.bound[i] < NEGLIGIBLE:
        return CLOSED
    return gate_for(grid, terms.scale[i], matches.bound[i] - NEGLIGIBLE)


@kernel
def set_gates(grid: Grid, matches: Matches, scan: Scan) -> None:
    """Set each row's entry of `scan.row_gates` from its bound. An exact row lets no cell pass."""
    for i in range(window_count(grid.rows, grid.length)):
        scan.row_gates[i] = _gate_of(grid, matches, scan.band.rows, i)


@kernel
def scan_tiles(grid: Grid, matches: Matches, scan: Scan, tiles: np.ndarray) -> None:
    """Offer every cell of the tiles to its row and, in a self-join, to its column.

    `tiles` has shape (n_tiles, 4): the first and stop row, and the first and stop diagonal. Changes
    `matches` and the gates. A cell that passes neither gate could lower neither bound, and is
    skipped.
    """
    band, gates = scan.band, scan.row_gates
    count = window_count(grid.columns, grid.length)
    for tile in range(tiles.shape[0]):
        last_diagonal = tiles[tile, 3]
        for diagonal in range(tiles[tile, 2], last_diagonal, LANES):
            top, stop = band_rows(grid, diagonal, tiles[tile, 0], tiles[tile, 1])
            i = top
            while i < stop:
                i, lanes = next_hit(grid, band, gates, diagonal, top, i, stop, BOTH_GATES)
                while lanes:
                    lane = lowest_lane(lanes)
                    lanes &= lanes - 1
                    j = i + diagonal + lane
                    if diagonal + lane >= last_diagonal or not 0 <= j < count:
                        continue
                    covariance = covariance_in(grid, band, i, j, lane)
                    score = score_of(grid, i, j, covariance)
                    if offer(grid, matches, i, j, covariance, score):
                        gates[i] = _gate_of(grid, matches, band.rows, i)
                    if grid.is_self and offer(grid, matches, j, i, covariance, score):
                        gates[j] = _gate_of(grid, matches, band.rows, j)
                i += 1


@kernel
def merge_matches(grid: Grid, matches: Matches, other: Matches) -> None:
    """Offer each row the matches that another thread has found for it in the copy `other`."""
    for slot in range(other.slots):
        for i in range(window_count(grid.rows, grid.length)):
            at = slot * other.stride + i
            j, covariance = other.match[at], other.covariance[at]
            if j >= 0:
                offer(grid, matches, i, j, covariance, score_of(grid, i, j, covariance))
