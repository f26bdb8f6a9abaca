"""One channel's model on a stream, which serves from one fit to the past until the next.

It is built from forecasts of the past, and holds the `ChannelState` that `kernel.py` moves on.
"""

import math
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from ..._jit.decorators import plain_array
from ..._signal.band import robust_deviation
from ..._signal.forecast import start_forecaster
from ..._signal.forecast_kernel import Forecaster
from ..._signal.medians import quantile
from ..._signal.timeline import Timeline
from ..baseline import Baseline, Signals, SignalSettings
from ..channel import keys_for
from ..combiner import shipped_combiner
from ..correction import describe
from ..description import JOINT, describe_season, explain, strongest_detectors
from ..detectors import CONTEXT, DETECTORS, Inputs, Key
from ..features import FAR, N_ROWS, FittedDetectors, fit_scaler, meta_features, score_grid
from ..matching import Samples
from . import kernel

# The scalers are fitted to so many of the latest points, and the `Memory` is filled from so many.
SCALED_BY, _RECALLED = 2**14, 400


class StreamScores(NamedTuple):
    """The results of the kernel for one channel's next points."""

    increments: np.ndarray  # the values or, of a counter, its rises
    results: np.ndarray  # a row of the kernel's columns for each point; zeros if it is missing
    highest: float  # of the evidence


class ForecastPast(NamedTuple):
    """One channel's past, with forecasts from earlier points alone.

    Those err by more than a file's two-sided predictions, so a stream's scalers are fitted to them.
    """

    baseline: Baseline
    forecaster: Forecaster  # which is ready for the next point
    local: kernel.LocalForecast
    settings: SignalSettings
    signals: Signals  # of the latest points that are not missing
    steps: np.ndarray  # of those
    longest_stride: float  # as in `ChannelState`

    @classmethod
    def of(cls, baseline: Baseline, past: np.ndarray, timeline: Timeline) -> Self:
        # The baseline may have seen more of the past, and counts the steps from its start.
        seasonal, steps = baseline.seasonal, timeline.steps
        timeline = replace(timeline, steps=steps + seasonal.next_step - 1 - steps[-1])
        y = seasonal.scale.transform(x := baseline.scale.transform(past))
        forecaster, expected = start_forecaster(seasonal, y, timeline)
        x, y, steps = (own[past == past][-SCALED_BY:] for own in (x, y, timeline.steps))
        signals = Signals.of(x, *(own[-SCALED_BY:] for own in expected[:3]))
        settings = SignalSettings.fit(seasonal, x, signals.value, signals.deviation)

        weights = (0.0, 0.0) if baseline.local.weights is None else baseline.local.weights
        local = kernel.LocalForecast(float(weights[0]), float(weights[1]), 1.0)
        kernel.describe_past(local, settings, signals, len(x))
        if local.nearest:
            errors = np.abs(y - signals.local_value) / signals.deviation
            local = local._replace(deviation=max(robust_deviation(errors), 1e-6))
            kernel.describe_past(local, settings, signals, len(x))

        longest_stride = max(quantile(strides := np.diff(steps), 0.99), 1.0)
        for own in signals.shape, signals.clipped_shape, signals.without_seasons:
            own[:-1][strides > longest_stride] = np.nan  # as the kernel does before a gap
        return cls(baseline, forecaster, local, settings, signals, steps, longest_stride)


class StreamChannel:
    """One channel's baseline and scalers, which follow the stream as it is scored."""

    def __init__(self, past: ForecastPast, timeline: Timeline, latest_day: float) -> None:
        """Go on from the past, whose last row has the time `latest_day` in UTC."""
        baseline, forecaster, local, settings, signals, steps, longest_stride = past
        size, resolution = len(steps), baseline.seasonal.scale.resolution
        keys = keys_for(signals.shape)
        keys = [key for key in keys if key.length in DETECTORS[key.name].stream_lengths]
        wanted = [(DETECTORS[name].description, length) for name, length in keys]
        matched = [(kind, length) for kind, length in wanted if kind is not None]
        samples = Samples.of(signals.clipped_shape, matched, size // 4, resolution)
        inputs = Inputs(signals, samples, baseline.coarseness)

        scalers, records, is_off = {}, [], settings.is_off(signals.z)
        for key in keys:
            if scaler := fit_scaler(baseline, key, windows := score_grid(inputs, key), is_off):
                scalers[key], record = scaler, np.fmax.reduce(windows.scores) - scaler.median
                records.append(math.log(max(record, scaler.extreme) / scaler.bulk))
        detectors, memory = FittedDetectors.of(scalers), kernel.Memory.of(np.array(records))
        features = np.zeros(N_ROWS)
        kernel.recall(inputs, max(size - _RECALLED, 0), size, detectors, memory, features)

        self.meta = meta_features(baseline, scalers, size, is_stream=True, is_new=True)
        self._far = FAR * np.array([scalers[Key(name, 1)].extreme for name in ("below", "above")])
        self._baseline, self._timeline = baseline, timeline[np.array([-1])]
        recent = np.zeros((len(signals), CONTEXT))
        recent[:, -size:] = [own[-CONTEXT:] for own in signals]
        self._state = kernel.ChannelState(
            scale=baseline.scale,
            forecaster=forecaster,
            local=local,
            settings=settings,
            inputs=Inputs(Signals(*recent), samples.for_another_series(), inputs.coarseness),
            detectors=detectors,
            memory=memory,
            combiner=shipped_combiner().for_series(self.meta),
            features=features,
            step_in_days=float(timeline.step * timeline.is_regular),
            longest_stride=longest_stride,
            latest=np.array([baseline.seasonal.next_step - 1, latest_day, steps[-1]], float),
        )

    def score(self, increments: np.ndarray, days: np.ndarray) -> StreamScores:
        """Predict and score the next points. `days` is as in `StreamBatch`."""
        results = np.zeros((len(increments), kernel.N_COLUMNS))
        inputs = plain_array(increments), plain_array(days).ravel()
        highest = kernel.score_points(self._state, *inputs, results.ravel())
        return StreamScores(increments, results, highest)

    def describe(self, scores: StreamScores, rows: np.ndarray | slice) -> np.ndarray:
        """Describe some of the scored points for a `Correction`."""
        results, x = scores.results[rows], self._baseline.scale.transform(scores.increments[rows])
        return describe(results[:, kernel.FIRST_FEATURE :].T, results[:, kernel.Z], x)

    def expected(self, results: np.ndarray) -> np.ndarray:
        """Return the expected increments in the channel's own units, from one or more rows."""
        return self._in_own_units(results[..., kernel.VALUE])

    def band(self, results: np.ndarray) -> np.ndarray:
        """Return the expected increments and the band's edges, shape (3, n_rows)."""
        return self._band(results[:, kernel.VALUE], results[:, kernel.DEVIATION])

    def sizes(self, results: np.ndarray) -> np.ndarray:
        """Return the residuals of one or more rows, which beyond 1 or -1 are outside the band."""
        z = results[..., kernel.Z]
        return z / np.where(z > 0, self._far[1], self._far[0])

    def explain(self, results: np.ndarray, local_day: float, is_joint: bool) -> tuple[str, str]:
        """Give the view and reason of a point, from its row of results."""
        if abs(size := float(self.sizes(results))) <= 1 and is_joint:
            return JOINT
        days = None if self._timeline.days is None else np.array([local_day])
        timeline = replace(self._timeline, steps=results[[kernel.STEP]].astype(np.int64), days=days)
        season, z = describe_season(self._baseline.seasonal, timeline, 0), results[[kernel.Z]]
        strongest = int(strongest_detectors(results[kernel.FIRST_FEATURE :]))
        return explain(z, z[:0], z, 0.0, size, strongest, season)

    def band_of(self, past: np.ndarray, timeline: Timeline) -> np.ndarray:
        """Return the expected value and band edges of the fitted past: (3, n_samples)."""
        scale, seasonal = self._baseline[:2]
        known = start_forecaster(
            seasonal, seasonal.scale.transform(scale.transform(past)), timeline
        )[1]
        band = np.full((3, len(past)), np.nan)
        band[:, past == past] = self._band(known.value, known.deviation)
        return band

    def _band(self, value: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        return self._in_own_units(value + np.outer([0, -self._far[0], self._far[1]], deviation))

    def _in_own_units(self, y: np.ndarray) -> np.ndarray:
        scale, seasonal = self._baseline[:2]
        return scale.inverse_transform(seasonal.scale.inverse_transform(y))
