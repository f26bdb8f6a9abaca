"""The detector for sktime. Needs the ``sktime`` extra."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ._common import runs
from .detector import PALMADDetector

try:
    from sktime.detection.base import BaseDetector
except ImportError as error:
    raise ImportError(
        "skpalmad.sktime needs sktime. Install the extra: pip install '.[sktime]' in a clone."
    ) from error

__all__ = ["PALMADAnnotator"]


class PALMADAnnotator(BaseDetector):
    """`~skpalmad.PALMADDetector` as an sktime detector, with the same parameters.

    ``predict`` and ``predict_points`` give the positions of the flagged points, and
    ``predict_scores`` their scores. ``predict_segments`` gives each run of them as a left-closed
    interval of positions. ``transform`` gives 1 for a flagged point and 0 for others, and
    ``transform_scores`` every point's score, both on the index of ``X``. Higher scores are more
    anomalous.

    Attributes
    ----------
    detector_ : PALMADDetector
        The fitted detector, with its ``discords_`` and ``anomalies_``.

    Examples
    --------
    >>> import pandas as pd
    >>> from skpalmad.datasets import make_anomalous_series
    >>> from skpalmad.sktime import PALMADAnnotator
    >>> X, y = make_anomalous_series(random_state=0)
    >>> labels = PALMADAnnotator().fit_transform(pd.Series(X))["labels"]
    >>> bool(labels[y == 1].all())
    True
    """

    _tags: ClassVar[dict[str, Any]] = {
        "authors": "skpalmad developers",
        "maintainers": "skpalmad developers",
        "task": "anomaly_detection",
        "learning_type": "unsupervised",
        "capability:multivariate": True,
        "capability:missing_values": True,
        "fit_is_empty": False,
    }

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
        # sktime reads the parameters from this signature, so it has to be spelled out.
        given = dict(locals())
        self.__dict__.update({name: given[name] for name in self.get_param_names()})
        super().__init__()

    def _fit(self, X: pd.DataFrame, y: Any = None) -> Self:
        self.detector_ = PALMADDetector(**self.get_params(deep=False)).fit(X)
        return self

    def _flag(self, X: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        scores = self.detector_.score_points(X)
        return scores > self.detector_.threshold_, scores

    def _predict(self, X: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame({"ilocs": np.flatnonzero(self._flag(X)[0])}, dtype="int64")

    def _predict_points(self, X: Any) -> pd.DataFrame:
        return self.predict(X)  # the base class passes X unconverted

    def _predict_scores(self, X: pd.DataFrame) -> pd.DataFrame:
        flagged, scores = self._flag(X)
        return pd.DataFrame({"scores": scores[flagged]})

    def _transform_scores(self, X: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame({"scores": self.detector_.score_points(X)}, index=X.index)

    def transform(self, X: Any) -> pd.DataFrame:
        """Return a ``labels`` column on the index of `X`: 1 for anomalous points, 0 for others."""
        self.check_is_fitted()
        X = self._check_X(X)
        return pd.DataFrame({"labels": self._flag(X)[0].astype("int64")}, index=X.index)

    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Fit to `X`, then `transform` it."""
        return self.fit(X, y).transform(X)

    def predict_segments(self, X: Any) -> pd.DataFrame:
        """Return an ``ilocs`` column with each run of anomalous points as ``[start, end)``."""
        first, stop = runs(self.transform(X)["labels"].to_numpy(dtype=bool))
        return pd.DataFrame({"ilocs": pd.IntervalIndex.from_arrays(first, stop, closed="left")})

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's checks, which predict on series of ten points."""
        return [{}, {"length_range": (3, 5), "top_k": 2, "novelty": True, "views": "all"}]
