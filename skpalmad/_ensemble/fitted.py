"""The state that the ensemble's `fit` leaves behind, and the scoring of any series with it.

Only the fitted series, its result and what `learn` has added are stored. The models are fitted
again from the series when they are first needed, so a pickle stays small and plain.
"""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from .._input.alignment import Alignment
from .._input.labels import UNKNOWN
from .._input.recording import Recording
from .._input.rows import Rows
from .._parameters import Execution, Settings
from .._results.findings import Findings
from .._results.thresholds import threshold_for_share
from .band import band_of_coverage, band_of_flags, coverage_edges, signals_without, widened
from .baseline import Baseline, Signals
from .channel import FEWEST_POINTS, expectation_of
from .channel_types import ChannelTypes
from .combiner import margin_for, to_evidence
from .correction import Corrections
from .learning import ByChannel, examples_of, refitted, stream_examples
from .panel import score_panel, threshold_for
from .reference import Reference
from .result import EnsembleResult
from .series import SeriesTask, weigh_series
from .stream.model import FITTED_POINTS
from .user_limits import LIMIT_PARAMETERS, UserLimits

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
    limit_params: dict[str, Any]  # the `LIMIT_PARAMETERS`, as they were at the fit
    corrections: Corrections = field(default_factory=Corrections)

    @classmethod
    def fit(
        cls,
        settings: Settings,
        params: Mapping[str, Any],
        recording: Recording,
        execution: Execution,
    ) -> Self:
        """Score a series against itself."""
        rows, rate = recording.rows, settings.false_alarm_rate
        if (size := recording.channels.shape[1]) < FEWEST_POINTS:
            raise ValueError(
                f"X is too short: {size} sample(s), but the ensemble needs {FEWEST_POINTS}. Pass a "
                "longer series, with time down the rows."
            )
        limits = UserLimits(params, len(recording.channels), recording.titles)
        limits.check_all()
        if np.isnan(judged := limits.masked(recording.channels, rows)).all():
            raise ValueError(
                "Every value of X lies in known_events, so there is nothing to learn from. Pass "
                "more of the series, or fewer events."
            )
        tasks = _with_limits((reference := Reference(judged, rows)).own_tasks(), rows, limits)
        result, models = score_panel(judged, tasks, reference, rate, execution)
        lengths = [own.detectors.lengths for model in models for own in model.channels]
        stored = np.unique(np.concatenate(lengths)), recording.titles, result
        limit_params = deepcopy({name: params[name] for name in LIMIT_PARAMETERS})
        fitted = cls(settings, recording.channels, rows, None, *stored, limit_params)
        reference.remember(models)
        fitted._reference = reference
        return fitted._with_threshold()

    def learnt(self, recording: Recording, labels: np.ndarray, execution: Execution) -> Self:
        """Return the fit after it has learnt from a recording's labels, by channel and place."""
        is_fitted = recording.channels is self.channels
        replayed, in_files = (recording, labels), [(recording, labels)]
        if not is_fitted:
            alignment = Alignment(self.recording, recording)
            replayed = _in_context(alignment, labels, FITTED_POINTS)
        if not is_fitted and self.settings.novelty:
            # As when it is scored: rows that the fit has seen are judged as part of the fit.
            is_copy, own = alignment.copies >= 0, np.full(self.channels.shape, UNKNOWN, np.int8)
            own[:, alignment.copies[is_copy]] = labels[:, is_copy]
            new = _in_context(alignment, np.where(is_copy, UNKNOWN, labels), self.context_size)
            in_files = [(self.recording, own), new]
        margin = margin_for(self.settings.false_alarm_rate)
        examples = (own for part in in_files for own in self._examples(*part, margin, execution))
        corrections = Corrections(
            refitted(self.corrections.in_files, examples),
            refitted(self.corrections.on_streams, stream_examples(*replayed, self._limits, margin)),
        )
        return self.with_corrections(corrections, execution)

    def with_corrections(self, corrections: Corrections, execution: Execution) -> Self:
        """Return the fit with these corrections, and its own series scored again."""
        fitted = replace(self, corrections=corrections)
        fitted._reference = self._reference
        prepared = fitted._prepare(self.recording, execution)
        fitted.result = score_panel(*prepared, self.settings.false_alarm_rate, execution)[0]
        return fitted._with_threshold()

    def _with_threshold(self) -> Self:
        if (share := self.settings.contamination) is not None:
            self.threshold = threshold_for_share(self.rows.pick(self.result.point_scores), share)
        return self

    def _examples(
        self, recording: Recording, labels: np.ndarray, min_margin: float, execution: Execution
    ) -> ByChannel:
        """Score each labelled series of a recording as a file, and pick its examples."""
        if (labels == UNKNOWN).all():
            return
        threshold = threshold_for(tasks := self._prepare(recording, execution)[1])
        for task in tasks:
            if ((own := labels[:, task.extent]) != UNKNOWN).any():
                found = weigh_series(task._replace(corrections={}), threshold, execution)
                descriptions = [channel.descriptions for channel in found.channels]
                yield from examples_of(descriptions, found.evidence, own, threshold, min_margin)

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
            prepared, rate = self._prepare(recording, execution), self.settings.false_alarm_rate
            result = score_panel(*prepared, rate, execution)[0]
            self._latest = {key: result}
        return result

    def band_of_flags(
        self,
        recording: Recording,
        threshold: float | None,
        execution: Execution,
        only: list[int] | None = None,
    ) -> np.ndarray:
        """Return the band that a lone point must leave to be flagged: (3, n_channels, n_samples).

        If `only` has the numbers of some series of a panel, the band is NaN for the others.
        """
        result = self.result_for(recording, execution)
        tasks = self._prepare(recording, execution)[1]
        flagged = result.flagged.mask(result.point_scores, threshold)
        cut = threshold_for(tasks) + margin_for(self.settings.false_alarm_rate)
        cut = cut if threshold is None else to_evidence(threshold)
        bands = np.full((3, *recording.channels.shape), np.nan)
        flags = [result.flagged_in(index, flagged) for index in range(bands.shape[1])]
        for task in tasks if only is None else map(tasks.__getitem__, only):
            extent, increments = task.extent, task.increments
            for index, (x, own) in enumerate(zip(increments, flags, strict=True)):
                spikes = result.spikes_in(index, own) - extent.start
                spikes = spikes[(spikes >= 0) & (spikes < len(x))]
                found = task.features(index, increments)
                signals = signals_without(found.model.baseline, x, found.expected, own[extent])
                band = band_of_flags(found, signals, own[extent], spikes, cut)
                if task.limits and task.limits.applies_to(index):
                    band = widened(band, index, task.limits)
                bands[:, index, extent] = band + task.before(index, increments)
        return bands

    def band_of_coverage(
        self, recording: Recording, coverage: float, execution: Execution
    ) -> np.ndarray:
        """Return the band that holds a share `coverage` of the reference's ordinary points.

        Its shape is (3, n_channels, n_samples).
        """
        own = known = list(self._predictions(recording, execution))
        if self.settings.novelty and recording.channels is not self.channels:
            known = list(self._predictions(self.recording, execution))
            counterparts = self._reference.counterparts(self._judged(recording), recording.rows)
            known = [known[index] for index in counterparts]
        bands = np.full((3, *recording.channels.shape), np.nan)
        for (task, channels), (_, references) in zip(own, known, strict=True):
            increments = task.increments
            for index, (channel, reference) in enumerate(zip(channels, references, strict=True)):
                band = band_of_coverage(*channel, coverage_edges(*reference, coverage))
                bands[:, index, task.extent] = band + task.before(index, increments)
        return bands

    def baselines_of(
        self, name: Any, past: np.ndarray
    ) -> tuple[ChannelTypes, list[Baseline]] | None:
        """Return the fitted baselines for one id's stream to start from; see `Reference`."""
        return self._reference.baselines_of(name, past)

    def _predictions(
        self, recording: Recording, execution: Execution
    ) -> Iterator[tuple[SeriesTask, list[tuple[Baseline, Signals, np.ndarray]]]]:
        """Yield each series, with each channel's baseline, signals and mask of flagged points."""
        result = self.result_for(recording, execution)
        flagged = result.flagged.mask(result.point_scores, None)
        flags = [result.flagged_in(index, flagged) for index in range(len(recording.channels))]
        for task in self._prepare(recording, execution)[1]:
            channels = []
            for index, x in enumerate(task.increments):
                baseline, expected = expectation_of(x, task.timeline, task.channel_model(index))
                own = flags[index][task.extent]
                channels.append((baseline, signals_without(baseline, x, expected, own), own))
            yield task, channels

    def _prepare(
        self, recording: Recording, execution: Execution
    ) -> tuple[np.ndarray, list[SeriesTask], Reference]:
        """Return the values that are judged, a task for each series, and their reference."""
        is_fitted, rows = recording.channels is self.channels, recording.rows
        if is_fitted or not self.settings.novelty:
            reference = self._reference if is_fitted else Reference(self._judged(recording), rows)
            judged, tasks, rows = (
                reference.channels,
                reference.own_tasks(),
                self.rows if is_fitted else rows,
            )
        else:
            judged, reference = self._judged(recording), self._reference
            offset = Alignment(self.recording, recording).offset
            tasks = reference.tasks_for(judged, rows, offset, execution)
        tasks, corrections = _with_limits(tasks, rows, self._limits), self.corrections.in_files
        return judged, [task._replace(corrections=corrections or None) for task in tasks], reference

    def _judged(self, recording: Recording) -> np.ndarray:
        return self._limits.masked(recording.channels, recording.rows)

    @cached_property
    def _limits(self) -> UserLimits:
        return UserLimits(self.limit_params, len(self.channels), self.names)

    @cached_property
    def _reference(self) -> Reference:
        return Reference(self._judged(self.recording), self.rows)

    @cached_property
    def _latest(self) -> dict[str, EnsembleResult]:
        return {}


def _in_context(
    alignment: Alignment, labels: np.ndarray, count: int
) -> tuple[Recording, np.ndarray]:
    """Put up to `count` fitted places before a new recording, and leave those unlabelled."""
    extended, places = alignment.with_context(count)
    moved = np.full(extended.channels.shape, UNKNOWN, np.int8)
    moved[:, places] = labels
    return extended, moved


def _with_limits(tasks: list[SeriesTask], rows: Rows, limits: UserLimits) -> list[SeriesTask]:
    named = zip(tasks, rows.id_keys, strict=True)
    return [task._replace(limits=limits.changes(name)) for task, name in named]
