"""The estimators for sktime. Needs the ``sktime`` extra."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import copy, deepcopy
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from ._common import runs
from ._ensemble.correction import Corrections
from ._input.dates import TIME_INDEXES
from ._input.features import check_features
from ._input.known_events import is_calendar
from ._input.recording import read
from ._persistence import from_plain, to_plain
from ._sktime.indexes import (
    are_latest,
    continued,
    follows,
    in_alerts,
    is_counted,
    labels_of_events,
    locate,
    rows_before,
    same_values,
)
from .detector import PALMADDetector
from .ensemble import PALMADEnsemble
from .monitor import PALMADMonitor

try:
    from skbase.base._clone_plugins import BaseCloner
    from sktime.detection.base import BaseDetector

    from ._sktime.benchmark import benchmark
except ImportError as error:
    raise ImportError(
        "skpalmad.sktime needs sktime. Install the extra: pip install '.[sktime]' in a clone."
    ) from error

__all__ = ["PALMADAnnotator", "PALMADEnsembleAnnotator", "PALMADMonitorAnnotator", "benchmark"]

# The false-alarm rule needs about eight windows, and the ensemble, whose shortest is a point, more.
_WINDOWS_TO_JUDGE_BY, _POINTS_TO_JUDGE_BY = 10, 100


class _Annotator(BaseDetector):
    """Base of the adapters. Each spells out its parameters, since sktime reads the signature."""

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

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_earlier_fit"}

    def _fit(self, X: pd.DataFrame, y: Any = None) -> Self:
        self.detector_ = self._fitted_to(X)
        self._X = X
        return self

    def _fitted_to(self, X: pd.DataFrame) -> Any:
        return self._ESTIMATOR(**self.get_params(deep=False)).fit(X)

    def update(self, X: Any, y: Any = None) -> Self:
        """Fit again, to all the points so far and `X`, which replaces any with the same index."""
        self.check_is_fitted()
        return self._refit(self._joined(self._indexed(X))[0])

    def update_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Take `X` as `update` does, and return its ``ilocs`` that are flagged given the past."""
        self.check_is_fitted()
        if (new := self._indexed(X)).empty:
            return _positions(np.zeros(0, dtype=bool))
        return self._refit_predict(new, *self._joined(new))

    def _refit(self, whole: pd.DataFrame) -> Self:
        self._remember_fit()
        return self._fit(whole)

    def _remember_fit(self) -> None:
        """Keep the fit from before an update, to judge the new points if they are asked about."""
        if self._compares_with_past() and "detector_" in vars(self):
            self._earlier_fit = self._X, self.detector_

    def _refit_predict(
        self, new: pd.DataFrame, whole: pd.DataFrame, rows: np.ndarray
    ) -> pd.DataFrame:
        if not self._compares_with_past():
            return _positions(self._refit(whole)._query(whole).flags()[rows])
        # X is judged before it becomes part of what is normal.
        flagged = (self._query_taken(new) or _Query(self.detector_, new)).flags()
        self._refit(whole)
        return _positions(flagged)

    def _indexed(self, X: Any) -> pd.DataFrame:
        """Give new points the past's columns, and an index that follows on if they have none."""
        new = self._like_the_past(X)
        if new.index.nlevels != self._X.index.nlevels:
            raise ValueError("Update a panel with a panel, and a single series with a series.")
        if isinstance(X, np.ndarray):
            new.index = continued(self._X.index, new.index)
        return new.sort_index(kind="stable")

    def _joined(self, new: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
        """Return all the points so far with the new ones, and where the latter lie."""
        whole = pd.concat([self._X[~self._X.index.isin(new.index)], new]).sort_index(kind="stable")
        return whole, np.flatnonzero(whole.index.isin(new.index))

    def _like_the_past(self, X: Any) -> pd.DataFrame:
        new = self._check_X(X)
        if not isinstance(X, pd.DataFrame) and new.shape[1] == self._X.shape[1]:
            new = new.set_axis(self._X.columns, axis=1)
        check_features(self._latest(), read(new, None))
        return new.set_axis(self._X.columns, axis=1)

    def _latest(self) -> Any:
        return self.detector_

    def _compares_with_past(self) -> bool:
        return bool(getattr(self, "novelty", True))

    def _query(self, X: pd.DataFrame) -> "_Query":
        taken = self._query_taken(X) if self._compares_with_past() else None
        return taken or _Query(self.detector_, X)

    def _query_taken(self, X: pd.DataFrame) -> "_Query | None":
        """Set up the judging of points that were already taken; None if they are new.

        The newest are judged by the points before them, as if they had not been taken yet: sktime
        updates a pipeline before it asks about the update. Others are a part of the series.
        """
        index = locate(X, self._X)
        if index is None or index.equals(self._X.index):  # the estimators know their own series
            return None
        X = self._like_the_past(X).set_axis(index)
        past, shortest = rows_before(index, self._X), self._latest().lengths_[0]
        is_enough = len(past) >= max(_WINDOWS_TO_JUDGE_BY * shortest, _POINTS_TO_JUDGE_BY)
        if is_enough and self._judges_by_past(index):
            with suppress(ValueError):  # they are too few for the longest length, or missing
                return _Query(self._estimator_of(past), X)
        return self._query_within(X)

    def _judges_by_past(self, index: pd.Index) -> bool:
        return are_latest(self._X.index, np.flatnonzero(self._X.index.isin(index)))

    def _estimator_of(self, past: pd.DataFrame) -> Any:
        """Return an estimator that has seen only the past. The last one is kept."""
        if "_earlier_fit" not in vars(self) or not past.equals(self._earlier_fit[0]):
            self._earlier_fit = past, self._fitted_to(past)
        return self._earlier_fit[1]

    def _query_within(self, X: pd.DataFrame) -> "_Query":
        return _Query(self.detector_, X)  # which never matches a point with its own copy

    def _predict(self, X: pd.DataFrame) -> pd.DataFrame:
        return _positions(self._query(X).flags())

    def predict_points(self, X: Any) -> pd.DataFrame:
        """Return the ``ilocs`` of the flagged points, as `predict` does."""
        return self.predict(X)

    def _predict_scores(self, X: pd.DataFrame) -> pd.DataFrame:
        scores, margins = self._query(X).ask("_scores_and_margins")
        return pd.DataFrame({"scores": scores[margins < 0]})

    def _transform_scores(self, X: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame({"scores": self._query(X).ask("score_points")}, index=X.index)

    def transform(self, X: Any) -> pd.DataFrame:
        """Return a ``labels`` column on the index of `X`: 1 for anomalous points, 0 for others."""
        self.check_is_fitted()
        X = self._check_X(X)
        return pd.DataFrame({"labels": self._query(X).flags().astype("int64")}, index=X.index)

    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Fit to `X`, then `transform` it."""
        return self.fit(X, y).transform(X)

    def predict_segments(self, X: Any) -> pd.DataFrame:
        """Return an ``ilocs`` column with each run of anomalous points as ``[start, end)``."""
        first, stop = runs(self.transform(X)["labels"].to_numpy(dtype=bool))
        return pd.DataFrame({"ilocs": pd.IntervalIndex.from_arrays(first, stop, closed="left")})


class _Query(NamedTuple):
    """An estimator, the series to pass to it, and which rows of its answer are wanted."""

    estimator: Any
    series: pd.DataFrame
    rows: slice | np.ndarray = slice(None)

    def ask(self, method: str) -> np.ndarray:
        return np.asarray(getattr(self.estimator, method)(self.series))[..., self.rows]

    def flags(self) -> np.ndarray:
        return self.ask("predict") < 0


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
        self._keep(locals())

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's checks, which predict on series of ten points."""
        return [{}, {"length_range": (3, 5), "top_k": 2, "novelty": False, "views": "all"}]


class _CalendarCloner(BaseCloner):
    """Copies a calendar of the holidays package, which sktime would turn into an empty dict."""

    def _check(self, obj: Any) -> bool:
        return is_calendar(obj)

    def _clone(self, obj: Any) -> Any:
        return deepcopy(obj)


class PALMADEnsembleAnnotator(_Annotator):
    """`~skpalmad.PALMADEnsemble` as an sktime detector, with the methods of `PALMADAnnotator`.

    `update` and `update_predict` watch the next points as a stream, or those of a panel as a fleet,
    without fitting again. Only points that replace or precede earlier ones need a new fit. So no
    row waits and no id is forgotten, and there is no ``max_delay`` or ``forget_after``.

    ``pretrain(X, y)`` is `~skpalmad.PALMADEnsemble.learn` on a panel, and holds for every later
    ``fit``. `y` lists all faults in sktime's form, as ``ilocs`` by instance, or has either form
    that ``learn`` takes. Further calls add to what was learnt.

    Attributes
    ----------
    detector_ : PALMADEnsemble
        The ensemble of all points so far, with its ``anomalies_``. After an update it is fitted
        when it is next needed.
    alerts_ : DataFrame
        The alerts of the stream.
    learnt_ : dict
        What ``pretrain`` has learnt, as plain numbers.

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
    _tags: ClassVar[dict[str, Any]] = {"capability:update": True, "capability:pretrain": True}

    def __init__(
        self,
        *,
        contamination: str | float = "auto",
        false_alarm_rate: float = 0.05,
        direction: str | Mapping[Any, str] = "both",
        min_change: float | Mapping[Any, float] = 0.0,
        min_relative_change: float | Mapping[Any, float] = 0.0,
        known_events: Any = None,
        by_id: Mapping[Any, Mapping[str, Any]] | None = None,
        novelty: bool = True,
        gaps: str = "auto",
        n_jobs: int | None = -1,
        verbose: int = 0,
    ) -> None:
        self._keep(locals())

    @classmethod
    def _get_clone_plugins(cls) -> list[type]:
        return [_CalendarCloner, *(super()._get_clone_plugins() or ())]

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Parameters that are newer than the pickle have their defaults.
        self.__dict__.update(self.get_param_defaults() | state)

    def _fit(self, X: pd.DataFrame, y: Any = None) -> Self:
        super()._fit(X)
        self._watching = self.detector_
        return self

    def _pretrain(self, X: Any, y: Any = None) -> Self:
        ensemble = self._fitted_to(X)
        if y is not None:
            ensemble.learn(
                X, labels_of_events(y, X.index) if "ilocs" in getattr(y, "columns", ()) else y
            )
        corrections = to_plain(ensemble._fitted.corrections)
        self.learnt_ = {"corrections": corrections, "n_channels": ensemble.n_features_in_}
        return self

    def _fitted_to(self, X: pd.DataFrame) -> PALMADEnsemble:
        ensemble, learnt = super()._fitted_to(X), getattr(self, "learnt_", None)
        if learnt is None or not any(learnt["corrections"].values()):
            return ensemble
        if learnt["n_channels"] != ensemble.n_features_in_:
            raise ValueError(
                f"X has {ensemble.n_features_in_} channel(s), but pretrain learnt from "
                f"{learnt['n_channels']}. Pass the same channels, or call reset() first."
            )
        corrections = from_plain(Corrections, learnt["corrections"])
        return ensemble._with_fit(
            ensemble._fitted.with_corrections(corrections, ensemble._execution())
        )

    @cached_property
    def detector_(self) -> PALMADEnsemble:
        self.check_is_fitted()
        return self._fitted_to(self._X)

    @property
    def alerts_(self) -> pd.DataFrame:
        self.check_is_fitted()
        return self._latest().alerts_

    def update(self, X: Any, y: Any = None) -> Self:
        """Take the next points of the stream."""
        self.check_is_fitted()
        whole, rows = self._joined(self._indexed(X))
        return self if self._streamed(whole, rows) else self._refit(whole)

    def update_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Take `X` as `update` does, and return its ``ilocs`` that lie in an alert."""
        self.check_is_fitted()
        whole, rows = self._joined(new := self._indexed(X))
        if not self._streamed(whole, rows):
            return self._refit_predict(new, whole, rows)
        return _positions(in_alerts(whole.index, self.alerts_)[rows])

    def _latest(self) -> PALMADEnsemble:
        """Return the ensemble that follows the stream; in an old pickle, `detector_`."""
        return vars(self).get("_watching") or self.detector_

    def _streamed(self, whole: pd.DataFrame, rows: np.ndarray) -> bool:
        """Take the new `rows` as the next points of the stream, if they simply follow on."""
        if len(whole) < len(self._X) + len(rows) or not are_latest(whole.index, rows):
            return False
        # Every row must be judged at once and keep its position, so none waits or is forgotten.
        watching, times = self._latest(), whole.index.get_level_values(-1)
        watching.set_params(max_delay=0, forget_after=None)
        watching.update(
            whole.iloc[rows], now=times.max() if isinstance(times, TIME_INDEXES) else None
        )
        self._remember_fit()
        self._watching, self._X = watching, whole
        self.__dict__.pop("detector_", None)
        return True

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's checks."""
        return [{}, {"novelty": False, "contamination": 0.2}]


class PALMADMonitorAnnotator(_Annotator):
    """`~skpalmad.PALMADMonitor` as an sktime detector, with the methods of `PALMADAnnotator`.

    `update` takes the next points without fitting again. The other methods change nothing, and
    treat ``X`` as the continuation, unless its index is that of points already taken.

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
        gaps: str = "auto",
        n_jobs: int | None = -1,
    ) -> None:
        self._keep(locals())

    def _fit(self, X: pd.DataFrame, y: Any = None) -> Self:
        super()._fit(X)
        self.__dict__.pop("_taken", None)
        return self

    def update(self, X: Any, y: Any = None) -> Self:
        """Take the next points of the stream."""
        self.check_is_fitted()
        return self._take(self._like_the_past(X))

    def _take(self, new: pd.DataFrame) -> Self:
        before = copy(self.detector_)
        self.detector_.update(new)
        self._taken = before, new
        if new.empty:
            return self
        if not follows(new.index, self._X.index):  # the monitor takes them as the next all the same
            new = new.set_axis(continued(self._X.index, new.index))
        self._X = pd.concat([self._X.iloc[-(self.history or 0) :], new])
        return self

    def update_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Return the ``ilocs`` in `X` that are flagged, and take it."""
        self.check_is_fitted()
        new = self._like_the_past(X)
        taken = None if is_counted(new.index) else self._query_taken(new)
        self._take(new)
        return _positions((taken or _Query(*self._taken)).flags())

    def _query(self, X: pd.DataFrame) -> _Query:
        if "_taken" in vars(self) and same_values(X, self._taken[1]):
            return _Query(self._taken[0], X)
        return super()._query(X)

    def _estimator_of(self, past: pd.DataFrame) -> PALMADMonitor:
        """Return a monitor that has seen only the past.

        On a stream the thresholds stand, but a pipeline's `update` has fitted them to all points.
        """
        if "_taken" in vars(self):
            return self.detector_._remembering(past)
        return super()._estimator_of(past)

    def _judges_by_past(self, index: pd.Index) -> bool:
        return True

    def _query_within(self, X: pd.DataFrame) -> _Query:
        """Have the monitor score each half of the series as the other's continuation."""
        if len(X) >= 2 * self.detector_.lengths_[0] and X.index[0] == self._X.index[0]:
            return _Query(self.detector_._remembering(X), X)
        whole = self._joined(X)[0]
        return _Query(
            self.detector_._remembering(whole), whole, whole.index.get_indexer_for(X.index)
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's checks."""
        return [{}, {"length_range": (3, 5), "history": 50, "metric": "euclidean"}]
