"""One channel of a stream, from one fit to its past until the next."""

from typing import NamedTuple

import numpy as np

from ..._signal.forecast import OnlineSeasonalModel
from ..._signal.quantization import quantization_step
from ..._signal.seasonal_model import Expectation
from ..._signal.timeline import Timeline
from ..combiner import basic_meta_features
from ..description import describe_direction, describe_season
from ..detectors.base import DetectorKey
from ..detectors.online import OnlineReference
from ..detectors.rolling_kernel import CONTEXT
from ..detectors.table import ONLINE, ONLINE_KEYS, view_and_wording
from ..scalers import band_half_width
from ..scaling import RobustScale
from .features import SCALINGS, OnlineScaler

# The detectors' scalers are fitted to this many of the latest points.
_SCALED_BY = 2**14
_FUNCTIONS = [(ONLINE[name].score, length) for name, length in ONLINE_KEYS]


class OnlineScores(NamedTuple):
    """What the detectors make of one channel's next points, leaving out the missing ones."""

    places: np.ndarray  # in the stream
    timeline: Timeline
    values: np.ndarray
    offsets: np.ndarray  # what was taken off them before they were scored
    expected: np.ndarray  # in the past's deviations
    scaled_residuals: np.ndarray  # beyond 1 or -1 outside the band
    scaled_scores: np.ndarray  # from `OnlineScaler.transform`


class OnlineChannelModel:
    """One channel's baseline and scalers of scores, which follow the stream as it is scored."""

    def __init__(
        self, past: np.ndarray, offsets: np.ndarray, timeline: Timeline, start: int, room: int
    ) -> None:
        """Fit to the past. It can then `score` up to `room` points, from the place `start` on."""
        past, self._offsets = past - offsets, offsets
        self._scale, self._is_known = RobustScale.fit(past), np.isfinite(past)
        x, self._origin = self._scale.transform(past), start - len(past)
        self._baseline = OnlineSeasonalModel(x, self._scale.zero, timeline)
        x, known, self._power = x[self._is_known], self._baseline.past, self._baseline.model.scale
        series = self._residuals(x, self._power.transform(x), known)[1]
        series = np.pad(series[:, -_SCALED_BY:], ((0, 0), (CONTEXT, 0)), "reflect")
        self._reference, step = OnlineReference(series[0], series[1]), quantization_step(x)
        self._min_scores = np.array(
            [
                max(ONLINE[name].min_scores[m], step * ONLINE[name].in_units)
                for name, m in ONLINE_KEYS
            ]
        )
        self._scaler = OnlineScaler(self._run_detectors(series), self._min_scores, room)
        band = self._scaler.scalers[DetectorKey("band", 1)]
        local = self._scaler.scalers[DetectorKey("statistics", 4)]
        self._half_width, noise = band_half_width(band), float(np.median(known.deviation))
        self.meta_features = np.array(
            basic_meta_features(len(x), known.season.std(), noise, local, band)
        )

    def score(
        self, places: np.ndarray, timeline: Timeline, values: np.ndarray, offsets: np.ndarray
    ) -> OnlineScores:
        """Predict the next points, none of them missing, and run every detector on them."""
        x = self._scale.transform(values - offsets)
        y = self._power.transform(x)
        known = self._baseline.update(y, places - self._origin, timeline)
        expected, own = self._residuals(x, y, known)
        scores = self._scaler.transform(
            self._run_detectors(np.concatenate([self._context, own], 1))
        )
        scaled = own[1] / self._half_width
        return OnlineScores(places, timeline, values, offsets, expected, scaled, scores)

    def _residuals(
        self, x: np.ndarray, y: np.ndarray, known: Expectation
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the expected values, and the three series of `RecentPoints`.

        `y` is `x` on the power scale.
        """
        expected = self._power.inverse_transform(known.value)
        z_residuals = (y - known.value) / known.deviation
        return expected, np.array([x, z_residuals, self._power.log_ratio(x, expected)])

    def _run_detectors(self, series: np.ndarray) -> np.ndarray:
        """Run every detector on the points after `CONTEXT`: shape (detectors, points)."""
        recent, self._context = self._reference.take(*series), series[:, -CONTEXT:]
        scores = np.array([score(recent, length) for score, length in _FUNCTIONS])
        scores[np.isinf(scores)] = 0.0  # where the past is too short to have a match
        return np.maximum(scores, self._min_scores[:, None], out=scores)

    def describe(self, scores: OnlineScores, place: int, is_joint: bool) -> dict[str, object]:
        """Say why a point that was just scored is anomalous, as far as that is known yet."""
        at = int(np.searchsorted(scores.places, place))
        strengths = scores.scaled_scores[:, at].reshape(len(SCALINGS), -1).sum(axis=0)
        # Of the detectors that are at least half as strong as the strongest, the first by priority.
        name = ONLINE_KEYS[np.argmax(strengths >= strengths.max() / 2)].name
        view, reason = view_and_wording(None if is_joint else name)
        if abs(scores.scaled_residuals[at]) > 1 or not reason:
            season = describe_season([self._baseline.model], scores.timeline, at)
            view, reason = "level", describe_direction(scores.scaled_residuals[at]) + season
        expected = self._scale.inverse_transform(scores.expected[at]) + scores.offsets[at]
        return {"observed": scores.values[at], "expected": expected, "view": view, "reason": reason}

    def past_band(self) -> np.ndarray:
        """Return the past's expected value and band edges, shape (3, n_samples); NaN in gaps."""
        known, band = self._baseline.past, np.full((3, len(self._is_known)), np.nan)
        reach = np.array([[0], [-1], [1]]) * self._half_width * known.deviation
        plain = self._power.inverse_transform(known.value + reach)
        band[:, self._is_known] = self._scale.inverse_transform(plain)
        return band + self._offsets
