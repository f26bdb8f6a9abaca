"""Scorers and a splitter for scikit-learn's model selection."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from sklearn.metrics import average_precision_score, roc_auc_score
from sklearn.model_selection import BaseCrossValidator

from ._input import labelled_score

__all__ = ["WholeSeriesSplit", "average_precision_scorer", "contrast_scorer", "roc_auc_scorer"]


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
    """Like `average_precision_scorer`, with the area under the ROC curve.

    Use this instead of ``scoring="roc_auc"``. That reads ``decision_function``, which is low for
    anomalies, and so picks the worst model when 1 marks an anomaly.
    """
    return _rate(roc_auc_score, estimator, X, y)


def contrast_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Score by how far the best anomaly stands out, whether or not there are labels."""
    return float(estimator.score(X))


def _rate(
    metric: Callable[[np.ndarray, np.ndarray], float], estimator: Any, X: Any, y: Any
) -> float:
    def point_scores() -> np.ndarray:
        if hasattr(estimator, "score_points"):
            return estimator.score_points(X)
        # Pipelines pass on only scikit-learn's own methods. This one ranks points the same way.
        return -estimator.decision_function(X)

    return labelled_score(metric, y, np.shape(X)[0], point_scores)
