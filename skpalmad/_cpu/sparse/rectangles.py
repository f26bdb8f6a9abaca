"""One bound for a rectangle of the heatmap: LANES starts, at a range of lengths.

A pair of long windows covers the rectangle. Any window inside it fits the same part of the other
no worse (see `misfit_of`), so 1 - c² is at most the pair's misfit over that window's scatter.
"""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from ..._search.join import NO_MATCH, TIE
from ..bounds.state import Grid, Matches, Windows
from ..bounds.windows import catch_up, is_flat, window_count
from ..plumbing.jit import by_pointer, helper, inlined, kernel
from ..plumbing.vectors import LANES, keep_first, load, total
from .sketch import LEFT, Sketch, begin_skim, next_column, score_for

# In multiply-adds of a skim: the cost of trying a diagonal, and of a row awake for one length.
_TRY_COST, _ROW_COST = 2000, 100
# In blocks' gains: what skims may spend at first, and at most. A failed block adds a little too.
_FIRST_CREDIT, _MOST_CREDIT, _FAILURES_PER_GAIN = 32, 256, 16
_FEWEST_VECTORS = 8
# Finding a row's first match costs about as much as this many lengths.
_FIRST_MATCH = 16
# A block that no one pair covers is tried in parts of this many rows.
PART = 8


@by_pointer
class Rectangles(NamedTuple):
    """Up to the length `longest`."""

    ceilings: np.ndarray  # by block; inf unless it is under `level`
    diagonals: np.ndarray  # by part, those that last covered it, one for each neighbour
    chosen: np.ndarray  # those of the latest rectangle, then scratch for as many
    credit: np.ndarray  # one entry: the multiply-adds that skims may still spend
    longest: int
    level: float
    gain: int  # the multiply-adds that a sleeping block saves


def new_rectangles(
    ceilings: np.ndarray, diagonals: np.ndarray, longest: int, level: float, lengths: int
) -> Rectangles:
    """`diagonals` is by block, part and neighbour; `lengths` is how many a block would sleep."""
    gain = LANES * (lengths + _FIRST_MATCH) * _ROW_COST
    chosen, credit = np.full(2 * diagonals.shape[2], NO_MATCH), np.array([_FIRST_CREDIT * gain])
    return Rectangles(ceilings, diagonals.ravel(), chosen, credit, longest, float(level), gain)


@kernel
def bound_rectangles(
    grid: Grid, matches: Matches, sketch: Sketch, bounds: Rectangles, blocks: np.ndarray
) -> None:
    """Set the blocks' ceilings: by one pair if there is one at hand, and otherwise part by part."""
    for index in range(len(blocks)):
        first, ceiling = blocks[index] * LANES, inf
        if first + LANES <= window_count(grid.rows, bounds.longest):
            # Adding 0 keeps Numba from compiling a copy for each constant.
            ceiling = _cover(grid, matches, sketch, bounds, first, LANES + 0)
            if ceiling == inf:
                ceiling = 0.0
                for part in range(first, first + LANES, PART):
                    own = _cover(grid, matches, sketch, bounds, part, PART + 0)
                    ceiling = max(ceiling, own)
                    if ceiling == inf:
                        break
        bounds.ceilings[blocks[index]] = ceiling
        earned = bounds.gain if ceiling < inf else bounds.gain // _FAILURES_PER_GAIN
        bounds.credit[0] = min(bounds.credit[0] + earned, _MOST_CREDIT * bounds.gain)


@helper
def _cover(
    grid: Grid, matches: Matches, sketch: Sketch, bounds: Rectangles, first: int, height: int
) -> float:
    """The ceiling of `height` rows, by the diagonals at hand or, for a part, by skimming."""
    slots, middle, vector_cost = matches.slots, first + height // 2, LANES * sketch.taps
    scatter = _least_scatter(grid, grid.rows, first, height, bounds.longest)
    allowed, worst, count = _allowed_misfit(grid, bounds.level, scatter), 0.0, 0
    attempt, tried = 0, NO_MATCH
    while scatter and count < slots:
        source, slot = attempt // slots, attempt % slots
        if source == 0:
            diagonal = bounds.diagonals[middle // PART * slots + slot] + 0
        elif source == 1:
            diagonal = bounds.chosen[slot]
        elif source == 2:
            diagonal = matches.match[slot * matches.stride + middle] - middle
        else:
            if attempt == 3 * slots:
                vectors = min(bounds.credit[0], bounds.gain * slots) // vector_cost
                if height > PART or vectors < _FEWEST_VECTORS:
                    break
                begin_skim(grid, sketch, first, bounds.longest + height - 1, vectors)
            left = sketch.cursor[LEFT]
            diagonal = next_column(grid, sketch, score_for(grid, sketch, allowed)) - first
            sketch.cursor[LEFT] -= _TRY_COST // vector_cost
            bounds.credit[0] -= (left - sketch.cursor[LEFT]) * vector_cost
            if first + diagonal < 0:
                break
        attempt += 1
        if diagonal != tried:
            tried, j = diagonal, first + diagonal
            misfit = _misfit_on(grid, bounds, first, height, diagonal, slots, count)
            if misfit < allowed and _is_plain(grid, j, height, bounds.longest):
                bounds.chosen[slots + count], worst, count = diagonal, max(worst, misfit), count + 1
    if count < slots:
        return inf
    for slot in range(slots):
        bounds.chosen[slot] = bounds.chosen[slots + slot]
        for part in range(first // PART, (first + height) // PART):
            bounds.diagonals[part * slots + slot] = bounds.chosen[slot]
    return _score_within(grid, worst, scatter)


@inlined
def _allowed_misfit(grid: Grid, level: float, scatter: float) -> float:
    if grid.euclidean:
        return level / grid.unit
    return scatter * level * (2.0 - level) if level < 1.0 else scatter


@inlined
def _score_within(grid: Grid, misfit: float, scatter: float) -> float:
    return (misfit * grid.unit if grid.euclidean else 1.0 - sqrt(1.0 - misfit / scatter)) + TIE


@inlined
def _misfit_on(
    grid: Grid, bounds: Rectangles, first: int, height: int, diagonal: int, slots: int, count: int
) -> float:
    """inf unless the diagonal serves the whole rectangle, besides the `count` already chosen."""
    j, longest = first + diagonal, bounds.longest
    fits = 0 <= j <= window_count(grid.columns, longest) - height
    fits &= not grid.is_self or abs(diagonal) >= longest
    for earlier in range(slots, slots + count):
        fits &= abs(diagonal - bounds.chosen[earlier]) >= 2 * longest - 1
    return _misfit(grid, first, j, longest + height - 1) if fits else inf


@inlined
def _least_scatter(grid: Grid, windows: Windows, first: int, height: int, longest: int) -> float:
    """Of `height` windows; 0 if one may be flat or meet a gap, for then no fit says much."""
    catch_up(grid, windows, first)
    catch_up(grid, windows, first + height - 1)
    return _plain_scatter(windows, first, height, longest)


@inlined
def _plain_scatter(windows: Windows, first: int, height: int, longest: int) -> float:
    scatter, largest = inf, 0.0
    for i in range(first, first + height):
        scatter, largest = min(scatter, windows.scatter[i]), max(largest, abs(windows.values[i]))
    is_whole = windows.room[first] >= longest + height - 1
    is_plain = is_whole and not is_flat(largest, scatter, longest, windows.noise_variance)
    return scatter if is_plain else 0.0


@inlined
def _is_plain(grid: Grid, j: int, height: int, longest: int) -> bool:
    """`_least_scatter` for columns. A scatter only grows, so a stale one mostly settles it."""
    columns = grid.columns
    if not _plain_scatter(columns, j, height, longest):
        return _least_scatter(grid, columns, j, height, longest) > 0
    return True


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
