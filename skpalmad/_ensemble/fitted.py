"""The state that the ensemble's `fit` leaves behind, and what it says of a series."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import joblib
import numpy as np

from .._common import covered
from .._input.recording import Recording
from .._input.rows import Rows
from .._parameters import Execution, Settings
from .._signal.timeline import Timeline
from .batch.band import band_of_coverage, band_of_flags, coverage_edges
from .batch.driver import score_series, threshold_for
from .batch.result import EnsembleResult
from .batch.run_detectors import ChannelModel, run_detectors
from .channel import Channel, ScaledSeries
from .combiner import margin_for, to_evidence
from .detectors.base import DetectorKey
from .detectors.table import batch_keys
from .multivariate import MultivariateModel
from .scaling import Pair


@dataclass(eq=False)
class FittedEnsemble:
    """A fitted ensemble. The fields are stored; what is cached is worked out again from them."""

    settings: Settings
    channels: np.ndarray
    rows: Rows
    threshold: float | None  # None leaves it to the false-alarm rule
    lengths: np.ndarray
    names: list[str] | None  # of the channels
    result: EnsembleResult

    @classmethod
    def fit(cls, settings: Settings, recording: Recording, execution: Execution) -> Self:
        """Score a series against itself."""
        channels, keys = recording.channels, batch_keys(recording.channels)
        multivariate = MultivariateModel(channels, detrends=not settings.novelty)
        timeline = Timeline.of(recording.rows, channels.shape[1])
        series = ScaledSeries(Pair(channels, channels), multivariate, timeline)
        result, models = score_series(series, keys, None, settings.false_alarm_rate, execution)
        lengths = np.unique([key.length for key in keys])
        fitted = cls(settings, channels, recording.rows, None, lengths, recording.titles, result)
        fitted.keys, fitted._channel_models[timeline.days is not None] = keys, models
        if settings.novelty:
            fitted._multivariate = multivariate
        return fitted

    def result_for(self, recording: Recording, execution: Execution) -> EnsembleResult:
        """Score any series. The last result is kept, since its labels are often asked for next."""
        if recording.channels is self.channels:
            return self.result
        key = joblib.hash([recording.channels, recording.rows.to_plain()], "sha1")
        if (result := self._latest.get(key)) is None:
            series, models = self.prepare(recording, execution)
            rate = self.settings.false_alarm_rate
            result = score_series(series, self.keys, models, rate, execution)[0]
            self._latest = {key: result}
        return result

    def flags_for(self, result: EnsembleResult, threshold: float | None) -> np.ndarray:
        """Mark the flagged points: those above `threshold` or, without one, by their p-values."""
        if threshold is not None:
            return result.point_scores > threshold
        return covered(len(result.point_scores), result.flagged.start, result.flagged.end)

    def band_of_flags(
        self, recording: Recording, threshold: float | None, execution: Execution
    ) -> np.ndarray:
        """Return the band that a lone point must leave, shape (3, n_channels, n_samples)."""
        result = self.result_for(recording, execution)
        series, models = self.prepare(recording, execution)
        flagged, bands = self.flags_for(result, threshold), []
        cut = threshold_for(series) + margin_for(self.settings.false_alarm_rate)
        cut = cut if threshold is None else to_evidence(threshold)
        for index, scores in enumerate(run_detectors(series, self.keys, models, execution)):
            own = result.flagged_in(index, flagged)
            bands.append(band_of_flags(scores, own, result.spikes_in(index, own), cut))
        return np.stack(bands, axis=1)

    def band_of_coverage(
        self, recording: Recording, coverage: float, execution: Execution
    ) -> np.ndarray:
        """Return the band that holds that share of the reference's ordinary points, likewise."""
        own = known = list(self._channels_and_flags(recording, execution))
        if (channels := self.reference_for(recording)) is not recording.channels:
            known = list(self._channels_and_flags(replace(recording, channels=channels), execution))
        edges = (coverage_edges(*channel, coverage) for channel in known)
        return np.stack([band_of_coverage(*one, e) for one, e in zip(own, edges, strict=True)], 1)

    def _channels_and_flags(
        self, recording: Recording, execution: Execution
    ) -> Iterator[tuple[Channel, np.ndarray]]:
        result = self.result_for(recording, execution)
        series, models = self.prepare(recording, execution)
        flagged = self.flags_for(result, None)
        for index in range(series.n_channels):
            channel = series.channel(index, models[index].baseline if models else None)
            yield channel, result.flagged_in(index, flagged)

    def reference_for(self, recording: Recording) -> np.ndarray:
        """Return the channels that a series is scored against."""
        return self.channels if self.settings.novelty else recording.channels

    def prepare(
        self, recording: Recording, execution: Execution
    ) -> tuple[ScaledSeries, list[ChannelModel] | None]:
        """Scale a series, and give its reference's channel models unless that is the series."""
        raw, is_novelty = (
            Pair(recording.channels, self.reference_for(recording)),
            self.settings.novelty,
        )
        multivariate = self._multivariate if is_novelty else MultivariateModel(raw.x, detrends=True)
        rows, size = self.rows if raw.x is self.channels else recording.rows, raw.x.shape[1]
        if raw.is_self:
            return ScaledSeries(raw, multivariate, Timeline.of(rows, size)), None
        timeline = Timeline.of(rows, size, like=Timeline.of(self.rows, self.channels.shape[1]))
        is_timed = timeline.days is not None
        if is_timed not in self._channel_models:
            # The calendar is of use only if both series have times.
            past = Timeline.of(self.rows, self.channels.shape[1], like=timeline)
            reference = ScaledSeries(Pair(self.channels, self.channels), multivariate, past)
            scored = run_detectors(reference, self.keys, None, execution)
            self._channel_models[is_timed] = [scores.model for scores in scored]
        return ScaledSeries(raw, multivariate, timeline), self._channel_models[is_timed]

    @cached_property
    def keys(self) -> list[DetectorKey]:
        """The detectors and lengths that were chosen for the fitted series."""
        return batch_keys(self.channels)

    @cached_property
    def _multivariate(self) -> MultivariateModel:
        return MultivariateModel(self.channels)

    @cached_property
    def _channel_models(self) -> dict[bool, list[ChannelModel]]:
        """The fitted channels' models, by whether they use the calendar."""
        return {}

    @cached_property
    def _latest(self) -> dict[str, EnsembleResult]:
        return {}
