"""Online detectors: each scores the window that ends at the newest point of a stream.

They are compiled, so they may use only numbers, loops and the arrays of `RecentPoints`.
"""

from math import inf, log, sqrt
from typing import NamedTuple, Self

import numpy as np

from ..._jit.decorators import by_pointer, helper, inlined, kernel
from ..._jit.vectors import LANES, load, lowest, store
from ..._signal.medians import quantile
from ..._signal.window_statistics import STEP, describe_windows
from ..windows import sample

NOW = CONTEXT = 64  # the newest point's index, and so the number of earlier ones at hand
STATISTICS_LENGTH, OUTLINE_LENGTH = 4, 32
_STATISTICS, _PIECES = 6, 8  # the coordinates of a window in each description
_SAMPLED = 1024
# Added before a logarithm, as a share of the usual, so that perfect calm is not infinitely far.
_LOG_OFFSET = 0.05


@by_pointer
class SampledWindows(NamedTuple):
    """Some of the past's windows as points. Coordinate c of window w is at `c * size + w`."""

    statistics: np.ndarray
    outlines: np.ndarray
    ends: np.ndarray  # as counts of points
    size: int  # a multiple of `LANES`
    query: np.ndarray  # the coordinates of the newest window
    lanes: np.ndarray  # scratch


@by_pointer
class RecentPoints(NamedTuple):
    """The argument of an online function. Each series ends with the newest point, at `NOW`."""

    x: np.ndarray  # in deviations of the past from its median
    z_residuals: np.ndarray  # from the expected value on the power scale, over their usual size
    log_ratio: np.ndarray  # one number: of the newest to its expected value, if never negative
    run_length: np.ndarray  # one number: for how many points the value has been the same
    end: np.ndarray  # one number: the points so far
    usual_step: float  # of the z-residuals
    log_offset: float
    sampled: SampledWindows

    @classmethod
    def before(cls, x: np.ndarray, z_residuals: np.ndarray) -> Self:
        """Learn from a past, and stand before its first point, with a mirror image for context."""
        x, z = (np.pad(own, (CONTEXT, 0), "reflect") for own in (x, z_residuals))
        ends = CONTEXT + 1 + sample(x[CONTEXT:], 1, _SAMPLED)
        steps = describe_windows(z, ends - CONTEXT, CONTEXT, 1).statistics[:, STEP]
        ends = np.resize(ends, size := len(ends) + -len(ends) % LANES)
        statistics, outlines = np.empty(size * _STATISTICS), np.empty(size * _PIECES)
        sampled = SampledWindows(statistics, outlines, ends, size, *np.zeros((2, LANES)))
        _describe_sample(x, sampled)
        return cls(
            np.append(0.0, x[:CONTEXT]),
            np.append(0.0, z[:CONTEXT]),
            np.zeros(1),
            np.zeros(1),
            np.array([CONTEXT], np.int64),
            quantile(steps, 0.5),
            _LOG_OFFSET * steps.mean() + 1e-6,
            sampled,
        )


@inlined
def take_point(recent: RecentPoints, x: float, z_residual: float, log_ratio: float) -> None:
    """Move on to the next point."""
    recent.run_length[0] = recent.run_length[0] + 1 if x == recent.x[NOW] else 1.0
    for t in range(NOW):
        recent.x[t] = recent.x[t + 1]
    for t in range(NOW):
        recent.z_residuals[t] = recent.z_residuals[t + 1]
    recent.x[NOW], recent.z_residuals[NOW], recent.log_ratio[0] = x, z_residual, log_ratio
    recent.end[0] += 1


def run_length(recent: RecentPoints, length: int) -> float:
    """Score a point by how long the value has been the same."""
    return recent.run_length[0]


def absolute_z_residual(recent: RecentPoints, length: int) -> float:
    """Score a point by its distance from the expected value, in deviations."""
    return abs(recent.z_residuals[NOW])


def height(recent: RecentPoints, length: int) -> float:
    """Score a point by how far it lies above the median."""
    return recent.x[NOW]


def depth(recent: RecentPoints, length: int) -> float:
    """Score a point by how far it lies below the median."""
    return -recent.x[NOW]


def log_fall(recent: RecentPoints, length: int) -> float:
    """Score a point by the log ratio of its expected value to its own."""
    return -recent.log_ratio[0]


def spike_size(recent: RecentPoints, length: int) -> float:
    """Score a point by its residual's distance from the median of the three before."""
    z = recent.z_residuals
    low, high = min(z[NOW - 1], z[NOW - 2]), max(z[NOW - 1], z[NOW - 2])
    return abs(z[NOW] - min(max(z[NOW - 3], low), high))


def noise_rise(recent: RecentPoints, length: int) -> float:
    """Score a window by the log ratio of its residuals' mean step to the usual one."""
    return _log_noise(recent, length)


def noise_fall(recent: RecentPoints, length: int) -> float:
    """Score a window by the log ratio of the usual step to its residuals' mean one."""
    return -_log_noise(recent, length)


def distance_by_statistics(recent: RecentPoints, length: int) -> float:
    """Match a window among the past's by its mean, deviation, extremes, steps and last value."""
    _describe_statistics(recent.x, NOW + 1, recent.sampled.query, 0, 1)
    return _nearest_distance(recent, recent.sampled.statistics, _STATISTICS, length)


def distance_by_outline(recent: RecentPoints, length: int) -> float:
    """Match a window among the past's by its centred shape, averaged down to a few points."""
    _describe_outline(recent.x, NOW + 1, recent.sampled.query, 0, 1)
    return _nearest_distance(recent, recent.sampled.outlines, _PIECES, length)


@inlined
def _log_noise(recent: RecentPoints, length: int) -> float:
    steps = 0.0
    for t in range(NOW - length + 2, NOW + 1):
        steps += abs(recent.z_residuals[t] - recent.z_residuals[t - 1])
    return log((steps / (length - 1) + recent.log_offset) / (recent.usual_step + recent.log_offset))


@helper
def _nearest_distance(recent: RecentPoints, known: np.ndarray, width: int, length: int) -> float:
    """Find the distance to the nearest sampled window that does not overlap; 0 without any."""
    sampled, best = recent.sampled, inf
    for first in range(0, sampled.size, LANES):
        difference = load(known, first) - sampled.query[0]
        squares = difference * difference
        for c in range(1, width):
            difference = load(known, c * sampled.size + first) - sampled.query[c]
            squares = squares + difference * difference
        if lowest(squares) < best:
            store(sampled.lanes, 0, squares)
            for lane in range(LANES):
                is_apart = abs(recent.end[0] - sampled.ends[first + lane]) >= length
                best = min(best, sampled.lanes[lane] if is_apart else inf)
    return sqrt(best) if best < inf else 0.0


@kernel
def _describe_sample(x: np.ndarray, sampled: SampledWindows) -> None:
    for w in range(sampled.size):
        _describe_statistics(x, sampled.ends[w], sampled.statistics, w, sampled.size)
        _describe_outline(x, sampled.ends[w], sampled.outlines, w, sampled.size)


@inlined
def _describe_statistics(x: np.ndarray, end: int, out: np.ndarray, at: int, stride: int) -> None:
    first, last = end - STATISTICS_LENGTH, x[end - 1]
    total, low, high, steps, scatter = last, last, last, 0.0, 0.0
    for t in range(first, end - 1):
        total, low, high = total + x[t], min(low, x[t]), max(high, x[t])
        steps += abs(x[t + 1] - x[t])
    mean = total / STATISTICS_LENGTH
    for t in range(first, end):
        scatter += (x[t] - mean) * (x[t] - mean)
    out[at], out[at + stride] = mean, sqrt(scatter / STATISTICS_LENGTH)
    out[at + 2 * stride], out[at + 3 * stride] = low, high
    out[at + 4 * stride], out[at + 5 * stride] = steps / (STATISTICS_LENGTH - 1), last


@inlined
def _describe_outline(x: np.ndarray, end: int, out: np.ndarray, at: int, stride: int) -> None:
    first, size, mean = end - OUTLINE_LENGTH, OUTLINE_LENGTH // _PIECES, 0.0
    for t in range(first, end):
        mean += x[t] / OUTLINE_LENGTH
    for piece in range(_PIECES):
        total = 0.0
        for t in range(first + piece * size, first + (piece + 1) * size):
            total += x[t]
        out[at + piece * stride] = (total / size - mean) / 2
