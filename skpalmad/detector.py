"""The scikit-learn estimator."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import scipy.sparse
from sklearn.base import BaseEstimator, OutlierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._input import (
    describe_features,
    labelled_score,
    pack_times,
    read_as_fitted,
    read_channels,
    set_features,
    time_index,
    unpack_times,
    warn_if_irregular,
)
from ._plan import check_execution, check_fit, check_settings, choose_lengths
from ._results import (
    FORMAT_VERSION,
    Findings,
    Fitted,
    check_version,
    choose_threshold,
    find,
    from_plain,
    rank_anomalies,
    to_plain,
)
from ._run import Job, dense_heatmap, dense_peaks

__all__ = ["PALMADDetector"]

_DERIVED = ("discords_", "anomalies_", "lengths_", "threshold_", "backend_")


class PALMADDetector(OutlierMixin, BaseEstimator):
    """Find the most unusual windows of every length in a time series, exactly.

    A window's score is ``1 - correlation`` with its nearest match that does not overlap it. The
    highest-scoring windows of a length are its *discords*.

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
        "auto" flags the discords that stand out from the rest, and under 10% of the points.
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
    algorithm : {"auto", "merlin"}, default="auto"
        "merlin" is the paper's threshold schedule over PD3. It finds the same discords, slower.
    backend : {"auto", "cpu", "cuda"}, default="auto"
        "auto" takes a GPU if there is one and the work is large enough.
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
        (exclusive), ``score, distance, neighbor``. If it had a time index, ``start_time`` and
        ``end_time`` are the times of the first and last point.
    anomalies_ : DataFrame
        The same columns, ranked across lengths and channels, with no two rows overlapping.
    lengths_ : ndarray
        The lengths searched.
    threshold_ : float
        Points that score above it are outliers.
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

    def __init__(
        self,
        length_range: str | tuple[int, int] = "auto",
        *,
        length_step: int | float = 1,
        top_k: int = 5,
        dense: bool = False,
        flat: str = "match",
        contamination: str | float = "auto",
        novelty: bool = False,
        calibration: str | None = None,
        n_neighbors: int = 1,
        metric: str = "znorm",
        min_std: float = 0.0,
        views: str | Sequence[str] | None = None,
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
        self.novelty = novelty
        self.calibration = calibration
        self.n_neighbors = n_neighbors
        self.metric = metric
        self.min_std = min_std
        self.views = views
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
        settings, execution = check_settings(vars(self)), check_execution(vars(self))
        channels, times = read_channels(X), time_index(X)
        features = describe_features(X, len(channels))
        lengths = choose_lengths(channels, settings)
        warn_if_irregular(times)

        job = Job(channels, None, lengths, settings.tracks, execution)
        baselines = None if settings.calibration else np.ones((len(channels), len(lengths)))
        findings, backend = find(job, settings.top_k, baselines)
        peaks = None
        if settings.dense:
            peaks, backend = dense_peaks(job, findings.baselines)
        threshold = choose_threshold(findings, settings.contamination, settings.top_k)
        self._adopt(
            Fitted(
                settings, channels, pack_times(times), lengths, findings, peaks, threshold, backend
            )
        )
        set_features(self, features)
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
            The maximum of `heatmap` over lengths.
        """
        fitted, job = self._prepare(X)
        if fitted.peaks is None:
            return self._findings(fitted, job).start_scores()
        if job.channels is fitted.channels:
            return fitted.peaks.copy()
        return dense_peaks(job, self._baselines(fitted, job))[0]

    def score_points(self, X: Any) -> np.ndarray:
        """Score each point by the best discord that covers it. **Higher is more anomalous.**

        Parameters
        ----------
        X : array-like of shape (n,) or (n, channels)
            The series. For the fitted one, the search is reused.

        Returns
        -------
        ndarray of shape (n,)
            Scores to compare with point labels; 0 where no discord covers the point.
        """
        return self._findings(*self._prepare(X)).point_scores()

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
        fitted, job = self._prepare(X)
        if not fitted.settings.dense:
            return self._findings(fitted, job).heatmap(fitted.lengths)
        return dense_heatmap(job, lambda: self._baselines(fitted, job))

    def decision_function(self, X: Any) -> np.ndarray:
        """Return ``threshold_ - score_points(X)``: negative is an outlier, as in scikit-learn.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, channels)
            The series.

        Returns
        -------
        ndarray of shape (n,)
            The margin of each point.
        """
        scores = self.score_points(X)
        return self.threshold_ - scores

    def predict(self, X: Any) -> np.ndarray:
        """Label each point.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, channels)
            The series.

        Returns
        -------
        ndarray of shape (n,)
            -1 where `decision_function` is negative, +1 elsewhere.
        """
        return np.where(self.decision_function(X) < 0, -1, 1)

    def score(self, X: Any, y: Any = None) -> float:
        """Rate the detector on a series, for model selection. Higher is better.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, channels)
            The series.
        y : array-like of shape (n,), default=None
            Anomalies marked as 1 among 0s, True among False, or -1 among +1s.

        Returns
        -------
        float
            With labels, the average precision of `score_points`, or 0 if they hold one class.
            Without, how far the best anomaly stands out: the logarithm of its contrast.
        """
        if y is None:
            return float(np.log(self._contrast(X)))
        from sklearn.metrics import average_precision_score

        fitted, job = self._prepare(X)
        size = job.channels.shape[1]
        return labelled_score(
            average_precision_score, y, size, lambda: self._findings(fitted, job).point_scores()
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _contrast(self, X: Any) -> float:
        fitted, job = self._prepare(X)
        findings = fitted.findings
        if job.channels is not fitted.channels or not fitted.settings.calibration:
            findings = find(job, 1, None)[0]
        return float(findings.score.max(initial=1.0))

    def _prepare(self, X: Any) -> tuple[Fitted, Job]:
        """The search that scores `X`. For the fitted series it holds the fitted array itself."""
        check_is_fitted(self)
        fitted, channels = self._fitted, read_as_fitted(self, X)
        reference = None
        if fitted.is_of(channels):
            channels = fitted.channels
        else:
            reference = fitted.channels if fitted.settings.novelty else None
            if fitted.settings.length_range is not None:
                check_fit(int(fitted.lengths[-1]), channels.shape[1], is_self=reference is None)
            warn_if_irregular(time_index(X))
        settings, execution = fitted.settings, check_execution(vars(self))
        job = Job(channels, reference, fitted.lengths, settings.tracks, execution)
        return fitted, job

    def _findings(self, fitted: Fitted, job: Job) -> Findings:
        if job.channels is fitted.channels:
            return fitted.findings
        baselines = None if fitted.needs_own_baselines else fitted.findings.baselines
        return find(job, fitted.settings.top_k, baselines)[0]

    def _baselines(self, fitted: Fitted, job: Job) -> np.ndarray:
        findings = self._findings(fitted, job) if fitted.needs_own_baselines else fitted.findings
        return findings.baselines

    def _adopt(self, fitted: Fitted) -> None:
        discords = fitted.findings.discords(unpack_times(fitted.times))
        anomalies = rank_anomalies(discords)
        self._fitted = fitted
        self.discords_, self.anomalies_ = discords, anomalies
        self.lengths_ = fitted.lengths.copy()
        self.threshold_, self.backend_ = fitted.threshold, fitted.backend

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name not in _DERIVED}
        if "_fitted" in state:
            # A threshold set by hand is kept.
            state["_fitted"] = to_plain(self._fitted) | {"threshold": self.threshold_}
        return state | {"_format": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        check_version(state.pop("_format"))
        plain = state.pop("_fitted", None)
        self.__dict__.update(state)
        if plain is not None:
            self._adopt(from_plain(plain))
