"""Scorers, a splitter and a grid search for scikit-learn's model selection."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.metrics import average_precision_score, get_scorer, roc_auc_score
from sklearn.model_selection import BaseCrossValidator, GridSearchCV, ParameterGrid
from sklearn.pipeline import Pipeline

from ._base import SeriesEstimator
from ._common import warn
from ._discords.lengths import ladder
from ._discords.run.cache import DiscordCache
from ._discords.search import BASELINE_RANK
from ._input.labels import anomaly_mask, labelled_score
from ._parameters import check_buffer, check_settings
from ._results.metrics import event_f1, volume_under_pr
from .detector import PALMADDetector

__all__ = [
    "SharedGridSearchCV",
    "WholeSeriesSplit",
    "average_precision_scorer",
    "contrast_scorer",
    "event_f1_scorer",
    "roc_auc_scorer",
    "vus_pr_score",
    "vus_pr_scorer",
]

# scikit-learn's metrics that take the label 1 for the class that scores high or is predicted as +1.
# For an outlier detector that is the normal one. Each has the scorer to use in its place.
_SCORER_IN_PLACE_OF = {
    "roc_auc_score": "roc_auc_scorer",
    "average_precision_score": "average_precision_scorer",
} | dict.fromkeys(
    (
        "accuracy_score",
        "balanced_accuracy_score",
        "f1_score",
        "fbeta_score",
        "jaccard_score",
        "matthews_corrcoef",
        "precision_score",
        "recall_score",
    ),
    "event_f1_scorer",
)


class SharedGridSearchCV(GridSearchCV):
    """`~sklearn.model_selection.GridSearchCV` that searches each length only once.

    Candidates that differ only in ``length_range``, ``length_step``, ``top_k``, ``calibration``
    or their thresholds share one search over all their lengths, which is dropped when `fit` ends.
    The estimator is a `~skpalmad.PALMADDetector`, or a pipeline that ends in one. Leave ``n_jobs``
    at its default: the search itself uses every core, and other processes could not share it.

    It warns if ``scoring`` is one of scikit-learn's own, such as ``"roc_auc"``, and 1 marks an
    anomaly in ``y``: those would pick the worst model.
    """

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Run the search; the arguments are those of ``GridSearchCV.fit``."""
        given, sharing = self.estimator, clone(self.estimator)  # type: ignore[has-type]
        candidates = list(self._last_steps())
        if y is not None and any(isinstance(last, SeriesEstimator) for last in candidates):
            _warn_of_inverted_scorers(self.scoring, y)
        if isinstance(detector := _last_step(sharing), PALMADDetector):
            detector._discord_cache = _cache_for(
                candidates, has_labels=y is not None, size=np.shape(X)[0]
            )
        try:
            self.estimator = sharing
            return super().fit(X, y, **params)
        finally:
            self.estimator = given
            best = _last_step(getattr(self, "best_estimator_", sharing))
            getattr(best, "__dict__", {}).pop("_discord_cache", None)

    def _last_steps(self) -> Iterator[Any]:
        """Yield the estimator, or the last step of the pipeline, of each candidate."""
        for candidate in ParameterGrid(self.param_grid):
            with suppress(ValueError):  # the candidate's own fit reports it
                params = clone(candidate, safe=False)  # they may hold the user's own estimators
                yield _last_step(clone(self.estimator).set_params(**params))


def _cache_for(candidates: list[Any], has_labels: bool, size: int) -> DiscordCache:
    lengths, depth = [np.zeros(0, np.int64)], 1 if has_labels else BASELINE_RANK
    for detector in (last for last in candidates if isinstance(last, PALMADDetector)):
        with suppress(ValueError):  # the candidate's own fit reports it
            settings = check_settings(vars(detector))
            depth = max(depth, settings.top_k, BASELINE_RANK if settings.calibration else 1)
            if settings.length_range is not None and settings.length_range[1] <= size:
                lengths.append(ladder(*settings.length_range, settings.length_step))
    return DiscordCache(np.unique(np.concatenate(lengths)), depth)


def _warn_of_inverted_scorers(scoring: Any, y: Any) -> None:
    if (np.asarray(y) == -1).any():  # scikit-learn's own convention, under which they are right
        return
    if isinstance(scoring, dict):
        scoring = list(scoring.values())
    for given in scoring if isinstance(scoring, list | tuple | set) else [scoring]:
        scorer = get_scorer(given) if isinstance(given, str) else given
        metric = getattr(getattr(scorer, "_score_func", None), "__name__", None)
        if metric in _SCORER_IN_PLACE_OF and getattr(scorer, "_sign", 1) > 0:
            warn(
                f"scoring={given!r} picks the worst model here: y marks anomalies with 1, but "
                "decision_function and predict are high for normal points. Pass "
                f"scoring=skpalmad.model_selection.{_SCORER_IN_PLACE_OF[metric]} instead."
            )


def _last_step(estimator: Any) -> Any:
    return estimator[-1] if isinstance(estimator, Pipeline) else estimator


class WholeSeriesSplit(BaseCrossValidator):
    """One split, which fits and scores on the whole series.

    The detector never sees labels, so nothing leaks. Each candidate is searched once, and no
    anomaly is cut in two at the edge of a fold.
    """

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield all the row positions of `X`, as both the training and the test set."""
        rows = np.arange(np.shape(X)[0])
        yield rows, rows

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return 1."""
        return 1


def average_precision_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Score by the average precision of the point scores; pass it as ``scoring=``.

    Parameters
    ----------
    estimator : estimator
        A fitted detector, or a pipeline that ends in one.
    X : array-like of shape (n,) or (n, channels)
        The series.
    y : array-like of shape (n,)
        Anomalies marked as 1 among 0s, True among False, or -1 among +1s.

    Returns
    -------
    float
        Higher is better; 0 if `y` holds one class.
    """
    return _rate(average_precision_score, estimator, X, y)


def roc_auc_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Score by the point scores' ROC AUC; arguments as for `average_precision_scorer`.

    Use this instead of ``scoring="roc_auc"``. That reads ``decision_function``, which is low for
    anomalies, and so picks the worst model when 1 marks an anomaly.
    """
    return _rate(roc_auc_score, estimator, X, y)


def event_f1_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Score by the event F1 of ``predict``'s flags; arguments as for `average_precision_scorer`.

    Recall counts the labelled events that have a flagged point, and precision counts points, as in
    TSB-AD. Use it to tune ``contamination`` or ``false_alarm_rate``, which leave rankings alone.
    """
    size = np.shape(X)[0]
    return labelled_score(event_f1, y, size, lambda: anomaly_mask(estimator.predict(X), size))


def vus_pr_scorer(estimator: Any, X: Any, y: Any = None, *, buffer: int = 100) -> float:
    """Score by `vus_pr_score`; arguments as for `average_precision_scorer`.

    Set `buffer` with ``functools.partial``.
    """
    buffer = check_buffer(buffer)
    return _rate(partial(volume_under_pr, buffer=buffer), estimator, X, y)


def vus_pr_score(y: Any, scores: Any, *, buffer: int = 100) -> float:
    """Compute VUS-PR, the measure of the TSB-AD leaderboard, which forgives a near miss.

    Parameters
    ----------
    y : array-like of shape (n,)
        Anomalies marked as 1 among 0s, True among False, or -1 among +1s.
    scores : array-like of shape (n,)
        Point scores, higher for more anomalous.
    buffer : int, default=100
        The widest allowance around an anomaly, both sides together. TSB-AD uses the period.
        At most 10,000.

    Returns
    -------
    float
        From 0 to 1, and higher is better; 0 if `y` holds one class.
    """
    scores, buffer = np.asarray(scores, dtype=float), check_buffer(buffer)
    if scores.ndim != 1 or np.isnan(scores).any():
        raise ValueError("scores must hold one number a point, and no NaN. Pass score_points(X).")
    return labelled_score(partial(volume_under_pr, buffer=buffer), y, len(scores), lambda: scores)


def contrast_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Score by how far the best anomaly stands out, whether or not there are labels."""
    return float(estimator.score(X))


def _rate(
    metric: Callable[[np.ndarray, np.ndarray], float], estimator: Any, X: Any, y: Any
) -> float:
    def point_scores() -> np.ndarray:
        last = _last_step(estimator)
        if not isinstance(last, SeriesEstimator):
            return -estimator.decision_function(X)
        # Pipelines pass on only scikit-learn's own methods.
        has_steps = last is not estimator and len(estimator) > 1
        recording = last._read(estimator[:-1].transform(X) if has_steps else X)
        return recording.rows.pick(last._ranking_scores(recording))

    return labelled_score(metric, y, np.shape(X)[0], point_scores)
