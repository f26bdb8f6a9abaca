"""What follows from `score_points` and a threshold, for every detector."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, OutlierMixin
from sklearn.utils import Tags

from ._labels import labelled_score


class PointDetector(OutlierMixin, BaseEstimator, ABC):
    threshold_: float

    @abstractmethod
    def score_points(self, X: Any) -> np.ndarray: ...

    @abstractmethod
    def _contrast(self, X: Any) -> float:
        """How many times as much as an ordinary discord the best anomaly scores."""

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
            return float(np.log(max(self._contrast(X), 1.0)))
        from sklearn.metrics import average_precision_score

        return labelled_score(average_precision_score, self.score_points, X, y)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
