"""The seasonal model on a stream: the same level, seasons and band, from earlier points alone."""

import numpy as np

from .band import robust_deviation
from .calendar import Season
from .decomposition import decompose
from .forecast_kernel import Medians, Points, forecast
from .level import BLOCKS
from .seasonal_model import Expectation, fit_seasonal_model, look_up, shortest_cycle
from .seasonal_parts import SEASONAL_NEIGHBORS, seasonal_parts
from .timeline import Timeline

# However steady the past was, a lasting change is the level after eight blocks. They are no longer
# than this, unless a cycle needs more: together they must span it.
_LONGEST_BLOCK, _BLOCKS_IN_CYCLE = 32, 6


class OnlineSeasonalModel:
    """Forecaster whose level and dense seasons follow the points.

    Its scale, slope, band and other seasons are fitted once.
    """

    def __init__(self, x: np.ndarray, zero: float, timeline: Timeline) -> None:
        """Fit to a past in deviations from its median; `past` holds what it expected of that."""
        rough = decompose(x, zero, timeline, among=x)
        self.model = fit_seasonal_model(y := rough.scale.transform(x), timeline, rough)[0]
        present = np.flatnonzero(np.isfinite(y))
        dense = [season for season in rough.parts if season.is_dense]
        self._seasons, self._seen, self._widening = _longest_seasons(dense), 0, 1.0
        phases = [round(season.length) for season in self._seasons]
        self._first_rings = np.cumsum([0, *phases])
        rest = y - self._fixed_part(timeline) - self.model.slope * np.arange(len(y))
        # The first cycles have too few earlier neighbours, and may borrow the later ones.
        if self._seasons == dense:
            known = [rough.parts[season] for season in dense]
        else:
            known = seasonal_parts(rest, self._seasons, timeline)
        parts = np.reshape(known, (-1, len(y))).T[present]
        longest = max(shortest_cycle(dense) // _BLOCKS_IN_CYCLE, _LONGEST_BLOCK)
        block, rest = min(self.model.block, longest), rest[present] - parts.sum(axis=1)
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
        past = self._update(y[present], present, timeline[present], parts.copy())
        # The band was fitted with hindsight.
        self._widening = max(robust_deviation(np.abs(y[present] - past.value) / past.deviation), 1)
        self.past = past._replace(deviation=past.deviation * self._widening)

    def update(self, y: np.ndarray, places: np.ndarray, timeline: Timeline) -> Expectation:
        """Predict each of the next points, none of them missing, and then take it in.

        They are on the model's power scale, and their `places` count from the start of the past.
        """
        return self._update(y, places, timeline, np.full((len(y), len(self._seasons)), np.nan))

    def _update(
        self, y: np.ndarray, places: np.ndarray, timeline: Timeline, parts: np.ndarray
    ) -> Expectation:
        levels, rings = np.empty(len(y)), np.empty(parts.shape, np.int64)
        for index, season in enumerate(self._seasons):
            rings[:, index] = self._first_rings[index] + season.phases(timeline)
        fixed, line = self._fixed_part(timeline), self.model.slope * places
        points = Points(y - fixed - line, levels, rings.ravel(), parts.ravel())
        forecast(self._medians, points, self._seen, len(y))
        self._seen += len(y)
        part = parts.sum(axis=1) + fixed
        band_phases = {season: season.phases(timeline) for season in self.model.widths}
        expectation = self.model.expectation(levels + line + part, part, band_phases)
        return expectation._replace(deviation=expectation.deviation * self._widening)

    def _fixed_part(self, timeline: Timeline) -> np.ndarray | float:
        profiles = self.model.profiles.items()
        return sum(look_up(own, s.phases(timeline), 0.0) for s, own in profiles if not s.is_dense)


def _longest_seasons(seasons: list[Season]) -> list[Season]:
    """Drop a day that the week spells out, or the weekdays' noise would reach the weekend."""
    whole = [season.length for season in seasons]
    return [s for s in seasons if not any(n > s.length and n % s.length == 0 for n in whole)]
