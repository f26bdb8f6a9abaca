"""The detector for when you do not know what is wrong."""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy.sparse

from ._base import StreamEstimator, WholeSeriesEstimator
from ._discords.heatmap import sparse_heatmap
from ._ensemble.fitted import FittedEnsemble
from ._ensemble.online.driver import advance_stream
from ._ensemble.online.model import OnlineModel
from ._ensemble.online.state import EnsembleStreamState
from ._input.features import describe_features
from ._input.recording import Recording, require_one_series
from ._parameters import check_settings
from ._persistence import from_plain, to_plain
from ._results.plot_data import PlotData
from ._results.thresholds import FlaggedIntervals, threshold_for_share

__all__ = ["PALMADEnsemble"]

# The contrast of the best anomaly is its score over that of this one.
_ORDINARY_RANK = 10


class PALMADEnsemble(StreamEstimator, WholeSeriesEstimator):
    """Grade every point of a time series for anomalies of any kind, and say why.

    It learns what value to expect at each point, from the level and the seasons, and looks at each
    channel in several ways and at several lengths: odd shapes, levels, spikes, noise that is too
    high or too low, and channels that move together or stop agreeing. It samples, so it is
    **not exact**, but it is deterministic and its time is linear in the series. No parameter needs
    setting. After `fit`, `update` watches the series go on as a stream.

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
    novelty : bool, default=False
        If True, a new series is scored against the fitted one, and on its scale.
    gaps : {"warn", "skip"}, default="warn"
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
        are the values at the worst point. ``view`` says how it shows and ``channels`` where, most
        involved first. ``p_value`` is a calibrated rank, not a test or a bound: it follows from
        ``score``, by a scale that was fitted in training. ``flagged`` tells the findings from the
        rows that are only listed.
    alerts_ : DataFrame
        One row for each event that `update` has met, in order, with the same columns other than
        ``flagged``. ``start`` and ``end`` are the extent that the event has reached, ``rank`` is
        its number, and the rest describes its highest point.
    n_samples_seen_ : int
        The points taken so far, by `fit` and `update`.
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
    _PUBLISHED = ("anomalies_", "lengths_", "_online_model")
    _fitted: FittedEnsemble
    _stream_state: EnsembleStreamState | None = None  # from the first update on
    _online_model: OnlineModel | None = None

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
        self.contamination = contamination
        self.false_alarm_rate = false_alarm_rate
        self.novelty = novelty
        self.gaps = gaps
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Score a series against itself.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, channels)
            The series, with time down the rows. NaN and infinite values are missing.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted ensemble. If `fit` fails or is interrupted, an earlier fit stays.
        """
        settings, execution = check_settings(vars(self)), self._execution()
        recording = self._read_to_fit(X, settings.gaps)
        features = describe_features(recording)
        recording.warn()
        fitted = FittedEnsemble.fit(settings, recording, execution)
        if settings.contamination is not None:
            points = recording.rows.pick(fitted.result.point_scores)
            fitted.threshold = threshold_for_share(points, settings.contamination)
        self._adopt(fitted, features)
        self.__dict__.pop("_stream_state", None)
        return self

    def update(self, X: Any) -> pd.DataFrame:
        """Take the next points of the stream that the fitted series began.

        Each point is judged by those before it, and the alerts are the same however the stream is
        cut into batches. Only ``alerts_``, ``n_samples_seen_`` and the plots change.

        Parameters
        ----------
        X : number or array-like of shape (n,) or (n, channels)
            One point or many. With several channels, shape ``(channels,)`` is one point.

        Returns
        -------
        DataFrame
            The alerts that these points raised, each as the point that raised it, at ``end - 1``;
            usually none. If `update` fails or is interrupted, none of X is taken.
        """
        batch, fitted, before = self._read_batch(X), self._fitted, self._stream()
        if self._stream_state is None:
            require_one_series(self._own_recording(), "The fitted X")
        model, self._online_model = (
            self._online_model,
            None,
        )  # it runs ahead, so a failure must drop it
        after, model, raised = advance_stream(
            before, model, batch, fitted.settings.false_alarm_rate
        )
        alerts = self._new_alerts(before, after, raised)
        self.__dict__.update(_stream_state=after, _online_model=model)
        return alerts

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

        They follow the level and the seasons of X or, with ``novelty=True``, of the fitted series,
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
        cells = self._fitted.result_for(recording, self._execution()).heatmap_cells
        heatmap = sparse_heatmap(
            self._fitted.lengths,
            recording.channels.shape[1],
            cells["length"],
            cells["start"],
            cells["score"],
        )
        return recording.rows.pick(heatmap)

    def _band(self, recording: Recording, coverage: float | None = None) -> np.ndarray:
        if coverage is not None:
            return self._fitted.band_of_coverage(recording, coverage, self._execution())
        return self._fitted.band_of_flags(recording, self._one_threshold(), self._execution())

    def _one_threshold(self) -> float | None:
        return self.threshold_ if self._has_one_threshold() else None

    def _assess(self, recording: Recording) -> tuple[np.ndarray, Callable[[], FlaggedIntervals]]:
        result = self._fitted.result_for(recording, self._execution())
        return result.point_scores.copy(), lambda: result.flagged

    def _contrast(self, recording: Recording) -> float:
        scores = self._fitted.result_for(recording, self._execution()).anomalies["score"]
        return float(scores[0] / scores[:_ORDINARY_RANK][-1]) if len(scores) else 1.0

    def _stream(self) -> EnsembleStreamState:
        return self._stream_state or EnsembleStreamState.start(self._own_recording())

    def _channel_names(self) -> list[str] | None:
        return self._fitted.names

    def _plot_data(self, X: Any) -> PlotData:
        if X is None and self._stream_state is not None:
            return self._stream_state.plot_data(self._fitted.names)
        return super()._plot_data(X)

    def _plot_data_of(self, recording: Recording) -> PlotData:
        fitted = self._fitted
        result = fitted.result_for(recording, self._execution())
        return PlotData(
            recording.channels,
            recording.rows,
            fitted.reference_for(recording),
            fitted.lengths,
            pd.DataFrame(result.heatmap_cells),
            result.table(None),
            "evidence",
            False,
            names=fitted.names or [],
            band=partial(self._band, recording),
        )

    def _publish(self) -> None:
        fitted = self._fitted
        table, threshold = fitted.result.table(fitted.names), self._one_threshold()
        is_flagged = table["p_value"] < fitted.settings.false_alarm_rate
        is_flagged = is_flagged if threshold is None else table["score"] > threshold
        self.anomalies_ = fitted.rows.restate(table, fitted.rows)
        self.anomalies_["flagged"] = is_flagged
        self.lengths_ = fitted.lengths.copy()

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name == "threshold_" and self.__sklearn_is_fitted__():
            self._publish()

    def __getstate__(self) -> dict[str, Any]:
        stream = (
            {"_stream_state": to_plain(self._stream_state.trimmed())} if self._stream_state else {}
        )
        return super().__getstate__() | stream

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if plain := vars(self).get("_stream_state"):
            self._stream_state = from_plain(EnsembleStreamState, plain).trimmed()
