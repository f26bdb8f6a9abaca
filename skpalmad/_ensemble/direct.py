"""Members that measure something against its usual size. Having no neighbours to hide behind,
a fault that recurs shows as well as one that does not."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from .._cpu.summaries import DEVIATION, MEAN, summarise
from .scaling import FINEST, NEIGHBORS, Pair
from .windows import EMPTY, Curve, grid

_CUSHION = 0.05
# Over the length, this is the squared log ratio that white noise often reaches.
_BY_CHANCE = 3.0


def squares(x: np.ndarray) -> Curve:
    starts = np.flatnonzero(np.isfinite(x))
    return Curve(starts, x[starts] ** 2.0, 1)


def spikes(residuals: np.ndarray) -> Curve:
    """A spike disturbs the predictions of the points beside it, so only the largest counts."""
    size = np.nan_to_num(np.abs(residuals))
    return squares(residuals * (size == maximum_filter1d(size, 2 * NEIGHBORS + 1)))


def repeats(x: np.ndarray) -> Curve:
    """For how many points the value stays exactly the same."""
    lengths = np.diff(np.flatnonzero(x[1:] != x[:-1]), prepend=-1, append=len(x) - 1)
    return squares(np.where(np.isnan(x), np.nan, np.repeat(lengths, lengths)))


def noise_levels(residuals: Pair, length: int) -> Curve:
    """How far, as a ratio, the noise is from the usual: up, or down as in a stuck sensor."""
    own, known = residuals.map(
        lambda x: summarise(x, grid(x, length), length, 1).statistics[:, DEVIATION]
    )
    if not len(known):
        return Curve(*EMPTY, length)
    cushion = _CUSHION * known.mean() + FINEST
    ratios = np.log((own + cushion) / (np.median(known) + cushion))
    return Curve(grid(residuals.x, length), ratios**2 + _BY_CHANCE / length, length)


def mean_squares(residuals: np.ndarray, length: int) -> Curve:
    starts = grid(residuals, length)
    statistics = summarise(residuals, starts, length, 1).statistics
    return Curve(starts, statistics[:, MEAN] ** 2 + statistics[:, DEVIATION] ** 2, length)
