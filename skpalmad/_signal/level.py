"""The level of a series: a steady slope, and a running median around it.

A quick level would follow a long fault and hide it, and a slow one would miss a real change. So the
slowest level that fits is chosen, and is corrected where the series has changed for good.
"""

from typing import NamedTuple

import numpy as np

from .._common import covered, runs
from .._jit.decorators import kernel
from .band import robust_deviation
from .medians import median_of_few, quantile, row_medians, subsample

# A level is the median of this many blocks' medians.
BLOCKS = 9
# A running median needs this many blocks for its full width.
_FEWEST_BLOCKS = BLOCKS + BLOCKS // 2
_SHORTEST_BLOCK = 4
# The level follows as slowly as it can while its error stays within this factor of the quickest's.
_SLACK = 2.0
# A slope is steady if more than this share of the steps between so many segments go its way.
_STEADY_SHARE, _SEGMENTS = 0.8, 12
_MOST_FITTED = 2**15
# At either end, a level has lasted after this share of the points, within these bounds.
_LASTING_SHARE, _LASTING = 0.1, (8, 256)
# A change of level is a fault for this many points at most, or for one of the quickest blocks.
_LONGEST_DELAY = 32


class Level(NamedTuple):
    """A fitted level. The arrays have shape (n_samples,)."""

    values: np.ndarray
    following_faults: np.ndarray  # the same, but it also follows the faults that last
    block: int  # of its running median
    quickest_block: int
    tolerance: float  # up to this far apart, the levels of those two blocks agree
    slope: float  # by step of the clock; 0 unless it is steady


def slowest_level(x: np.ndarray, steps: np.ndarray, cycle: int, narrowest: float) -> Level:
    """Find the slowest running level that fits, so that a long fault does not become the level.

    `steps` are those of the `Timeline`, and `cycle` is the length of the shortest season, or 0.
    Errors up to `narrowest` are all alike.
    """
    present = np.isfinite(x).nonzero()[0]
    size, sample = len(present), subsample(present, _MOST_FITTED)
    slope = steady_slope(x[present], steps[present])
    line = slope * steps
    x, block = x - line, max(min(cycle // 2, size // _FEWEST_BLOCKS), _SHORTEST_BLOCK)

    def level_for(block: int) -> np.ndarray:
        if size < block * _FEWEST_BLOCKS:
            return np.full(len(x), quantile(x[present], 0.5))
        return running_level(x, block)

    level = quickest = level_for(shortest := block)
    allowed = _SLACK * max(robust_deviation(np.abs(x - level)[sample]), narrowest)
    while size >= block * _FEWEST_BLOCKS:
        slower = level_for(3 * block)
        if robust_deviation(np.abs(x - slower)[sample]) > allowed:
            break
        block, level = 3 * block, slower
    following = np.where(np.abs(quickest - level) > allowed, quickest, level)
    level = with_changes(level, quickest, block, shortest, allowed, has_slope=slope != 0)
    return Level(level + line, following + line, block, shortest, allowed, slope)


def with_changes(
    slow: np.ndarray,
    quick: np.ndarray,
    block: int,
    quick_block: int,
    tolerance: float,
    *,
    has_slope: bool,
) -> np.ndarray:
    """Correct the `slow` level by the `quick` one, where the series changes level for good.

    The slow level spreads such a change over a block, and misses it near either end of the series.
    The result steps at once, but a little late, so that the first points at the new level stand
    out.
    """
    if not (is_apart := np.abs(quick - slow) > tolerance).any():
        return slow
    places = np.arange(len(slow))
    around = [slow.take(places + lag, mode="clip") for lag in (-block, 0, block)]
    level = np.clip(np.where(is_apart, quick, slow), np.min(around, 0), np.max(around, 0))
    # A trend that bends leaves the slow level at the ends, with no fault at all.
    lasting = np.clip(_LASTING_SHARE * len(slow) * (not has_slope), *_LASTING)
    first, stop = runs(is_apart)
    has_lasted = ((first == 0) | (stop == len(slow))) & (stop - first >= lasting)
    level = np.where(covered(len(slow), first[has_lasted], stop[has_lasted]), quick, level)
    if has_slope:
        return level
    earlier = np.maximum(
        places - max(int(min(lasting / 2, block / 2, _LONGEST_DELAY)), quick_block), 0
    )
    is_changing = (is_apart | is_apart[earlier]) & (np.abs(level - level[earlier]) > 2 * tolerance)
    return np.where(is_changing, level[earlier], level)


def steady_slope(values: np.ndarray, places: np.ndarray) -> float:
    """Take the median slope between segments, if nearly all go one way; otherwise return 0.

    Unlike a fitted line, it takes no notice of a step.
    """
    if (count := min(len(values), _SEGMENTS)) < 3:
        return 0.0
    size = len(values) // count
    rows = (np.arange(count) * (len(values) - size) // (count - 1))[:, None] + np.arange(size)
    medians, middles = row_medians(values[rows]), places[rows[:, size // 2]]
    steps, lag = medians[1:] - medians[:-1], max(count // 4, 1)
    if max(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)) <= _STEADY_SHARE * len(steps):
        return 0.0
    spans = np.maximum(middles[lag:] - middles[:-lag], 1)  # times may repeat
    return quantile((medians[lag:] - medians[:-lag]) / spans, 0.5)


def running_level(x: np.ndarray, block: int, *, with_slope: bool = False) -> np.ndarray:
    """Take a running median over up to `BLOCKS` blocks, which follows a slope to the very ends.

    `with_slope` takes it around a steady slope, which even three blocks can show.
    """
    places = np.isfinite(x).nonzero()[0]
    if (count := len(places) // block) < 3:
        return np.full(len(x), quantile(x[places], 0.5) if len(places) else np.nan)
    kept = places[: count * block].reshape(count, block)
    own, centres = row_medians(x[kept]), (kept[:, 0] + kept[:, -1]) / 2
    slope = steady_slope(own, centres) if with_slope else 0.0
    knots, levels = np.concatenate([[-1], centres, [len(x)]]), np.empty(count + 2)
    if count < 4:
        levels[1:-1] = quantile(own - slope * centres, 0.5)
    _smooth_levels(own - slope * centres, knots, slope, np.empty(BLOCKS), levels)
    return np.interp(np.arange(len(x)), knots, levels)


@kernel
def _smooth_levels(
    own: np.ndarray, knots: np.ndarray, slope: float, ordered: np.ndarray, levels: np.ndarray
) -> None:
    """Fill `levels` with a running median of the blocks' `own` medians, plus the `slope`.

    `own` has shape (n_blocks,). `levels` and its positions, the `knots`, have one more entry at
    each end, which is extrapolated. `ordered` is scratch.
    """
    count = len(own)
    side = min((count - 1) // 3, BLOCKS // 2)
    for block in range(side, count - side if side else 0):
        levels[block + 1] = median_of_few(own, block - side, 2 * side + 1, ordered)
    # Tukey's end rule, between a flat line and a steeper one.
    for way in range(-1, 2, 2):
        edge = count - side if way > 0 else side + 1
        flat, rise = levels[edge], 2 * (levels[edge] - levels[edge - way * side])
        for step in range(1, side + 1):
            steep, at = flat + rise * step / side, edge + way * step
            levels[at] = min(max(own[at - 1], min(flat, steep)), max(flat, steep))
    for at in range(1, count + 1):
        levels[at] += slope * knots[at]
    for way in range(-1, 2, 2):
        last = count if way > 0 else 1
        rise = (levels[last] - levels[last - 2 * way]) / (knots[last] - knots[last - 2 * way])
        levels[last + way] = levels[last] + rise * (knots[last + way] - knots[last])
