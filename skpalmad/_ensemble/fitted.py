"""The state that the ensemble's `fit` leaves behind, and what it says of a series."""

from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from .._input.alignment import Alignment
from .._input.known_events import KnownEvents
from .._input.recording import Recording
from .._input.rows import Rows
from .._parameters import Execution, Settings
from .._results.findings import Findings
from .batch.band import band_of_coverage, band_of_flags, coverage_edges, widened
from .batch.driver import score_panel, threshold_for
from .batch.reference import Reference
from .batch.result import EnsembleResult
from .batch.run_detectors import PreparedSeries, run_detectors
from .change_limits import ChangeLimits
from .channel import Channel
from .combiner import margin_for, to_evidence
from .detectors.base import DetectorKey
from .detectors.table import batch_keys
from .scaling import Pair

_LEAST_CONTEXT = 256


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
    limits: ChangeLimits | None = None
    known_events: Any = None  # the parameter, as it was at the fit

    @classmethod
    def fit(
        cls,
        settings: Settings,
        limits: ChangeLimits | None,
        known_events: Any,
        recording: Recording,
        execution: Execution,
    ) -> Self:
        """Score a series against itself."""
        rows, rate = recording.rows, settings.false_alarm_rate
        judged = KnownEvents(known_events).masked(recording.channels, rows)
        keys = _keys_for(judged, rows)
        reference = Reference(judged, rows, keys)
        panel = reference.prepare_itself(execution)
        result, models = score_panel(Pair(judged, judged), panel, rate, limits, execution)
        lengths = np.unique([key.length for key in keys])
        stored = lengths, recording.titles, result, limits, deepcopy(known_events)
        fitted = cls(settings, recording.channels, rows, None, *stored)
        fitted._keys = keys
        if settings.novelty:
            reference.remember(models)
            fitted._reference = reference
        return fitted

    @property
    def recording(self) -> Recording:
        return Recording(self.channels, self.rows, None, [])

    @property
    def context_size(self) -> int:
        """The fitted places before a new series that its windows and its level start from."""
        return max(2 * int(self.lengths[-1]), _LEAST_CONTEXT)

    def findings_for(self, recording: Recording, execution: Execution) -> Findings:
        """Score the points of a recording, flag them, and rank its anomalies."""
        result = self.result_for(recording, execution)
        cells = pd.DataFrame(result.heatmap_cells)
        return Findings(result.point_scores, result.table(self.names), result.flagged, cells)

    def result_for(self, recording: Recording, execution: Execution) -> EnsembleResult:
        """Score any series. The last result is kept, since its labels are often asked for next."""
        if recording.channels is self.channels:
            return self.result
        if (result := self._latest.get(key := recording.key())) is None:
            raw, panel = self.prepare(recording, execution)
            rate = self.settings.false_alarm_rate
            result = score_panel(raw, panel, rate, self.limits, execution)[0]
            self._latest = {key: result}
        return result

    def band_of_flags(
        self,
        recording: Recording,
        threshold: float | None,
        execution: Execution,
        only: list[int] | None = None,
    ) -> np.ndarray:
        """Return the band that a lone point must leave, shape (3, n_channels, n_samples).

        Given the numbers of `only` some series of a panel, it is NaN for the others.
        """
        result, panel = self.result_for(recording, execution), self.prepare(recording, execution)[1]
        flagged = result.flagged.mask(result.point_scores, threshold)
        cut = threshold_for(panel) + margin_for(self.settings.false_alarm_rate)
        cut = cut if threshold is None else to_evidence(threshold)
        bands = np.full((3, *recording.channels.shape), np.nan)
        flags = [result.flagged_in(index, flagged) for index in range(bands.shape[1])]
        for prepared in panel if only is None else map(panel.__getitem__, only):
            extent = prepared.extent
            for index, scores in enumerate(run_detectors(prepared, execution)):
                spikes = result.spikes_in(index, flags[index]) - extent.start
                spikes = spikes[(spikes >= 0) & (spikes < prepared.series.size)]
                band = band_of_flags(scores, flags[index][extent], spikes, cut)
                if self.limits and self.limits.applies_to(index):
                    band = widened(band, scores.channel, index, self.limits)
                bands[:, index, extent] = band
        return bands

    def band_of_coverage(
        self, recording: Recording, coverage: float, execution: Execution
    ) -> np.ndarray:
        """Return the band that holds that share of the reference's ordinary points, likewise."""
        own = known = self._channels_and_flags(recording, execution)
        if self.settings.novelty and recording.channels is not self.channels:
            known = self._channels_and_flags(self.recording, execution)
            counterparts = self._reference.counterparts(self._judged(recording), recording.rows)
            known = [known[index] for index in counterparts]
        bands = np.full((3, *recording.channels.shape), np.nan)
        extents = recording.rows.extents(bands.shape[2])
        for extent, series, references in zip(extents, own, known, strict=True):
            for index, (channel, reference) in enumerate(zip(series, references, strict=True)):
                edges = coverage_edges(*reference, coverage)
                bands[:, index, extent] = band_of_coverage(*channel, edges)
        return bands

    def _channels_and_flags(
        self, recording: Recording, execution: Execution
    ) -> list[list[tuple[Channel, np.ndarray]]]:
        """List each channel of each series, with the mask of its flagged points."""
        result = self.result_for(recording, execution)
        flagged = result.flagged.mask(result.point_scores, None)
        flags = [result.flagged_in(index, flagged) for index in range(len(recording.channels))]
        return [
            [
                (series.channel(index, models[index].baseline if models else None), own[extent])
                for index, own in enumerate(flags)
            ]
            for extent, series, _, models, _ in self.prepare(recording, execution)[1]
        ]

    def prepare(
        self, recording: Recording, execution: Execution
    ) -> tuple[Pair, list[PreparedSeries]]:
        """Return the values that are judged with their reference, and each series made ready."""
        is_fitted, is_novelty = recording.channels is self.channels, self.settings.novelty
        if is_fitted:
            recording = self.recording
        judged, rows = self._judged(recording), recording.rows
        if is_novelty and not is_fitted:
            raw = Pair(judged, self._reference.channels)
            offset = Alignment(self.recording, recording).offset
            return raw, self._reference.prepare(judged, rows, offset, execution)
        own = self._reference if is_novelty else Reference(judged, rows, self._keys)
        return Pair(judged, judged), own.prepare_itself(execution)

    def _judged(self, recording: Recording) -> np.ndarray:
        return KnownEvents(self.known_events).masked(recording.channels, recording.rows)

    @cached_property
    def _keys(self) -> list[DetectorKey]:
        """The detectors and lengths that were chosen for the fitted series."""
        return _keys_for(self._judged(self.recording), self.rows)

    @cached_property
    def _reference(self) -> Reference:
        judged = self._judged(self.recording)
        return Reference(judged, self.rows, self._keys)

    @cached_property
    def _latest(self) -> dict[str, EnsembleResult]:
        return {}


def _keys_for(channels: np.ndarray, rows: Rows) -> list[DetectorKey]:
    sizes = [extent.stop - extent.start for extent in rows.extents(channels.shape[1])]
    return batch_keys(channels, int(np.median(sizes)))
