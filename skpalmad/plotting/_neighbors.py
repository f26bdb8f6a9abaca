"""Pairs of windows: each anomaly over its nearest neighbour, or each match over its query."""

from inspect import signature
from typing import Any, Self

import numpy as np

from .._common import FLAT_ROUNDING
from .._functions import find_similar, search_similar
from .._parameters import check_integer
from .._results.plot_data import PlotData
from ._base import (
    ANOMALY_COLOR,
    LISTED_COLOR,
    PLAIN_TEXT,
    SERIES_COLOR,
    panels,
    plot_data_of,
    reason,
)

_LISTED = {"color": LISTED_COLOR, "linestyle": "--"}


class AnomalyNeighborsDisplay:
    """A panel for each of the best anomalies, drawn over the window that matches it best.

    Windows that were compared by shape are drawn z-normalised. Create it with `from_estimator`,
    or with `from_query` to draw the matches of a pattern.

    Attributes
    ----------
    figure_ : Figure
        The figure.
    axes_ : list of Axes
        The panels, best anomaly first.
    """

    def __init__(
        self, plot_data: PlotData, labels: tuple[str, str] = ("anomaly", "nearest neighbour")
    ) -> None:
        self._plot_data, self._labels = plot_data, labels

    @classmethod
    def from_estimator(cls, estimator: Any, X: Any = None, **options: Any) -> Self:
        """Plot the anomalies; the arguments are those of `DiscordHeatmapDisplay.from_estimator`."""
        return cls(plot_data_of(estimator, X)).plot(**options)

    @classmethod
    def from_query(
        cls, X: Any, query: Any, top_k: int = 3, *, ax: Any = None, **params: Any
    ) -> Self:
        """Plot each match that `~skpalmad.find_similar` gives for these arguments, over the query.

        The panels include the query's context. `ax` is as for `plot`.
        """
        arguments = signature(find_similar).bind(X, query, top_k, **params)
        arguments.apply_defaults()
        recording, pattern, table = search_similar(arguments.arguments)
        reference = np.zeros((len(recording.channels), pattern.values.shape[1]))
        reference[pattern.channels] = pattern.values
        plot_data = PlotData(
            recording.channels,
            recording.rows,
            reference,
            table["length"].to_numpy()[:1],
            table,
            table.assign(neighbor=0, is_flagged=True),
            score_name="score",
            by_shape=arguments.arguments["metric"] == "znorm",
            names=recording.titles or [f"channel {k}" for k in range(len(reference))],
        )
        return cls(plot_data, ("match", "query")).plot(ax, n_anomalies=top_k)

    def plot(self, ax: Any = None, *, n_anomalies: int = 3) -> Self:
        """Draw, without searching again.

        Parameters
        ----------
        ax : Axes or sequence of Axes, default=None
            One Axes to split, or one for each anomaly. By default a new figure is made.
        n_anomalies : int, default=3
            How many anomalies to show, if there are as many.

        Returns
        -------
        self
            The display.
        """
        n_anomalies = check_integer("n_anomalies", n_anomalies, 1)
        anomalies = self._plot_data.anomalies.head(n_anomalies)
        count = np.size(ax) if np.ndim(ax) else max(len(anomalies), 1)
        self.axes_ = panels(ax, [1] * count, (8, 0.4 + 1.9 * count), share_x=False)
        self.figure_ = self.axes_[0].figure
        for panel, anomaly in zip(self.axes_, anomalies.itertuples(), strict=False):
            self._draw(panel, anomaly)
        if anomalies.empty:
            self.axes_[0].set_title("No matches" if self._labels[0] == "match" else "No anomalies")
        else:
            self.axes_[0].legend(fontsize="small")
        self.axes_[-1].set_xlabel("points from the window's start")
        return self

    def _draw(self, ax: Any, anomaly: Any) -> None:
        plot_data, view = self._plot_data, getattr(anomaly, "view", None)
        own = plot_data.channels[anomaly.channel, anomaly.start : anomaly.end]
        other = plot_data.reference[anomaly.channel, anomaly.neighbor :][
            : len(own) * (anomaly.neighbor >= 0)
        ]
        by_shape = plot_data.by_shape if view is None else view == "shape"
        if by_shape:
            own, other = _z_scores(own), _z_scores(other)
        marker = "o" if len(own) < 8 else None
        ax.plot(
            other,
            color=SERIES_COLOR,
            linewidth=1,
            alpha=0.7,
            marker=marker,
            label=self._labels[1],
        )
        style = {"color": ANOMALY_COLOR} if anomaly.is_flagged else _LISTED
        ax.plot(own, linewidth=1.4, marker=marker, label=self._labels[0], **style)
        ax.set_ylabel("z-score" if by_shape else "value")
        row = int(plot_data.rows.at(np.array(anomaly.start)))
        start = (
            plot_data.origin + row if plot_data.rows.times is None else plot_data.rows.times[row]
        )
        details = [f"from {start}", f"length {anomaly.length}", f"score {anomaly.score:.3g}"]
        details += reason(plot_data, anomaly) + ([] if anomaly.is_flagged else ["not flagged"])
        ax.set_title(
            f"{anomaly.rank}: " + ", ".join(details), loc="left", fontsize="medium", **PLAIN_TEXT
        )


def _z_scores(window: np.ndarray) -> np.ndarray:
    if not np.isfinite(window).any():
        return window
    window = np.ldexp(window, -np.frexp(np.nanmax(np.abs(window)))[1])
    spread = np.nanstd(window)
    return (window - np.nanmean(window)) / (spread if spread > FLAT_ROUNDING else np.inf)
