"""Dask's frames and xarray's arrays, as an array of values and a way to the times of some rows."""

from collections.abc import Callable
from typing import Any

import dask
import numpy as np
import pandas as pd

from ..._input.recording import read

WithTimes = Callable[[pd.DataFrame], pd.DataFrame]
_HEAD = 10_000  # rows, which say what each column is


def take_apart(X: Any) -> tuple[Any, WithTimes]:
    """Return the Dask array to search, and a function that adds times to its table."""
    if hasattr(X, "coords"):
        index = X.get_index(X.dims[0])
        some = read(pd.Series(0.0, index[:_HEAD]), "warn").rows.times
        return X.data, lambda table: _timed(table, some, index.take)
    if not hasattr(X, "divisions"):
        return X, lambda table: table
    frame = X.to_frame() if X.ndim == 1 else X
    head = read(frame.partitions[0].map_partitions(pd.DataFrame.head, _HEAD).compute(), "warn")
    head.warn()
    if head.rows.ids is not None:
        raise ValueError("A Dask frame of several series cannot be searched in parts. Pass one.")
    sizes = frame.map_partitions(len).compute().tolist()
    values = frame[head.names].map_partitions(pd.DataFrame.astype, float).to_dask_array(sizes)

    def times_at(rows: np.ndarray) -> pd.Index:
        edges, parts = np.cumsum([0, *sizes]), frame.to_delayed()
        owners = np.searchsorted(edges, rows, "right") - 1
        first, *rest = dask.compute(
            *(
                dask.delayed(_times)(parts[k], rows[owners == k] - edges[k], head.date_order)
                for k in np.unique(owners)
            )
        )
        return first.append(rest)

    return values, lambda table: _timed(table, head.rows.times, times_at)


def _times(part: pd.DataFrame, rows: np.ndarray, date_order: str | None) -> pd.Index:
    return read(part, "warn", date_order).rows.times[rows]  # type: ignore[index]


def _timed(table: pd.DataFrame, some: Any, times_at: Callable[[np.ndarray], Any]) -> pd.DataFrame:
    """Add the discords' times to a table. `some` are a few times, or None if there are none."""
    if some is None:
        return table
    rows, where = np.unique([table["start"], table["end"] - 1], return_inverse=True)
    times, (first, last) = times_at(rows) if len(rows) else some, where.reshape(2, -1)
    return table.assign(start_time=times[first], end_time=times[last])
