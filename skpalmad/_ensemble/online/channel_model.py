"""One channel of a stream, from one fit to its past until the next."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._jit.decorators import plain_array
from ..._signal.forecast import fit_forecaster
from ..._signal.medians import quantile
from ..._signal.quantization import quantization_step
from ..._signal.timeline import Timeline
from ..combiner import Combiner, basic_meta_features
from ..description import describe_direction, describe_season
from ..detectors.base import DetectorKey
from ..detectors.online import STATISTICS_LENGTH, RecentPoints
from ..detectors.table import ONLINE, ONLINE_KEYS, view_and_wording
from ..scalers import band_half_width
from ..scaling import RobustScale
from . import channel_kernel as kernel
from .features import FEATURE_ROWS, N_DETECTORS, SCALINGS, OnlineScaler

# The detectors' scalers are fitted to this many of the latest points.
_SCALED_BY = 2**14
_MIN_SCORES = np.array([ONLINE[name].min_scores[length] for name, length in ONLINE_KEYS])
_IN_UNITS = np.array([ONLINE[name].in_units for name, _ in ONLINE_KEYS])
_LOCAL = ONLINE_KEYS.index(DetectorKey("statistics", STATISTICS_LENGTH))


class OnlineScores(NamedTuple):
    """What one channel's model makes of its next points."""

    increments: np.ndarray  # the values or, of a counter, its rises
    results: np.ndarray  # a row of the kernel's columns for each point; zeros if it is missing
    highest: float  # of the evidence


class OnlineChannelModel:
    """One channel's baseline and scalers of scores, which follow the stream as it is scored."""

    def __init__(
        self, past: np.ndarray, timeline: Timeline, latest_day: float, combiner: Combiner
    ) -> None:
        """Fit to the increments of the past, whose last row has the time `latest_day` in UTC."""
        scale = RobustScale.fit(past)
        x = scale.transform(past)
        forecaster, self._seasonal_model, known = fit_forecaster(x, scale.zero, timeline)
        x, power = x[np.isfinite(x)], forecaster.scale
        z = (power.transform(x) - known.value) / known.deviation
        log_ratios = power.log_ratio(x, power.inverse_transform(known.value))
        series = x[-_SCALED_BY:], z[-_SCALED_BY:], log_ratios[-_SCALED_BY:]

        min_scores = np.maximum(_MIN_SCORES, quantization_step(x) * _IN_UNITS)
        recent, scores = RecentPoints.before(*series[:2]), np.empty((len(series[0]), N_DETECTORS))
        detectors = kernel.Detectors(recent, min_scores, np.zeros(N_DETECTORS))
        kernel.score_past(detectors, *series, scores.ravel())
        scaler, extremes = OnlineScaler.fit(scores, min_scores)
        noise, season = quantile(known.deviation, 0.5), known.season.std()
        self.meta_features = np.array(
            basic_meta_features(len(x), season, noise, extremes[_LOCAL], extremes[kernel.BAND])
        )

        self._timeline = timeline[np.array([-1])]
        self._state = kernel.ChannelState(
            scale=scale,
            forecaster=forecaster,
            half_width=float(band_half_width(extremes[kernel.BAND])),
            detectors=detectors,
            scaler=scaler,
            combiner=combiner.for_series(self.meta_features),
            threshold=float(combiner.threshold),
            feature_rows=FEATURE_ROWS,
            features=np.zeros(len(FEATURE_ROWS)),
            step_in_days=timeline.step * timeline.is_regular,
            latest=np.array([len(past) - 1, timeline.steps[-1], latest_day], float),
        )

    def score(self, increments: np.ndarray, days: np.ndarray) -> OnlineScores:
        """Predict and score the next points. `days` is as in `StreamBatch`."""
        results = np.zeros((len(increments), kernel.N_COLUMNS))
        inputs = plain_array(increments), plain_array(days).ravel()
        highest = kernel.score_points(self._state, *inputs, results.ravel())
        return OnlineScores(increments, results, highest)

    def expected(self, results: np.ndarray) -> np.ndarray:
        """Return the expected increments in the channel's own units, from one or more rows."""
        return self._state.scale.inverse_transform(results[..., kernel.EXPECTED])

    def explain(self, results: np.ndarray, local_day: float, is_joint: bool) -> tuple[str, str]:
        """Give the view and reason of a point, from its row of results."""
        strengths = results[kernel.SCALED_SCORES :].reshape(len(SCALINGS), -1).sum(axis=0)
        # Of the detectors that are at least half as strong as the strongest, the first by priority.
        name = ONLINE_KEYS[np.argmax(strengths >= strengths.max() / 2)].name
        view, reason = view_and_wording(None if is_joint else name)
        if abs(residual := results[kernel.SCALED_RESIDUAL]) <= 1 and reason:
            return view, reason
        days = None if self._timeline.days is None else np.array([local_day])
        timeline = replace(self._timeline, steps=results[[kernel.STEP]].astype(np.int64), days=days)
        season = describe_season(self._seasonal_model, timeline, 0)
        return "level", describe_direction(residual) + season

    def band_of(self, past: np.ndarray, timeline: Timeline) -> np.ndarray:
        """Return the expected value and band edges of the fitted past: (3, n_samples)."""
        scale, band = self._state.scale, np.full((3, len(past)), np.nan)
        _, model, known = fit_forecaster(scale.transform(past), scale.zero, timeline)
        reach = np.array([[0], [-1], [1]]) * self._state.half_width * known.deviation
        plain = model.scale.inverse_transform(known.value + reach)
        band[:, np.isfinite(past)] = scale.inverse_transform(plain)
        return band
