"""What all displays share: their data, taken from a fitted estimator, their colours and panels."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._base import SeriesEstimator
from .._results.plot_data import PlotData

ANOMALY_COLOR = "#c0392b"
BAND_COLOR = "#c6dbef"
LISTED_COLOR = "#7f8c8d"
SERIES_COLOR = "#34495e"
# For text with the user's names or ids, in which Matplotlib would read "$" or "_" as markup.
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


def plot_data_of(estimator: Any, X: Any) -> PlotData:
    """Gather what to draw of X from a fitted estimator, or a pipeline that ends in one."""
    index = getattr(X, "index", None)
    if isinstance(estimator, Pipeline):
        if X is not None and len(estimator) > 1:
            X = estimator[:-1].transform(X)
        estimator = estimator[-1]
    if not isinstance(estimator, SeriesEstimator):
        raise TypeError(
            "Expected a fitted PALMADDetector, PALMADEnsemble or PALMADMonitor, got "
            f"{type(estimator).__name__}. Pass the detector_ of an annotator, or the "
            "best_estimator_ of a search."
        )
    check_is_fitted(estimator)
    plot_data = estimator._plot_data(X)
    is_dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    if plot_data.rows.times is None and is_dated and len(index) == plot_data.channels.shape[1]:  # type: ignore[arg-type]
        plot_data = replace(
            plot_data, rows=replace(plot_data.rows, times=index)
        )  # a pipeline dropped them
    numbered = [f"channel {channel}" for channel in range(len(plot_data.channels))]
    names = list(getattr(estimator, "feature_names_in_", plot_data.names or numbered))
    return replace(plot_data, names=names)


def reason(plot_data: PlotData, anomaly: Any) -> list[str]:
    """Name an anomaly's channel and view, where there is more than one."""
    channel = [plot_data.names[anomaly.channel]] if len(plot_data.channels) > 1 else []
    return channel + ([anomaly.view] if hasattr(anomaly, "view") else [])


def pyplot() -> Any:
    try:
        import matplotlib.pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install the extra: pip install '.[plot]' in a clone."
        ) from error
    return matplotlib.pyplot


def panels(ax: Any, heights: list[float], size: tuple[float, float], *, share_x: bool) -> list[Any]:
    """Stack Axes in a new figure or in the place of one `ax`; or return the given ones."""
    if ax is None:
        figure = pyplot().figure(figsize=size, layout="constrained")
        grid = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    elif np.ndim(ax) == 0:
        if len(heights) == 1:
            return [ax]
        ax.set_axis_off()
        # Children of `ax` follow it, wherever a layout puts it.
        edges = 1 - np.cumsum([0, *heights]) / sum(heights)
        gap = 0.02 if share_x else 0.3 / len(heights)
        extents = zip(edges[1:], -np.diff(edges) - gap, strict=True)
        return _linked([ax.inset_axes((0, low, 1, height)) for low, height in extents], share_x)
    elif np.size(ax) == len(heights):
        return _linked(list(np.ravel(ax)), share_x)
    else:
        raise ValueError(f"ax must be one Axes or {len(heights)} of them, got {np.size(ax)}.")
    return _linked(list(grid.subplots(squeeze=False)[:, 0]), share_x)


def _linked(axes: list[Any], share_x: bool) -> list[Any]:
    for upper in axes[:-1] if share_x else ():
        if not upper.get_shared_x_axes().joined(upper, axes[-1]):
            upper.sharex(axes[-1])
        upper.tick_params(labelbottom=False)
    return axes
