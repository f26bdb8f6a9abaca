"""The time index of a series: checking it, and storing it as plain data."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from .._common import warn


def time_index(X: Any) -> pd.Index | None:
    index = getattr(X, "index", None)
    if not isinstance(index, pd.Index):
        return None
    if isinstance(index.dtype, pd.ArrowDtype) and index.dtype.kind in "mM":
        index = pd.Index(index.to_list(), name=index.name)
    is_time = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex)
    return index if is_time else None


def warn_if_irregular(index: pd.Index | None) -> None:
    if index is None or len(index) < 3:
        return
    if not index.is_monotonic_increasing:
        warn(
            "The time index of X is not sorted, and rows are taken in the order given. "
            "Sort it first: X.sort_index()."
        )
        return
    steps = np.diff(index.asi8)
    # A rate such as 360 Hz is no whole number of ticks, so its steps differ a little.
    is_even = steps.min() > 0 and np.ptp(steps) <= steps.min() // 100
    if not is_even and not _follows_calendar(index):
        warn(
            "The time index of X is unevenly spaced, and rows are taken as equally far apart. "
            "Put it on a regular grid with X.resample(...).mean(); gaps may stay NaN."
        )


def _follows_calendar(index: pd.Index) -> bool:
    """Months and business days are uneven in seconds but regular all the same."""
    with warnings.catch_warnings(action="ignore"):  # of a coming change in its type
        return getattr(index, "inferred_freq", None) is not None


def pack_times(index: pd.Index | None) -> dict[str, Any] | None:
    """pandas does not promise that its objects unpickle in later versions; arrays do."""
    if index is None:
        return None
    if isinstance(index, pd.PeriodIndex):
        return {"values": index.asi8.copy(), "period": index.freqstr, "zone": None}
    zone = getattr(index, "tz", None)
    naive = index if zone is None else index.tz_convert(None)
    return {"values": naive.to_numpy(copy=True), "period": None, "zone": zone}


def unpack_times(packed: dict[str, Any] | None) -> pd.Index | None:
    if packed is None:
        return None
    if packed["period"] is not None:
        return pd.PeriodIndex.from_ordinals(packed["values"], freq=packed["period"])
    index = pd.Index(packed["values"])
    return index if packed["zone"] is None else index.tz_localize("UTC").tz_convert(packed["zone"])
