"""The estimators for sktime. Needs the ``sktime`` extra."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ._common import covered, runs
from ._input import check_features, read
from .detector import PALMADDetector
from .ensemble import PALMADEnsemble
from .monitor import PALMADMonitor

try:
    from sktime.detection.base import BaseDetector
except ImportError as error:
    raise ImportError(
        "skpalmad.sktime needs sktime. Install the extra: pip install '.[sktime]' in a clone."
    ) from error

__all__ = ["PALMADAnnotator", "PALMADEnsembleAnnotator", "PALMADMonitorAnnotator"]


class _Annotator(BaseDetector):
    """sktime reads parameters from the signature, so each subclass spells out its estimator's."""

    _ESTIMATOR: ClassVar[type]
    _tags: ClassVar[dict[str, Any]] = {
        "authors": "skpalmad developers",
        "maintainers": "skpalmad developers",
        "task": "anomaly_detection",
        "learning_type": "unsupervised",
        "capability:multivariate": True,
        "capability:missing_values": True,
        "capability:update": True,
        "X_inner_mtype": ["pd.DataFrame", "pd-multiindex"],
        "fit_is_empty": False,
    }

    def _keep(self, given: dict[str, Any]) -> None:
        self.__dict__.update({name: given[name] for name in self.get_param_names()})
        super().__init__()

    def _fit(self, X: pd.DataFrame, y: Any = None) -> Self:
        self.detector_ = self._ESTIMATOR(**self.get_params(deep=False)).fit(X)
        self._X = X
        return self

    def update(self, X: Any, y: Any = None) -> Self:
        """Fit again, to all the points so far and `X`, which replaces any with the same index."""
        self.check_is_fitted()
        return self._fit(self._joined(X)[0])

    def update_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """`update`, and return the ``ilocs`` in `X` that are flagged in the light of the past."""
        self.check_is_fitted()
        whole, rows = self._joined(X)
        # With novelty, X is judged before it becomes part of what is normal.
        flagged = self._flag(self._check_X(X)) if self.detector_.novelty else None
        self._fit(whole)
        return _positions(self._flag(whole)[rows] if flagged is None else flagged)

    def _joined(self, X: Any) -> tuple[pd.DataFrame, np.ndarray]:
        """All the points so far with those of X, and where the latter lie."""
        new = self._check_X(X)
        check_features(self._latest(), read(new, "warn"))
        if isinstance(X, np.ndarray):  # it has no index, and so follows on
            whole = pd.concat([self._X, new.set_axis(self._X.columns, axis=1)], ignore_index=True)
            return whole, np.arange(len(self._X), len(whole))
        whole = new.combine_first(self._X)[new.columns]
        return whole, whole.index.get_indexer(new.index)

    def _latest(self) -> Any:
        return self.detector_

    def _flag(self, X: pd.DataFrame) -> np.ndarray:
        return self.detector_.predict(X) < 0

    def _predict(self, X: pd.DataFrame) -> pd.DataFrame:
        return _positions(self._flag(X))

    def _predict_points(self, X: Any) -> pd.DataFrame:
        return self.predict(X)  # the base class passes X unconverted

    def _predict_scores(self, X: pd.DataFrame) -> pd.DataFrame:
        scores, margins = self.detector_._scores_and_margins(X)
        return pd.DataFrame({"scores": scores[margins < 0]})

    def _transform_scores(self, X: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame({"scores": self.detector_.score_points(X)}, index=X.index)

    def transform(self, X: Any) -> pd.DataFrame:
        """Return a ``labels`` column on the index of `X`: 1 for anomalous points, 0 for others."""
        self.check_is_fitted()
        X = self._check_X(X)
        return pd.DataFrame({"labels": self._flag(X).astype("int64")}, index=X.index)

    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Fit to `X`, then `transform` it."""
        return self.fit(X, y).transform(X)

    def predict_segments(self, X: Any) -> pd.DataFrame:
        """Return an ``ilocs`` column with each run of anomalous points as ``[start, end)``."""
        first, stop = runs(self.transform(X)["labels"].to_numpy(dtype=bool))
        return pd.DataFrame({"ilocs": pd.IntervalIndex.from_arrays(first, stop, closed="left")})


def _positions(flagged: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"ilocs": np.flatnonzero(flagged)}, dtype="int64")


class PALMADAnnotator(_Annotator):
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

    _ESTIMATOR = PALMADDetector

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
        gaps: str = "warn",
        algorithm: str = "auto",
        backend: str = "auto",
        device: int = 0,
        n_jobs: int | None = -1,
        verbose: int = 0,
    ) -> None:
        self._keep(locals())

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's checks, which predict on series of ten points."""
        return [{}, {"length_range": (3, 5), "top_k": 2, "novelty": True, "views": "all"}]


class PALMADEnsembleAnnotator(_Annotator):
    """`~skpalmad.PALMADEnsemble` as an sktime detector, with the methods of `PALMADAnnotator`.

    `update` and `update_predict` watch the next points as a stream, without fitting again. Only a
    panel, or points that replace earlier ones, need a new fit.

    Attributes
    ----------
    detector_ : PALMADEnsemble
        The ensemble of all points so far, with its ``anomalies_``. After an update it is fitted
        when it is next needed.
    alerts_ : DataFrame
        The alerts of the stream.

    Examples
    --------
    >>> import numpy as np
    >>> from skpalmad.sktime import PALMADEnsembleAnnotator
    >>> x = np.random.default_rng(0).normal(size=3000)
    >>> x[1700] += 20
    >>> PALMADEnsembleAnnotator().fit_predict(x)["ilocs"].tolist()
    [1700]
    """

    _ESTIMATOR = PALMADEnsemble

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
        self._keep(locals())

    def _fit(self, X: pd.DataFrame, y: Any = None) -> Self:
        super()._fit(X)
        self._watching = self.detector_
        return self

    @cached_property
    def detector_(self) -> PALMADEnsemble:
        self.check_is_fitted()
        return PALMADEnsemble(**self.get_params(deep=False)).fit(self._X)

    @property
    def alerts_(self) -> pd.DataFrame:
        self.check_is_fitted()
        return self._latest().alerts_

    def update(self, X: Any, y: Any = None) -> Self:
        """Take the next points of the stream."""
        return self if self._watch(X) else super().update(X)

    def update_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """`update`, and return the ``ilocs`` in `X` that lie in an alert."""
        if not (size := self._watch(X)):
            return super().update_predict(X)
        alerts = self.alerts_
        return _positions(covered(len(self._X), alerts.start, alerts.end)[-size:])

    def _latest(self) -> PALMADEnsemble:
        """One that was stored before there were streams has only its `detector_`."""
        return vars(self).get("_watching") or self.detector_

    def _watch(self, X: Any) -> int:
        """The number of points taken: all, or none if they do not simply follow on."""
        self.check_is_fitted()
        whole, rows = self._joined(X)
        if whole.index.nlevels > 1 or not np.array_equal(rows, np.arange(len(self._X), len(whole))):
            return 0
        watching = self._latest()
        watching.update(whole.iloc[rows])
        self._watching, self._X = watching, whole
        self.__dict__.pop("detector_", None)
        return len(rows)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's checks."""
        return [{}, {"novelty": True, "contamination": 0.2}]


class PALMADMonitorAnnotator(_Annotator):
    """`~skpalmad.PALMADMonitor` as an sktime detector, with the methods of `PALMADAnnotator`.

    `update` takes the next points without fitting again. The other methods treat ``X`` as the
    continuation, and change nothing.

    Attributes
    ----------
    detector_ : PALMADMonitor
        The fitted monitor, with its ``alerts_``.

    Examples
    --------
    >>> from skpalmad.datasets import make_anomalous_series
    >>> from skpalmad.sktime import PALMADMonitorAnnotator
    >>> X, _ = make_anomalous_series(n_anomalies=0, random_state=0)
    >>> X[3500] += 2
    >>> monitor = PALMADMonitorAnnotator().fit(X[:3000])
    >>> 500 in monitor.update_predict(X[3000:])["ilocs"].tolist()
    True
    """

    _ESTIMATOR = PALMADMonitor

    def __init__(
        self,
        length_range: str | tuple[int, int] = "auto",
        *,
        history: int | None = 100_000,
        length_step: int | float = 1,
        false_alarm_rate: float = 0.05,
        per_points: int = 10_000,
        flat: str = "match",
        metric: str = "znorm",
        min_std: float = 0.0,
        gaps: str = "warn",
        n_jobs: int | None = -1,
    ) -> None:
        self._keep(locals())

    def update(self, X: Any, y: Any = None) -> Self:
        """Take the next points of the stream."""
        self.check_is_fitted()
        self.detector_.update(self._check_X(X))
        return self

    def update_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Return the ``ilocs`` in `X` that are flagged, and take it."""
        flagged = self.predict(X)
        self.update(X)
        return flagged

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's checks."""
        return [{}, {"length_range": (3, 5), "history": 50, "metric": "euclidean"}]
