"""Members that measure residuals against their usual size. Having no neighbours to hide behind,
a fault that recurs shows as well as one that does not."""

import numpy as np

from .._cpu.summaries import DEVIATION, MEAN, summarise
from .scaling import FINEST, Pair
from .windows import EMPTY, Curve, grid, highest_apart

_FLOOR = 0.05
# Over the length, this is the squared log ratio that white noise often reaches.
_BY_CHANCE = 3.0
_STEADY_LENGTH, _MOST_STRAY = 32, 0.45


def spikes(residuals: Pair) -> Curve:
    starts = np.flatnonzero(np.isfinite(residuals.x))
    return Curve(starts, residuals.x[starts] ** 2, 1)


def noise_levels(residuals: Pair, length: int) -> Curve:
    """How far, as a ratio, the noise is from the usual: up, or down as in a stuck sensor."""
    own, known = residuals.map(
        lambda x: summarise(x, grid(x, length), length, 1).statistics[:, DEVIATION]
    )
    if not len(known):
        return Curve(*EMPTY, length)
    floor = _FLOOR * known.mean() + FINEST
    ratios = np.log((own + floor) / (np.median(known) + floor))
    return Curve(grid(residuals.x, length), ratios**2 + _BY_CHANCE / length, length)


def is_steady(residuals: Pair) -> bool:
    """Whether the noise has one size throughout, but for a few stretches."""
    extremes = highest_apart(noise_levels(residuals, _STEADY_LENGTH), 64).scores
    return (
        len(extremes) > 0
        and extremes[len(extremes) // 2] < _MOST_STRAY**2 + _BY_CHANCE / _STEADY_LENGTH
    )


def disagreements(residuals: np.ndarray, length: int) -> Curve:
    """The mean square of what the other channels leave unexplained."""
    starts = grid(residuals, length)
    statistics = summarise(residuals, starts, length, 1).statistics
    return Curve(starts, statistics[:, MEAN] ** 2 + statistics[:, DEVIATION] ** 2, length)
