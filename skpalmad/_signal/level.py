"""The level of a series: a steady slope, and a running median around it."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .band import robust_deviation
from .medians import quantile, row_medians, subsample

# A level is the median of this many blocks' medians.
BLOCKS = 9
# A running median needs this many blocks for its full width.
_FEWEST_BLOCKS = BLOCKS + BLOCKS // 2
_SHORTEST_BLOCK = 4
# The level follows as slowly as it can while its error stays within this factor of the quickest's.
_SLACK = 2.0
# A slope is steady if more than this share of the steps between so many segments go its way.
_STEADY_SHARE, _SEGMENTS = 0.8, 12
_MOST_FITTED = _BATCH = 2**15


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
    present = np.flatnonzero(np.isfinite(x))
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
    steps, lag = np.diff(medians), max(count // 4, 1)
    if max((steps > 0).sum(), (steps < 0).sum()) <= _STEADY_SHARE * len(steps):
        return 0.0
    return quantile((medians[lag:] - medians[:-lag]) / (middles[lag:] - middles[:-lag]), 0.5)


def running_level(x: np.ndarray, block: int, *, with_slope: bool = False) -> np.ndarray:
    """Take a running median over up to `BLOCKS` blocks, which follows a slope to the very ends.

    `with_slope` takes it around a steady slope, which even three blocks can show.
    """
    places = np.flatnonzero(np.isfinite(x))
    if (count := len(places) // block) < 3:
        return np.full(len(x), quantile(x[places], 0.5) if len(places) else np.nan)
    kept = places[: count * block].reshape(count, block)
    own, centres = row_medians(x[kept]), (kept[:, 0] + kept[:, -1]) / 2
    slope = steady_slope(own, centres) if with_slope else 0.0
    levels = _running_medians(own - slope * centres) + slope * centres
    slopes = [(levels[a] - levels[b]) / (centres[a] - centres[b]) for a, b in ((0, 2), (-1, -3))]
    ends = levels[[0, -1]] + slopes * (np.array([-1, len(x)]) - centres[[0, -1]])
    knots = np.concatenate([[-1], centres, [len(x)]])
    return np.interp(np.arange(len(x)), knots, np.concatenate([ends[:1], levels, ends[1:]]))


def _running_medians(own: np.ndarray) -> np.ndarray:
    if not (side := min((len(own) - 1) // 3, BLOCKS // 2)):
        return np.full(len(own), quantile(own, 0.5))
    windows = sliding_window_view(own, 2 * side + 1)
    batches = (windows[start : start + _BATCH] for start in range(0, len(windows), _BATCH))
    inner = np.concatenate([np.sort(batch)[:, side] for batch in batches])
    return np.concatenate([_end(inner, own, side)[::-1], inner, _end(inner[::-1], own[::-1], side)])


def _end(inner: np.ndarray, own: np.ndarray, side: int) -> np.ndarray:
    """Extend a running median by Tukey's end rule, between a flat line and a steeper one."""
    steep = inner[0] + 2 * (inner[0] - inner[side]) * np.arange(1, side + 1) / side
    low, high = np.minimum(inner[0], steep), np.maximum(inner[0], steep)
    return np.minimum(np.maximum(own[:side][::-1], low), high)
