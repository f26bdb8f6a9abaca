"""The time axis, and series along it."""

from typing import Any

import numpy as np
import pandas as pd

from .._results.plot_data import PlotData

_LINE_POINTS = 4000


def thinned(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Reduce a long line to its envelope, which looks the same and keeps every spike."""
    if len(y) <= 2 * _LINE_POINTS:
        return x, y
    x, low, high = envelope(x, y, y)
    return x.repeat(2), np.column_stack([low, high]).ravel()


def envelope(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, ...]:
    edges = np.linspace(0, len(x), min(_LINE_POINTS, len(x)), endpoint=False).astype(int)
    return x[edges], np.fmin.reduceat(low, edges), np.fmax.reduceat(high, edges)


def _sorted_times(plot_data: PlotData) -> pd.Index | None:
    """Return the times to draw along; None for a panel, whose series follow each other."""
    times = plot_data.rows.by_place().times
    return (
        times
        if times is not None and plot_data.rows.ids is None and times.is_monotonic_increasing
        else None
    )


def places_along(plot_data: PlotData, ax: Any) -> np.ndarray:
    """Return the x coordinate of each point and of the series' end, and set up the axis."""
    times, size = _sorted_times(plot_data), plot_data.channels.shape[1]
    held = np.sort(plot_data.rows.places_of(size))
    if isinstance(times, pd.DatetimeIndex | pd.PeriodIndex):
        from matplotlib import dates

        times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
        ax.xaxis_date(times.tz)
        ax.xaxis.set_major_formatter(
            dates.ConciseDateFormatter(ax.xaxis.get_major_locator(), times.tz)
        )
        places = dates.date2num((times if times.tz is None else times.tz_convert(None)).to_numpy())
    else:
        ax.set_xlabel("position")
        places = plot_data.origin + np.arange(len(held), dtype=float)
    return np.append(np.interp(np.arange(size), held, places), 2 * places[-1] - places[-2])


def in_positions(zoom: tuple[Any, Any]) -> bool:
    return all(end is None or isinstance(end, int | np.integer) for end in zoom)


def zoomed(plot_data: PlotData, zoom: tuple[Any, Any] | None) -> tuple[int, int]:
    """Convert a `zoom` in positions or times to the first and stop place."""
    held, times = (
        np.sort(plot_data.rows.places_of(plot_data.channels.shape[1])),
        _sorted_times(plot_data),
    )
    low, high = zoom or (None, None)
    if in_positions((low, high)):
        part = slice(
            *(max(end - plot_data.origin, 0) if end and end > 0 else end for end in (low, high))
        )
    elif times is not None:
        part = times.slice_indexer(low, high)
    else:
        raise ValueError(f"zoom={zoom!r} needs a sorted time index on X. Pass whole positions.")
    if not len(held[part]):
        raise ValueError(f"zoom={zoom!r} holds no point of X. Pass (start, end) inside the series.")
    return int(held[part][0]), int(held[part][-1]) + 1
