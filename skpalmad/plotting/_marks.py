"""Anomalies on a time axis: their shading, and labels that keep out of each other's way."""

from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from ._base import ANOMALY_COLOR, LISTED_COLOR

_LABEL_POINTS = 15  # of width, in typographic points


def shade(ax: Any, left: float, right: float, *, is_flagged: bool = True) -> None:
    # The edge keeps a span narrower than a pixel visible.
    style: dict[str, Any] = {"color": ANOMALY_COLOR, "alpha": 0.35}
    if not is_flagged:
        style = {"color": LISTED_COLOR, "fill": False, "linestyle": ":"}
    ax.axvspan(left, right, linewidth=1, zorder=3, **style)


def apart(ax: Any, wanted: np.ndarray) -> np.ndarray:
    """Place labels as near to where they are wanted as they can be without touching."""
    low, high = ax.get_xlim()
    width = ax.get_window_extent().width * 72 / ax.figure.dpi
    gap = (high - low) * min(_LABEL_POINTS / width, 1 / max(len(wanted), 1))
    order = np.argsort(wanted)
    steps = gap * np.arange(len(wanted))
    slack = isotonic_regression(wanted[order] - steps).x if len(wanted) else steps
    placed = np.empty(len(wanted))
    placed[order] = np.clip(slack, low + gap / 2, high - gap * (len(wanted) - 0.5)) + steps
    return placed


def number(ax: Any, place: float, row: Any) -> dict[str, Any]:
    """Write a row's rank above the panel; returns the style, for further labels."""
    color = ANOMALY_COLOR if row.is_flagged else LISTED_COLOR
    style = {"color": color, "transform": ax.get_xaxis_transform()}
    ax.text(place, 1, row.rank, ha="center", va="bottom", **style)
    return style
