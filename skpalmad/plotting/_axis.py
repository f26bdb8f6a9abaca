"""The time axis, and series along it."""

from typing import Any

import numpy as np
import pandas as pd

from .._results import Scene

_LINE_POINTS = 4000


def thinned(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The envelope of a long line looks the same, and keeps every spike."""
    if len(y) <= 2 * _LINE_POINTS:
        return x, y
    x, low, high = envelope(x, y, y)
    return x.repeat(2), np.column_stack([low, high]).ravel()


def envelope(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, ...]:
    edges = np.linspace(0, len(x), min(_LINE_POINTS, len(x)), endpoint=False).astype(int)
    return x[edges], np.fmin.reduceat(low, edges), np.fmax.reduceat(high, edges)


def _sorted_times(scene: Scene) -> pd.Index | None:
    """The series of a panel are drawn one after the other, so by position."""
    times = scene.rows.times
    return (
        times
        if times is not None and scene.rows.ids is None and times.is_monotonic_increasing
        else None
    )


def places_along(scene: Scene, ax: Any) -> np.ndarray:
    """The x coordinate of each point and of the series' end; sets up the axis to match."""
    times, size = _sorted_times(scene), scene.channels.shape[1]
    held = np.sort(scene.rows.pick(np.arange(size)))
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
        places = scene.origin + np.arange(len(held), dtype=float)
    return np.append(np.interp(np.arange(size), held, places), 2 * places[-1] - places[-2])


def zoomed(scene: Scene, zoom: tuple[Any, Any] | None) -> tuple[int, int]:
    held, times = np.sort(scene.rows.pick(np.arange(scene.channels.shape[1]))), _sorted_times(scene)
    low, high = zoom or (None, None)
    if all(end is None or isinstance(end, int | np.integer) for end in (low, high)):
        part = slice(
            *(max(end - scene.origin, 0) if end and end > 0 else end for end in (low, high))
        )
    elif times is not None:
        part = times.slice_indexer(low, high)
    else:
        raise ValueError(f"zoom={zoom!r} needs a sorted time index on X. Pass whole positions.")
    if not len(held[part]):
        raise ValueError(f"zoom={zoom!r} holds no point of X. Pass (start, end) inside the series.")
    return int(held[part][0]), int(held[part][-1]) + 1
