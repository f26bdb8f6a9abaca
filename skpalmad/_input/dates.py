"""Recognising times in a column or an index, whatever type holds them.

pandas does the parsing. Left to itself it would guess whether 01/02/2024 is in January, so text is
parsed in every order of day, month and year, and a column that reads in two ways is refused.
"""

import re
from dataclasses import dataclass
from datetime import date, time, timedelta, timezone
from statistics import fmean
from typing import Any

import numpy as np
import pandas as pd

from .misreads import TimesError, unreadable
from .table import sample_of

TIME_INDEXES = (pd.DatetimeIndex, pd.PeriodIndex, pd.TimedeltaIndex)
# By the order of a date's fields, once those are joined by spaces.
_DATE_FORMATS = {
    "ymd": ("%Y %m %d", "%Y %b %d", "%y %m %d", "%y %b %d"),
    "dmy": ("%d %m %Y", "%d %b %Y", "%d %m %y", "%d %b %y"),
    "mdy": ("%m %d %Y", "%b %d %Y", "%m %d %y", "%b %d %y", "%b %Y"),
}
_MOSTLY = 0.5
_MONTH = "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_ENDING = "(?i:r?uary|ch|il|e|y|ust|t|t?ember|ober)?"  # of a month's full name
_FIELD = re.compile(rf"\d+|{_MONTH}")
# Text without one of these marks is not tried: pandas would take "2024.5" or "now" for a time.
_DATE = re.compile(
    rf"(?:[A-Z][a-z]+,? )?(?:\d+([-/.])\d+\1\d|\d{{4}}[-/]\d\d$|\d*\W*{_MONTH}{_ENDING}\W*\d)"
)
_QUARTER = re.compile(r"\d{4}-?Q[1-4]$")
_DURATION = re.compile(r"(\d+ days )?\d\d?:\d\d(:\d\d(\.\d+)?)?$")
_CLOCK = re.compile(r"(?i)\d\d?:\d\d[\d:.,]*( ?[ap]m)?( ?(z|utc|gmt|[+-][\d:]+))?$|$")


@dataclass
class DateOrder:
    """How dates such as 01/11/23 are written. Dates that allow only one order set it."""

    name: str | None = None  # a key of `_DATE_FORMATS`


def as_times(
    values: Any, order: DateOrder, label: str = "X", *, has_footer: bool = False
) -> pd.Index | None:
    """Convert values to an index of times, or return None if most are something else.

    Raises TimesError, which names the `label`, if only some text is times or if it reads in two
    ways. With `has_footer`, words under the last time, such as "Total", count as missing times.
    """
    if values.dtype.kind in "biufcV" or not len(values):
        return None
    index = pd.Index(values)
    if isinstance(index, TIME_INDEXES):
        return index
    if not (sample := sample_of(index)):
        return None
    if isinstance(sample[0], str):
        return _from_text(index, sample, order, label, has_footer)
    if all(isinstance(cell, time) for cell in sample):
        return pd.to_timedelta(index.map(time.isoformat, na_action="ignore"))
    index = pd.Index(index.to_list())  # pandas infers the type, unless dates or zones are mixed
    if index.dtype == object and isinstance(sample[0], date | np.datetime64):
        has_zone = getattr(sample[0], "tzinfo", None) is not None
        cells, index = index, pd.to_datetime(index, utc=has_zone, errors="coerce")
        return _if_complete(index, cells, label, has_footer)
    return index if isinstance(index, TIME_INDEXES) else None


def _from_text(
    index: pd.Index, sample: list[Any], order: DateOrder, label: str, has_footer: bool
) -> pd.Index | None:
    def are_mostly(pattern: re.Pattern[str]) -> bool:
        return fmean(bool(pattern.match(str(cell).strip())) for cell in sample) >= _MOSTLY

    if (kind := next(filter(are_mostly, (_DATE, _QUARTER, _DURATION)), None)) is None:
        return None
    cells = [str(cell).strip() or None for cell in index.astype(object).fillna("").tolist()]
    text = pd.Index([cell if cell and kind.match(cell) else None for cell in cells], object)
    if kind is _QUARTER:
        times = pd.PeriodIndex(text, freq="Q")
    elif kind is _DURATION:
        with_seconds = [cell and cell + ":00" * (cell.count(":") == 1) for cell in text]
        times = pd.to_timedelta(with_seconds, errors="coerce")
    elif _parse(pd.Index(sample_of(text), object), "ISO8601").notna().mean() > _MOSTLY:
        times = _parse(text, "ISO8601")
    else:
        times = _in_the_only_order(text, order, label)
    return _if_complete(times, pd.Index(cells, object), label, has_footer)


def _if_complete(times: pd.Index, cells: pd.Index, label: str, has_footer: bool) -> pd.Index | None:
    """Return the `times` if all `cells` were read, and None if most were not; else raise."""
    failed, read = np.flatnonzero(times.isna() & cells.notna()), np.flatnonzero(times.notna())
    if len(read) < max(len(failed), 1):
        return None
    for row in failed:
        if not (has_footer and row > read[-1] and not re.search(r"\d", str(cells[row]))):
            raise TimesError(unreadable(label, cells[row]), cells[row])
    return times


def _parse(text: pd.Index, style: str) -> pd.Index:
    """Convert text to times, with NaT where that fails, and in UTC if their offsets differ."""
    # With `utc`, pandas has nothing to warn of; silencing a warning would not be thread-safe.
    times = pd.to_datetime(text, format=style, utc=True, errors="coerce")
    by_ending = {cell[-6:]: cell for cell in text[times.notna()].tolist()}
    offsets = {pd.Timestamp(cell).utcoffset() for cell in by_ending.values()} or {None}
    offset = offsets.pop() if len(offsets) == 1 else timedelta(0)
    return times.tz_convert(None if offset is None else timezone(offset))


def _in_the_only_order(text: pd.Index, order: DateOrder, label: str) -> pd.Index:
    """Parse text in the order of day, month and year that reads the most of it."""
    cuts = [(cell, _CLOCK.search(cell).start()) for cell in text.fillna("").tolist()]  # type: ignore[union-attr]
    # Each distinct date and time of day is parsed once.
    date_of, dates = pd.factorize(pd.Index([cell[:at] for cell, at in cuts], object))
    clock_of, clocks = pd.factorize(pd.Index([cell[at:] for cell, at in cuts], object))
    fields = pd.Index([" ".join(_FIELD.findall(cell)) for cell in dates], object)
    clocks = _parse(("1970-01-01 " + clocks).str.removesuffix("GMT").str.strip(), "mixed")[clock_of]

    def count(days: pd.Index) -> int:
        return int(days.notna().sum())

    readings = {
        name: max((pd.to_datetime(fields, format=f, errors="coerce") for f in formats), key=count)
        for name, formats in _DATE_FORMATS.items()
    }
    most = max(map(count, readings.values()))
    readings = {name: days for name, days in readings.items() if count(days) == most}
    if "ymd" in readings and order.name not in readings:
        # Most years of two digits could be days too. Read wrongly, time jumps back every month.
        turns = {name: _steps_against_the_rest(days[date_of]) for name, days in readings.items()}
        readings = {n: days for n, days in readings.items() if turns[n] <= 2 * min(turns.values())}
    if len(readings) == 1:
        (order.name,) = readings
    days = readings.get(order.name or "", next(iter(readings.values())))
    if order.name not in readings and not all(map(days.equals, readings.values())):
        raise TimesError(
            f"{label} holds dates such as {text.dropna()[-1]!r}, in which day and "
            f"{'month' if {'dmy', 'mdy'} <= set(readings) else 'year'} cannot be told apart. "
            "Convert them with pd.to_datetime(..., dayfirst=True) or dayfirst=False, or give it a "
            "format=."
        )
    return clocks + (days - pd.Timestamp("1970-01-01"))[date_of]


def _steps_against_the_rest(times: pd.Index) -> int:
    """Count the steps backwards in time, or those forwards if they are fewer."""
    steps = np.diff(times.dropna().asi8)
    return int(min((steps < 0).sum(), (steps > 0).sum()))
