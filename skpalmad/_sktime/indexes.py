"""Placing new rows among those that an adapter has already taken, by their index.

sktime passes overlapping parts of one series to `fit`, `update` and `predict`, and only their
indexes say which rows are the same.
"""

import numpy as np
import pandas as pd

from .._common import covered
from .._input.alignment import Alignment
from .._input.recording import read


def locate(X: pd.DataFrame, taken: pd.DataFrame) -> pd.Index | None:
    """Return the index that X's rows have among the taken ones, or None if they are all new."""
    known, new = read(taken, None), read(X, None) if len(X) else None
    if new is None or len(new.channels) != len(known.channels):
        return None
    rows = known.rows.at(new.rows.pick(Alignment(known, new).sources))
    index = taken.index[rows[rows >= 0]]
    if len(index) == len(X):
        return index
    return X.index if len(index) and index.equals(X.index[rows >= 0]) else None


def rows_before(index: pd.Index, taken: pd.DataFrame) -> pd.DataFrame:
    """Return the taken rows that come before `index`; in a panel, in each series."""
    is_shared = pd.Series(taken.index.isin(index), taken.index)
    ids = list(range(taken.index.nlevels - 1))
    return taken[~(is_shared.groupby(level=ids) if ids else is_shared).cummax().to_numpy(bool)]


def are_latest(index: pd.Index, rows: np.ndarray) -> bool:
    """Tell whether these rows of a sorted index come after all others; in a panel, of their id."""
    is_new = np.isin(np.arange(len(index)), rows)
    is_same_series = index.droplevel(-1).duplicated()[1:] if index.nlevels > 1 else True
    return not (is_new[:-1] & ~is_new[1:] & is_same_series).any()


def in_alerts(index: pd.Index, alerts: pd.DataFrame) -> np.ndarray:
    """Mark the rows of a sorted index that alerts cover. A fleet's count within their id."""
    first = np.zeros(len(alerts), np.int64)
    if index.nlevels > 1:
        ids = index.droplevel(-1).to_flat_index()
        starts = np.flatnonzero(~ids.duplicated())
        first = starts[ids[starts].get_indexer(pd.Index(alerts["id"], tupleize_cols=False))]
    return covered(len(index), first + alerts["start"], first + alerts["end"])


def is_counted(index: pd.Index) -> bool:
    """Tell whether an index only counts the rows from 0, as that of an array does."""
    return index.equals(pd.RangeIndex(len(index)))


def follows(new: pd.Index, past: pd.Index) -> bool:
    """Tell whether an index starts after the end of another of its kind."""
    try:
        return bool(new[0] > past[-1])
    except (TypeError, ValueError):
        return False


def continued(past: pd.Index, counted: pd.Index) -> pd.Index:
    """Make times for rows that are only `counted`, which go on from the past by its usual step."""
    if past.nlevels > 1:
        ids, size = past.unique(0), len(counted.unique(-1))
        if len(counted) != len(ids) * size:
            raise ValueError(f"X must hold the {len(ids)} series of the panel, in their order.")
        own = (past.get_level_values(-1)[past.get_level_values(0) == name] for name in ids)
        first, *rest = (continued(times, counted.unique(-1)) for times in own)
        return pd.MultiIndex.from_arrays([ids.repeat(size), first.append(rest)], names=past.names)
    step = getattr(past, "freq", None)
    if step is None and isinstance(past, pd.DatetimeIndex):
        step = pd.DatetimeIndex(past, freq="infer").freq
    step = step or pd.Series(past[-100:]).diff().mode().iloc[0]
    if isinstance(past, pd.PeriodIndex | pd.DatetimeIndex):
        times = pd.period_range if isinstance(past, pd.PeriodIndex) else pd.date_range
        return times(past[-1], periods=len(counted) + 1, freq=step, name=past.name)[1:]
    return pd.Index(past[-1] + step * np.arange(1, len(counted) + 1), past.dtype, name=past.name)


def same_values(X: pd.DataFrame, other: pd.DataFrame) -> bool:
    return np.array_equal(_values(X), _values(other), equal_nan=True)


def _values(table: pd.DataFrame) -> np.ndarray:
    return table.select_dtypes(["number", "bool"]).to_numpy(float, na_value=np.nan)


def labels_of_events(events: pd.DataFrame, index: pd.MultiIndex) -> np.ndarray:
    """Mark a panel's rows that lie in sktime's events, whose ``ilocs`` count within an instance."""
    rows = pd.Series(0, index).groupby(level=0, sort=False).indices
    labels = np.zeros(len(index), bool)
    for name, event in zip(events.index.get_level_values(0), events["ilocs"], strict=True):
        if isinstance(event, pd.Interval):
            first, stop = event.left + event.open_left, event.right + event.closed_right
        else:
            first, stop = event, event + 1
        if events.index.nlevels < 2 or first < 0 or stop > len(rows.get(name, ())):
            raise ValueError(
                f"y has the event {event} of instance {name!r}, which X does not hold. Give y an "
                "(instance, event_no) index, and ilocs that count the rows of each instance."
            )
        labels[rows[name][int(first) : int(stop)]] = True
    return labels
