"""The monitor for live streams."""

from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from ._base import StreamEstimator
from ._common import MAX_POINTS, warn
from ._discords.lengths import stream_length_choices
from ._input.features import describe_features
from ._input.recording import Recording, read_to_fit, require_one_series
from ._parameters import check_integer, check_settings, check_thresholds
from ._results.plot_data import PlotData
from ._streaming.monitor.search import LeftSearch
from ._streaming.monitor.state import MonitorState

__all__ = ["PALMADMonitor"]

_REMEDY = " PALMADEnsemble.update watches a stream for faults of any kind."
_FOR_PANELS = (
    "Give each id a monitor of its own, make the ids channels with X.unstack(0), or watch the "
    "fleet with PALMADEnsemble."
)


class PALMADMonitor(StreamEstimator):
    """Watch a stream for windows unlike anything before them, at many lengths, exactly.

    A window's score is ``1 - correlation`` with its nearest match among the windows that lie wholly
    before it. So a glitch that comes twice is caught the first time, and nothing looks ahead.

    `score_points`, `decision_function` and `predict` treat X as the continuation of the stream,
    and change nothing. Given the past itself, they score each half as the other's continuation.

    Parameters
    ----------
    length_range : "auto" or (int, int), default="auto"
        The shortest and longest window, both included. "auto" starts at the past's period.
    history : int or None, default=100_000
        A window and its match lie within this many points. None keeps all.
    length_step : int or float, default=1
        From one length to the next, an int is added and a float above 1 multiplies.
    false_alarm_rate : float, default=0.05
        A bound on the chance of any alert in `per_points` points with nothing wrong.
    per_points : int, default=10_000
        The stretch of stream that `false_alarm_rate` is stated for.
    flat : {"match", "anomalous", "ignore"}, default="match"
        As for `PALMADDetector`.
    metric : {"znorm", "euclidean"}, default="znorm"
        As for `PALMADDetector`. Euclidean scores are relative to the variance of the past.
    min_std : float, default=0.0
        As for `PALMADDetector`.
    gaps : {"auto", "skip", "warn"}, default="auto"
        As for `PALMADDetector`, between batches too.
    n_jobs : int or None, default=-1
        The number of threads for `fit`; -1 is all cores. `update` uses one.

    Attributes
    ----------
    alerts_ : DataFrame
        One row for each event so far, in order, with the columns of the detector's
        ``discords_`` and a ``p_value``.
        ``start`` and ``end`` are the extent that the event has reached, ``rank``
        is its number, and the rest describes its highest window.
    threshold_ : ndarray of shape (channels, lengths)
        A window that scores above it raises an alert. Assign a number, or one for each length.
    lengths_ : ndarray
        The lengths watched.
    n_samples_seen_ : int
        The points taken so far, those of the past included.
    n_features_in_ : int
        The number of channels.
    feature_names_in_ : ndarray
        Their names, if X had string column names.

    Examples
    --------
    >>> from skpalmad import PALMADMonitor
    >>> from skpalmad.datasets import make_anomalous_series
    >>> X, _ = make_anomalous_series(n_anomalies=0, random_state=0)
    >>> monitor = PALMADMonitor().fit(X[:3000])
    >>> X[3500] += 2
    >>> monitor.update(X[3000:]).end.tolist()
    [3501]
    """

    _FITTED = MonitorState
    _PUBLISHED = ("lengths_", "_left_search")
    _fitted: MonitorState
    _left_search: LeftSearch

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
        self.length_range = length_range
        self.history = history
        self.length_step = length_step
        self.false_alarm_rate = false_alarm_rate
        self.per_points = per_points
        self.flat = flat
        self.metric = metric
        self.min_std = min_std
        self.gaps = gaps
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Start a stream: choose the lengths and their thresholds from its past.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, channels)
            The past. It raises no alerts, and a few anomalies in it do not move the lengths. A
            fault that it holds is a match for the next like it, which is then no news.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted monitor. If `fit` fails or is interrupted, an earlier fit stays.
        """
        settings, execution = (
            replace(check_settings(vars(self)), may_be_short=True),
            self._execution(),
        )
        per_points = check_integer("per_points", self.per_points, 1)
        longest = settings.length_range[1] if settings.length_range else 3
        limit = (
            None
            if self.history is None
            else check_integer(
                "history (a window and its match)", self.history, 2 * longest, MAX_POINTS
            )
        )
        past = require_one_series(read_to_fit(X, settings.gaps), _FOR_PANELS)
        past, features = replace(past, rows=past.rows.by_place()), describe_features(past)
        for lengths in stream_length_choices(past.channels[:, -(limit or 0) :], settings):
            stream = MonitorState.start(past, settings, lengths, limit, per_points, execution)
            if stream.tails.gaps.any():
                break
        past.warn()
        thresholds = stream.tails.cuts(settings.false_alarm_rate)
        if (thresholds >= (2.0 if settings.metric == "znorm" else np.inf)).all():  # out of reach
            self._warn_too_short("The past, or the history,", _REMEDY)
        elif reason := stream.why_insensitive(thresholds):
            warn(f"{reason}, so the monitor may miss even a plain fault.{_REMEDY}")
        self._adopt(stream, features)
        self.threshold_ = thresholds
        return self

    def update(self, X: Any) -> pd.DataFrame:
        """Take the next points of the stream.

        Parameters
        ----------
        X : number or array-like of shape (n,) or (n, channels)
            One point or many. With several channels, shape ``(channels,)`` is one point.

        Returns
        -------
        DataFrame
            The alerts that these points raised, each as the window that raised it; usually none.
            If `update` fails or is interrupted, none of X is taken.
        """
        batch, before = self._read(X), self._fitted
        try:
            stream, raised = before.advance(batch, self._left_search, self._thresholds())
            table = partial(stream.table, raised, len(before.log) + 1)
            alerts = table() if len(raised) else self._empty_alerts(stream.clock, table)
            self._fitted = stream
            return alerts
        except BaseException:
            self._fitted = before
            self._publish()  # the search has run ahead
            raise

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Take the next points as `update` does or, before any fit, as `fit` does.

        Parameters
        ----------
        X : number or array-like of shape (n,) or (n, channels)
            The next points.
        y : None
            Ignored.

        Returns
        -------
        self
            The monitor, with any alerts in ``alerts_``.
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X)
        self.update(X)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Label each point of a continuation, without taking it.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, channels)
            The next points.

        Returns
        -------
        ndarray of shape (n,)
            -1 in the windows that are over their threshold, +1 elsewhere.
        """
        batch = self._read(X)
        return np.where(self._fitted.score_continuation(batch, self._thresholds()) > 0, -1, 1)

    def _has_times(self) -> bool:
        return self._fitted.clock is not None

    def _stream(self) -> MonitorState:
        return self._fitted

    def _remembering(self, X: Any) -> Self:
        """Return a monitor with these lengths and thresholds, whose stream so far is X."""
        other = copy(self)
        other._fitted = self._fitted.restarted(self._read(X))
        return other

    def _thresholds(self) -> np.ndarray:
        return check_thresholds(self.threshold_, self._fitted.tails.base.shape)

    def _read(self, X: Any) -> Recording:
        return require_one_series(self._read_batch(X), _FOR_PANELS)

    def _point_scores(self, recording: Recording) -> np.ndarray:
        return self._fitted.score_continuation(recording, np.zeros_like(self._thresholds()))

    def _scores_and_margins(self, X: Any) -> tuple[np.ndarray, np.ndarray]:
        batch, thresholds = self._read(X), self._thresholds()
        points, over = self._point_scores(batch), self._fitted.score_continuation(batch, thresholds)
        lowest = min(float(thresholds.min()), np.finfo(float).max)
        return points, np.where(over > 0, lowest - over, np.maximum(lowest - points, 0.0))

    def _contrast(self, recording: Recording) -> float:
        ordinary = np.exp(self._fitted.tails.base.max())
        return max(float(self._point_scores(recording).max(initial=0.0) / ordinary), 1.0)

    def _plot_data(self, X: Any) -> PlotData:
        stream = self._fitted.trimmed()
        if X is not None:
            stream = stream.advance(self._read(X), stream.left_search(), self._thresholds())[0]
        return stream.plot_data()

    def _publish(self) -> None:
        self.lengths_ = self._fitted.lengths.copy()
        self._left_search = self._fitted.left_search()

    def _to_store(self) -> MonitorState:
        return self._fitted.trimmed()
