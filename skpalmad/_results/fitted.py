"""The state that the detector's `fit` leaves behind, and what it says of a series."""

from dataclasses import dataclass

import numpy as np

from .._input import Rows
from .._plan import Settings, check_fit
from .._run import Execution, Job
from .findings import Findings
from .gathering import find
from .judging import find_tails, judge
from .tails import Tails
from .verdict import Verdict


@dataclass(eq=False)
class Fitted:
    settings: Settings
    channels: np.ndarray
    rows: Rows
    threshold: float | None  # None leaves it to the false-alarm rule
    lengths: np.ndarray
    findings: Findings
    peaks: np.ndarray | None  # with dense=True
    backend: str
    # These take a deeper search, which waits until they are first needed.
    tails: Tails | None = None
    verdict: Verdict | None = None

    def job(self, channels: np.ndarray, execution: Execution) -> Job:
        """The search that scores `channels`, which are the fitted array itself if equal to it."""
        is_new = channels is not self.channels
        reference = self.channels if is_new and self.settings.novelty else None
        if is_new and self.settings.length_range is not None:
            check_fit(int(self.lengths[-1]), channels.shape[1], is_self=reference is None)
        return Job(channels, reference, self.lengths, self.settings.tracks, execution)

    def findings_of(self, job: Job) -> Findings:
        if job.channels is self.channels:
            return self.findings
        baselines = None if self._has_own_contrast(job) else self.findings.baselines
        return find(job, self.settings.top_k, baselines)[0]

    def baselines_of(self, job: Job) -> np.ndarray:
        return (self.findings_of(job) if self._has_own_contrast(job) else self.findings).baselines

    def tails_of(self, job: Job) -> Tails:
        if job.reference is None and job.channels is not self.channels:
            return find_tails(job)
        if self.tails is None:
            self.tails = find_tails(self.job(self.channels, job.execution))
        if job.reference is None:
            return self.tails
        return self.tails.for_new_series(job.channels.shape[1] / self.channels.shape[1])

    def verdict_on(self, job: Job, findings: Findings) -> Verdict:
        if job.channels is self.channels and self.verdict is not None:
            return self.verdict
        top_k, rate = self.settings.top_k, self.settings.false_alarm_rate
        verdict = judge(job, findings, top_k, self.tails_of(job), rate)
        if job.channels is self.channels:
            self.verdict = verdict
        return verdict

    def _has_own_contrast(self, job: Job) -> bool:
        """In novelty mode the fitted series sets the contrast."""
        return self.settings.calibration is not None and job.reference is None
