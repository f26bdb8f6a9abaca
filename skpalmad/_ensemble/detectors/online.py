"""Online detectors: each scores the window that ends at every new point of a stream."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._signal.nearest import Points, as_points, nearest
from ..._signal.window_statistics import DEVIATION, HIGHEST, LOWEST, MEAN, STEP, describe_windows
from ..windows import sample
from .rolling_kernel import CONTEXT, N_ROLLING_SCORES, STUCK, RollingInput, rolling_scores

_STATISTICS = np.array([MEAN, DEVIATION, LOWEST, HIGHEST, STEP])
_SAMPLED, _PIECES = 1024, 8
# Added before a logarithm, as a share of the usual, so that perfect calm is not infinitely far.
_LOG_OFFSET = 0.05

# From a series, the ends of windows and their length to a row of numbers for each.
_Describe = Callable[[np.ndarray, np.ndarray, int], np.ndarray]


class OnlineReference:
    """What the online detectors know of a channel's past, and carry from one batch to the next."""

    def __init__(self, x: np.ndarray, z_residuals: np.ndarray) -> None:
        """Sample the past, whose two series start with `CONTEXT` points that are not scored."""
        self._x, self._ends = x, CONTEXT + 1 + sample(x[CONTEXT:], 1, _SAMPLED)
        self._samples: dict[tuple[_Describe, int], Points] = {}
        steps = describe_windows(z_residuals, self._ends - CONTEXT, CONTEXT, 1).statistics[:, STEP]
        self._usual_step, self._log_offset = np.median(steps), _LOG_OFFSET * steps.mean() + 1e-6
        self._seen = self._run_length = 0

    def take(
        self, x: np.ndarray, z_residuals: np.ndarray, log_ratios: np.ndarray
    ) -> "RecentPoints":
        """Move on by the next points, which follow `CONTEXT` earlier ones in each series."""
        ends = np.arange(CONTEXT + 1, len(x) + 1)
        rolling = np.empty((N_ROLLING_SCORES, len(ends)))
        usual = self._run_length, self._usual_step, self._log_offset
        rolling_scores(RollingInput(x, z_residuals, rolling.ravel(), len(ends), *usual))
        recent = RecentPoints(x, z_residuals, log_ratios, ends, self._seen, rolling, self)
        self._seen, self._run_length = self._seen + len(ends), int(rolling[STUCK, -1])
        return recent

    def sampled_windows(self, describe: _Describe, length: int) -> Points:
        """Describe a sample of the past's windows, once for each way and length."""
        if (key := (describe, length)) not in self._samples:
            self._samples[key] = as_points(describe(self._x, self._ends, length), self._ends)
        return self._samples[key]


class RecentPoints(NamedTuple):
    """The argument of an online function: the new points, after `CONTEXT` earlier ones."""

    x: np.ndarray  # in deviations of the past from its median
    z_residuals: np.ndarray  # from the expected value on the power scale, over their usual size
    log_ratios: np.ndarray  # of x to its expected value; 0 if it can be negative
    ends: np.ndarray  # of the windows to score, exclusive: one for each new point
    origin: int  # the points scored before these
    rolling: np.ndarray  # the rows of `rolling_scores`, which one kernel computes together
    reference: OnlineReference


def rolling(rows: int | dict[int, int]) -> Callable[[RecentPoints, int], np.ndarray]:
    """Make an online function of a row of `rolling_scores`, or of one for each length."""
    if isinstance(rows, dict):
        return lambda recent, length: recent.rolling[rows[length]]
    return lambda recent, length: recent.rolling[rows]


def log_falls(recent: RecentPoints, length: int) -> np.ndarray:
    """Score each point by the log ratio of its expected value to its own."""
    return -recent.log_ratios[CONTEXT:]


def distance_by_statistics(recent: RecentPoints, length: int) -> np.ndarray:
    """Match windows among the past's by their mean, deviation, extremes, steps and last value."""
    return _nearest_distances(recent, _statistics, length)


def distance_by_outline(recent: RecentPoints, length: int) -> np.ndarray:
    """Match windows among the past's by their centred shape, averaged down to a few points."""
    return _nearest_distances(recent, _outline, length)


def _nearest_distances(recent: RecentPoints, describe: _Describe, length: int) -> np.ndarray:
    """Return inf where the past is too short to have a match."""
    windows = as_points(describe(recent.x, recent.ends, length), recent.ends + recent.origin)
    known = recent.reference.sampled_windows(describe, length)
    return nearest(windows, known, length)[0].min(axis=1)


def _statistics(x: np.ndarray, ends: np.ndarray, length: int) -> np.ndarray:
    statistics = describe_windows(x, ends - length, length, _PIECES).statistics
    return np.concatenate([statistics[:, _STATISTICS], x[ends - 1, None]], axis=1)


def _outline(x: np.ndarray, ends: np.ndarray, length: int) -> np.ndarray:
    return describe_windows(x, ends - length, length, _PIECES).pieces / 2
