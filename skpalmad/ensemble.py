"""The detector for when you do not know what is wrong."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy.sparse
from sklearn.utils.validation import check_is_fitted

from ._base import StreamEstimator, WholeSeriesEstimator, derived
from ._discords.heatmap import sparse_heatmap
from ._ensemble.combiner import margin_for
from ._ensemble.fitted import FittedEnsemble
from ._ensemble.stream.alerts import JudgedRows, rows_table
from ._ensemble.stream.fleet import FeedRules, FleetUpdate
from ._ensemble.stream.fleet_state import FleetState
from ._ensemble.stream.model import StreamModel
from ._ensemble.stream.timing import Timing
from ._ensemble.user_limits import UserLimits
from ._input.alignment import Alignment
from ._input.features import describe_features
from ._input.labels import partial_labels
from ._input.recording import Recording, read_to_fit
from ._parameters import check_integer, check_rate, check_settings
from ._persistence import from_plain, to_plain
from ._results.plot_data import PlotData

__all__ = ["PALMADEnsemble"]

# The contrast of the best anomaly is its score over that of this one.
_ORDINARY_RANK = 10


class PALMADEnsemble(StreamEstimator, WholeSeriesEstimator):
    """Grade every point of a time series for anomalies of any kind, and say why.

    It learns what value to expect at each point, from the level and the seasons, and looks at each
    channel in several ways and at several lengths: odd shapes, levels, spikes, noise that is too
    high or too low, and channels that move together or stop agreeing. It samples, so it is
    **not exact**, but it is deterministic and its time is linear in the series. No parameter needs
    setting. After `fit`, `update` watches the series go on as a stream, or a panel as a fleet of
    streams.

    .. note::
        In `score_samples` and `score_points` **higher is more anomalous**, the opposite of
        scikit-learn's own detectors. `decision_function` and `predict` follow scikit-learn.

    Parameters
    ----------
    contamination : "auto" or float, default="auto"
        A float in (0, 0.5] is the largest share of the fitted points that `predict` flags.
        "auto" flags the anomalies whose ``p_value`` is below `false_alarm_rate`.
    false_alarm_rate : float, default=0.05
        The ``p_value`` below which an anomaly is flagged. Training aims this at the share of
        healthy series that have anything flagged (for `update`, of 10,000 points); it is no bound.
        Of a panel, it is the share of whole panels; in `update`, each id has its own.
    direction : {"both", "up", "down"} or dict, default="both"
        The side of the expected value on which changes are flagged. A dict gives it by the
        channel's name or position, as it may for the next two. Shapes and noise lie on both sides.
    min_change : float or dict, default=0.0
        The least distance from the expected value that is worth a flag, in the units of X.
    min_relative_change : float or dict, default=0.0
        The same, as a share of the expected value. A change must reach both.
    known_events : list or calendar, default=None
        Dates, ISO text and ``(start, end)`` pairs, ends included, or a calendar of the
        ``holidays`` package or of pandas. Their rows count as missing: they are neither flagged nor
        learnt from.
    by_id : dict, default=None
        The last four parameters for single ids of a panel, such as ``{"db": {"min_change": 5}}``.
        An id's known events add to the general ones, and its other values replace those.
    max_delay : "auto", 0 or duration, default="auto"
        In `update`: how long a row that follows a gap waits for the missing rows, such as "15min".
        "auto" is three usual steps, or 0 if those are days or longer.
    forget_after : "auto", None or duration, default="auto"
        In `update`: an id whose rows stay away for this long after its alert is forgotten. "auto"
        is 30 days or 1,000 usual steps, whichever is longer, and None is never.
    novelty : bool, default=True
        If True, a new series is scored against the fitted one and on its scale. Rows that follow
        on continue its seasons and trend, and rows that it holds keep their fitted scores. If
        False, each series is judged by itself.
    gaps : {"auto", "skip", "warn"}, default="auto"
        As for `PALMADDetector`.
    n_jobs : int or None, default=-1
        The number of threads; -1 is all cores.
    verbose : int, default=0
        Show a progress bar if positive.

    Attributes
    ----------
    anomalies_ : DataFrame
        Every flagged anomaly of the fitted series and the next best, best first, with the columns
        of the detector's. ``reason`` says in words what is wrong, and ``observed`` and ``expected``
        are the values at the worst point, and ``change`` is the first less the second. ``view``
        says how it shows and ``channels`` where, most involved first.
        ``p_value`` is a calibrated rank, not a test or a bound: it follows from
        ``score``, by a scale that was fitted in training. ``flagged`` tells the findings from the
        rows that are only listed.
    alerts_ : DataFrame
        One row for each event that `update` has met, in order, with the same columns other than
        ``flagged``. ``start`` and ``end`` are the extent that the event has reached, ``rank`` is
        its number, and the rest describes its highest point. ``alert_id`` never changes, and
        ``status`` is "open" or "resolved".
    changes_ : DataFrame
        With the same columns: a row for each alert that the latest `update` opened, and then one
        for each that has been resolved since the `update` before it.
    latest_rows_ : DataFrame
        The ``score``, ``observed`` and ``expected`` value, and the band from ``lower`` to
        ``upper``, of the rows that the latest `update` judged, by id and time. It is not stored.
    row_counts_ : dict
        The rows that were ``taken``, are ``waiting``, or were left out as ``repeated``, too
        ``late`` or too far ``ahead``.
    n_samples_seen_ : int
        The points accepted so far, by `fit` and `update`.
    lengths_ : ndarray
        The lengths looked at.
    threshold_ : float
        Points that score above it are outliers. Set it by hand to replace the false-alarm rule.
    n_features_in_ : int
        The number of channels.
    feature_names_in_ : ndarray
        Their names, if X had string column names.

    Examples
    --------
    >>> import numpy as np
    >>> from skpalmad import PALMADEnsemble
    >>> x = np.random.default_rng(0).normal(size=3000)
    >>> x[1700] += 20
    >>> print(*PALMADEnsemble().fit(x).anomalies_.loc[0, ["start", "end", "reason"]])
    1700 1701 a spike far above the usual
    """

    _FITTED = FittedEnsemble
    _PUBLISHED = "anomalies_", "lengths_", "_stream_models", "_stream_limits", "_judged_rows"
    _fitted: FittedEnsemble
    _stream_state: FleetState | None = None  # from the first update on
    _stream_models: dict[Any, StreamModel] | None = None  # by id
    _stream_limits: UserLimits | None = None
    _judged_rows: list[JudgedRows] | None = None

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
        max_delay: Any = "auto",
        forget_after: Any = "auto",
        novelty: bool = True,
        gaps: str = "auto",
        n_jobs: int | None = -1,
        verbose: int = 0,
    ) -> None:
        self.contamination = contamination
        self.false_alarm_rate = false_alarm_rate
        self.direction = direction
        self.min_change = min_change
        self.min_relative_change = min_relative_change
        self.known_events = known_events
        self.by_id = by_id
        self.max_delay = max_delay
        self.forget_after = forget_after
        self.novelty = novelty
        self.gaps = gaps
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Score a series against itself.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, channels)
            The series, with time down the rows, or a panel with an ``(id, time)`` index. NaN and
            infinite values are missing.
        y : None
            Ignored. Labels go to `learn`, and `fit` drops what that has learnt.

        Returns
        -------
        self
            The fitted ensemble. If `fit` fails or is interrupted, an earlier fit stays.
        """
        settings, execution = check_settings(vars(self)), self._execution()
        Timing().max_delay(self.max_delay), Timing().forget_after(self.forget_after)  # checks them
        recording = read_to_fit(X, settings.gaps)
        features = describe_features(recording)
        recording.warn()
        fitted = FittedEnsemble.fit(settings, vars(self), recording, execution)
        self._adopt(fitted, features)
        self.__dict__.pop("_stream_state", None)
        return self

    def learn(self, X: Any, y: Any) -> Self:
        """Learn from labels which kinds of anomaly are false alarms, and which were missed.

        What is unlike any labelled point is judged as before. Each channel learns for itself, and
        all ids of a panel together. It holds for every method, ``anomalies_`` and the alerts that
        `update` raises from now on. Call it again to add labels, of any series.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, channels)
            The series that the labels are about: the fitted one, a later one, or both together.
        y : array-like of shape (n,), or DataFrame
            For each point, True or 1 for a fault, False or 0 for none, and NaN for unknown. Or a
            table of stretches, such as rows of ``anomalies_`` or ``alerts_``, with a column
            ``is_anomaly`` of the same. Your own rows need ``start`` and ``end``, or ``start_time``
            and ``end_time``, and in a panel ``id``.

        Returns
        -------
        self
            The ensemble. If `learn` fails or is interrupted, it is as it was.
        """
        labels = partial_labels(y, recording := self._read(X))
        return self._with_fit(self._fitted.learnt(recording, labels, self._execution()))

    def _with_fit(self, fitted: FittedEnsemble) -> Self:
        """Replace the fit by one that has other corrections. The stream goes on."""
        self._fitted = fitted
        self.__dict__.pop("anomalies_", None)
        self._publish()
        return self

    def update(self, X: Any = (), *, now: Any = None) -> pd.DataFrame:
        """Take the next points of the stream that the fitted series began.

        Each point is judged by those before it in time. The alerts are the same however the rows
        are cut into batches, repeated, or delayed within `max_delay`. Only the stream's attributes
        and the plots change. `false_alarm_rate` and the parameters from `direction` to
        `forget_after` count as they are now.

        Parameters
        ----------
        X : number or array-like of shape (n,) or (n, channels), default=()
            One point, many or none. With several channels, shape ``(channels,)`` is one point.
            After a fit to a panel, the next rows of any of its ids, or of new ones.
        now : time, default=None
            The present time, of the same kind as those of X. It ends the wait for late rows, tells
            a real jump in time from a wrong clock, and lets a feed that has stopped raise an alert.

        Returns
        -------
        DataFrame
            The alerts that were raised, each as the point that raised it, at ``end - 1``; usually
            none. If `update` fails or is interrupted, none of X is taken.
        """
        batch, margin = self._read_batch(X), margin_for(check_rate(self.false_alarm_rate))
        times = now, self.max_delay, self.forget_after
        learnt = self._fitted.baselines_of, self._fitted.corrections.on_streams
        rules = FeedRules(*times, margin, self._limits(), *learnt)
        # The models run ahead, so a failure must drop them.
        models = self.__dict__.pop("_stream_models", None) or {}
        update = FleetUpdate(self._stream(), models, batch, rules)
        alerts = self._alerts_table(update.fleet, update.fleet.changes[: update.n_raised])
        self.__dict__.update(
            _stream_state=update.fleet, _stream_models=models, _judged_rows=update.judged
        )
        return alerts

    @derived
    def changes_(self) -> pd.DataFrame:
        return self._alerts_table(fleet := self._stream(), fleet.changes)

    @derived
    def latest_rows_(self) -> pd.DataFrame:
        fleet, channels = self._stream(), self._fitted.names or range(self.n_features_in_)
        judged, clock = self._judged_rows or [], fleet.timing.clock
        return rows_table(judged, clock, list(channels), fleet.id_levels > 0)

    @derived
    def row_counts_(self) -> dict[str, int]:
        feed = self._stream().feed
        return {"taken": 0, "waiting": len(feed.waiting.ticks)} | feed.counts

    def trim_alerts(self, keep: int = 0) -> Self:
        """Drop resolved alerts from ``alerts_``. Open ones stay, and no number is used again.

        Parameters
        ----------
        keep : int, default=0
            How many of those that were resolved last stay too.

        Returns
        -------
        self
            The ensemble.
        """
        check_is_fitted(self)
        self._stream_state = self._stream().with_latest_alerts(check_integer("keep", keep, 0))
        return self

    def forget(self, ids: Iterable[Any] | Any) -> Self:
        """Stop watching some ids of a fleet, and drop their past. Their alerts stay, resolved.

        Parameters
        ----------
        ids : id or list of ids
            Those that have left. One that reports again is a newcomer.

        Returns
        -------
        self
            The ensemble.
        """
        check_is_fitted(self)
        fleet = self._stream()
        self._stream_state = fleet.without(gone := fleet.check_ids(ids))
        for name in gone:
            (self._stream_models or {}).pop(name, None)
        return self

    def score_samples(self, X: Any) -> np.ndarray:
        """Score each point, as `score_points` does. **Higher is more anomalous.**

        Parameters
        ----------
        X : array-like of shape (n,) or (n, channels)
            The series. For the fitted one, the scores are reused.

        Returns
        -------
        ndarray of shape (n,)
            Near 1 for ordinary points, and 0 for missing ones.
        """
        return self.score_points(X)

    def expected_band(self, X: Any, coverage: float | None = None) -> pd.DataFrame:
        """Give each point's expected value, and a band around it.

        They follow the level and the seasons of the fitted series or, with ``novelty=False``, of X,
        and the points beside each point unless those are flagged.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, channels)
            The series.
        coverage : float, default=None
            The share of ordinary points that the band should hold, such as 0.99. By default, it is
            the band that a lone point must leave to be flagged.

        Returns
        -------
        DataFrame
            ``expected``, ``lower`` and ``upper``, in the units of X and on its index. With several
            channels, each of the three holds a column for every channel.
        """
        if coverage is not None and not (isinstance(coverage, Real) and 0 < coverage < 1):
            raise ValueError(
                "coverage must be a share between 0 and 1, such as 0.99, or None for the band of "
                f"the flags; got {coverage!r}."
            )
        recording = self._read(X)
        band = recording.rows.pick(self._band(recording, coverage))
        columns = pd.Index(["expected", "lower", "upper"])
        if (count := band.shape[1]) > 1:
            columns = pd.MultiIndex.from_product([columns, recording.names or range(count)])
        index = X.index if isinstance(X, pd.Series | pd.DataFrame) else recording.rows.times
        return pd.DataFrame(band.reshape(3 * count, -1).T, index, columns)

    def heatmap(self, X: Any) -> scipy.sparse.csr_array:
        """Lay out the evidence by length and start.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, channels)
            The series.

        Returns
        -------
        sparse array of shape (lengths, n)
            At the start of each window that stands out in some view, by how much.
        """
        recording = self._read(X)
        cells = self._findings(recording).heatmap_cells
        heatmap = sparse_heatmap(
            self._fitted.lengths,
            recording.channels.shape[1],
            *(cells[name].to_numpy() for name in ("length", "start", "score")),
        )
        return recording.rows.pick(heatmap)

    def _band(
        self, recording: Recording, coverage: float | None = None, only: list[int] | None = None
    ) -> np.ndarray:
        """Return the band of each place, from the same sources as its findings."""
        fitted, execution = self._fitted, self._execution()
        threshold = self._one_threshold()

        def band_of(series: Recording, only: list[int] | None) -> np.ndarray:
            if coverage is not None:
                return fitted.band_of_coverage(series, coverage, execution)
            return fitted.band_of_flags(series, threshold, execution, only)

        if (reference := self._reference_of(recording)) is recording:
            return band_of(recording, only)
        alignment = Alignment(reference, recording)
        extended, places = alignment.with_context(fitted.context_size)
        band, copies = band_of(extended, only)[..., places], alignment.copies
        return (
            np.where(copies < 0, band, band_of(reference, None)[..., copies])
            if copies.max() >= 0
            else band
        )

    def _contrast(self, recording: Recording) -> float:
        scores = self._findings(recording).anomalies["score"].to_numpy()
        return float(scores[0] / scores[:_ORDINARY_RANK][-1]) if len(scores) else 1.0

    def _stream(self) -> FleetState:
        return self._stream_state or FleetState.start(self._fitted.recording)

    def _has_times(self) -> bool:
        return self._fitted.rows.times is not None

    def _limits(self) -> UserLimits:
        channels = len(self._fitted.channels), self._fitted.names
        self._stream_limits = UserLimits(vars(self), *channels, self._stream_limits)
        return self._stream_limits

    def _alerts_table(self, fleet: FleetState, records: np.ndarray) -> pd.DataFrame:
        table = partial(fleet.table, records, self._fitted.names)
        return table() if len(records) else self._empty_alerts(fleet.timing.clock, table)

    def _channel_names(self) -> list[str] | None:
        return self._fitted.names

    def _plot_data(self, X: Any) -> PlotData:
        if X is None and self._stream_state is not None:
            return self._stream_state.plot_data(self._fitted.names, self._limits())
        whole = super()._plot_data(X)
        if (series := whole.rows.series) is None:
            return whole
        recording, ids = self._fitted.recording if X is None else self._read(X), whole.rows.id_keys
        band = partial(self._band, recording, None)
        worst = series[whole.rows.at(whole.anomalies["start"].to_numpy())].tolist()
        order = dict.fromkeys([*worst, *range(len(ids))])
        by_id = {ids[k]: partial(whole.of_series, k, partial(band, [k])) for k in order}
        return replace(whole, by_id=by_id)

    def _completed(self, plot_data: PlotData, recording: Recording) -> PlotData:
        return replace(
            plot_data, names=self._fitted.names or [], band=partial(self._band, recording)
        )

    def _publish(self) -> None:
        super()._publish()
        self.lengths_ = self._fitted.lengths.copy()

    def __getstate__(self) -> dict[str, Any]:
        stream = (
            {"_stream_state": to_plain(self._stream_state.trimmed())} if self._stream_state else {}
        )
        return super().__getstate__() | stream

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Parameters that are newer than the pickle have their defaults.
        self.__dict__.update(vars(PALMADEnsemble()))
        super().__setstate__(state)
        if plain := vars(self).get("_stream_state"):
            self._stream_state = from_plain(FleetState, plain).trimmed()
