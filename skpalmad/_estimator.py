"""What the estimators share: reading a series, the threshold, scoring by labels and storing."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OutlierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._common import covered, warn
from ._input import (
    Recording,
    check_features,
    labelled_score,
    read,
    read_batch,
    require_values,
    set_features,
)
from ._plan import check_execution
from ._results import FORMAT_VERSION, Scene, Verdict, from_plain, migrated, to_plain
from ._run import Execution
from ._stream import Clock

Value = TypeVar("Value")


class derived(Generic[Value]):
    """A fitted attribute that is worked out when it is read, unless it has been set by hand."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, estimator: Any, kind: Any = None) -> Value:
        if estimator is None:
            return self  # type: ignore[return-value]
        check_is_fitted(estimator)
        return self._compute(estimator)


class SeriesEstimator(OutlierMixin, BaseEstimator):
    """A subclass keeps its fit in `_fitted`, a dataclass, and fills in the hooks."""

    _FITTED: ClassVar[type]
    # Attributes that follow from `_fitted`, and so are not stored.
    _PUBLISHED: ClassVar[tuple[str, ...]]
    _fitted: Any
    _date_order: str | None = None

    def score_points(self, X: Any) -> np.ndarray:
        """Score each point. **Higher is more anomalous.**

        Parameters
        ----------
        X : array-like of shape (n,) or (n, channels)
            The series.

        Returns
        -------
        ndarray of shape (n,)
            Scores to compare with point labels.
        """
        recording = self._read(X)
        return recording.rows.pick(self._point_scores(recording))

    def decision_function(self, X: Any) -> np.ndarray:
        """Give each point's margin: negative is an outlier, as in scikit-learn.

        With a float ``contamination``, or a ``threshold_`` set by hand, this is
        ``threshold_ - score_points(X)``. The false-alarm rule has a cut for each length, view,
        channel and size of series; where one threshold cannot stand for them, they decide.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, channels)
            The series.

        Returns
        -------
        ndarray of shape (n,)
            The margin of each point.
        """
        return self._scores_and_margins(X)[1]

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

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Rate the estimator on a series, for model selection. Higher is better.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, channels)
            The series.
        y : array-like of shape (n,), default=None
            Anomalies marked as 1 among 0s, True among False, or -1 among +1s.
        sample_weight : array-like of shape (n,), default=None
            How much each point counts, if there are labels.

        Returns
        -------
        float
            With labels, the average precision of `score_points`, or 0 if they hold one class.
            Without, how far the best anomaly stands out: the logarithm of its contrast.
        """
        recording = self._read(X)
        if y is None:
            return float(np.log(self._contrast(recording)))
        from sklearn.metrics import average_precision_score

        pick = recording.rows.pick
        size = len(pick(recording.channels[0]))
        metric = partial(average_precision_score, sample_weight=sample_weight)
        return labelled_score(metric, y, size, lambda: pick(self._point_scores(recording)))

    def __sklearn_is_fitted__(self) -> bool:
        return "_fitted" in vars(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _read(self, X: Any) -> Recording:
        raise NotImplementedError

    def _point_scores(self, recording: Recording) -> np.ndarray:
        """For each place in the channels."""
        raise NotImplementedError

    def _scores_and_margins(self, X: Any) -> tuple[np.ndarray, np.ndarray]:
        raise NotImplementedError

    def _contrast(self, recording: Recording) -> float:
        raise NotImplementedError

    def _scene(self, X: Any) -> Scene:
        """Of the fitted series if X is None."""
        raise NotImplementedError

    def _publish(self) -> None:
        """Set those of the `_PUBLISHED` attributes that do not wait until they are read."""
        raise NotImplementedError

    def _read_batch(self, X: Any) -> Recording:
        if not self.__sklearn_is_fitted__():  # far quicker than scikit-learn's check
            check_is_fitted(self)
        names = getattr(self, "feature_names_in_", None)
        batch = read_batch(X, names, self.n_features_in_, self._date_order)
        check_features(self, batch)
        return batch

    def _table_of(
        self, raised: np.ndarray, table: Callable[[np.ndarray], pd.DataFrame], clock: Clock | None
    ) -> pd.DataFrame:
        """Of one update. The empty table is kept, since a new one takes longer than a point."""
        if len(raised):
            return table(raised)
        kind = clock and clock.kind  # which decides the columns of times
        if "_no_alerts" not in vars(self) or self._no_alerts[0] is not kind:
            self._no_alerts: tuple[Any, pd.DataFrame] = kind, table(raised).copy()  # in one block
        return self._no_alerts[1].copy(deep=False)

    def _warn_too_short(self, subject: str, remedy: str = "") -> None:
        warn(
            f"{subject} is too short to judge what is unusual, so nothing is flagged, and that is "
            "no all-clear: the false-alarm rule needs about eight windows without gaps. Pass a "
            f"longer series or shorter lengths, or set threshold_ by hand.{remedy}"
        )

    def _execution(self) -> Execution:
        return check_execution(vars(self))

    def _adopt(self, fitted: Any, features: dict[str, Any]) -> None:
        """Replace an earlier fit, once nothing can fail any more."""
        for name in (*self._PUBLISHED, "threshold_"):
            self.__dict__.pop(name, None)
        self._fitted = fitted
        self._publish()
        set_features(self, features)

    def _to_store(self) -> Any:
        return self._fitted

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name not in self._PUBLISHED}
        if "_fitted" in state:
            state["_fitted"] = to_plain(self._to_store())
        return state | {"_format": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(migrated(state))
        if "_fitted" in state:
            self._fitted = from_plain(self._FITTED, self._fitted)
            self._publish()


class WholeSeriesEstimator(SeriesEstimator):
    """Its fit has `settings`, the series' `channels` and `rows`, and a `threshold` or None."""

    def _assess(self, recording: Recording) -> tuple[np.ndarray, Callable[[], Verdict]]:
        """The score of each place in the channels, and a way to the rule's verdict on them."""
        raise NotImplementedError

    def _point_scores(self, recording: Recording) -> np.ndarray:
        return self._assess(recording)[0]

    @derived
    def threshold_(self) -> float:
        if self._fitted.threshold is not None:
            return self._fitted.threshold
        points, verdict = self._assess(self._own_recording())
        return verdict().threshold(points)

    def _scores_and_margins(self, X: Any) -> tuple[np.ndarray, np.ndarray]:
        recording = self._read(X)
        points, find_verdict = self._assess(recording)
        if self._has_one_threshold():
            margins = self.threshold_ - points
        else:
            verdict = find_verdict()
            if verdict.lowest_cut == np.inf:
                self._warn_too_short("The fitted series" if self._fitted.settings.novelty else "X")
            # A series that is judged by its own extremes owes nothing to the fitted one's.
            is_apart = not self._fitted.settings.novelty
            margins = verdict.margins(
                points, verdict.threshold(points) if is_apart else self.threshold_
            )
        return recording.rows.pick(points), recording.rows.pick(margins)

    def _read(self, X: Any) -> Recording:
        """The fitted series, recognised by its values, comes back with the fitted array itself."""
        check_is_fitted(self)
        names = getattr(self, "feature_names_in_", None)
        recording = read(X, self._fitted.settings.gaps, self._date_order, names)
        check_features(self, recording)
        if np.array_equal(self._fitted.channels, recording.channels, equal_nan=True):
            return replace(recording, channels=self._fitted.channels)
        require_values(recording).warn()
        return recording

    def _has_one_threshold(self) -> bool:
        return "threshold_" in vars(self) or self._fitted.threshold is not None

    def _own_recording(self) -> Recording:
        return Recording(self._fitted.channels, self._fitted.rows, None, [])

    def _scene(self, X: Any) -> Scene:
        recording = self._own_recording() if X is None else self._read(X)
        scene = self._scene_of(recording)
        rows, rate = scene.anomalies, self._fitted.settings.false_alarm_rate
        if self._has_one_threshold():
            flagged = self._point_scores(recording) > self.threshold_
            extents = zip(rows.start, rows.end, strict=True)
            is_flagged = np.array([flagged[start:end].any() for start, end in extents], dtype=bool)
        else:
            is_flagged = np.asarray(rows.get("p_value", np.ones(len(rows))) < rate)
            size = recording.channels.shape[1]
            flagged = covered(size, rows.start[is_flagged], rows.end[is_flagged])
        return replace(scene, flagged=flagged, anomalies=rows.assign(is_flagged=is_flagged))

    def _scene_of(self, recording: Recording) -> Scene:
        raise NotImplementedError
