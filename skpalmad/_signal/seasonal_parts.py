"""What each season adds to a point: the median of the same phase in other cycles."""

import numpy as np
from scipy.ndimage import median_filter

from .band import robust_deviation
from .calendar import Season
from .level import running_level
from .medians import group_medians, group_upper_quartiles, neighbor_medians, quantile, subsample
from .timeline import Timeline

# On each side. A fault may last or recur for as many cycles without becoming part of the season.
SEASONAL_NEIGHBORS = 7
_SAMPLED = 2**14
_BESIDE = 7
# All cycles predict as well as the near ones within these factors: on the whole, and in a phase.
_AS_WELL, _AS_WELL_IN_PHASE = 1.1, 2.5
# In a sparse season, a phase counts if it lies this many standard errors from 0.
_SIGNIFICANT = 3.5


def seasonal_parts(
    x: np.ndarray, seasons: list[Season], timeline: Timeline, level: np.ndarray | None = None
) -> list[np.ndarray]:
    """Estimate what each season adds to the level and to the seasons before it."""
    parts: list[np.ndarray] = []
    for season in seasons:
        rest = x - sum(parts)
        rest = detrended(rest, season) if level is None or season.is_sparse else rest - level
        parts.append(seasonal_part(rest, season, season.phases(timeline)))
    return parts


def seasonal_part(x: np.ndarray, season: Season, phases: np.ndarray) -> np.ndarray:
    """Take the seasonal median, smoothed across phases except where it is sharper than noise."""
    sharp = _seasonal_medians(x, phases)
    errors = np.fmax(np.abs(x - sharp), 0)
    counts = np.maximum(np.bincount(phases + 1), 1)
    if season.is_sparse:
        known = subsample(np.flatnonzero(np.isfinite(x)), _SAMPLED)
        neighbors = np.minimum(counts, 2 * SEASONAL_NEIGHBORS)[phases + 1]
        standard_error = 1.25 * robust_deviation(errors[known]) / np.sqrt(neighbors)
        return sharp * (np.abs(sharp) > _SIGNIFICANT * standard_error)
    errors = np.minimum(errors, quantile(subsample(errors, _SAMPLED), 0.9))
    noise = np.bincount(phases + 1, errors) / counts
    smooth = median_filter(sharp, _BESIDE, mode="nearest")
    return np.where(np.abs(smooth - sharp) < noise[phases + 1], smooth, sharp)


def detrended(x: np.ndarray, season: Season) -> np.ndarray:
    """Subtract a running level that is too slow to follow the season."""
    # A date stands out from the weeks around it.
    block = 7 if season.name == "date" else round(season.length)
    return x - running_level(x, block, with_slope=True)


def _seasonal_medians(x: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """Take each phase's median over the near cycles, or over all if they predict as well.

    With all of them, no fault is long enough to become the season. A phase that differs for much
    of the series, as an hour does when the local clock changes, keeps the near ones.
    """
    near = neighbor_medians(x, phases, SEASONAL_NEIGHBORS)
    known, count = np.flatnonzero(np.isfinite(x) & (phases >= 0)), phases.max() + 1
    if len(known) < 4 * SEASONAL_NEIGHBORS * count or not count:
        return near
    known = subsample(known, max(_SAMPLED, 8 * SEASONAL_NEIGHBORS * count))
    overall = np.append(np.nan_to_num(group_medians(x[known], phases[known], count)), 0.0)[phases]
    errors = [np.abs(x[known] - part[known]) for part in (overall, near)]
    far_size, near_size = map(robust_deviation, errors)
    far_sizes, near_sizes = (group_upper_quartiles(own, phases[known], count) for own in errors)
    has_changed = far_sizes > _AS_WELL_IN_PHASE * np.maximum(near_sizes, near_size)
    if has_changed.any():
        overall = np.where(has_changed[phases], near, overall)
        far_size = robust_deviation(np.abs(x[known] - overall[known]))
    return overall if far_size <= _AS_WELL * near_size else near
