"""Finding the rows of a table such as ``anomalies_`` or ``alerts_`` in a series.

A row names its stretch twice: by positions, and by times. Positions hold only for the series that
the table was made of, so times decide wherever both the table and the series have them.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .dates import DateOrder, as_times
from .recording import Recording

_POSITIONS, _TIMES = {"start", "end"}, {"start_time", "end_time"}


def has_stretches(table: Any) -> bool:
    """Tell whether something is a frame whose columns name stretches."""
    columns = set(getattr(table, "columns", ()))
    return columns >= _POSITIONS or columns >= _TIMES


def locate_stretches(table: pd.DataFrame, recording: Recording) -> tuple[np.ndarray, np.ndarray]:
    """Return the first place of each row's stretch in the channels, and the place after its last.

    Raises ValueError for a stretch that does not lie in the recording.
    """
    rows, places = recording.rows, recording.rows.places_of(recording.size)
    by_times = rows.times is not None and set(table) >= _TIMES
    if not by_times and not set(table) >= _POSITIONS:
        raise ValueError("X has no times, so give the stretches as positions, in start and end.")
    first, last = np.zeros((2, len(table)), np.int64)
    for chosen, own in _by_series(table, recording):
        part, own = table.iloc[chosen], own[np.argsort(places[own])]
        if by_times:
            first[chosen], last[chosen] = _by_times(part, own, rows.times)
        else:
            # An alert counts the rows of its id, and every other table those of X.
            counted = own if "alert_id" in table else np.arange(len(places))
            first[chosen], last[chosen] = _by_positions(part, counted, own)
    return np.minimum(places[first], places[last]), np.maximum(places[first], places[last]) + 1


def channel_of(row: Mapping[str, Any], recording: Recording) -> int | None:
    """Return the number of the channel that a row names, if it names any."""
    name, number = row.get("channel_name"), row.get("channel")
    if len(recording.channels) == 1 or (pd.isna(name) and pd.isna(number)):
        return None
    by_name = not pd.isna(name) and (recording.titles or pd.isna(number))
    return channel_number(str(name) if by_name else number, recording)


def channel_number(channel: Any, recording: Recording) -> int:
    """Convert a channel's name or position to its position."""
    names, count = recording.titles or [], len(recording.channels)
    if isinstance(channel, str) and channel in names:
        return names.index(channel)
    if channel not in range(count):
        raise ValueError(
            f"X has no channel {channel!r}. Pass a position from 0 to {count - 1}"
            + (f", or one of {names}." if names else ".")
        )
    return int(channel)


def _by_series(table: pd.DataFrame, recording: Recording) -> list[tuple[np.ndarray, np.ndarray]]:
    """Pair the rows of the table that are about each series with that series' rows of X."""
    rows = recording.rows
    if rows.series is None:
        return [(np.arange(len(table)), np.arange(len(rows.places_of(recording.size))))]
    if "id" not in table:
        raise ValueError("X is a panel, so each stretch needs the id of its series: add an id.")
    series = dict(zip(rows.id_keys, rows.of_each_series(), strict=True))
    codes, ids = pd.factorize(table["id"].to_numpy(object), use_na_sentinel=False)
    names = [None if pd.isna(name) is True else name for name in ids]
    if unknown := [name for name in names if name not in series]:
        raise ValueError(f"X has no series with the id {unknown[0]!r}. Pass its rows too.")
    return [(np.flatnonzero(codes == k), series[name]) for k, name in enumerate(names)]


def _by_times(table: pd.DataFrame, own: np.ndarray, all_times: Any) -> tuple[np.ndarray, ...]:
    """Return the first and last row of X of each stretch, among the `own` rows, in time order."""
    own = own[all_times[own].notna()]
    times = all_times[own]
    start, end = (as_times(table[name], DateOrder()) for name in ("start_time", "end_time"))
    try:
        if start is None or end is None or start.hasnans or end.hasnans:
            raise TypeError
        first, stop = times.searchsorted(start), times.searchsorted(end, "right")
    except (TypeError, ValueError):
        raise ValueError(
            f"start_time and end_time must be times like those of X, such as {times[0]!r}; got "
            f"{table['start_time'].iloc[0]!r}. Convert them, with the same time zone or none."
        ) from None
    if (is_outside := stop <= first).any():
        at = is_outside.argmax()
        raise ValueError(
            f"X has no row from {start[at]} to {end[at]}. Pass a series that holds this stretch."
        )
    found = own[first], own[stop - 1]
    if times.is_unique or not set(table) >= _POSITIONS:
        return found
    # Of rows that share a time, positions tell which are meant.
    given = table["start"].to_numpy(np.int64), table["end"].to_numpy(np.int64) - 1
    pairs = zip(given, found, strict=True)
    agree = np.all(
        [np.isin(g, own) & (all_times[g % len(all_times)] == all_times[f]) for g, f in pairs], 0
    )
    return tuple(np.where(agree, given, found))


def _by_positions(
    table: pd.DataFrame, counted: np.ndarray, own: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and last row of X of each stretch, whose positions count these rows."""
    start, end = (
        pd.to_numeric(table[n], errors="coerce").to_numpy(float) for n in ("start", "end")
    )
    is_valid = (start >= 0) & (start < end) & (end <= len(counted)) & (start % 1 + end % 1 == 0)
    found = counted[np.where(is_valid, [start, end - 1], 0).astype(np.int64)]
    if not (is_valid := is_valid & np.isin(found, own, kind="table").all(axis=0)).all():
        wrong = table[["start", "end"]].iloc[is_valid.argmin()].tolist()
        raise ValueError(
            f"The stretch from start={wrong[0]!r} to end={wrong[1]!r} does not lie in one series "
            f"of X, which has {len(counted):,} rows to count. Pass the series that the table is "
            "about: for alerts, the fitted rows and all that update has taken since."
        )
    return found[0], found[1]
