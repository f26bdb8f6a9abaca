"""The series in the band that was expected of it."""

from typing import Any, Self

import numpy as np
import pandas as pd

from .._common import covered, runs
from .._parameters import check_integer
from .._results.plot_data import PlotData
from ._axis import envelope, places_along, thinned, zoomed
from ._base import BAND_COLOR, SERIES_COLOR, panels, plot_data_of
from ._marks import apart, number, shade


class ExpectedBandDisplay:
    """The series, the band of ordinary values, and the flagged stretches with their reasons.

    There is a panel for each channel that has a flagged anomaly, most anomalous first. Create it
    with `from_estimator`.

    Attributes
    ----------
    figure_ : Figure
        The figure.
    axes_ : list of Axes
        The panels, which share their x axis.
    """

    def __init__(self, plot_data: PlotData) -> None:
        if plot_data.band is None:
            raise TypeError("Only PALMADEnsemble has an expected band. Fit one, and pass that.")
        self._plot_data, self._band = plot_data, plot_data.band()

    @classmethod
    def from_estimator(cls, estimator: Any, X: Any = None, **options: Any) -> Self:
        """Plot a fitted ensemble; the arguments are as for `DiscordHeatmapDisplay`."""
        return cls(plot_data_of(estimator, X)).plot(**options)

    def plot(
        self,
        ax: Any = None,
        *,
        zoom: tuple[Any, Any] | None = None,
        n_anomalies: int = 8,
        n_channels: int = 4,
    ) -> Self:
        """Draw, without scoring again.

        Parameters
        ----------
        ax : Axes or sequence of Axes, default=None
            One Axes to split, or one for each panel. By default a new figure is made.
        zoom : pair, default=None
            As for `DiscordHeatmapDisplay.plot`.
        n_anomalies : int, default=8
            How many of a panel's flagged anomalies to number and explain. All are shaded.
        n_channels : int, default=4
            The most panels.

        Returns
        -------
        self
            The display.
        """
        plot_data, n_anomalies = self._plot_data, check_integer("n_anomalies", n_anomalies, 0)
        first, stop = zoomed(plot_data, zoom)
        rows = plot_data.anomalies[
            (plot_data.anomalies.start < stop) & (plot_data.anomalies.end > first)
        ]
        flagged = rows[rows.is_flagged]
        involved = [c for row in flagged.itertuples() for c in (row.channel, *row.channels)]
        channels = list(dict.fromkeys(involved or rows.channel[:1].tolist() or [0]))
        channels = channels[: check_integer("n_channels", n_channels, 1)]
        size = 11, 0.4 + 3.4 * len(channels)
        self.axes_ = panels(ax, [1] * len(channels), size, share_x=True)
        self.figure_ = self.axes_[0].figure
        places = places_along(plot_data, self.axes_[-1])
        self.axes_[-1].set_xlim(places[first], places[stop])
        for panel, channel in zip(self.axes_, channels, strict=True):
            is_own = np.array([channel in each for each in flagged.channels], dtype=bool)
            self._draw(panel, channel, places, slice(first, stop))
            self._shade(panel, places, flagged[is_own], flagged[~is_own])
            self._explain(panel, places, flagged[is_own].head(n_anomalies))
        return self

    def _draw(self, ax: Any, channel: int, places: np.ndarray, part: slice) -> None:
        plot_data, (_, lower, upper) = self._plot_data, self._band[:, channel, part]
        ax.plot(*thinned(places[part], plot_data.channels[channel, part]), c=SERIES_COLOR, lw=0.6)
        # Taken first, since a band that is wide in places would flatten the series.
        limits = ax.get_ylim()
        ax.fill_between(*envelope(places[part], lower, upper), color=BAND_COLOR, linewidth=0)
        margin = (limits[1] - limits[0]) / 2
        ax.set_ylim(np.clip(ax.get_ylim(), limits[0] - margin, limits[1] + margin))
        ax.set_ylabel(plot_data.names[channel])

    def _shade(self, ax: Any, places: np.ndarray, own: pd.DataFrame, others: pd.DataFrame) -> None:
        """Shade what `predict` flags, less what only other channels account for."""
        assert self._plot_data.flagged is not None
        is_own, is_other = (covered(len(places) - 1, r.start, r.end) for r in (own, others))
        for start, end in zip(*runs(self._plot_data.flagged & (is_own | ~is_other)), strict=True):
            shade(ax, places[start], places[end])

    def _explain(self, ax: Any, places: np.ndarray, rows: pd.DataFrame) -> None:
        middles = (places[rows.start] + places[rows.end]) / 2
        lines = []
        for place, row in zip(apart(ax, middles), rows.itertuples(), strict=True):
            number(ax, place, row)
            lines.append(f"{row.rank}: {getattr(row, 'reason', row.view)}")
        if lines:
            half = (len(lines) + 1) // 2
            for left, column in (0, lines[:half]), (0.5, lines[half:]):
                where = {"xycoords": "axes fraction", "textcoords": "offset points"}
                ax.annotate(
                    "\n".join(column), (left, 1), (0, 16), size="small", va="bottom", **where
                )
