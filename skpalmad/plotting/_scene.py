"""What the displays draw, taken from a fitted detector."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._input import time_index, unpack_times
from .._plan import Settings
from .._results import rank_anomalies
from ..detector import PALMADDetector

ANOMALY_COLOR = "#c0392b"
SERIES_COLOR = "#34495e"


@dataclass(frozen=True)
class Scene:
    channels: np.ndarray
    reference: np.ndarray  # where the neighbours are
    names: list[str]
    times: pd.Index | None
    lengths: np.ndarray
    discords: pd.DataFrame
    anomalies: pd.DataFrame
    settings: Settings


def scene_of(estimator: Any, X: Any) -> Scene:
    times = time_index(X)
    if isinstance(estimator, Pipeline):
        if X is not None and len(estimator) > 1:
            X = estimator[:-1].transform(X)
        estimator = estimator[-1]
    if not isinstance(estimator, PALMADDetector):
        raise TypeError(
            f"Expected a fitted PALMADDetector, got {type(estimator).__name__}. Pass the "
            "detector_ of an annotator, or the best_estimator_ of a search."
        )
    check_is_fitted(estimator)
    fitted = estimator._fitted
    if X is None:
        channels = reference = fitted.channels
        findings, times = fitted.findings, unpack_times(fitted.times)
    else:
        job = estimator._prepare(X)[1]
        channels, findings = job.channels, estimator._findings(fitted, job)
        reference = channels if job.reference is None else job.reference
    if times is not None and len(times) != channels.shape[1]:
        times = None
    default_names = [f"channel {channel}" for channel in range(len(channels))]
    names = list(getattr(estimator, "feature_names_in_", default_names))
    discords = findings.discords(times)
    anomalies = rank_anomalies(discords)
    return Scene(
        channels, reference, names, times, fitted.lengths, discords, anomalies, fitted.settings
    )


def pyplot() -> Any:
    try:
        import matplotlib.pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install the extra: pip install '.[plot]' in a clone."
        ) from error
    return matplotlib.pyplot


def panels(ax: Any, heights: list[float], size: tuple[float, float], *, share_x: bool) -> list[Any]:
    """Axes stacked in a new figure or in the place of one `ax`; or the given ones."""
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
        spans = zip(edges[1:], -np.diff(edges) - gap, strict=True)
        return _linked([ax.inset_axes((0, low, 1, height)) for low, height in spans], share_x)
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
