"""The state that the detector's `fit` leaves behind, and the searches that score a series with it.

`fit` finds only the top discords. The score of every window (`start_scores`) and the flags
(`findings_for`) take further searches, which run when they are first asked for and are then kept. A
new series goes through the same methods, with the fitted series as its reference.
"""

from dataclasses import InitVar, dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._common import runs
from .._input.alignment import Alignment, SharedAxis, inverse
from .._input.recording import Recording
from .._input.rows import Rows
from .._parameters import VIEWS, Execution, Settings
from .._results.findings import Findings, moved
from .._results.tails import Tails
from .._results.thresholds import threshold_for_share
from .backend import Seeds
from .heatmap import DiscordResult
from .judging import Judge, JudgedDiscords, SignificanceJudge
from .lengths import check_fit, flag_lengths
from .run.job import Job
from .run.searches import bounded_max_scores, dense_max_scores, top_discords
from .search import gather, search_discords
from .significance import find_tails, tails_from
from .view_tails import view_depth
from .views import Views

# Up to this many pairs of windows, as in a series of 32,768 points, dense="auto" is exact.
_MOST_EXACT_PAIRS = 2**30
# The default flags match a window within a partition of this many points, to keep the time linear.
_PARTITION = 2**18


class Query(NamedTuple):
    """The job that searches a recording, and any axis that it shares with the fitted one."""

    job: Job
    axis: SharedAxis | None = None

    def pick(self, per_position: np.ndarray) -> np.ndarray:
        """Pick a value for each place of the recording from the search's, on the last axis."""
        return per_position if self.axis is None else per_position[..., self.axis.places]

    def table_in_places(self, table: pd.DataFrame) -> pd.DataFrame:
        """Restate the starts and ends of a table in the places of the recording."""
        size = self.job.channels.shape[1]
        return table if self.axis is None else moved(table, inverse(self.axis.places, size))

    def in_places(self, findings: Findings) -> Findings:
        """Restate findings in the places of the recording, and neighbours in the fitted one's."""
        if self.axis is None:
            return findings
        fitted_places = inverse(self.axis.fitted_places, self.job.channels.shape[1])
        anomalies = findings.anomalies.assign(
            neighbor=fitted_places[findings.anomalies["neighbor"]]
        )
        return replace(findings, anomalies=anomalies).at(self.axis.places)


@dataclass(eq=False)
class FittedDetector:
    """A fitted detector's stored state, and the searches that score a series with it."""

    settings: Settings
    channels: np.ndarray
    rows: Rows
    threshold: float | None  # None leaves it to the false-alarm rule
    lengths: np.ndarray
    result: DiscordResult
    backend: str
    names: list[str] | None  # of the channels
    # These take further searches, which wait until they are first needed.
    dense_scores: np.ndarray | None = None
    flag_lengths: np.ndarray | None = None  # if the flags come from views of their own
    tails: Tails | None = None
    judged: JudgedDiscords | None = None
    seeds: InitVar[list[Seeds] | None] = None  # they only shorten a search, and are not stored

    def __post_init__(self, seeds: list[Seeds] | None) -> None:
        self._seeds = seeds
        self._own_findings: Findings | None = None

    @property
    def recording(self) -> Recording:
        return Recording(self.channels, self.rows, None, [])

    @property
    def context_size(self) -> int:
        """The fitted places that a window may need before the first new one."""
        return int(self._lengths_of_flags[-1]) - 1

    def query(self, recording: Recording, execution: Execution) -> Query:
        """Describe the paper's search of a recording, whose channels may be the fitted array."""
        channels, views = recording.channels, Views.from_settings(self.settings)
        is_new = channels is not self.channels
        reference, axis = self.channels if is_new and self.settings.novelty else None, None
        if is_new and self.settings.length_range is not None:
            check_fit(int(self.lengths[-1]), recording.size, is_self=reference is None)
        if reference is not None:
            alignment = Alignment(self.recording, recording)
            if (axis := alignment.shared_axis) is None:
                views = replace(views, offset=alignment.offset(0, 0))
            else:
                channels, reference = axis.channels, axis.fitted_channels
                views = replace(views, is_aligned=True)
        return Query(Job(channels, reference, self.lengths, views, execution), axis)

    def discords_for(self, job: Job) -> DiscordResult:
        """Return the job's top discords; those of the fitted series are reused."""
        if job.channels is self.channels:
            return self.result
        baselines = None if self._has_own_contrast(job) else self.result.baselines
        return search_discords(job, self.settings.top_k, baselines)[0]

    def baselines_for(self, job: Job) -> np.ndarray:
        """Return what the job's raw scores are divided by, shape (tracks, lengths)."""
        return (self.discords_for(job) if self._has_own_contrast(job) else self.result).baselines

    def are_scores_exact(self, recording: Recording) -> bool:
        """Tell whether `start_scores` holds no upper bounds."""
        columns = self.channels.shape[1] if self.settings.novelty else recording.size
        return self.settings.dense is not None or recording.size * columns <= _MOST_EXACT_PAIRS

    def start_scores(self, recording: Recording, execution: Execution) -> np.ndarray:
        """Score the windows that start at each place: the heatmap's maximum over lengths."""
        query = self.query(recording, execution)
        job, is_own = query.job, recording.channels is self.channels
        if self.settings.dense is False:
            return query.pick(self.discords_for(job).start_scores())
        if is_own and self.dense_scores is not None:
            return self.dense_scores.copy()
        if self.are_scores_exact(recording):
            scores = dense_max_scores(job, self.baselines_for(job))
        else:
            scores = bounded_max_scores(job, self.discords_for(job), self.settings.top_k)
        if is_own:
            self.dense_scores = scores.copy()
        return query.pick(scores)

    def findings_for(self, recording: Recording, execution: Execution) -> Findings:
        """Score the points of a recording, flag them, and rank its anomalies."""
        is_own = recording.channels is self.channels
        if is_own and self._own_findings is not None:
            return self._own_findings
        query = self.query(recording, execution)
        if is_own:
            judge, judged = self._judge_own(query.job)
        else:
            judge, top = self._judge_and_top(query.job, recording.size)
            judged = judge.judge(top, self.threshold if self.settings.contamination else None)
        flagged, table = judged.flagged, judge.table(judged.discords)
        if not is_own:
            spans, shortest = map(runs, np.isfinite(judge.job.channels)), judge.job.lengths[0]
            if not any((stop - first >= shortest).any() for first, stop in spans):
                # X holds no whole window, so nothing of it can be judged.
                flagged = replace(flagged, lowest_cut=np.inf)
        if self.names is not None:
            table["channel_name"] = np.array(self.names)[table["channel"]]
        findings = query.in_places(Findings(judged.point_scores, table, flagged))
        if is_own:
            self._own_findings = findings
        return findings

    def _judge_own(self, job: Job) -> tuple[Judge, JudgedDiscords]:
        """Flag the fitted series, or reuse its flags. With a `contamination`, set the threshold."""
        if self.judged is not None and self.tails is not None:
            return self._judge(job, self.tails), self.judged
        judge, top = self._judge_and_top(job, job.channels.shape[1])
        judged = self.judged or judge.judge(top, None)
        if self.threshold is None and (share := self.settings.contamination) is not None:
            # More discords can only raise the threshold, so none below this one is needed.
            least = threshold_for_share(self.rows.pick(judged.point_scores), share, warns=False)
            judged = judge.judge(judged.discords, least, share)
            self.threshold = threshold_for_share(self.rows.pick(judged.point_scores), share)
        self.tails, self.judged, self._seeds = judge.tails, judged, None
        return judge, judged

    def _judge_and_top(self, job: Job, size: int) -> tuple[Judge, DiscordResult]:
        """Return the false-alarm rule for `size` places, and the top discords to judge by it."""
        tails = None
        if job.reference is not None:
            own = self.query(self.recording, job.execution).job
            tails = self.tails or self._judge_own(own)[0].tails
            tails = tails.for_new_series(size / self.channels.shape[1])
        if not self.settings.flags_from_views:
            seeds = self._seeds if job.channels is self.channels else None
            tails = tails or find_tails(replace(job, seeds=seeds))
            return self._judge(job, tails), self.discords_for(job)
        views_job = self._views_job(job)
        depth = max(view_depth(job.channels.shape[1]), self.settings.top_k)
        found = top_discords(views_job, depth)[0]
        judge = self._judge(job, tails or tails_from(views_job, found))
        return judge, gather(found, views_job, depth)

    def _judge(self, job: Job, tails: Tails) -> Judge:
        if self.settings.flags_from_views:
            return SignificanceJudge(self._views_job(job), tails, self.settings.false_alarm_rate)
        return Judge(job, tails, self.settings.false_alarm_rate)

    def _views_job(self, job: Job) -> Job:
        """Turn the job of the paper's search into the job that the default flags come from."""
        scoring = replace(job.views.scoring, n_neighbors=self.settings.flag_neighbors)
        return replace(
            job,
            lengths=self._lengths_of_flags,
            views=replace(job.views, scoring=scoring, names=VIEWS),
            execution=replace(job.execution, algorithm="auto", cache=None),
            partition=_PARTITION if job.reference is None else None,
        )

    @property
    def _lengths_of_flags(self) -> np.ndarray:
        if self.settings.flags_from_views and self.flag_lengths is None:
            self.flag_lengths = flag_lengths(self.channels, self.settings)
        return self.lengths if self.flag_lengths is None else self.flag_lengths

    def _has_own_contrast(self, job: Job) -> bool:
        """Tell whether scores are divided by the job's own baselines, and not by the fit's."""
        return self.settings.calibration is not None and job.reference is None
