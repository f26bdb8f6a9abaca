"""What the estimators share: reading a series, the threshold, scoring by labels and storing.

`SeriesEstimator` has the scikit-learn methods and pickling. `WholeSeriesEstimator` turns the
findings of the detector or the ensemble into scores, flags and tables on the caller's rows.
`StreamEstimator` reads the batches of the ensemble's and the monitor's `update`.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    OutlierMixin,
    TransformerMixin,
)
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._common import warn
from ._input.alignment import Alignment
from ._input.features import check_features, set_features
from ._input.labels import labelled_score
from ._input.recording import Recording, read, read_batch, require_values
from ._parameters import Execution, check_execution
from ._persistence import FORMAT_VERSION, from_plain, migrated, to_plain
from ._results.findings import Findings
from ._results.plot_data import PlotData
from ._streaming.clock import Clock
from ._streaming.state import Alerting

Value = TypeVar("Value")
_NEVER_STORED = "_no_alerts", "_latest"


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
    """Base of all estimators. A subclass keeps its fit in the dataclass `_fitted`."""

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
        return labelled_score(metric, y, size, lambda: pick(self._ranking_scores(recording)))

    def __sklearn_is_fitted__(self) -> bool:
        return "_fitted" in vars(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _read(self, X: Any) -> Recording:
        raise NotImplementedError

    def _point_scores(self, recording: Recording) -> np.ndarray:
        """Score each place in the channels."""
        raise NotImplementedError

    def _ranking_scores(self, recording: Recording) -> np.ndarray:
        """Score each place for model selection, which no threshold may influence."""
        return self._point_scores(recording)

    def _scores_and_margins(self, X: Any) -> tuple[np.ndarray, np.ndarray]:
        raise NotImplementedError

    def _contrast(self, recording: Recording) -> float:
        raise NotImplementedError

    def _plot_data(self, X: Any) -> PlotData:
        """Gather what the displays draw of X, or of the fitted series if X is None."""
        raise NotImplementedError

    def _publish(self) -> None:
        """Set the `_PUBLISHED` attributes, except those that are computed when first read."""
        raise NotImplementedError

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
        for name in (*self._PUBLISHED, *_NEVER_STORED, "threshold_"):
            self.__dict__.pop(name, None)
        self._fitted = fitted
        self._publish()
        set_features(self, features)

    def _to_store(self) -> Any:
        return self._fitted

    def __getstate__(self) -> dict[str, Any]:
        left_out = *self._PUBLISHED, *_NEVER_STORED
        state = {name: value for name, value in vars(self).items() if name not in left_out}
        if "_fitted" in state:
            state["_fitted"] = to_plain(self._to_store())
        return state | {"_format": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(migrated(state))
        if "_fitted" in state:
            self._fitted = from_plain(self._FITTED, self._fitted)
            self._publish()


class StreamEstimator(SeriesEstimator):
    """Base of the estimators that follow a stream."""

    @derived
    def alerts_(self) -> pd.DataFrame:
        return self._stream().alerts(self._channel_names())

    @derived
    def n_samples_seen_(self) -> int:
        return self._stream().seen

    def _stream(self) -> Alerting:
        """Return the state of the stream so far."""
        raise NotImplementedError

    def _channel_names(self) -> list[str] | None:
        """Return the names for the ``channel_name`` column, if the tables have one."""
        return None

    def _has_times(self) -> bool:
        """Tell whether the past had times."""
        raise NotImplementedError

    def _read_batch(self, X: Any) -> Recording:
        if not self.__sklearn_is_fitted__():  # far quicker than scikit-learn's check
            check_is_fitted(self)
        names = getattr(self, "feature_names_in_", None)
        batch = read_batch(X, names, self.n_features_in_, self._date_order, self._has_times())
        check_features(self, batch)
        return batch

    def _empty_alerts(self, clock: Clock | None, build: Callable[[], pd.DataFrame]) -> pd.DataFrame:
        """Return the table of no alerts, which is kept: to `build` it takes longer than a point."""
        kind = clock and clock.kind  # which decides the columns of times
        if "_no_alerts" not in vars(self) or self._no_alerts[0] is not kind:
            self._no_alerts: tuple[Any, pd.DataFrame] = kind, build().copy()  # in one block
        return self._no_alerts[1].copy(deep=False)


class WholeSeriesEstimator(ClassNamePrefixFeaturesOutMixin, TransformerMixin, SeriesEstimator):
    """Base of the estimators that score a whole series.

    Their fit has `settings`, the series' `recording` and `channels`, a `threshold` or None, a
    `context_size` and `findings_for`.
    """

    def transform(self, X: Any) -> np.ndarray:
        """Give `score_points` as one column, which a pipeline can pass on.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, channels)
            The series.

        Returns
        -------
        ndarray of shape (n, 1)
            Each point's score; a table after `set_output`. **Higher is more anomalous.**
        """
        return self.score_points(X)[:, None]

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the one column of `transform`, such as ``"palmaddetector0"``.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The columns of X, only to check them against those seen at `fit`.

        Returns
        -------
        ndarray of shape (1,)
            The name.
        """
        if input_features is not None and hasattr(self, "feature_names_in_"):
            # A column of times or remarks is no channel, but a ColumnTransformer names it too.
            channels = [name for name in input_features if name in self.feature_names_in_]
            input_features = channels if len(channels) == self.n_features_in_ else input_features
        return super().get_feature_names_out(input_features)

    @derived
    def _n_features_out(self) -> int:
        return 1

    def anomalies(self, X: Any) -> pd.DataFrame:
        """Rank the anomalies of any series, as ``anomalies_`` does those of the fitted one.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, channels)
            The series.

        Returns
        -------
        DataFrame
            The columns of ``anomalies_``, on the rows of X. Unless ``novelty=False``, ``neighbor``
            is a row of the fitted series.
        """
        return self._table(self._read(X))

    @cached_property
    def anomalies_(self) -> pd.DataFrame:
        check_is_fitted(self)
        return self._table(self._fitted.recording)

    def _table(self, recording: Recording) -> pd.DataFrame:
        findings = self._findings(recording)
        table = recording.rows.restate(findings.anomalies, self._reference_of(recording).rows)
        return table.assign(flagged=self._flagged_rows(findings))

    def _flagged_places(self, findings: Findings) -> np.ndarray:
        return findings.flagged.mask(findings.point_scores, self._one_threshold())

    def _flagged_rows(self, findings: Findings) -> pd.Series:
        rows = findings.anomalies
        if self._has_one_threshold():
            return rows["score"] > self.threshold_
        # A row may owe its p-value to a long window that was left out of the flags.
        before = np.append(0, self._flagged_places(findings).cumsum())
        has_flags = before[rows["end"]] > before[rows["start"]]
        return (rows["p_value"] < self._fitted.settings.false_alarm_rate) & has_flags

    def _reference_of(self, recording: Recording) -> Recording:
        """Return what a recording is judged against: the fitted recording, or itself."""
        is_new = recording.channels is not self._fitted.channels
        return self._fitted.recording if is_new and self._fitted.settings.novelty else recording

    def _findings(self, recording: Recording) -> Findings:
        """Judge a recording. Rows that the fit has seen keep what it found of them.

        The other rows are judged after the fitted rows that precede them, if any do.
        """
        fitted, execution = self._fitted, self._execution()
        if (reference := self._reference_of(recording)) is recording:
            return fitted.findings_for(recording, execution)
        if (findings := self._latest.get(key := recording.key())) is not None:
            return findings  # flags, scores and the table are often asked for in turn
        alignment = Alignment(reference, recording)
        is_copy = alignment.copies >= 0
        own = (
            fitted.findings_for(reference, execution).at(alignment.sources)
            if is_copy.any()
            else None
        )
        if own is not None and recording.rows.pick(is_copy).all():
            return own
        extended, places = alignment.with_context(fitted.context_size)
        findings = fitted.findings_for(extended, execution)
        findings = findings if extended is recording else findings.at(places)
        findings = findings if own is None else findings.with_own(own, is_copy)
        self._latest.clear()
        self._latest[key] = findings
        return findings

    def _point_scores(self, recording: Recording) -> np.ndarray:
        return self._findings(recording).point_scores.copy()

    @derived
    def threshold_(self) -> float:
        return self._fitted_threshold()

    def _fitted_threshold(self) -> float:
        if self._fitted.threshold is not None:
            return self._fitted.threshold
        findings = self._findings(self._fitted.recording)
        return findings.flagged.threshold(findings.point_scores)

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name == "threshold_" and self.__sklearn_is_fitted__():
            self.__dict__.pop("anomalies_", None)
            # The rule's own threshold stands for all its cuts, and so does not replace them.
            if np.array_equal(value, self._fitted_threshold()):
                del self.threshold_

    def _scores_and_margins(self, X: Any) -> tuple[np.ndarray, np.ndarray]:
        recording = self._read(X)
        findings, is_apart = self._findings(recording), self._reference_of(recording) is recording
        points, flagged = findings.point_scores.copy(), findings.flagged
        if self._has_one_threshold():
            margins = self.threshold_ - points
        else:
            if flagged.lowest_cut == np.inf:
                own = findings if is_apart else self._findings(self._fitted.recording)
                is_x = is_apart or own.flagged.lowest_cut < np.inf
                self._warn_too_short("X" if is_x else "The fitted series")
            # A series that is judged by its own extremes owes nothing to the fitted one's.
            margins = flagged.margins(
                points, flagged.threshold(points) if is_apart else self.threshold_
            )
        return recording.rows.pick(points), recording.rows.pick(margins)

    def _read(self, X: Any) -> Recording:
        """Read X. The fitted series, recognised by its values, gets the fitted array itself."""
        check_is_fitted(self)
        names = getattr(self, "feature_names_in_", None)
        recording = read(X, self._fitted.settings.gaps, self._date_order, names)
        check_features(self, recording)
        if np.array_equal(self._fitted.channels, recording.channels, equal_nan=True):
            return replace(recording, channels=self._fitted.channels)
        require_values(recording).warn()
        return recording

    def _one_threshold(self) -> float | None:
        return self.threshold_ if self._has_one_threshold() else None

    def _has_one_threshold(self) -> bool:
        return "threshold_" in vars(self) or self._fitted.threshold is not None

    def _publish(self) -> None:
        self._latest: dict[str, Findings] = {}

    def _plot_data(self, X: Any) -> PlotData:
        recording = self._fitted.recording if X is None else self._read(X)
        findings = self._findings(recording)
        plot_data = PlotData(
            recording.channels,
            recording.rows,
            self._reference_of(recording).channels,
            self._fitted.lengths,
            findings.heatmap_cells,
            findings.anomalies.assign(is_flagged=self._flagged_rows(findings)),
            score_name="evidence",
            by_shape=False,
            flagged=self._flagged_places(findings),
        )
        return self._completed(plot_data, recording)

    def _completed(self, plot_data: PlotData, recording: Recording) -> PlotData:
        """Add to the plots' data what only this kind of estimator draws."""
        raise NotImplementedError
