"""One channel of a stream, from one study of its past to the next."""

from typing import NamedTuple

import numpy as np

from .._cpu.glances import BEFORE
from .._ensemble import WORDS, Member, Units, beside_the_usual, plain_traits, width_for
from .._expectation import Forecast, Timeline, occasion
from .._plan import resolution
from .cues import MEASURES, Records
from .witnesses import WITNESSES, Witnesses

# The witnesses' norms come from this many of the latest points.
_NORMED = 2**14
_VIEWS = {"stuck": "noise", "calm": "noise"}


class Sight(NamedTuple):
    """Of the next points that are not missing."""

    places: np.ndarray  # in the stream
    timeline: Timeline
    values: np.ndarray
    bases: np.ndarray  # what was taken off them before they were judged
    expected: np.ndarray  # in the past's deviations
    offness: np.ndarray  # beyond 1 or -1 outside the band
    cues: np.ndarray  # (cues, points)


class Lookout:
    def __init__(self, past: np.ndarray, bases: np.ndarray, timeline: Timeline, room: int) -> None:
        """It can then `see` up to `room` more points."""
        past, self._bases = past - bases, bases
        self._units, self._is_known = Units.of(past), np.isfinite(past)
        self._forecast = Forecast(x := self._units.removed(past), timeline)
        x, known = x[self._is_known], self._forecast.past
        series = np.array([x, x - known.value, (x - known.value) / known.deviation])
        series = np.pad(series[:, -_NORMED:], ((0, 0), (BEFORE, 0)), "reflect")
        self._witnesses = Witnesses(series[0], series[2], resolution(x))
        self._records = Records(self._witnesses.scores(*series), self._witnesses.least, room)
        self._latest = series[:, -BEFORE:]
        band, jitter = (
            self._records.norms[w] for w in (Member("band", 1), Member("statistics", 4))
        )
        self._width, noise = width_for(band), float(np.median(known.deviation))
        self.traits = np.array(plain_traits(len(x), known.season.std(), noise, jitter, band))

    def see(
        self, places: np.ndarray, timeline: Timeline, values: np.ndarray, bases: np.ndarray
    ) -> Sight:
        x = self._units.removed(values - bases)
        expectation = self._forecast.take(x, timeline)
        misses = x - expectation.value
        deviations = misses / expectation.deviation
        series = np.concatenate([self._latest, [x, misses, deviations]], axis=1)
        self._latest = series[:, -BEFORE:]
        cues = self._records.cues(self._witnesses.scores(*series))
        offness = deviations / self._width
        return Sight(places, timeline, values, bases, expectation.value, offness, cues)

    def describe(self, sight: Sight, place: int, is_joint: bool) -> dict[str, object]:
        """Why a point that it has just seen is odd. Whether that will last is not known yet."""
        at = int(np.searchsorted(sight.places, place))
        voices = sight.cues[:, at].reshape(len(MEASURES), -1).sum(axis=0)
        # Of the witnesses that are at least half as loud as the loudest, the plainest speaks.
        view = WITNESSES[np.argmax(voices >= voices.max() / 2)].view
        view = "joint" if is_joint else view
        if abs(sight.offness[at]) > 1 or view not in WORDS:
            when = occasion([self._forecast.routine], sight.timeline, at)
            view, reason = "level", beside_the_usual(sight.offness[at]) + when
        else:
            view, reason = _VIEWS.get(view, view), WORDS[view]
        expected = self._units.restored(sight.expected[at]) + sight.bases[at]
        return {"observed": sight.values[at], "expected": expected, "view": view, "reason": reason}

    def band(self) -> np.ndarray:
        """Of the past: the expected value and the lower and upper edge, where it has a value."""
        known, band = self._forecast.past, np.full((3, len(self._is_known)), np.nan)
        reach = np.array([[0], [-1], [1]]) * self._width * known.deviation
        band[:, self._is_known] = self._units.restored(known.value + reach)
        return band + self._bases
