"""A routine carried forward: the same level, seasons and band, but from earlier points alone."""

import numpy as np

from .._cpu.forecast import Medians, Points, forecast
from .band import usual_size
from .medians import BLOCKS
from .routine import Expectation, learn
from .seasons import PEERS, Season, seasonal_parts
from .timeline import Timeline

# However steady the past was, a lasting change is the level after eight blocks. They are no longer
# than this, unless a cycle needs more: together they must span it.
_LONGEST_BLOCK, _BLOCKS_IN_CYCLE = 32, 6


class Forecast:
    """It learns the seasons and the band once. The level and each phase follow the points."""

    def __init__(self, x: np.ndarray, timeline: Timeline) -> None:
        """Of a past in units of its own deviation. What it expected of that is left in `past`."""
        self.routine = learn(x, timeline)[0]
        self._seasons, self._seen, self._widening = _widest(list(self.routine.profiles)), 0, 1.0
        phases = [round(season.length) for season in self._seasons]
        self._first_rings = np.cumsum([0, *phases])
        # The first cycles have too few peers before them, and may borrow the later ones.
        present = np.flatnonzero(np.isfinite(x))
        parts = np.reshape(seasonal_parts(x, self._seasons, timeline), (-1, len(x))).T[present]
        cycle = round(min((season.length for season in self.routine.profiles), default=0))
        block = min(self.routine.block, max(cycle // _BLOCKS_IN_CYCLE, _LONGEST_BLOCK))
        rest = x[present] - parts.sum(axis=1)
        level = np.clip([np.median(rest)], *np.quantile(rest[: BLOCKS * block], [0.2, 0.8]))
        self._medians = Medians(
            np.zeros(sum(phases) * PEERS),
            np.zeros(sum(phases), np.int64),
            np.zeros(block),
            level.repeat(BLOCKS),
            level,
            np.zeros(max(block, BLOCKS, PEERS)),
            PEERS,
            len(phases),
            block,
            BLOCKS,
        )
        past = self._take(x[present], timeline[present], parts.copy())
        # The band was fitted with hindsight.
        self._widening = max(usual_size(np.abs(x[present] - past.value) / past.deviation), 1.0)
        self.past = past._replace(deviation=past.deviation * self._widening)

    def take(self, x: np.ndarray, timeline: Timeline) -> Expectation:
        """What is expected of each of the next points, none of them missing."""
        return self._take(x, timeline, np.full((len(x), len(self._seasons)), np.nan))

    def _take(self, x: np.ndarray, timeline: Timeline, parts: np.ndarray) -> Expectation:
        levels, rings = np.empty(len(x)), np.empty(parts.shape, np.int64)
        for index, season in enumerate(self._seasons):
            phases = season.phases(timeline)
            rings[:, index] = np.where(phases < 0, -1, self._first_rings[index] + phases)
        forecast(self._medians, Points(x, levels, rings.ravel(), parts.ravel()), self._seen, len(x))
        self._seen += len(x)
        part = parts.sum(axis=1)
        band_phases = {season: season.phases(timeline) for season in self.routine.widths}
        deviation = self.routine.deviations(levels + part, band_phases)
        return Expectation(levels, part, deviation * self._widening)


def _widest(seasons: list[Season]) -> list[Season]:
    """Without a day that the week spells out, or the weekdays' noise would reach the weekend."""
    whole = [season.length for season in seasons if season.name != "month"]
    return [s for s in seasons if not any(n > s.length and n % s.length == 0 for n in whole)]
