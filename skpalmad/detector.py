"""The exact detector."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy.sparse
from sklearn.utils.validation import check_is_fitted

from ._base import WholeSeriesEstimator
from ._discords.fitted import FittedDetector
from ._discords.heatmap import rank_anomalies
from ._discords.lengths import choose_lengths
from ._discords.run.cache import DiscordCache
from ._discords.run.job import Job
from ._discords.run.searches import dense_heatmap, dense_max_scores
from ._discords.search import search_discords
from ._discords.significance import discord_p_values, keeping_seeds
from ._discords.views import Views
from ._input.features import describe_features
from ._input.recording import Recording, read_to_fit
from ._parameters import check_settings
from ._results.plot_data import PlotData
from ._results.thresholds import FlaggedIntervals, threshold_for_share

__all__ = ["PALMADDetector"]

# For a longer series, a plot alone does not start the deeper search that p-values need.
_MOST_JUDGED_TO_PLOT = 500_000


class PALMADDetector(WholeSeriesEstimator):
    """Find the most unusual windows of every length in a time series, exactly.

    A window's score is ``1 - correlation`` with its nearest match that does not overlap it. The
    highest-scoring windows of a length are its *discords*.

    Its `predict` asks only whether a *shape* is odder than chance allows, as for a bad heartbeat.
    On metrics such as traffic or sales it often flags nothing, even for an outage that it ranks
    first. Set `contamination` to flag a share of the points, or use `PALMADEnsemble`.

    .. note::
        In `score_samples` and `score_points` **higher is more anomalous**, the opposite of
        scikit-learn's own detectors. `decision_function` and `predict` follow scikit-learn.

    Parameters
    ----------
    length_range : "auto" or (int, int), default="auto"
        The shortest and longest window, both included. "auto" starts at the series' dominant
        period; with ``calibration="contrast"`` it is a wide geometric ladder.
    length_step : int or float, default=1
        From one length to the next, an int is added and a float above 1 multiplies.
    top_k : int, default=5
        The number of non-overlapping discords for each length and channel.
    dense : bool, default=False
        Give every window its score in `score_samples` and `heatmap`, not only the discords.
        The time this takes grows with the square of the series' length.
    flat : {"match", "anomalous", "ignore"}, default="match"
        Windows of equal values correlate with no other. "match": two of them match perfectly, so
        regular idle periods are normal. "anomalous": they do not, so each stuck stretch scores 1.
        "ignore": they count as missing.
    contamination : "auto" or float, default="auto"
        A float in (0, 0.5] is the largest share of the fitted points that `predict` flags.
        "auto" flags what stands out by more than chance, at `false_alarm_rate`.
    false_alarm_rate : float, default=0.05
        A bound on the chance that a series with nothing wrong has anything flagged, all lengths,
        views and channels taken together. Real series keep it only roughly.
    novelty : bool, default=False
        If False, each series is searched against itself. If True, a new series is searched
        against the fitted one.
    calibration : {None, "contrast"}, default=None
        "contrast" divides each score by that of the tenth discord of its length and channel,
        which makes lengths and channels comparable.
    n_neighbors : int, default=1
        Score by the k-th nearest match, the matches not overlapping each other. With k, a glitch
        that occurs up to k times is found.
    metric : {"znorm", "euclidean"}, default="znorm"
        "znorm" compares shapes. "euclidean" also sees level and amplitude: its score is the mean
        squared difference over twice the variance of the series that is searched against.
    min_std : float, default=0.0
        A noise floor in the series' units. A window whose standard deviation does not exceed it
        is flat.
    views : None, "all" or list of {"shape", "level", "roughness"}, default=None
        Search several views of each channel and rank them together by contrast: its z-normalised
        shape, its plain values, and how jagged it is. The tables gain a ``view`` column. Views
        bring their own metrics and imply ``calibration="contrast"``.
    gaps : {"auto", "skip", "warn"}, default="auto"
        What to do where rows are missing from regular times. With "skip", no window spans a gap.
        "auto" is the same, except that windows span the shortest gaps if those leave runs of under
        24 rows on average. With "warn", windows span every gap, and a warning says so.
    algorithm : {"auto", "merlin"}, default="auto"
        "merlin" is the paper's threshold schedule over PD3. It finds the same discords, slower.
    backend : {"auto", "cpu", "cuda"}, default="auto"
        "auto" is the CPU. "cuda" asks for a GPU, which must first pass a self-check.
    device : int, default=0
        Which GPU to use.
    n_jobs : int or None, default=-1
        The number of threads; -1 is all cores.
    verbose : int, default=0
        Show a progress bar if positive.

    Attributes
    ----------
    discords_ : DataFrame
        The discords of the fitted series: ``channel, length, rank`` (from 1), ``start, end``
        (exclusive), ``score, distance, neighbor``. If it had times, ``start_time`` and
        ``end_time`` are those of the first and last point; a panel adds ``id``.
    anomalies_ : DataFrame
        The same columns, ranked across lengths and channels, with no two rows overlapping, and
        ``p_value``: the chance that a series with nothing wrong holds something as unusual.
    lengths_ : ndarray
        The lengths searched.
    threshold_ : float
        Points that score above it are outliers. Set it by hand to replace the false-alarm rule.
    backend_ : str
        "cpu" or "cuda".
    n_features_in_ : int
        The number of channels.
    feature_names_in_ : ndarray
        Their names, if X had string column names.

    Examples
    --------
    >>> from skpalmad import PALMADDetector
    >>> from skpalmad.datasets import make_anomalous_series
    >>> X, y = make_anomalous_series(random_state=0)
    >>> best = PALMADDetector().fit(X).anomalies_.iloc[0]
    >>> bool(y[int(best.start) : int(best.end)].any())
    True
    """

    _FITTED = FittedDetector
    _PUBLISHED = ("discords_", "anomalies_", "lengths_", "backend_")
    # Set by SharedGridSearchCV for as long as it runs.
    _discord_cache: DiscordCache
    _fitted: FittedDetector

    def __init__(
        self,
        length_range: str | tuple[int, int] = "auto",
        *,
        length_step: int | float = 1,
        top_k: int = 5,
        dense: bool = False,
        flat: str = "match",
        contamination: str | float = "auto",
        false_alarm_rate: float = 0.05,
        novelty: bool = False,
        calibration: str | None = None,
        n_neighbors: int = 1,
        metric: str = "znorm",
        min_std: float = 0.0,
        views: str | Sequence[str] | None = None,
        gaps: str = "auto",
        algorithm: str = "auto",
        backend: str = "auto",
        device: int = 0,
        n_jobs: int | None = -1,
        verbose: int = 0,
    ) -> None:
        self.length_range = length_range
        self.length_step = length_step
        self.top_k = top_k
        self.dense = dense
        self.flat = flat
        self.contamination = contamination
        self.false_alarm_rate = false_alarm_rate
        self.novelty = novelty
        self.calibration = calibration
        self.n_neighbors = n_neighbors
        self.metric = metric
        self.min_std = min_std
        self.views = views
        self.gaps = gaps
        self.algorithm = algorithm
        self.backend = backend
        self.device = device
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Search a series against itself.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, channels)
            The series, with time down the rows. NaN and infinite values are missing.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted detector. If `fit` fails or is interrupted, an earlier fit stays.
        """
        settings, execution = check_settings(vars(self)), self._execution()
        recording = read_to_fit(X, settings.gaps)
        channels, rows, features = recording.channels, recording.rows, describe_features(recording)
        lengths = choose_lengths(channels, settings)
        recording.warn()

        job = keeping_seeds(Job(channels, None, lengths, Views.from_settings(settings), execution))
        baselines = None if settings.calibration else np.ones((len(channels), len(lengths)))
        result, backend = search_discords(
            job, settings.top_k, baselines, is_reference=settings.novelty
        )
        dense_scores = threshold = None
        if settings.dense:
            dense_scores, backend = dense_max_scores(job, result.baselines)
        if settings.contamination is not None:
            points = rows.pick(result.point_scores())
            threshold = threshold_for_share(points, settings.contamination)
        fitted = FittedDetector(
            settings,
            channels,
            rows,
            threshold,
            lengths,
            result,
            dense_scores,
            backend,
            seeds=job.seeds,
        )
        self._adopt(fitted, features)
        return self

    def score_samples(self, X: Any) -> np.ndarray:
        """Score the windows that start at each point. **Higher is more anomalous.**

        Parameters
        ----------
        X : array-like of shape (n,) or (n, channels)
            The series. For the fitted one, the search is reused.

        Returns
        -------
        ndarray of shape (n,)
            The paper's heatmap score, at its maximum over lengths. It is 0 except where a discord
            starts, unless ``dense=True``. To compare with point labels, use `score_points`.
        """
        recording = self._read(X)
        fitted, job = self._fitted, self._job(recording)
        if fitted.dense_scores is None:
            scores = fitted.discords_for(job).start_scores()
        elif job.channels is fitted.channels:
            scores = fitted.dense_scores.copy()
        else:
            scores = dense_max_scores(job, fitted.baselines_for(job))[0]
        return recording.rows.pick(scores)

    def heatmap(self, X: Any) -> scipy.sparse.csr_array | np.ndarray:
        """Lay out the scores by length and start.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, channels)
            The series.

        Returns
        -------
        sparse array or ndarray of shape (lengths, n)
            Each discord's score at its start. With ``dense=True``, an ndarray with every
            window's score, computed by this call.
        """
        recording = self._read(X)
        fitted, job = self._fitted, self._job(recording)
        if fitted.settings.dense:
            return recording.rows.pick(dense_heatmap(job, lambda: fitted.baselines_for(job)))
        return recording.rows.pick(fitted.discords_for(job).heatmap(fitted.lengths))

    @cached_property
    def anomalies_(self) -> pd.DataFrame:
        check_is_fitted(self)
        fitted, p_values = self._fitted, None
        if not fitted.settings.is_from_format_1:
            tails = fitted.tails_for(self._job(self._own_recording()))
            p_values = discord_p_values(fitted.result, fitted.lengths, tails)
        anomalies = rank_anomalies(fitted.result.table(), p_values)
        return fitted.rows.restate(anomalies, fitted.rows)

    def _job(self, recording: Recording) -> Job:
        return self._fitted.job(recording.channels, self._execution())

    def _assess(self, recording: Recording) -> tuple[np.ndarray, Callable[[], FlaggedIntervals]]:
        job = self._job(recording)
        result = self._fitted.discords_for(job)
        return result.point_scores(), lambda: self._fitted.flags_for(job, result)

    def _contrast(self, recording: Recording) -> float:
        job, result = self._job(recording), self._fitted.result
        if job.channels is not self._fitted.channels or not self._fitted.settings.calibration:
            result = search_discords(job, 1, None)[0]
        return float(result.score.max(initial=1.0))

    def _plot_data_of(self, recording: Recording) -> PlotData:
        job, settings = self._job(recording), self._fitted.settings
        result, p_values = self._fitted.discords_for(job), None
        if self._fitted.tails is not None or job.channels.shape[1] <= _MOST_JUDGED_TO_PLOT:
            p_values = discord_p_values(result, job.lengths, self._fitted.tails_for(job))
        discords = result.table()
        return PlotData(
            job.channels,
            recording.rows,
            job.channels if job.reference is None else job.reference,
            job.lengths,
            discords,
            rank_anomalies(discords, p_values),
            score_name="contrast" if settings.calibration else "score",
            by_shape=settings.metric == "znorm",
        )

    def _publish(self) -> None:
        fitted = self._fitted
        self.discords_ = fitted.rows.restate(fitted.result.table(), fitted.rows)
        self.lengths_, self.backend_ = fitted.lengths.copy(), fitted.backend

    def __sklearn_clone__(self) -> Self:
        twin = super().__sklearn_clone__()
        if "_discord_cache" in vars(self):
            twin._discord_cache = self._discord_cache
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in super().__getstate__().items()
            if name != "_discord_cache"
        }

    def _to_store(self) -> FittedDetector:
        if not self._fitted.settings.is_from_format_1:
            # Settled now, so that whoever loads it has no search to wait for, and no GPU to find.
            self._assess(self._own_recording())[1]()
        return self._fitted
