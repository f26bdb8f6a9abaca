"""The estimators for sktime. Needs the ``sktime`` extra."""

from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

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
        "capability:update": False,  # without fitting again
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
        judge = _Judge(self.detector_, self._X, whole.iloc[rows])
        flagged = judge.flags() if self.detector_.novelty else None
        self._fit(whole)
        return _positions(self._judge(whole).flags()[rows] if flagged is None else flagged)

    def _joined(self, X: Any) -> tuple[pd.DataFrame, np.ndarray]:
        """All the points so far with those of X, and where the latter lie."""
        new = self._like_the_past(X)
        if new.index.nlevels != self._X.index.nlevels:
            raise ValueError("Update a panel with a panel, and a single series with a series.")
        if isinstance(X, np.ndarray):  # it has no index, and so follows on
            new.index = _following(self._X.index, new.index)
        whole = pd.concat([self._X[~self._X.index.isin(new.index)], new]).sort_index(kind="stable")
        return whole, np.flatnonzero(whole.index.isin(new.index))

    def _like_the_past(self, X: Any) -> pd.DataFrame:
        new = self._check_X(X)
        if not isinstance(X, pd.DataFrame) and new.shape[1] == self._X.shape[1]:
            new = new.set_axis(self._X.columns, axis=1)
        check_features(self._latest(), read(new, "warn"))
        return new.set_axis(self._X.columns, axis=1)

    def _latest(self) -> Any:
        return self.detector_

    def _judge(self, X: pd.DataFrame) -> "_Judge":
        """A pipeline's `update_predict` fits to all points, and then asks about the newest. Matched
        with their own copy they would all seem fine, so they are judged by those before them."""
        past, newest = self._X.iloc[: -len(X)], self._X.iloc[-len(X) :]
        if getattr(self, "novelty", True) and len(past) and _same_values(X, newest):
            with suppress(ValueError):  # too little lies before them
                return _Judge(
                    self._ESTIMATOR(**self.get_params(deep=False)).fit(past), past, newest
                )
        return _Judge(self.detector_, None, X)

    def _predict(self, X: pd.DataFrame) -> pd.DataFrame:
        return _positions(self._judge(X).flags())

    def predict_points(self, X: Any) -> pd.DataFrame:
        """The same as `predict`."""
        return self.predict(X)

    def _predict_scores(self, X: pd.DataFrame) -> pd.DataFrame:
        scores, margins = self._judge(X).ask("_scores_and_margins")
        return pd.DataFrame({"scores": scores[margins < 0]})

    def _transform_scores(self, X: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame({"scores": self._judge(X).ask("score_points")}, index=X.index)

    def transform(self, X: Any) -> pd.DataFrame:
        """Return a ``labels`` column on the index of `X`: 1 for anomalous points, 0 for others."""
        self.check_is_fitted()
        X = self._check_X(X)
        return pd.DataFrame({"labels": self._judge(X).flags().astype("int64")}, index=X.index)

    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Fit to `X`, then `transform` it."""
        return self.fit(X, y).transform(X)

    def predict_segments(self, X: Any) -> pd.DataFrame:
        """Return an ``ilocs`` column with each run of anomalous points as ``[start, end)``."""
        first, stop = runs(self.transform(X)["labels"].to_numpy(dtype=bool))
        return pd.DataFrame({"ilocs": pd.IntervalIndex.from_arrays(first, stop, closed="left")})


class _Judge(NamedTuple):
    estimator: Any
    past: pd.DataFrame | None  # that X follows
    X: pd.DataFrame

    def ask(self, method: str) -> np.ndarray:
        """The detector needs a whole window, so a short X borrows the end of the past."""
        X, estimator = self.X, self.estimator
        longest = estimator.lengths_[-1] if isinstance(estimator, PALMADDetector) else 0
        if self.past is not None and len(X) < longest and X.index.nlevels == 1:
            X = pd.concat([self.past.iloc[1 - longest :], X])
        return np.asarray(getattr(estimator, method)(X))[..., -len(self.X) :]

    def flags(self) -> np.ndarray:
        return self.ask("predict") < 0


def _same_values(X: pd.DataFrame, other: pd.DataFrame) -> bool:
    bare = (pd.DataFrame(table.to_numpy()) for table in (X, other))
    return X.shape == other.shape and pd.DataFrame.equals(*bare)


def _following(past: pd.Index, counted: pd.Index) -> pd.Index:
    """Times for rows that are only `counted`, and that go on from the past by its usual step."""
    if past.nlevels > 1:
        ids, size = past.unique(0), len(counted.unique(-1))
        if len(counted) != len(ids) * size:
            raise ValueError(f"X must hold the {len(ids)} series of the panel, in their order.")
        own = (past.get_level_values(-1)[past.get_level_values(0) == name] for name in ids)
        first, *rest = (_following(times, counted.unique(-1)) for times in own)
        return pd.MultiIndex.from_arrays([ids.repeat(size), first.append(rest)], names=past.names)
    step = getattr(past, "freq", None) or getattr(past, "inferred_freq", None)
    step = step or pd.Series(past[-100:]).diff().mode().iloc[0]
    if isinstance(past, pd.PeriodIndex | pd.DatetimeIndex):
        times = pd.period_range if isinstance(past, pd.PeriodIndex) else pd.date_range
        return times(past[-1], periods=len(counted) + 1, freq=step, name=past.name)[1:]
    return pd.Index(past[-1] + step * np.arange(1, len(counted) + 1), past.dtype, name=past.name)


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
    _tags: ClassVar[dict[str, Any]] = {"capability:update": True}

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

    `update` takes the next points without fitting again. The other methods change nothing, and
    treat ``X`` as the continuation, unless it holds the points that were just taken.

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
    _tags: ClassVar[dict[str, Any]] = {"capability:update": True}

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
        new, before = self._like_the_past(X), copy(self.detector_)
        self.detector_.update(new)
        self._taken = before, new
        return self

    def _judge(self, X: pd.DataFrame) -> _Judge:
        if "_taken" not in vars(self):
            return super()._judge(X)
        before, taken = self._taken
        return _Judge(before if _same_values(X, taken) else self.detector_, None, X)

    def update_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Return the ``ilocs`` in `X` that are flagged, and take it."""
        self.update(X)
        return self._predict(self._taken[1])

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's checks."""
        return [{}, {"length_range": (3, 5), "history": 50, "metric": "euclidean"}]
