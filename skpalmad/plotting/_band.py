"""The series in the band that was expected of it."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from .._common import covered, runs
from .._parameters import check_integer
from .._results.plot_data import PlotData
from ._axis import envelope, in_positions, places_along, thinned, zoomed
from ._base import BAND_COLOR, PLAIN_TEXT, SERIES_COLOR, panels, plot_data_of
from ._marks import apart, number, shade


class ExpectedBandDisplay:
    """The series, the band of ordinary values, and the flagged stretches with their reasons.

    There is a panel for each channel that has a flagged anomaly, most anomalous first; of several
    series, for the worst few ids or a chosen one. Create it with `from_estimator`.

    Attributes
    ----------
    figure_ : Figure
        The figure.
    axes_ : list of Axes
        The panels, which share their x axis if they are of one id.
    """

    def __init__(self, plot_data: PlotData) -> None:
        if plot_data.band is None:
            raise TypeError("Only PALMADEnsemble has an expected band. Fit one, and pass that.")
        self._plot_data = plot_data
        self._series: dict[Any, _Series] = {}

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
        id: Any = None,
        n_ids: int = 3,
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
            The most panels for one series.
        id : default=None
            Of several series, the one to draw. By default those with the worst anomalies are drawn
            or, given a `zoom` in positions of X, all as one.
        n_ids : int, default=3
            The most series. One without a flagged anomaly is drawn only if none has any.

        Returns
        -------
        self
            The display.
        """
        n_anomalies = check_integer("n_anomalies", n_anomalies, 0)
        n_channels = check_integer("n_channels", n_channels, 1)
        shown = self._chosen(id, check_integer("n_ids", n_ids, 1), zoom)
        channels = [series.channels_in(zoom)[:n_channels] for series in shown]
        count = sum(map(len, channels))
        self.axes_ = panels(ax, [1] * count, (11, 0.4 + 3.4 * count), share_x=len(shown) == 1)
        self.figure_, axes = self.axes_[0].figure, iter(self.axes_)
        for series, own in zip(shown, channels, strict=True):
            for channel in own:
                series.draw(next(axes), channel, zoom, n_anomalies)
        return self

    def _chosen(self, id: Any, n_ids: int, zoom: tuple[Any, Any] | None) -> list["_Series"]:
        whole, by_id = self._plot_data, self._plot_data.by_id
        if id is not None and id not in by_id:
            known = f"one such as {list(by_id)[:3]}" if by_id else "None, since this is one series"
            raise ValueError(f"There is no id {id!r} to draw. Pass {known}.")
        is_by_position = zoom is not None and whole.rows.ids is not None and in_positions(zoom)
        if id is None and (not by_id or is_by_position):
            return [self._series.setdefault((), _Series(whole, ""))]
        shown = []
        for name in list(by_id)[:n_ids] if id is None else [id]:
            if name not in self._series:
                self._series[name] = _Series(replace(by_id[name](), names=whole.names), f"{name}: ")
            shown.append(self._series[name])
        return [own for own in shown if own.is_flagged] or shown[:1]


class _Series:
    """One series as it is drawn, with a `prefix` to its channels' names."""

    def __init__(self, plot_data: PlotData, prefix: str) -> None:
        self._plot_data, self._prefix = plot_data, prefix
        self.is_flagged = bool(plot_data.anomalies.is_flagged.any())

    @cached_property
    def _band(self) -> np.ndarray:
        assert self._plot_data.band is not None
        return self._plot_data.band()

    def channels_in(self, zoom: tuple[Any, Any] | None) -> list[int]:
        """List the channels with a flagged anomaly, or else one."""
        rows = self._anomalies_in(*zoomed(self._plot_data, zoom))
        flagged = rows[rows.is_flagged]
        involved = [c for row in flagged.itertuples() for c in (row.channel, *row.channels)]
        return list(dict.fromkeys(involved or rows.channel[:1].tolist() or [0]))

    def draw(self, ax: Any, channel: int, zoom: tuple[Any, Any] | None, n_anomalies: int) -> None:
        (first, stop), places = zoomed(self._plot_data, zoom), places_along(self._plot_data, ax)
        ax.set_xlim(places[first], places[stop])
        if ax.get_shared_x_axes().get_siblings(ax)[1:] and not ax.xaxis.get_ticklabels():
            ax.set_xlabel("")
        flagged = (rows := self._anomalies_in(first, stop))[rows.is_flagged]
        is_own = np.array([channel in each for each in flagged.channels], dtype=bool)
        self._draw_band(ax, channel, places, slice(first, stop))
        self._shade(ax, places, flagged[is_own], flagged[~is_own])
        self._explain(ax, places, flagged[is_own].head(n_anomalies))

    def _anomalies_in(self, first: int, stop: int) -> pd.DataFrame:
        rows = self._plot_data.anomalies
        return rows[(rows.start < stop) & (rows.end > first)]

    def _draw_band(self, ax: Any, channel: int, places: np.ndarray, part: slice) -> None:
        plot_data, edges = self._plot_data, self._band[1:, channel, part]
        ax.plot(*thinned(places[part], plot_data.channels[channel, part]), c=SERIES_COLOR, lw=0.6)
        # Taken first, since a band that is wide in places would flatten the series.
        low, high = ax.get_ylim()
        limits = low - (high - low) / 2, high + (high - low) / 2
        edges = np.where(np.isinf(edges), edges.clip(*limits), edges)  # a side that is not watched
        ax.fill_between(*envelope(places[part], *edges), color=BAND_COLOR, linewidth=0)
        ax.set_ylim(np.clip(ax.get_ylim(), *limits))
        ax.set_ylabel(self._prefix + str(plot_data.names[channel]), **PLAIN_TEXT)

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
                style = {"xycoords": "axes fraction", "textcoords": "offset points", **PLAIN_TEXT}
                ax.annotate(
                    "\n".join(column), (left, 1), (0, 16), size="small", va="bottom", **style
                )
