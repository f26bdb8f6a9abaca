"""The paper's figure: the series above its discord heatmap."""

from typing import Any, Self

import numpy as np

from .._parameters import check_integer
from .._results.plot_data import PlotData
from ._axis import places_along, thinned, zoomed
from ._base import PLAIN_TEXT, SERIES_COLOR, panels, plot_data_of, pyplot, reason
from ._marks import apart, number, shade

_MOST_COLUMNS, _MOST_ROWS = 1000, 200
# A cell of the heatmap takes at least this many pixels, so that resampling cannot drop it.
_CELL_PIXELS = 2


class DiscordHeatmapDisplay:
    """The series with its anomalies shaded, above the length × time heatmap of its discords.

    Each discord is painted over its whole span, and cells are pooled by their maximum, so one
    discord stays visible among a million points. Create it with `from_estimator`.

    Attributes
    ----------
    figure_ : Figure
        The figure.
    series_ax_, heatmap_ax_ : Axes
        The upper and lower panel, which share their x axis.
    mesh_ : QuadMesh
        The pooled heatmap.
    """

    def __init__(self, plot_data: PlotData) -> None:
        self._plot_data = plot_data

    @classmethod
    def from_estimator(cls, estimator: Any, X: Any = None, **options: Any) -> Self:
        """Plot what a fitted detector finds.

        Parameters
        ----------
        estimator : PALMADDetector, PALMADEnsemble or PALMADMonitor
            A fitted estimator, or a pipeline that ends in one.
        X : array-like of shape (n,) or (n, channels), default=None
            The series; the fitted one by default.
        **options
            Passed to `plot`.

        Returns
        -------
        DiscordHeatmapDisplay
            The display, drawn.
        """
        return cls(plot_data_of(estimator, X)).plot(**options)

    def plot(
        self,
        ax: Any = None,
        *,
        zoom: tuple[Any, Any] | None = None,
        n_anomalies: int = 5,
        cmap: Any = "Reds",
        colorbar: bool = True,
    ) -> Self:
        """Draw, without searching again.

        Parameters
        ----------
        ax : Axes or pair of Axes, default=None
            One Axes is split in two. By default a new figure is made.
        zoom : pair, default=None
            The part to show: positions ``(start, end)`` with the end excluded or, with a time
            index, the first and last time. Either may be None.
        n_anomalies : int, default=5
            How many of the best anomalies to number. Those that `predict` flags are shaded, and
            the others outlined in grey.
        cmap : str or Colormap, default="Reds"
            The heatmap's colours.
        colorbar : bool, default=True
            Whether to add a colour bar.

        Returns
        -------
        self
            The display.
        """
        plot_data, n_anomalies = self._plot_data, check_integer("n_anomalies", n_anomalies, 0)
        first, stop = zoomed(plot_data, zoom)
        self.series_ax_, self.heatmap_ax_ = panels(ax, [1, 1.3], (10, 5), share_x=True)
        self.figure_ = self.heatmap_ax_.figure
        places = places_along(plot_data, self.heatmap_ax_)
        self.heatmap_ax_.set_xlim(places[first], places[stop])
        self._draw_series(places, first, stop)
        self._shade(places, first, stop, n_anomalies)
        self._draw_heatmap(places, first, stop, cmap)
        if colorbar:
            bar = self.heatmap_ax_.inset_axes((1.01, 0, 0.015, 1))
            self.figure_.colorbar(self.mesh_, cax=bar, label=plot_data.score_name)
        return self

    def _draw_series(self, places: np.ndarray, first: int, stop: int) -> None:
        plot_data, ax = self._plot_data, self.series_ax_
        color = SERIES_COLOR if len(plot_data.channels) == 1 else None
        lines = [
            ax.plot(*thinned(places[first:stop], x[first:stop]), color=color, linewidth=0.6)[0]
            for x in plot_data.channels
        ]
        if 1 < len(lines) <= 10:
            # Names are set afterwards, as a legend drops those that start with an underscore.
            legend = ax.legend(
                lines, [""] * len(lines), loc="lower left", fontsize="small", ncols=5
            )
            for text, name in zip(legend.get_texts(), plot_data.names, strict=True):
                text.set(text=name, **PLAIN_TEXT)
        ax.set_ylabel("value")

    def _shade(self, places: np.ndarray, first: int, stop: int, n_anomalies: int) -> None:
        ax, rows = self.series_ax_, self._plot_data.anomalies.head(n_anomalies)
        rows = rows[(rows.start < stop) & (rows.end > first)]
        edges = places[np.maximum(rows.start, first)], places[np.minimum(rows.end, stop)]
        middles = apart(ax, np.mean(edges, axis=0))
        for row, left, right, middle in zip(rows.itertuples(), *edges, middles, strict=True):
            shade(ax, left, right, is_flagged=row.is_flagged)
            style = number(ax, middle, row)
            if hasattr(row, "view"):
                style |= {"ha": "right", "va": "top", "rotation": "vertical", "size": "small"}
                ax.text(
                    middle, 0.98, ", ".join(reason(self._plot_data, row)), **style, **PLAIN_TEXT
                )

    def _draw_heatmap(self, places: np.ndarray, first: int, stop: int, cmap: Any) -> None:
        plot_data, ax, lengths = self._plot_data, self.heatmap_ax_, self._plot_data.lengths
        box = ax.get_window_extent()
        columns = _edges(first, stop, min(_MOST_COLUMNS, box.width / _CELL_PIXELS))
        rows = _edges(0, len(lengths), min(_MOST_ROWS, box.height / _CELL_PIXELS))
        shown = plot_data.discords[
            (plot_data.discords.start < stop) & (plot_data.discords.end > first)
        ]
        shown = shown.sort_values("score")
        row = np.searchsorted(lengths[rows[:-1]], shown.length, side="right") - 1
        left = np.maximum(np.searchsorted(columns, shown.start, side="right") - 1, 0)
        right = np.searchsorted(columns, shown.end)
        image = np.zeros((len(rows) - 1, len(columns) - 1))
        for y, x0, x1, score in zip(row, left, right, shown.score, strict=True):
            image[y, x0:x1] = score

        last_step = lengths[-1] - lengths[-2] if len(lengths) > 1 else 1
        heights = np.append(lengths, lengths[-1] + last_step)[rows] - 0.5
        top = plot_data.discords.score.max() if len(plot_data.discords) else 1.0
        self.mesh_ = ax.pcolormesh(
            places[columns], heights, image, cmap=cmap, vmin=0, vmax=top, rasterized=True
        )
        ax.yaxis.set_major_locator(pyplot().MaxNLocator("auto", integer=True, min_n_ticks=1))
        if (
            len(lengths) > 2
            and lengths[-1] > 8 * lengths[0]
            and last_step > lengths[1] - lengths[0]
        ):
            ax.set_yscale("log", base=2)
            ax.yaxis.set_major_formatter("{x:.0f}")
        ax.set_ylabel("length")


def _edges(first: int, stop: int, most: float) -> np.ndarray:
    return np.linspace(first, stop, max(int(min(most, stop - first)), 1) + 1).round().astype(int)
