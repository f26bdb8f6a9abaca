"""The dominant period of a series.

It sets the detector's default lengths, and the ensemble's seasons where no calendar does. It is
read off the autocorrelation, after outliers have been clipped.
"""

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from .._common import runs
from .medians import sorted_quantile

_MOST_POINTS = 2**18
_FEWEST_CYCLES = 4
_SHORTEST_PERIOD = 4
# A peak of the autocorrelation counts if it rises this far above what chance gives.
_LEAST_RISE = 0.03
_STANDARD_ERRORS = 4
# With only a few cycles no peak would beat chance, yet one this high is a period.
_SURE_CORRELATION = 0.6
# Multiples of a period peak as high as the period itself, give or take this share.
_NEAR_BEST = 0.75
_MOST_FAULTS = 8


def dominant_period(x: np.ndarray, standard_errors: float = _STANDARD_ERRORS) -> int | None:
    """Find the first autocorrelation peak that is nearly the highest; None without any."""
    present = np.flatnonzero(np.isfinite(x))
    if len(present) < _FEWEST_CYCLES * _SHORTEST_PERIOD:
        return None
    x = x[present[0] : present[-1] + 1]
    stride = 1
    # Long series are read in part, and thinned only to look for a period too long for that part.
    while (period := _period_of(x[::stride][:_MOST_POINTS], standard_errors)) is None:
        if len(x) <= stride * _MOST_POINTS:
            return None
        stride *= 16
    return period * stride


def clip_outliers(x: np.ndarray) -> np.ndarray:
    """Clip values to quantile fences, since the wild values of faults bury a cycle."""
    known = x[np.isfinite(x)]
    known = np.sort(known[:: len(known) // 8192 | 1])
    low, high = (sorted_quantile(known, share) if len(known) else 0 for share in (0.1, 0.9))
    with np.errstate(over="ignore"):
        return np.clip(x, 2 * low - high, 2 * high - low) if high > low else x


def isolated_outliers(x: np.ndarray) -> np.ndarray:
    """Mark the wild values, if they come in too few stretches to be part of a cycle."""
    clipped = clip_outliers(x)
    with np.errstate(over="ignore", invalid="ignore"):
        is_wild = np.abs(x - clipped) > np.fmax.reduce(clipped) - np.fmin.reduce(clipped)
    return is_wild & (len(runs(is_wild)[0]) <= _MOST_FAULTS)


def _period_of(x: np.ndarray, standard_errors: float) -> int | None:
    present = np.isfinite(x)
    if present.sum() < _FEWEST_CYCLES * _SHORTEST_PERIOD:
        return None
    x = np.ldexp(x, -np.frexp(np.abs(x[present]).max())[1])
    known = np.sort(x[present])
    low, high = (known[round(share * (len(known) - 1))] for share in (0.002, 0.998))
    if high - low <= 64 * np.spacing(max(abs(low), abs(high))):
        return None
    x = (np.clip(x, low, high) - low) / (high - low)
    if len(known) < len(x):
        x = np.interp(np.arange(len(x)), np.flatnonzero(present), x[present])
    # Trends and slow drift bury short cycles, so ever longer lags are tried on what is left
    # after removing everything slower than them.
    found: list[tuple[float, int]] = []
    reach = 64
    while reach < 8 * len(x) // _FEWEST_CYCLES or not found:
        lags = min(reach, len(x) // _FEWEST_CYCLES)
        rest = x - uniform_filter1d(x, lags | 1, mode="mirror")
        found.append(_best_peak(rest, lags, standard_errors))
        reach *= 8
    best = max(rise for rise, _ in found)
    if best < _LEAST_RISE:
        return None
    return next(lag for rise, lag in found if rise >= _NEAR_BEST * best)


def _best_peak(x: np.ndarray, lags: int, standard_errors: float) -> tuple[float, int]:
    size = scipy.fft.next_fast_len(len(x) + 2 * lags, real=True)
    power = np.abs(scipy.fft.rfft(x - x.mean(), size)) ** 2
    correlation = scipy.fft.irfft(power, size)[: lags + 2]
    if correlation[0] < 1e-20 * len(x):
        return 0.0, 0
    correlation /= correlation[0]
    middle = correlation[1:-1]
    is_peak = (middle > correlation[:-2]) & (middle >= correlation[2:])
    # Only after it has first gone negative, and only as far as it is positive.
    rise = np.where(is_peak & (np.minimum.accumulate(middle) < 0), middle, 0.0)
    rise[: _SHORTEST_PERIOD - 1] = 0.0
    # Smooth series have peaks by chance. This is Bartlett's standard error, from the first lobe.
    lobe = middle[np.minimum.accumulate(middle) > 0]
    chance = standard_errors * np.sqrt((1 + 2 * np.square(lobe).sum()) / len(x))
    rise -= min(chance, _SURE_CORRELATION)
    if rise.max() <= 0:
        return 0.0, 0
    lag = int(np.argmax(rise >= _NEAR_BEST * rise.max()))
    lag += int(rise[lag : lag + lag // 4 + 1].argmax())
    return float(rise.max()), lag + 1
