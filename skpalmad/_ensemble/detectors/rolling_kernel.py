"""The kernel of the online detectors that need only the last few points."""

from math import log
from typing import NamedTuple

import numpy as np

from ..._jit.decorators import by_pointer, inlined, kernel

STUCK, BAND, HIGH, LOW, SPIKE, NOISE_16, NOISE_64, CALM_16, CALM_64 = range(9)
N_ROLLING_SCORES, CONTEXT = 9, 64


@by_pointer
class RollingInput(NamedTuple):
    """The kernel's arguments. Each series starts with `CONTEXT` points that are not scored."""

    x: np.ndarray
    z_residuals: np.ndarray  # from the expected values, over their usual size
    scores: np.ndarray  # out: a row of `size` for each of the scores above
    size: int
    stuck: int  # for how many points the last value before had been the same
    usual_step: float  # of the z-residuals
    log_offset: float  # added to a step, so that perfect calm is not infinitely far


@kernel
def rolling_scores(points: RollingInput) -> None:
    """Fill `points.scores` with statistics of the trailing window at each new point."""
    x, z_residuals, out, count, stuck = (
        points.x,
        points.z_residuals,
        points.scores,
        points.size,
        points.stuck,
    )
    for at in range(count):
        t = CONTEXT + at
        stuck = stuck + 1 if x[t] == x[t - 1] else 1
        out[STUCK * count + at], out[BAND * count + at] = stuck, abs(z_residuals[t])
        out[HIGH * count + at], out[LOW * count + at] = x[t], -x[t]
        a, b = z_residuals[t - 1], z_residuals[t - 2]
        median = _clipped(z_residuals[t - 3], a if a < b else b, b if a < b else a)
        out[SPIKE * count + at] = abs(z_residuals[t] - median)
        short, long = _noise(points, t, 16), _noise(points, t, 64)
        out[NOISE_16 * count + at], out[CALM_16 * count + at] = short, -short
        out[NOISE_64 * count + at], out[CALM_64 * count + at] = long, -long


@inlined
def _clipped(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


@inlined
def _noise(points: RollingInput, last: int, length: int) -> float:
    """Return the log ratio of a window's mean step to the usual one."""
    steps = 0.0
    for t in range(last - length + 2, last + 1):
        steps += abs(points.z_residuals[t] - points.z_residuals[t - 1])
    return log((steps / (length - 1) + points.log_offset) / (points.usual_step + points.log_offset))
