"""The level of a series: a steady slope, and a running median around it."""

from typing import NamedTuple

import numpy as np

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


class Level(NamedTuple):
    """A fitted level. The arrays have shape (n_samples,)."""

    values: np.ndarray
    following_faults: np.ndarray  # the same, but it also follows the faults that last
    block: int  # of its running median
    slope: float  # by point; 0 unless it is steady


def slowest_level(x: np.ndarray, cycle: int, narrowest: float) -> Level:
    """Find the slowest running level that fits, so that a long fault does not become the level.

    `cycle` is the length of the shortest season, or 0. Errors up to `narrowest` are all alike.
    """
    present = np.isfinite(x).nonzero()[0]
    size, sample = len(present), subsample(present, _MOST_FITTED)
    slope = steady_slope(x[present], present)
    line = slope * np.arange(len(x))
    x, block = x - line, max(min(cycle // 2, size // _FEWEST_BLOCKS), _SHORTEST_BLOCK)

    def level_for(block: int) -> np.ndarray:
        if size < block * _FEWEST_BLOCKS:
            return np.full(len(x), quantile(x[present], 0.5))
        return running_level(x, block)

    level = quickest = level_for(block)
    allowed = _SLACK * max(robust_deviation(np.abs(x - level)[sample]), narrowest)
    while size >= block * _FEWEST_BLOCKS:
        slower = level_for(3 * block)
        if robust_deviation(np.abs(x - slower)[sample]) > allowed:
            break
        block, level = 3 * block, slower
    following = np.where(np.abs(quickest - level) > allowed, quickest, level)
    return Level(level + line, following + line, block, slope)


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
    return quantile((medians[lag:] - medians[:-lag]) / (middles[lag:] - middles[:-lag]), 0.5)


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
    """Fill in the level at each block, from their `own` medians, and one step beyond each end."""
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
