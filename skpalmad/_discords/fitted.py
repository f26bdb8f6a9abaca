"""The state that the detector's `fit` leaves behind, and what it says of a series."""

from dataclasses import InitVar, dataclass, replace

import numpy as np

from .._input.rows import Rows
from .._parameters import Execution, Settings
from .._results.tails import Tails
from .._results.thresholds import FlaggedIntervals
from .best_first import Seeds
from .heatmap import DiscordResult
from .lengths import check_fit
from .run.job import Job
from .search import search_discords
from .significance import find_tails, flag_discords
from .views import Views


@dataclass(eq=False)
class FittedDetector:
    """A fitted detector's stored state, and the searches that score a series with it."""

    settings: Settings
    channels: np.ndarray
    rows: Rows
    threshold: float | None  # None leaves it to the false-alarm rule
    lengths: np.ndarray
    result: DiscordResult
    dense_scores: np.ndarray | None  # with dense=True
    backend: str
    # These take a deeper search, which waits until they are first needed.
    tails: Tails | None = None
    flagged: FlaggedIntervals | None = None
    seeds: InitVar[list[Seeds] | None] = None  # they only shorten that search, and are not stored

    def __post_init__(self, seeds: list[Seeds] | None) -> None:
        self._seeds = seeds

    def job(self, channels: np.ndarray, execution: Execution) -> Job:
        """Describe the search of `channels`, which are the fitted array itself if equal to it."""
        is_new = channels is not self.channels
        reference = self.channels if is_new and self.settings.novelty else None
        if is_new and self.settings.length_range is not None:
            check_fit(int(self.lengths[-1]), channels.shape[1], is_self=reference is None)
        return Job(channels, reference, self.lengths, Views.from_settings(self.settings), execution)

    def discords_for(self, job: Job) -> DiscordResult:
        """Return the job's top discords; those of the fitted series are reused."""
        if job.channels is self.channels:
            return self.result
        baselines = None if self._has_own_contrast(job) else self.result.baselines
        return search_discords(job, self.settings.top_k, baselines)[0]

    def baselines_for(self, job: Job) -> np.ndarray:
        """Return what the job's raw scores are divided by, shape (tracks, lengths)."""
        return (self.discords_for(job) if self._has_own_contrast(job) else self.result).baselines

    def tails_for(self, job: Job) -> Tails:
        """Return the tails of ordinary scores that the job's discords are tested against."""
        if job.reference is None and job.channels is not self.channels:
            return find_tails(job)
        if self.tails is None:
            seeds, self._seeds = self._seeds, None
            self.tails = find_tails(replace(self.job(self.channels, job.execution), seeds=seeds))
        if job.reference is None:
            return self.tails
        return self.tails.for_new_series(job.channels.shape[1] / self.channels.shape[1])

    def flags_for(self, job: Job, result: DiscordResult) -> FlaggedIntervals:
        """Apply the false-alarm rule to the job's discords."""
        if job.channels is self.channels and self.flagged is not None:
            return self.flagged
        top_k, rate = self.settings.top_k, self.settings.false_alarm_rate
        flagged = flag_discords(job, result, top_k, self.tails_for(job), rate)
        if job.channels is self.channels:
            self.flagged = flagged
        return flagged

    def _has_own_contrast(self, job: Job) -> bool:
        """Tell whether a series sets its own contrast; with novelty the fitted one does."""
        return self.settings.calibration is not None and job.reference is None
