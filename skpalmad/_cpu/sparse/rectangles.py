"""One bound for a rectangle of the heatmap: LANES starts, at a range of lengths.

A pair of long windows covers the rectangle. Any window inside it fits the same part of the other
no worse (see `misfit_of`), so 1 - c² is at most the pair's misfit over that window's scatter.
"""

from math import inf, sqrt

import numpy as np

from ..._search.join import TIE
from ..bounds.state import Grid, Matches, Windows
from ..bounds.windows import catch_up, is_flat, window_count
from ..plumbing.jit import inlined, kernel
from ..plumbing.vectors import LANES, highest, keep_first, load, total


@kernel
def bound_rectangles(
    grid: Grid, matches: Matches, longest: int, level: float, ceilings: np.ndarray
) -> None:
    """Bound each block of rows from this length up to `longest`; inf unless it is under `level`."""
    last_lender = 0
    for block in range(len(ceilings)):
        first = block * LANES
        ceilings[block] = inf
        is_whole = first + LANES <= window_count(grid.rows, longest)
        if not is_whole or highest(load(matches.bound, first)) >= level:
            continue
        scatter = _least_scatter(grid, grid.rows, first, longest)
        # A row's own matches may overlap it before long, so it can borrow as well.
        for attempt in range(3 if scatter else 0):
            lender = last_lender if attempt == 1 else first + LANES // 2 * (attempt == 0)
            ceiling = _bound_block(grid, matches, first, lender, longest, scatter)
            if ceiling < level:
                ceilings[block], last_lender = ceiling, lender
                break


@inlined
def _bound_block(
    grid: Grid, matches: Matches, first: int, lender: int, longest: int, scatter: float
) -> float:
    """By the diagonals on which the row `lender` has its matches."""
    misfit = 0.0
    for slot in range(matches.slots):
        match = matches.match[slot * matches.stride + lender] + 0
        j = match + (first - lender)
        fits = match >= 0 and 0 <= j <= window_count(grid.columns, longest) - LANES
        fits &= not grid.is_self or abs(match - lender) >= longest
        for earlier in range(slot):
            fits &= abs(match - matches.match[earlier * matches.stride + lender]) >= 2 * longest - 1
        if not (fits and _least_scatter(grid, grid.columns, j, longest)):
            return inf
        misfit = max(misfit, _misfit(grid, first, j, longest + LANES - 1))
    if grid.euclidean:
        return misfit * grid.unit + TIE
    return 1.0 - sqrt(1.0 - misfit / scatter) + TIE if misfit < scatter else inf


@inlined
def _least_scatter(grid: Grid, windows: Windows, first: int, longest: int) -> float:
    """Of LANES windows; 0 if one of them may be flat or meet a gap, for then no fit says much."""
    catch_up(grid, windows, first)
    catch_up(grid, windows, first + LANES - 1)
    scatter = -highest(load(windows.scatter, first) * -1.0)
    values = load(windows.values, first)
    largest = max(highest(values), highest(values * -1.0))
    is_whole = windows.room[first] >= longest + LANES - 1
    is_plain = is_whole and not is_flat(largest, scatter, longest, windows.noise_variance)
    return scatter if is_plain else 0.0


@inlined
def _misfit(grid: Grid, i: int, j: int, length: int) -> float:
    """At least the misfit of a pair of any length, rounding errors included."""
    x, y = grid.rows.values, grid.columns.values
    x_origin, y_origin = (0.0, 0.0) if grid.euclidean else (x[i], y[j])
    whole = length & -LANES
    a = keep_first(load(x, i + whole) - x_origin, length - whole)
    b = keep_first(load(y, j + whole) - y_origin, length - whole)
    if grid.euclidean:
        squares = (a - b) * (a - b)
        for t in range(0, whole, LANES):
            difference = load(x, i + t) - load(y, j + t)
            squares = squares + difference * difference
        return total(squares) * (1.0 + TIE)
    sum_a, sum_b, aa, ab, bb = a, b, a * a, a * b, b * b
    for t in range(0, whole, LANES):
        a, b = load(x, i + t) - x_origin, load(y, j + t) - y_origin
        sum_a, sum_b, aa, ab, bb = sum_a + a, sum_b + b, aa + a * a, ab + a * b, bb + b * b
    mean_a, mean_b = total(sum_a) / length, total(sum_b) / length
    own, other = total(aa) - length * mean_a * mean_a, total(bb) - length * mean_b * mean_b
    covariance = total(ab) - length * mean_a * mean_b
    if not (covariance > 0 and other > 0):
        return inf
    return own - covariance * (covariance / other) + length * 1e-13 * own
