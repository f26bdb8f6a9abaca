"""Which of a table's columns and index levels are its time, and which tell its series apart."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .dates import AmbiguousDatesError, DateOrder, as_times
from .remarks import without_remarks
from .table import Column, Table

# An index such as (year, month) spells out one time axis, and is no panel.
_CALENDAR_PARTS = {"year", "quarter", "month", "week", "day", "date", "hour", "minute", "second"}


class Axes(NamedTuple):
    measurements: list[Column]
    times: pd.Index | None
    ids: pd.Index | None  # of each row
    concerns: list[str]


def find_axes(table: Table, order: DateOrder, known: Any) -> Axes:
    """`known` are the names of the channels at fit, or None."""
    concerns: list[str] = []
    times, ids = _from_index(table.row_labels, order, concerns)
    found = [(c, _times_in(c, order)) for c in table.columns] if len(table.columns) > 1 else []
    dated = [(column, index) for column, index in found if index is not None]
    others = [(c, index) for c, index in dated if times is None or not index.equals(times)]
    if len(others) + (times is not None) > 1:
        names = [repr(column.name) for column, _ in others] + ["the index"] * (times is not None)
        raise ValueError(
            f"X has several columns of timestamps: {', '.join(names)}. Keep the one that is the "
            "time axis and drop the rest; join a date and a time of day with pd.to_datetime."
        )
    measurements = [c for c in table.columns if not any(c is column for column, _ in dated)]
    time_column, times = others[0] if others else (None, times)
    measurements = without_remarks(measurements, times, known, concerns)
    if ids is None and len(measurements) > 1:
        _check_for_id_column(measurements, times, time_column, concerns)
    return Axes(measurements, times, ids, concerns)


def _times_in(column: Column, order: DateOrder) -> pd.Index | None:
    try:
        times = as_times(column.values, order)
    except AmbiguousDatesError as error:
        raise ValueError(f"{column.label} {error}") from None
    # Durations that go up and down are a measurement, such as a latency.
    if isinstance(times, pd.TimedeltaIndex) and np.mean(np.diff(times.asi8) < 0) > 0.1:
        return None
    return times


def _from_index(index: pd.Index | None, order: DateOrder, concerns: list[str]) -> tuple[Any, Any]:
    """The times and the ids, either of which may be None."""
    if index is None:
        return None, None
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    times = []
    for level in levels:
        try:
            times.append(as_times(level, order))
        except AmbiguousDatesError as error:
            concerns.append(f"The index of X is not used as times: it {error}")
            times.append(None)
    if len(levels) == 1:
        return times[0], None
    if {str(name).lower() for name in index.names} <= _CALENDAR_PARTS:
        return None, None
    if times[0] is not None and times[-1] is None and levels[-1].dtype.kind != "f":
        return times[0], index.droplevel(0)
    return times[-1], index.droplevel(-1)


def _check_for_id_column(
    columns: list[Column], times: pd.Index | None, time_column: Column | None, concerns: list[str]
) -> None:
    """A long table holds many series, told apart by a column."""
    texts = [column for column in columns if _is_labels(column)]
    if times is None:  # then a column of numbers may count the time
        clocks = [(c, np.asarray(c.values)) for c in columns if c.values.dtype.kind in "iu"]
        candidates = texts
    else:
        clocks = [(time_column, times.asi8)]  # type: ignore[list-item]
        is_restarted = times.duplicated().mean() > 0.1
        candidates = texts + [c for c in columns if is_restarted and c.values.dtype.kind in "iu"]
    for column in candidates:
        codes, labels = pd.factorize(np.asarray(column.values))
        if not 1 < len(labels) <= len(codes) // 4:
            continue
        order = np.argsort(codes, kind="stable")
        within = np.diff(codes[order]) == 0
        for clock, ticks in clocks:
            if (np.diff(ticks[order])[within] > 0).mean() < 0.99:
                continue
            call = (
                f'X.set_index("{column.name}", append=True).swaplevel()'
                if clock is None
                else f'X.set_index(["{column.name}", "{clock.name}"])'
            )
            message = (
                f"{column.label} looks like the id of {len(labels)} series in one table. Move it "
                f"to the index, so that no window spans two of them: {call} (in pandas). If it is "
                "no id, drop it."
            )
            if not column.is_numeric or clock is not None:
                raise ValueError(message)
            concerns.append(message)  # numbers under a time index can be searched as they are
            return


def _is_labels(column: Column) -> bool:
    if column.is_numeric or not len(column.values):
        return False
    first = np.asarray(column.values[:1], dtype=object)[0]
    return isinstance(first, str) and any(map(str.isalpha, first))
