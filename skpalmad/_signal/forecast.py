"""The seasonal model on a stream: the same level, seasons and band, from earlier points alone."""

import numpy as np

from .band import robust_deviation
from .forecast_kernel import Medians, Points, forecast
from .medians import BLOCKS
from .seasonal_model import Expectation, fit_seasonal_model
from .seasons import SEASONAL_NEIGHBORS, Season, find_seasons, seasonal_parts
from .timeline import Timeline

# However steady the past was, a lasting change is the level after eight blocks. They are no longer
# than this, unless a cycle needs more: together they must span it.
_LONGEST_BLOCK, _BLOCKS_IN_CYCLE = 32, 6


class OnlineSeasonalModel:
    """Forecaster whose seasons and band are fitted once, and whose medians follow the points."""

    def __init__(self, x: np.ndarray, timeline: Timeline) -> None:
        """Fit to a past in units of its own deviation; `past` holds what it expected of that."""
        rough = find_seasons(x, timeline)
        self.model = fit_seasonal_model(x, timeline, rough)[0]
        self._seasons, self._seen, self._widening = (
            _longest_seasons(list(self.model.profiles)),
            0,
            1.0,
        )
        phases = [round(season.length) for season in self._seasons]
        self._first_rings = np.cumsum([0, *phases])
        # The first cycles have too few earlier neighbours, and may borrow the later ones.
        present = np.flatnonzero(np.isfinite(x))
        is_same = self._seasons == list(rough)
        known = list(rough.values()) if is_same else seasonal_parts(x, self._seasons, timeline)
        parts = np.reshape(known, (-1, len(x))).T[present]
        cycle = round(min((season.length for season in self.model.profiles), default=0))
        block = min(self.model.block, max(cycle // _BLOCKS_IN_CYCLE, _LONGEST_BLOCK))
        rest = x[present] - parts.sum(axis=1)
        level = np.clip([np.median(rest)], *np.quantile(rest[: BLOCKS * block], [0.2, 0.8]))
        self._medians = Medians(
            np.zeros(sum(phases) * SEASONAL_NEIGHBORS),
            np.zeros(sum(phases), np.int64),
            np.zeros(block),
            level.repeat(BLOCKS),
            level,
            np.zeros(max(block, BLOCKS, SEASONAL_NEIGHBORS)),
            SEASONAL_NEIGHBORS,
            len(phases),
            block,
            BLOCKS,
        )
        past = self._update(x[present], timeline[present], parts.copy())
        # The band was fitted with hindsight.
        self._widening = max(
            robust_deviation(np.abs(x[present] - past.value) / past.deviation), 1.0
        )
        self.past = past._replace(deviation=past.deviation * self._widening)

    def update(self, x: np.ndarray, timeline: Timeline) -> Expectation:
        """Predict each of the next points, none of them missing, and then take it in."""
        return self._update(x, timeline, np.full((len(x), len(self._seasons)), np.nan))

    def _update(self, x: np.ndarray, timeline: Timeline, parts: np.ndarray) -> Expectation:
        levels, rings = np.empty(len(x)), np.empty(parts.shape, np.int64)
        for index, season in enumerate(self._seasons):
            phases = season.phases(timeline)
            rings[:, index] = np.where(phases < 0, -1, self._first_rings[index] + phases)
        forecast(self._medians, Points(x, levels, rings.ravel(), parts.ravel()), self._seen, len(x))
        self._seen += len(x)
        part = parts.sum(axis=1)
        band_phases = {season: season.phases(timeline) for season in self.model.widths}
        deviation = self.model.deviations(levels + part, band_phases)
        return Expectation(levels, part, deviation * self._widening)


def _longest_seasons(seasons: list[Season]) -> list[Season]:
    """Drop a day that the week spells out, or the weekdays' noise would reach the weekend."""
    whole = [season.length for season in seasons if season.name != "month"]
    return [s for s in seasons if not any(n > s.length and n % s.length == 0 for n in whole)]
