"""One bound for a rectangle of the heatmap: a block of starts, at a span of lengths.

A pair of long windows covers the rectangle. Any window inside it fits the same part of the other
no worse (see `misfit_at`), so 1 - c² is at most the pair's misfit over that window's scatter.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from ...._jit.decorators import as_int64, by_pointer, helper, inlined, kernel
from ...._jit.vectors import LANES, OCTET, keep_first, load_octet, total
from ...join import NO_MATCH, TIE
from ..bounds.pairs import are_spaced, misfit_at, score_at
from ..bounds.state import Grid, Matches, Windows
from ..bounds.windows import catch_up, is_flat, window_count
from .sketch import STEP, Sketch, best_in_vector, sketch_window

# In multiply-adds of a sketch: the cost of trying a diagonal, and of an active row for one length.
_TRY_COST, _ROW_COST = 2000, 100
# In blocks' gains: what sketches may cost at first, and at most. A failed block adds a little too.
_FIRST_CREDIT, _MOST_CREDIT, _FAILURES_PER_GAIN = 32, 256, 16
_FEWEST_VECTORS = 8
# Finding a row's first match costs about as much as this many lengths.
_FIRST_MATCH = 16
# A window that loses more of its scatter in the sketch is mostly noise.
_MOST_LOST = 0.5
# The sketch's scores are off by about this share.
_SLACK = 0.05
# A block that no one pair covers is tried in parts of this many rows.
PART = 8


@by_pointer
class Rectangles(NamedTuple):
    """One thread's work on the rectangles up to the length `longest`."""

    upper_bounds: np.ndarray  # by block; inf unless it is under `target`
    diagonals: np.ndarray  # by part, those that last covered it or came nearest; one a neighbour
    latest: np.ndarray  # the diagonals of the latest rectangle that was covered
    chosen: np.ndarray  # and those found so far for the present one
    misfits: np.ndarray  # of the latter
    window: np.ndarray  # scratch for the sketch
    credit: np.ndarray  # one entry: the multiply-adds that searching the sketch may still spend
    sketch: Sketch
    longest: int
    target: float
    gain: int  # the multiply-adds that a pruned block saves


def new_rectangles(
    upper_bounds: np.ndarray,
    diagonals: np.ndarray,
    sketch: Sketch,
    longest: int,
    target: float,
    lengths: int,
) -> Rectangles:
    """Allocate one thread's work on rectangles.

    `diagonals` is by block, part and neighbour; `lengths` is how many a pruned block would skip.
    """
    gain, slots = LANES * (lengths + _FIRST_MATCH) * _ROW_COST, diagonals.shape[2]
    scratch = *np.full((2, slots), NO_MATCH), np.zeros(slots), np.zeros(sketch.taps + LANES)
    credit = np.array([_FIRST_CREDIT * gain])
    arrays = upper_bounds, diagonals.ravel(), *scratch, credit
    return Rectangles._make((*arrays, sketch, longest, target, gain))


@kernel
def bound_rectangles(grid: Grid, matches: Matches, work: Rectangles, blocks: np.ndarray) -> None:
    """Set `work.upper_bounds` for the `blocks`, shape (n_blocks,), which are their numbers.

    A block's bound holds for all its rows from the grid's length to `work.longest`, and is inf if
    none under the target was found. One pair for the whole block is tried first, then one for each
    part. The diagonals that served are kept in `work.diagonals`.
    """
    for index in range(len(blocks)):
        first, upper_bound = blocks[index] * LANES, inf
        if first + LANES <= window_count(grid.rows, work.longest):
            upper_bound = _rectangle_bound(grid, matches, work, first, as_int64(LANES))
            if upper_bound == inf:
                upper_bound, part = 0.0, first
                while upper_bound < inf and part < first + LANES:
                    own = _rectangle_bound(grid, matches, work, part, as_int64(PART))
                    upper_bound, part = own if own > upper_bound else upper_bound, part + PART
        work.upper_bounds[blocks[index]] = upper_bound
        if work.credit[0] < _MOST_CREDIT * work.gain:
            work.credit[0] += work.gain if upper_bound < inf else work.gain // _FAILURES_PER_GAIN


@helper
def _rectangle_bound(
    grid: Grid, matches: Matches, work: Rectangles, first: int, height: int
) -> float:
    """Bound the scores of `height` rows from `first` on; inf if not under the target.

    It needs one diagonal for each neighbour. It tries those that covered these rows before, those
    of the latest rectangle, and the middle row's matches, and then searches the sketch.
    """
    slots, middle, count = matches.slots, first + height // 2, as_int64(0)
    scatter = _least_scatter(grid, grid.rows, first, height, work.longest)
    if not scatter:
        return inf
    allowed, tried = misfit_at(work.target, scatter, grid.unit), NO_MATCH
    for attempt in range(3 * slots):
        slot = attempt % slots
        if attempt < slots:
            diagonal = as_int64(work.diagonals[middle // PART * slots + slot])
        elif attempt < 2 * slots:
            diagonal = work.latest[slot]
        else:
            diagonal = matches.match[slot * matches.stride + middle] - middle
        if count < slots and diagonal != tried:
            count, tried = (
                count + _adopt(grid, work, first, height, diagonal, allowed, count),
                diagonal,
            )
    if count < slots and (
        height > PART or not _search_sketch(grid, work, first, height, allowed, count, slots)
    ):
        return inf
    worst = 0.0
    for slot in range(slots):
        work.latest[slot] = work.chosen[slot]
        worst = work.misfits[slot] if work.misfits[slot] > worst else worst
        for part in range(first // PART, (first + height) // PART):
            work.diagonals[part * slots + slot] = work.chosen[slot]
    return score_at(worst, scatter, grid.unit) + TIE


@inlined
def _search_sketch(
    grid: Grid, work: Rectangles, first: int, height: int, allowed: float, count: int, slots: int
) -> bool:
    """Seek the missing diagonals in the sketch, from near the rows on, while the credit lasts."""
    sketch, cost = work.sketch, LANES * work.sketch.taps
    spare = work.credit[0] - work.gain * slots
    least = spare if spare > 0 else 0
    if work.credit[0] - least < _FEWEST_VECTORS * cost:
        return False
    start = first + (work.longest + height - 1 - sketch.taps * sketch.stride) // 2
    weight, scatter, lost = sketch_window(grid, sketch, start, work.window)
    wanted, best = score_at(allowed, scatter, grid.unit), inf
    # The lost details may agree, and make up for so much.
    limit = wanted + (2 * lost * grid.unit if grid.euclidean else lost / scatter)
    vector = first // (sketch.stride * STEP)
    for _ in range(sketch.vectors if lost < _MOST_LOST * scatter else 0):
        vector = vector if vector < sketch.vectors else 0
        score, j = best_in_vector(grid, sketch, work.window, weight, scatter, vector)
        vector += 1
        work.credit[0] -= cost
        # But not so much better than they did in the best column so far.
        may_fit = score < limit and score < (best if best > wanted else wanted) + _SLACK * wanted
        is_apart = not (grid.is_aligned and abs(j - start) < work.longest)
        if is_apart and score < best:
            best, work.diagonals[first // PART * slots + count] = score, j - start
        if may_fit and is_apart:
            work.credit[0] -= _TRY_COST
            count += _adopt(grid, work, first, height, j - start, allowed, count)
        if count == slots or work.credit[0] <= least:
            break
    return count == slots


@helper
def _adopt(
    grid: Grid, work: Rectangles, first: int, height: int, diagonal: int, allowed: float, count: int
) -> bool:
    """Try a diagonal as the next after the `count` chosen ones; tell whether it serves.

    It must be valid for the whole rectangle, spaced from the others, and have a misfit under
    `allowed`.
    """
    j, longest = first + diagonal, work.longest
    fits = 0 <= j <= window_count(grid.columns, longest) - height
    fits &= not grid.is_aligned or abs(diagonal) >= longest
    for earlier in range(count):
        fits &= are_spaced(diagonal - work.chosen[earlier], longest)
    misfit = _misfit(grid, first, j, longest + height - 1) if fits else inf
    work.chosen[count], work.misfits[count] = diagonal, misfit
    return misfit < allowed and _least_scatter(grid, grid.columns, j, height, longest) > 0


@helper
def _least_scatter(grid: Grid, windows: Windows, first: int, height: int, longest: int) -> float:
    """Return the least scatter of `height` windows; 0 if one may be flat or meet a gap."""
    catch_up(grid, windows, first)
    catch_up(grid, windows, first + height - 1)
    scatter, largest = inf, 0.0
    for i in range(first, first + height):
        scatter = windows.scatter[i] if windows.scatter[i] < scatter else scatter
        largest = abs(windows.values[i]) if abs(windows.values[i]) > largest else largest
    is_whole = windows.room[first] >= longest + height - 1
    is_plain = is_whole and not is_flat(largest, scatter, longest, windows.noise_variance)
    return scatter if is_plain else 0.0


@inlined
def _misfit(grid: Grid, i: int, j: int, length: int) -> float:
    """Bound the misfit of a pair of any length from above, rounding errors included."""
    # In octets, or the five sums would not fit the registers.
    x, y, whole = grid.rows.values, grid.columns.values, length & -OCTET
    a = keep_first(load_octet(x, i + whole) - x[i], length - whole)
    b = keep_first(load_octet(y, j + whole) - y[j], length - whole)
    sum_a, sum_b, aa, ab, bb = a, b, a * a, a * b, b * b
    for t in range(0, whole, OCTET):
        a, b = load_octet(x, i + t) - x[i], load_octet(y, j + t) - y[j]
        sum_a, sum_b, aa, ab, bb = sum_a + a, sum_b + b, aa + a * a, ab + a * b, bb + b * b
    mean_a, mean_b = total(sum_a) / length, total(sum_b) / length
    own, other = total(aa) - length * mean_a * mean_a, total(bb) - length * mean_b * mean_b
    covariance, error = total(ab) - length * mean_a * mean_b, length * 1e-13
    if grid.euclidean:
        gap = (x[i] - y[j]) + (mean_a - mean_b)
        return (own + other + length * gap * gap) * (1.0 + error) - 2 * covariance
    if not (covariance > 0 and other > 0):
        return inf
    return own - covariance * (covariance / other) + error * own
