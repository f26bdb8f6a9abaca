"""The detector for when you do not know what is wrong."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy.sparse

from ._ensemble import FittedEnsemble
from ._estimator import WholeSeriesEstimator
from ._input import Recording, describe_features, read_to_fit
from ._plan import check_settings
from ._results import Scene, Verdict, sparse_heatmap, threshold_for_share

__all__ = ["PALMADEnsemble"]

# The contrast of the best anomaly is its score over that of this one.
_ORDINARY_RANK = 10


class PALMADEnsemble(WholeSeriesEstimator):
    """Grade every point of a time series for anomalies of any kind, and say why.

    It looks at each channel in several ways and at several lengths: odd shapes, levels, spikes,
    noise that is too high or too low, and channels that stop agreeing. It samples, so it is **not
    exact**, but it is deterministic and its time is linear in the series. No parameter needs
    setting.

    .. note::
        In `score_samples` and `score_points` **higher is more anomalous**, the opposite of
        scikit-learn's own detectors. `decision_function` and `predict` follow scikit-learn.

    Parameters
    ----------
    contamination : "auto" or float, default="auto"
        A float in (0, 0.5] is the largest share of the fitted points that `predict` flags.
        "auto" flags the anomalies whose ``p_value`` is below `false_alarm_rate`.
    false_alarm_rate : float, default=0.05
        As for `PALMADDetector`.
    novelty : bool, default=False
        If True, a new series is scored against the fitted one, and on its scale.
    gaps : {"warn", "skip"}, default="warn"
        As for `PALMADDetector`.
    n_jobs : int or None, default=-1
        The number of threads; -1 is all cores.
    verbose : int, default=0
        Show a progress bar if positive.

    Attributes
    ----------
    anomalies_ : DataFrame
        Every flagged anomaly of the fitted series and the next best, best first, with the columns
        of the detector's. ``start`` and ``end`` are its extent. ``view`` and ``length`` say how
        it shows, ``channels`` where, and ``neighbor`` starts the nearest normal stretch.
    lengths_ : ndarray
        The lengths looked at.
    threshold_ : float
        Points that score above it are outliers. Set it by hand to replace the false-alarm rule.
    n_features_in_ : int
        The number of channels.
    feature_names_in_ : ndarray
        Their names, if X had string column names.

    Examples
    --------
    >>> import numpy as np
    >>> from skpalmad import PALMADEnsemble
    >>> x = np.random.default_rng(0).normal(size=3000)
    >>> x[1700] += 20
    >>> print(*PALMADEnsemble().fit(x).anomalies_.loc[0, ["start", "end", "view"]])
    1700 1701 spike
    """

    _FITTED = FittedEnsemble
    _PUBLISHED = ("anomalies_", "lengths_")
    _fitted: FittedEnsemble

    def __init__(
        self,
        *,
        contamination: str | float = "auto",
        false_alarm_rate: float = 0.05,
        novelty: bool = False,
        gaps: str = "warn",
        n_jobs: int | None = -1,
        verbose: int = 0,
    ) -> None:
        self.contamination = contamination
        self.false_alarm_rate = false_alarm_rate
        self.novelty = novelty
        self.gaps = gaps
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Score a series against itself.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, channels)
            The series, with time down the rows. NaN and infinite values are missing.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted ensemble. If `fit` fails or is interrupted, an earlier fit stays.
        """
        settings, execution = check_settings(vars(self)), self._execution()
        recording = read_to_fit(X, settings.gaps)
        features = describe_features(recording)
        recording.warn()
        fitted = FittedEnsemble.of(settings, recording.channels, recording.rows, execution)
        if settings.contamination is not None:
            points = recording.rows.pick(fitted.outcome.points)
            fitted.threshold = threshold_for_share(points, settings.contamination)
        self._adopt(fitted, features)
        return self

    def score_samples(self, X: Any) -> np.ndarray:
        """The same as `score_points`. **Higher is more anomalous.**

        Parameters
        ----------
        X : array-like of shape (n,) or (n, channels)
            The series. For the fitted one, the scores are reused.

        Returns
        -------
        ndarray of shape (n,)
            Near 1 for ordinary points, and 0 for missing ones.
        """
        return self.score_points(X)

    def heatmap(self, X: Any) -> scipy.sparse.csr_array:
        """Lay out the evidence by length and start.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, channels)
            The series.

        Returns
        -------
        sparse array of shape (lengths, n)
            At the start of each window that stands out in some view, by how much.
        """
        recording = self._read(X)
        cells = self._fitted.outcome_of(recording.channels, self._execution()).cells
        heatmap = sparse_heatmap(
            np.unique(self._fitted.lengths),
            recording.channels.shape[1],
            cells["length"],
            cells["start"],
            cells["score"],
        )
        return recording.rows.pick(heatmap)

    def _assess(self, recording: Recording) -> tuple[np.ndarray, Callable[[], Verdict]]:
        outcome = self._fitted.outcome_of(recording.channels, self._execution())
        return outcome.points.copy(), lambda: outcome.verdict

    def _contrast(self, recording: Recording) -> float:
        scores = self._fitted.outcome_of(recording.channels, self._execution()).anomalies["score"]
        return float(scores[0] / scores[:_ORDINARY_RANK][-1]) if len(scores) else 1.0

    def _scene_of(self, recording: Recording) -> Scene:
        fitted = self._fitted
        outcome = fitted.outcome_of(recording.channels, self._execution())
        reference = fitted.channels if fitted.settings.novelty else recording.channels
        cells, lengths = pd.DataFrame(outcome.cells), np.unique(fitted.lengths)
        return Scene(
            recording.channels,
            recording.rows,
            reference,
            lengths,
            cells,
            outcome.table(),
            "evidence",
            False,
        )

    def _publish(self) -> None:
        fitted = self._fitted
        self.anomalies_ = fitted.rows.restate(fitted.outcome.table(), fitted.rows)
        self.lengths_ = np.unique(fitted.lengths)
