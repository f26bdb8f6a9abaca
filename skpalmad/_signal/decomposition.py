"""The first look at a series: the scale on which it is best predicted, and its seasons there.

The two depend on each other. So a scale is first chosen by how well neighbouring points predict
each other, the seasons are found on it, and the scale is chosen again by those seasons.
"""

from typing import NamedTuple

import numpy as np

from .calendar import ANNUAL_CURVE, Season
from .level import running_level
from .medians import group_medians, row_medians, subsample
from .power_scale import PowerScale, best_scale, candidate_scales
from .quantization import quantization_step
from .seasonal_parts import detrended, seasonal_parts
from .seasons import annual_part, find_seasons
from .timeline import Timeline

_BESIDE = np.array([-2, -1, 1, 2])
_SAMPLED, _MOST_TRIED, _TRIED_CYCLES = 4096, 2**14, 6
_BINS = 4  # of the expected value: the band will follow it too


class Decomposition(NamedTuple):
    """A series' power scale, and on that scale a first estimate of what each season adds."""

    scale: PowerScale
    parts: dict[Season, np.ndarray]


def decompose(x: np.ndarray, zero: float, timeline: Timeline) -> Decomposition:
    """Choose the scale and find the seasons of a series in deviations from its median.

    `zero` is where its own 0 lies.
    """
    scales = candidate_scales(x, zero, quantization_step(x))
    first = _scale_by_neighbors(x, scales)
    parts = find_seasons(scales[first].transform(x), timeline)
    seasons = [season for season in parts if season != ANNUAL_CURVE]
    # Noise may grow as a root while the seasons multiply.
    if first and (best := _scale_by_seasons(x, scales, first, seasons, timeline)) != first:
        y = scales[best].transform(x)
        parts = annual_part(y, timeline)
        others = seasonal_parts(y - sum(parts.values()), seasons, timeline)
        return Decomposition(scales[best], parts | dict(zip(seasons, others, strict=True)))
    return Decomposition(scales[first], parts)


def _scale_by_neighbors(x: np.ndarray, scales: list[PowerScale]) -> int:
    if len(scales) == 1:
        return 0
    places = subsample(np.arange(2, len(x) - 2), _SAMPLED)
    beside = row_medians(x[places[:, None] + _BESIDE])
    return best_scale(scales, x[places], np.array([s.transform(beside) for s in scales]), 0)


def _scale_by_seasons(
    x: np.ndarray, scales: list[PowerScale], default: int, seasons: list[Season], timeline: Timeline
) -> int:
    """Find the scale on which the longest season has the same shape at every level."""
    if not (dense := [season for season in seasons if season.is_dense]):
        return default
    season = max(dense, key=lambda season: season.length)
    tried = slice(-max(_TRIED_CYCLES * round(season.length), _MOST_TRIED), None)
    x, phases = x[tried], season.phases(timeline[tried])
    known = subsample(np.flatnonzero(np.isfinite(x)), _MOST_TRIED)
    block, places = max(round(min(s.length for s in dense)) // 2, 4), subsample(known, _SAMPLED)
    expected = []
    for scale in scales:
        y = scale.transform(x)
        profile = group_medians(detrended(y, season)[known], phases[known], phases.max() + 1)
        level = running_level(y - profile[phases], block, with_slope=True)
        expected.append((level + profile[phases])[places])
    return best_scale(scales, x[places], np.array(expected), default, _BINS)
