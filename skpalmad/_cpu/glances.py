"""What a stream's witnesses measure directly, over the windows that end at each point."""

from math import log
from typing import NamedTuple

import numpy as np

from .plumbing.jit import by_pointer, inlined, kernel

STUCK, BAND, HIGH, LOW, SPIKE, NOISE_16, NOISE_64, CALM_16, CALM_64, STRAIN, DRIFT = range(11)
GLANCES, BEFORE = 11, 64
_TAME = 10.0  # deviations: one wild point does not strain a window


@by_pointer
class Glimpse(NamedTuple):
    """Each series starts with the `BEFORE` points before the first that is scored."""

    x: np.ndarray
    misses: np.ndarray  # from the expected values
    deviations: np.ndarray  # the same, over their usual size
    scores: np.ndarray  # out: a row of `size` for each glance
    size: int
    stuck: int  # for how many points the last value before had been the same
    usual_step: float  # of the deviations
    cushion: float  # added to a step, so that perfect calm is not infinitely far


@kernel
def glance(seen: Glimpse) -> None:
    x, deviations, out, count, stuck = seen.x, seen.deviations, seen.scores, seen.size, seen.stuck
    for at in range(count):
        t = BEFORE + at
        stuck = stuck + 1 if x[t] == x[t - 1] else 1
        out[STUCK * count + at], out[BAND * count + at] = stuck, abs(deviations[t])
        out[HIGH * count + at], out[LOW * count + at] = x[t], -x[t]
        a, b = deviations[t - 1], deviations[t - 2]
        median = _between(deviations[t - 3], a if a < b else b, b if a < b else a)
        out[SPIKE * count + at] = abs(deviations[t] - median)
        short, long = _noise(seen, t, 16), _noise(seen, t, 64)
        out[NOISE_16 * count + at], out[CALM_16 * count + at] = short, -short
        out[NOISE_64 * count + at], out[CALM_64 * count + at] = long, -long
        strain = drift = 0.0
        for lag in range(4):
            strain += _between(deviations[t - lag], -_TAME, _TAME)
        for lag in range(16):
            drift += seen.misses[t - lag]
        out[STRAIN * count + at], out[DRIFT * count + at] = abs(strain) / 4, abs(drift) / 16


@inlined
def _between(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


@inlined
def _noise(seen: Glimpse, last: int, length: int) -> float:
    """The mean step over the usual one, as a logarithm."""
    steps = 0.0
    for t in range(last - length + 2, last + 1):
        steps += abs(seen.deviations[t] - seen.deviations[t - 1])
    return log((steps / (length - 1) + seen.cushion) / (seen.usual_step + seen.cushion))
