"""Dask's frames and xarray's arrays, as an array of values and a way back to their rows."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import dask
import dask.array
import numpy as np
import pandas as pd

from ..._input.recording import Recording, read
from ..._input.spacing import longest_regular_step, time_order

InRows = Callable[[pd.DataFrame], pd.DataFrame]
_HEAD = 10_000  # rows, which say what each column is and which steps of time are regular


class _Part(NamedTuple):
    """What one pass over a partition has found of its times."""

    size: int
    ends: np.ndarray  # the first and the last time, in ticks; empty without times
    after_gaps: np.ndarray  # the rows before which rows are missing
    timeless: np.ndarray  # the rows that have no time
    is_sorted: bool


def take_apart(X: Any, gaps: str) -> tuple[Any, InRows] | None:
    """Return the Dask array to search, and a function that restates its table in rows and times.

    The array has a NaN at each gap that is skipped. Returns None if the times are out of order.
    """
    if hasattr(X, "coords"):
        parts = [pd.Series(0.0, X.get_index(X.dims[0]))]
        head = read(parts[0].iloc[:_HEAD], gaps)
    elif hasattr(X, "divisions"):
        X = X.to_frame() if X.ndim == 1 else X
        parts = X.to_delayed()
        head = read(X.partitions[0].map_partitions(pd.DataFrame.head, _HEAD).compute(), gaps)
        head.warn()
        if head.rows.ids is not None:
            raise ValueError(
                "A Dask frame of several series cannot be searched in parts. Pass one."
            )
    else:
        return X, lambda table: table
    some = head.rows.by_place().times
    step = np.inf if some is None or gaps == "warn" else longest_regular_step(some, gaps)
    found = dask.compute(*map(dask.delayed(partial(_inspect, head=head, step=step)), parts))
    edges = np.cumsum([0, *(part.size for part in found)])
    has_times = np.array([len(part.ends) > 0 for part in found])
    between = np.diff(np.concatenate([part.ends for part in found]))[1::2]
    if (between < 0).any() or not all(part.is_sorted for part in found):
        return None
    within = [first + part.after_gaps for first, part in zip(edges[:-1], found, strict=True)]
    after_gaps = np.sort(np.concatenate([edges[:-1][has_times][1:][between > step], *within]))
    if hasattr(X, "coords"):
        values = X.data
    else:
        values = X[head.names].map_partitions(pd.DataFrame.astype, float)
        values = values.to_dask_array(np.diff(edges).tolist())
    timeless = [first + part.timeless for first, part in zip(edges[:-1], found, strict=True)]
    if any(map(len, timeless)):
        values = values.astype(float).copy()
        values[np.concatenate(timeless)] = np.nan
    if len(after_gaps):
        values = dask.array.insert(values.astype(float), after_gaps, np.nan, axis=0)

    def in_rows(table: pd.DataFrame) -> pd.DataFrame:
        if some is None:
            return table
        seams = after_gaps + np.arange(len(after_gaps))
        for name in "start", "end", "neighbor":
            table[name] -= np.searchsorted(seams, table[name])
        rows, where = np.unique([table["start"], table["end"] - 1], return_inverse=True)
        owners = np.searchsorted(edges, rows, "right") - 1
        wanted = {k: rows[owners == k] - edges[k] for k in np.unique(owners)}
        picked = dask.compute(
            *(dask.delayed(_times)(parts[k], head)[at] for k, at in wanted.items())
        )
        times = picked[0].append(list(picked[1:])) if picked else some
        first, last = where.reshape(2, -1)
        return table.assign(start_time=times[first], end_time=times[last])

    return values, in_rows


def _times(part: Any, head: Recording) -> Any:
    return read(part, None, head.date_order).rows.times


def _inspect(part: Any, head: Recording, step: float) -> _Part:
    """Count a partition's rows, and find where its times run backwards or further than `step`."""
    nothing = np.zeros(0, np.int64)
    if head.rows.times is None or not len(part) or (times := _times(part, head)) is None:
        return _Part(len(part), nothing, nothing, nothing, True)
    known = np.flatnonzero(times.notna())
    ticks = times.asi8[known]
    is_gap = (np.diff(ticks) > step) & (np.diff(known) == 1)
    is_sorted = bool((np.diff(time_order(times, np.zeros(len(part), np.int64))) > 0).all())
    ends, timeless = np.append(ticks[:1], ticks[-1:]), np.flatnonzero(times.isna())
    return _Part(len(part), ends, known[1:][is_gap], timeless, is_sorted)
