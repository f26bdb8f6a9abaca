"""Which of a table's columns and index levels are its time, and which tell its series apart.

A column of times is the time axis, and the outer levels of a MultiIndex are ids. A column of words
is left out. Where a column may be an id, the user is asked to say so.
"""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .dates import TIME_INDEXES, DateOrder, as_times
from .misreads import TimesError
from .table import Column, Table, sample_of

# An index such as (year, month) spells out one time axis, and is no panel.
_CALENDAR_PARTS = {"year", "quarter", "month", "week", "day", "date", "hour", "minute", "second"}
# With a sign, marks or a unit; or mostly digits, like a timestamp that was not understood.
_NUMBER = re.compile(
    r"\W*\d[\d.,' \xa0\u202f]*([eE][+-]?\d+)?\s*\S{0,4}|[^a-zA-Z]*\d.{0,4}\d[^a-zA-Z]*"
)
_ADDRESS = re.compile(r"\d{1,3}(\.\d{1,3}){3}(:\d+)?")
_MOST_NUMBERS = 0.05  # of the cells
# An index of numbers from this size on holds epoch seconds or dates, and does not count rows.
_LEAST_EPOCH = 10**7
_INDEX = "The index of X"


class Axes(NamedTuple):
    """A table's columns of measurements, its times and ids, and what to warn of."""

    measurements: list[Column]
    times: pd.Index | None
    ids: pd.Index | None  # of each row
    concerns: list[str]


def find_axes(table: Table, order: DateOrder, known: Any) -> Axes:
    """Sort a table's columns and index levels into measurements, times and ids.

    `known` are the names of the channels at fit, or None.
    """
    concerns: list[str] = []
    times, ids = _from_index(table.row_labels, order, concerns)
    if len(table.columns) == 1:  # then it is of no matter in which order its dates are
        order = DateOrder("dmy")
    found = [(column, _times_in(column, order)) for column in table.columns]
    dated = [(column, index) for column, index in found if index is not None]
    measurements = [column for column, index in found if index is None]
    if dated and all(map(_is_words, measurements)):
        raise ValueError(
            f"{dated[0][0].label} holds timestamps, and X has no values to go with them. Pass a "
            "table that also has a column of measurements; if the file has one, check usecols= and "
            "sep=."
        )
    others = [(c, index) for c, index in dated if times is None or not index.equals(times)]
    if len(others) + (times is not None) > 1:
        names = [repr(column.name) for column, _ in others] + ["the index"] * (times is not None)
        raise ValueError(
            f"X has several columns of timestamps: {', '.join(names)}. Keep the one that is the "
            "time axis and drop the rest; join a date and a time of day with pd.to_datetime."
        )
    time_column, times = others[0] if others else (None, times)
    measurements = _without_words(measurements, times, known, concerns)
    if ids is None and len(measurements) > 1:
        _check_for_id_column(measurements, times, time_column, concerns)
    return Axes(measurements, times, ids, concerns)


def require_readable_times(table: Table, order: DateOrder, known: Any) -> None:
    """Refuse a batch of a stream with times, if what stands in the place of its times is none.

    That is the last level of its index, or a column of text that is no `known` channel.
    An index that counts rows, or a remark beside real times, is no such thing.
    """
    index = table.row_labels
    if any(isinstance(level, TIME_INDEXES) for level in getattr(index, "levels", [index])):
        return
    texts = [c for c in table.columns if len(table.columns) > 1 and not c.is_numeric]
    places = [(c.label, c.values) for c in texts if known is None or c.name not in known]
    levels = [] if index is None else list(map(index.get_level_values, range(index.nlevels)))
    # The levels before the last hold ids, unless they are times.
    ids = [(_INDEX, level) for level in levels[:-1]]
    places += [(_INDEX, level) for level in levels[-1:]]
    has_times = False
    for label, values in places + ids:
        try:
            has_times |= as_times(values, order, label) is not None
        except TimesError as error:
            raise error if error.cell is None else _no_time_error(label, error.cell) from None
    for label, values in [] if has_times else places:
        for cell in sample_of(values):
            if not isinstance(cell, int | float) or abs(cell) >= _LEAST_EPOCH:
                raise _no_time_error(label, cell)


def _no_time_error(label: str, cell: Any) -> ValueError:
    return ValueError(
        f"{label} holds {cell!r} where the stream has times, so none of X was taken. Drop or mend "
        'that row, or convert the times with pd.to_datetime, for epoch seconds with unit="s".'
    )


def panel_calendar(table: Table, times: pd.Index) -> pd.Index | None:
    """Return the level of a panel's index that holds its times, if that has a frequency."""
    levels = getattr(table.row_labels, "levels", ())
    dated = (level for level in levels if isinstance(level, pd.DatetimeIndex) and level.freq)
    return next((level for level in dated if times.isin(level).all()), None)


def _times_in(column: Column, order: DateOrder) -> pd.Index | None:
    times = as_times(column.values, order, column.label, has_footer=True)
    # Durations that go up and down are a measurement, such as a latency.
    if isinstance(times, pd.TimedeltaIndex) and np.mean(np.diff(times.asi8) < 0) > 0.1:
        return None
    return times


def _from_index(index: pd.Index | None, order: DateOrder, concerns: list[str]) -> tuple[Any, Any]:
    """Return the times and the ids that an index holds, either of which may be None."""
    if index is None:
        return None, None
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    times = []
    for level in levels:
        try:
            times.append(as_times(level, order, "It", has_footer=True))
        except TimesError as error:
            concerns.append(f"{_INDEX} is not used as times. {error}")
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
    """Refuse, or warn of, a long table whose series are told apart by a column."""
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


def _without_words(
    columns: list[Column], times: pd.Index | None, known: Any, concerns: list[str]
) -> list[Column]:
    """Leave out the columns of words, and add a warning for each to `concerns`.

    `known` are the names of the channels at fit, or None: those stay, whatever they hold.
    """
    if all(map(_is_words, columns)):
        return columns
    kept, is_complete = [], known is not None and set(known) <= {c.name for c in columns}
    for column in columns:
        if known is not None and column.name in known:
            kept.append(column)
        elif _is_words(column) and not _may_be_id(column, times):
            concerns.append(
                f"{column.label} holds text, and is left out. Drop it to silence this, or turn it "
                "into numbers if it should be searched."
            )
        elif not (is_complete and pd.isna(column.values).all()):  # else a batch without remarks
            kept.append(column)
    return kept


def _is_words(column: Column) -> bool:
    """Tell whether a column holds words, and not numbers that were read as text."""
    sample = [] if column.is_numeric else sample_of(column.values, 2000)
    if not sample or not all(isinstance(cell, str) for cell in sample):
        return False
    numbers = [_NUMBER.fullmatch(cell.strip()) and not _ADDRESS.fullmatch(cell) for cell in sample]
    return sum(map(bool, numbers)) <= _MOST_NUMBERS * len(sample)


def _may_be_id(column: Column, times: pd.Index | None) -> bool:
    """Tell whether words may be ids: under unique times, only if each has one run of rows."""
    codes, labels = pd.factorize(pd.Series(column.values, dtype=object))
    if (codes < 0).any() or not 1 < len(labels) <= len(codes) // 4:
        return False
    is_one_clock = times is not None and times.is_unique and times.is_monotonic_increasing
    return not is_one_clock or int(np.count_nonzero(np.diff(codes))) < len(labels)
