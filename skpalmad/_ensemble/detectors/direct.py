"""Batch detectors that measure something against its usual size.

They have no neighbours for a fault to hide behind, so one that recurs shows as well as a lone one.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..._signal.window_statistics import DEVIATION, MEAN, describe_windows
from ..scaling import FINEST, NEIGHBORS
from ..windows import EMPTY, WindowScores, grid
from .base import ScoringTask
from .rolling_kernel import Z_CLIP

_LOG_OFFSET = 0.05  # as a share of the mean, so that perfect calm is not infinitely far
# Over the length, this is the squared log ratio that white noise often reaches.
_CHANCE_LEVEL = 3.0


def squared_z_residuals(task: ScoringTask) -> WindowScores:
    """Score each point by its distance from its expected value, in local deviations."""
    return _squares(task.channel.z_residuals)


def mean_squared_residuals(task: ScoringTask) -> WindowScores:
    """Score windows by their distance from the expected values, in the series' deviations."""
    return _mean_squares(task.channel.x - task.channel.expectation.value, task.length)


def mean_squared_z_residuals(task: ScoringTask) -> WindowScores:
    """Score windows by their clipped distance from the expected values, in local deviations."""
    return _mean_squares(np.clip(task.channel.z_residuals, -Z_CLIP, Z_CLIP), task.length)


def mean_squared_relation_residuals(task: ScoringTask) -> WindowScores | None:
    """Score windows by how badly the other channels predict them."""
    residuals = task.channel.relation_residuals
    return None if residuals is None else _mean_squares(residuals, task.length)


def above_median(task: ScoringTask) -> WindowScores:
    """Score each point by how far it lies above the median."""
    return _squares(np.maximum(task.channel.detrended.x, 0))


def below_median(task: ScoringTask) -> WindowScores:
    """Score each point by how far it lies below the median."""
    return _squares(np.minimum(task.channel.detrended.x, 0))


def local_peaks(task: ScoringTask) -> WindowScores:
    """Score each point by its local residual, if that is the largest nearby.

    A spike disturbs the predictions of the points beside it, so only the largest counts.
    """
    residuals = task.channel.spike_residuals
    size = np.nan_to_num(np.abs(residuals))
    return _squares(residuals * (size == maximum_filter1d(size, 2 * NEIGHBORS + 1)))


def run_lengths(task: ScoringTask) -> WindowScores:
    """Score each point by the length of the run of equal values that it lies in."""
    x = task.channel.x
    lengths = np.diff(np.flatnonzero(x[1:] != x[:-1]), prepend=-1, append=len(x) - 1)
    return _squares(np.where(np.isnan(x), np.nan, np.repeat(lengths, lengths)))


def noise_ratios(task: ScoringTask) -> WindowScores:
    """Score two-sided changes in the rolling standard deviation of the local residuals.

    Returns the squared log ratio to the reference's median, at a stride of `length // 4`.
    """
    residuals, length = task.channel.local_residuals, task.length
    own, known = residuals.map(
        lambda x: describe_windows(x, grid(x, length), length, 1).statistics[:, DEVIATION]
    )
    if not len(known):
        return WindowScores(*EMPTY, length)
    offset = _LOG_OFFSET * known.mean() + FINEST
    ratios = np.log((own + offset) / (np.median(known) + offset))
    return WindowScores(grid(residuals.x, length), ratios**2 + _CHANCE_LEVEL / length, length)


def _squares(x: np.ndarray) -> WindowScores:
    starts = np.flatnonzero(np.isfinite(x))
    return WindowScores(starts, x[starts] ** 2.0, 1)


def _mean_squares(residuals: np.ndarray, length: int) -> WindowScores:
    starts = grid(residuals, length)
    statistics = describe_windows(residuals, starts, length, 1).statistics
    return WindowScores(starts, statistics[:, MEAN] ** 2 + statistics[:, DEVIATION] ** 2, length)
