"""The exact detector."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import scipy.sparse

from ._base import WholeSeriesEstimator
from ._discords.fitted import FittedDetector, Query
from ._discords.lengths import choose_lengths
from ._discords.run.cache import DiscordCache
from ._discords.run.job import Job
from ._discords.run.searches import dense_heatmap, dense_max_scores
from ._discords.search import search_discords
from ._discords.significance import keeping_seeds
from ._discords.views import Views
from ._input.features import describe_features
from ._input.recording import Recording, read_to_fit
from ._parameters import check_settings
from ._results.plot_data import PlotData

__all__ = ["PALMADDetector"]


class PALMADDetector(WholeSeriesEstimator):
    """Find the most unusual windows of every length in a time series, exactly.

    A window's score is ``1 - correlation`` with its nearest match that does not overlap it. The
    highest-scoring windows of a length are its *discords*.

    With no lengths, metric or calibration given, `anomalies_`, `score_points`, `transform` and
    `predict` come from three views of the series (shape, level and roughness) over a wide ladder of
    lengths, while `score_samples`, `heatmap`, `discords_` and `lengths_` are the paper's. With a
    `length_range`, everything is the paper's shape score.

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
    dense : "auto" or bool, default="auto"
        "auto" gives every window its score in `score_samples`: exactly up to 32,768 points, and
        beyond that as an upper bound, in about linear time. True is always exact, in time that
        grows with the square of the series, and fills `heatmap` too. False scores only discords.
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
    novelty : "auto" or bool, default="auto"
        With "auto" or True, a new series is searched against the fitted one, and rows that the two
        share never match their own copy. True also takes a fitted series that is too short to be
        searched against itself. If False, each series is searched against itself.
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
    views : "auto", None, "all" or list of {"shape", "level", "roughness"}, default="auto"
        The views of each channel: its z-normalised shape, its plain values, and how jagged it is.
        "auto" uses all three for the flags alone, as described above, and None uses none. With
        "all" or a list, every score and table comes from those views, ranked together by contrast;
        they bring their own metrics. Tables that come from views have a ``view`` column.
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
        ``flagged`` marks the rows that `predict` flags, and named channels add ``channel_name``.
        Where it comes from the default views, ``score`` is log10(1 + 1 / p).
    lengths_ : ndarray
        The lengths of the discords.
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
        dense: str | bool = "auto",
        flat: str = "match",
        contamination: str | float = "auto",
        false_alarm_rate: float = 0.05,
        novelty: str | bool = "auto",
        calibration: str | None = None,
        n_neighbors: int = 1,
        metric: str = "znorm",
        min_std: float = 0.0,
        views: str | Sequence[str] | None = "auto",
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

        job = Job(channels, None, lengths, Views.from_settings(settings), execution)
        job = job if settings.flags_from_views else keeping_seeds(job)
        baselines = None if settings.calibration else np.ones((len(channels), len(lengths)))
        result, backend = search_discords(
            job, settings.top_k, baselines, is_reference=settings.may_be_short
        )
        stored = lengths, result, backend, recording.titles
        fitted = FittedDetector(settings, channels, rows, None, *stored, seeds=job.seeds)
        if settings.dense:
            fitted.dense_scores = dense_max_scores(job, result.baselines)
        if settings.contamination is not None:
            fitted.findings_for(fitted.recording, execution)  # which sets the threshold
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
            The paper's heatmap score, at its maximum over lengths; 0 where no window starts. On a
            long series it is an upper bound: see `scores_are_exact`. With ``dense=False`` it is 0
            except where a discord starts. To compare with point labels, use `score_points`.
        """
        recording = self._read(X)
        return recording.rows.pick(self._fitted.start_scores(recording, self._execution()))

    def scores_are_exact(self, X: Any) -> bool:
        """Tell whether `score_samples` gives exact scores for a series, without searching it.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, channels)
            The series.

        Returns
        -------
        bool
            False if ``dense="auto"`` and the points of X, times those that it is searched against,
            exceed 32,768². Each score is then that of the best match found: never below the exact
            one, exact where a discord of its channel starts, and never above the best discord's.
        """
        recording = self._read(X)
        return self._fitted.are_scores_exact(recording)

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
        fitted, query = self._fitted, self._query(recording)
        if fitted.settings.dense:
            heatmap = dense_heatmap(query.job, lambda: fitted.baselines_for(query.job))
        else:
            heatmap = fitted.discords_for(query.job).heatmap(fitted.lengths)
        return recording.rows.pick(query.pick(heatmap))

    def _query(self, recording: Recording) -> Query:
        return self._fitted.query(recording, self._execution())

    def _ranking_scores(self, recording: Recording) -> np.ndarray:
        if self._fitted.settings.flags_from_views:
            return self._point_scores(recording)
        query = self._query(recording)  # the top discords spare a grid search the deeper searches
        return query.pick(self._fitted.discords_for(query.job).point_scores())

    def _contrast(self, recording: Recording) -> float:
        job, result = self._query(recording).job, self._fitted.result
        if job.channels is not self._fitted.channels or not self._fitted.settings.calibration:
            result = search_discords(job, 1, None)[0]
        return float(result.score.max(initial=1.0))

    def _completed(self, plot_data: PlotData, recording: Recording) -> PlotData:
        query, settings = self._query(recording), self._fitted.settings
        return replace(
            plot_data,
            discords=query.table_in_places(self._fitted.discords_for(query.job).table()),
            score_name="contrast" if settings.calibration else "score",
            by_shape=settings.metric == "znorm",
        )

    def _publish(self) -> None:
        super()._publish()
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
        # Settled now, so that whoever loads it has no search to wait for, and no GPU to find.
        self._findings(self._fitted.recording)
        return self._fitted
