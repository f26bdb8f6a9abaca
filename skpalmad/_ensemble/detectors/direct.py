"""Batch detectors that measure something against its usual size.

They have no neighbours for a fault to hide behind, so one that recurs shows as well as a lone one.
"""

from collections.abc import Callable

import numpy as np

from ..._signal.medians import quantile
from ..._signal.window_statistics import DEVIATION, MEAN, describe_windows
from ..channel import Channel
from ..scaling import FINEST
from ..windows import EMPTY, WindowScores, grid
from .base import ScoringTask

_Z_CLIP = 10.0  # deviations: one wild point must not raise a whole window's mean
_LOG_OFFSET = 0.05  # as a share of the mean, so that perfect calm is not infinitely far
# Over the length, this is the squared log ratio that white noise often reaches.
_CHANCE_LEVEL = 3.0
_SIDES = np.array([[0], [-3], [3]])  # of a plateau, in half lengths from it


def point_residuals(name: str, side: int) -> Callable[[ScoringTask[Channel]], WindowScores]:
    """Make a batch function of one of the `PointResiduals`: above (1), below (-1) or both (0)."""

    def score(task: ScoringTask[Channel]) -> WindowScores:
        residuals = getattr(task.channel.residuals, name)
        return _squares(np.maximum(side * residuals, 0) if side else residuals)

    return score


def mean_squared_z_residuals(task: ScoringTask[Channel]) -> WindowScores:
    """Score windows by their clipped distance from the expected values, in local deviations."""
    return _mean_squares(np.clip(task.channel.residuals.z, -_Z_CLIP, _Z_CLIP), task.length)


def plateau_heights(task: ScoringTask[Channel]) -> WindowScores:
    """Score windows by how far their mean, less the seasons, lies beyond those on both sides.

    The sides lie half a length away, so that a plateau of up to twice the length fits.
    """
    values, totals, length = task.channel.without_seasons, task.channel.running_totals, task.length
    starts = grid(values, length)
    firsts = np.minimum(np.maximum(starts + _SIDES * length // 2, 0), len(values) - length)
    own, before, after = (totals[firsts + length] - totals[firsts]) / length
    heights = own - own.clip(np.minimum(before, after), np.maximum(before, after))
    return WindowScores(starts, heights**2, length)


def squared_jumps(task: ScoringTask[Channel]) -> WindowScores:
    """Score each two points by the step between them, less the seasons, in local deviations."""
    steps = np.diff(task.channel.without_seasons)
    deviations = task.channel.baseline.local.deviation
    return _squares(steps / np.maximum(deviations[1:], deviations[:-1]))._replace(length=2)


def mean_squared_relation_residuals(task: ScoringTask[Channel]) -> WindowScores | None:
    """Score windows by how badly the other channels predict them."""
    residuals = task.channel.relation_residuals
    return None if residuals is None else _mean_squares(residuals, task.length)


def run_lengths(task: ScoringTask[Channel]) -> WindowScores:
    """Score each point by the length of the run of equal values that it lies in."""
    x = task.channel.x
    ends = np.concatenate([[-1], (x[1:] != x[:-1]).nonzero()[0], [len(x) - 1]])
    lengths = ends[1:] - ends[:-1]
    return _squares(np.where(np.isnan(x), np.nan, np.repeat(lengths, lengths)))


def noise_ratios(task: ScoringTask[Channel]) -> WindowScores:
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
    ratios = np.log((own + offset) / (quantile(known, 0.5) + offset))
    return WindowScores(grid(residuals.x, length), ratios**2 + _CHANCE_LEVEL / length, length)


def _squares(x: np.ndarray) -> WindowScores:
    starts = np.isfinite(x).nonzero()[0]
    return WindowScores(starts, np.square(x[starts], dtype=float), 1)


def _mean_squares(residuals: np.ndarray, length: int) -> WindowScores:
    starts = grid(residuals, length)
    statistics = describe_windows(residuals, starts, length, 1).statistics
    return WindowScores(starts, statistics[:, MEAN] ** 2 + statistics[:, DEVIATION] ** 2, length)
