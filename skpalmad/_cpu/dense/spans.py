"""Nearest matches at a span of lengths from one pass over the distance matrix.

A misfit never shrinks as windows grow (see `misfit_of`). So a pair can only be a row's best at
some length of the span if its misfit at the first length is below the row's worst best misfit
over the span. Tiles filter for those few pairs, and only they are grown through the lengths.
"""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from ..._search.join import NEGLIGIBLE, TIE
from ..bounds.pairs import covariance_of, may_match, offer, score_of
from ..bounds.state import Grid, Matches
from ..bounds.windows import is_flat, window_count
from ..plumbing.jit import by_pointer, helper, inlined, kernel
from ..plumbing.vectors import LANES, lowest_lane
from .tiles import CLOSED, Band, band_rows, covariance_in, gate_for, next_hit

# In `Span.nearest`: the row's bound was too loose to pay, so it is left to the ordinary search.
UNKNOWN = -1
_MOST_LENGTHS = 24
_FEWEST_LENGTHS = 3
# Longer spans save passes but loosen the filter.
_STRETCH = 1.15
# A pair's mean and scatter of the row, the same of the column, and their covariance.
Sums = tuple[float, float, float, float, float]


def span_of(lengths: np.ndarray, fewest: int = _FEWEST_LENGTHS) -> np.ndarray:
    """The leading lengths that are worth one pass; none if too few are close together."""
    span = lengths[:_MOST_LENGTHS]
    span = span[span <= _STRETCH * span[0]]
    return span if len(span) >= fewest else span[:0]


@by_pointer
class Span(NamedTuple):
    """One thread's work on the strip of rows from `first` on."""

    lengths: np.ndarray
    nearest: np.ndarray  # out: row i at the s-th length is at `i * depth + s`
    best: np.ndarray  # misfits, laid out likewise but from row `first`
    limit: np.ndarray  # for each row of the strip, the misfit from which a pair is of no use
    # The growth steps that each row of the strip may still spend, then a reserve that all share:
    # a few rows left over would each cost a pass of their own at every length.
    credit: np.ndarray
    gates: np.ndarray  # for every row
    depth: int  # the number of lengths
    first: int
    stop: int


@kernel
def open_span(grid: Grid, matches: Matches, band: Band, span: Span) -> None:
    """Start each row of the strip from its carried match."""
    for i in range(span.first, span.stop):
        span.gates[i] = gate_for(grid, band.rows.scale[i], inf)
        if (not grid.euclidean and grid.rows.weight[i] == 0) or matches.bound[i] == -inf:
            _give_up(grid, span, i)
        elif matches.match[i] >= 0:
            _grow_pair(grid, band, span, i, matches.match[i] + 0, matches.covariance[i])


@kernel
def scan_span(grid: Grid, band: Band, span: Span, low: int, high: int) -> None:
    """Scan the strip on the diagonals `[low, high)`."""
    for diagonal in range(low, high, LANES):
        top, stop = band_rows(grid, diagonal, span.first, span.stop)
        i = top
        while i < stop:
            i, lanes = next_hit(grid, band, span.gates, diagonal, top, i, stop)
            while lanes:
                lane = lowest_lane(lanes)
                lanes &= lanes - 1
                j = i + diagonal + lane
                if span.limit[i - span.first] > -inf and may_match(grid, i, j):
                    _grow_pair(grid, band, span, i, j, covariance_in(grid, band, i, j, lane))
            i += 1


@inlined
def _give_up(grid: Grid, span: Span, i: int) -> None:
    span.gates[i] = CLOSED
    span.limit[i - span.first] = -inf
    for s in range(span.depth):
        span.nearest[i * span.depth + s] = UNKNOWN


@helper
def _grow_pair(grid: Grid, band: Band, span: Span, i: int, j: int, covariance: float) -> None:
    """Take a pair through the span's lengths, for as long as it may still be the row's best."""
    rows, columns, row = grid.rows, grid.columns, i - span.first
    a, b = rows.values, columns.values
    reach = rows.room[i] if rows.room[i] < columns.room[j] else columns.room[j]
    if grid.is_self and abs(i - j) < reach:
        reach = abs(i - j)
    sums = sums_of(grid, i, j, covariance)
    limit, length, improved = span.limit[row], grid.length, False
    for s in range(span.depth):
        if span.lengths[s] > reach:
            break
        sums, length = extended(a, i, b, j, sums, length, span.lengths[s]), span.lengths[s]
        misfit, a_scatter = misfit_from(grid, i, j, sums, length), sums[1]
        b_flat = is_flat(b[j], sums[3], length, columns.noise_variance)
        if misfit > limit:
            break
        if b_flat and grid.flats_missing:
            continue
        if not grid.euclidean and b_flat:
            misfit = a_scatter
        at = row * span.depth + s
        if misfit < span.best[at] - NEGLIGIBLE * a_scatter:
            span.best[at] = misfit
            span.nearest[i * span.depth + s] = j
            improved = True

    account = row if span.credit[row] > 0 else span.stop - span.first
    span.credit[account] -= length - grid.length + 8
    if account != row and span.credit[account] <= 0:
        _give_up(grid, span, i)
    elif improved:
        limit = 0.0
        for s in range(span.depth):
            best = span.best[row * span.depth + s]
            if span.lengths[s] <= rows.room[i] and best > limit:
                limit = best
        span.limit[row] = limit
        span.gates[i] = gate_under(grid, band, i, limit)


@inlined
def sums_of(grid: Grid, i: int, j: int, covariance: float) -> Sums:
    rows, columns = grid.rows, grid.columns
    return rows.mean[i], rows.scatter[i], columns.mean[j], columns.scatter[j], covariance


@inlined
def extended(
    a: np.ndarray, i: int, b: np.ndarray, j: int, sums: Sums, length: int, target: int
) -> Sums:
    a_mean, a_scatter, b_mean, b_scatter, covariance = sums
    for known in range(length, target):
        a_residual, b_residual = (a[i + known] - a[i]) - a_mean, (b[j + known] - b[j]) - b_mean
        share = 1.0 / (known + 1)
        a_mean += a_residual * share
        b_mean += b_residual * share
        a_scatter += a_residual * a_residual * (1.0 - share)
        b_scatter += b_residual * b_residual * (1.0 - share)
        covariance += a_residual * b_residual * (1.0 - share)
    return a_mean, a_scatter, b_mean, b_scatter, covariance


@inlined
def misfit_from(grid: Grid, i: int, j: int, sums: Sums, length: int) -> float:
    a_mean, a_scatter, b_mean, b_scatter, covariance = sums
    if grid.euclidean:
        gap = (grid.rows.values[i] - grid.columns.values[j]) + (a_mean - b_mean)
        return a_scatter + b_scatter - 2 * covariance + length * gap * gap
    return a_scatter - (covariance * (covariance / b_scatter) if covariance > 0 else 0.0)


@inlined
def gate_under(grid: Grid, band: Band, i: int, misfit: float) -> float:
    """The gate for the cells of row i with a lower misfit, by more than is negligible."""
    if grid.euclidean:
        score = misfit * grid.unit - NEGLIGIBLE
    else:
        explained = 1.0 - misfit / grid.rows.scatter[i]
        score = 1.0 - sqrt(explained) - NEGLIGIBLE if explained > TIE else inf
    return gate_for(grid, band.rows.scale[i], score)


@kernel
def adopt(grid: Grid, matches: Matches, nearest: np.ndarray) -> None:
    """Install the nearest matches that a span found for this length."""
    for i in range(window_count(grid.rows, grid.length)):
        j = nearest[i] + 0
        if j < 0 or matches.bound[i] == -inf:
            continue
        if j != matches.match[i]:
            covariance = covariance_of(grid, i, j)
            offer(grid, matches, i, j, covariance, score_of(grid, i, j, covariance))
        # Misfits rank only positive correlations, and say nothing of a flat row.
        if grid.euclidean or (grid.rows.weight[i] > 0 and matches.bound[i] < 1.0 - 1e-3):
            matches.exact[i] = 1
