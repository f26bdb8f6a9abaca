"""Recognising times in a column or an index, whatever type holds them.

Text is edited in lists, because `Series.mask` silences warnings in a way that is not thread-safe.
"""

import re
from bisect import bisect
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, time, timedelta
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

_ZONE = r"(?: ?(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?))?"
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AaPp][Mm])?"
_TAIL = rf"((?:(?:T|,? +){_CLOCK}{_ZONE})?)"
_MONTHS = "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"
_MONTH = rf"(?i:{'|'.join(_MONTHS)})[a-zA-Z]*"
_YEAR_FIRST = re.compile(rf"[12]\d\d\d([-/.])\d\d?\1\d\d?{_TAIL}|[12]\d\d\d[-/]\d\d")
_YEAR_LAST = re.compile(rf"(\d\d?)[-/.](\d\d?)[-/.](\d\d\d\d|\d\d){_TAIL}")
_NAMED_MONTH = re.compile(
    rf"(?:[A-Z][a-z]+,? )?(?:\d\d?\.?[- ]?{_MONTH}[- ,]*\d\d\d\d"
    rf"|{_MONTH}\.?[- ](?:\d\d?,? )?\d\d\d\d){_TAIL}"
)
# Such as 24-Mar-05, in which either number may be the year.
_SHORT_YEAR = re.compile(rf"(?:[A-Z][a-z]+,? )?(\d\d?)\.?[- ]?({_MONTH})[- ,]*(\d\d){_TAIL}")
_OFFSET = re.compile(rf"{_CLOCK}({_ZONE})$")
_QUARTER = re.compile(r"[12]\d\d\d-?Q[1-4]")
_TIME_OF_DAY = re.compile(r"\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?")
_DURATION = re.compile(r"\d+ days \d\d:\d\d:\d\d(?:\.\d+)?")
_PATTERNS = _SHORT_YEAR, _YEAR_FIRST, _NAMED_MONTH, _YEAR_LAST, _QUARTER, _TIME_OF_DAY, _DURATION
TIME_INDEXES = (pd.DatetimeIndex, pd.PeriodIndex, pd.TimedeltaIndex)


class AmbiguousDatesError(ValueError):
    """Text that is times, but can be read in more than one way."""


@dataclass
class DateOrder:
    """How dates such as 01/11/23 are written. Dates that allow only one order set it."""

    name: str | None = None  # "dmy", "mdy" or "ymd"


def as_times(values: Any, order: DateOrder) -> pd.Index | None:
    """Convert values to an index of times; None if they are something else."""
    if values.dtype.kind in "biufcV" or not len(values):
        return None
    index = pd.Index(values)
    if isinstance(index, pd.CategoricalIndex) or isinstance(index.dtype, pd.ArrowDtype):
        index = pd.Index(index.to_list())
    if isinstance(index, TIME_INDEXES):
        return index
    present = index.dropna()
    if not len(present):
        return None
    with suppress(TypeError, OverflowError, _NoTimesError):
        if isinstance(present[0], str):
            if (first := present[0].strip()) and not any(p.fullmatch(first) for p in _PATTERNS):
                return None  # which spares a long column of ids the rest
            return _from_text(pd.Series(index, dtype=object).str.strip(), order)
        if isinstance(present[0], date | np.datetime64):
            return _parse(index)
        if isinstance(present[0], time):
            return pd.to_timedelta(index.map(time.isoformat, na_action="ignore"))
        if isinstance(present[0], timedelta | pd.Period):
            index = pd.Index(index.to_list())
    return index if isinstance(index, TIME_INDEXES) else None


def first_unreadable(cells: pd.Index, order: DateOrder) -> tuple[Any, bool] | None:
    """Find the first cell that is no time, and tell whether others are; None if all are."""

    def are_times(count: int, first: int = 0) -> bool:
        with suppress(AmbiguousDatesError):  # which is reported when they are read
            times = as_times(cells[first:count], order)
            return times is not None and not times.hasnans
        return True

    cells = cells[cells != ""]
    if not len(cells) or are_times(len(cells)):
        return None if len(cells) else ("", False)
    at = bisect(range(1, len(cells) + 1), False, key=lambda count: not are_times(count))
    return cells[at], at > 0 or are_times(len(cells), len(cells) - 1)


class _NoTimesError(Exception):
    pass


def _from_text(text: pd.Series, order: DateOrder) -> pd.Index | None:
    cells = [cell if isinstance(cell, str) and cell else None for cell in text.tolist()]
    if not any(map(str.isdigit, str(cells[-1]))):  # a label such as "Total"
        cells[-1] = None
    text = pd.Series(cells, dtype=object)
    present = text.dropna()

    def are_all(pattern: re.Pattern[str]) -> bool:
        return len(present) > 0 and all(map(pattern.fullmatch, present))

    if are_all(_SHORT_YEAR):
        return _in_the_only_order(text, _SHORT_YEAR, order)
    if are_all(_YEAR_FIRST) or are_all(_NAMED_MONTH):
        return _parse(pd.Index(text))
    if are_all(_YEAR_LAST):
        return _in_the_only_order(text, _YEAR_LAST, order)
    if are_all(_QUARTER):
        return pd.PeriodIndex(text, freq="Q")
    if are_all(_TIME_OF_DAY) or are_all(_DURATION):
        return pd.to_timedelta([c and c + ":00" * (c.count(":") == 1) for c in cells])
    return None


def _parse(index: pd.Index) -> pd.Index:
    """Convert text or date objects to times, in UTC if their offsets differ.

    pandas is told the format and whether offsets differ, or it would warn. Silencing that with
    `warnings.catch_warnings` is not thread-safe.
    """
    present = index.dropna()
    formats, offsets = ["ISO8601", "mixed"], set()
    if len(present) and isinstance(present[0], str):
        by_ending = {text[-6:]: text for text in present.tolist()}.values()  # far fewer to search
        offsets = {found[1].strip() for found in map(_OFFSET.search, by_ending) if found}
        formats[1:1] = filter(None, [guess_datetime_format(present[0])])
    for style in formats:
        for utc in (True,) if len(offsets) > 1 else (False, True):
            with suppress(ValueError):
                times = pd.to_datetime(index, format=style, utc=utc)
                if isinstance(times, pd.DatetimeIndex):
                    return times
    raise _NoTimesError


def _in_the_only_order(
    text: pd.Series, pattern: re.Pattern[str], order: DateOrder
) -> pd.Index | None:
    """Parse dates day first or month first, if they allow only one or earlier ones have."""
    a, b, c, clock = (part for _, part in text.str.extract(pattern).items())
    if is_named := pattern is _SHORT_YEAR:
        b = b.str[:3].str.lower().map({name: str(k) for k, name in enumerate(_MONTHS, 1)})
    readings = {
        "dmy": _reading(c, b, a, clock),
        "mdy": None if is_named else _reading(c, a, b, clock),
    }
    possible = {name: times for name, times in readings.items() if times is not None}
    # With two digits the year may come first, too. Under the wrong reading, time runs backwards.
    if (
        max(map(len, c.dropna())) == 2
        and (year_first := _reading(a.str.zfill(2), b, c, clock)) is not None
    ):
        fewest = min(map(_backward_steps, possible.values()), default=np.inf)
        if _backward_steps(year_first) <= fewest:
            is_tie = _backward_steps(year_first) == fewest
            possible = (possible if is_tie else {}) | {"ymd": year_first}
    if len(possible) == 1:
        (order.name,) = possible
    if order.name in possible:
        return possible[order.name]
    first = next(iter(possible.values()), None)
    if any(not times.equals(first) for times in possible.values()):
        raise AmbiguousDatesError(
            f"holds dates such as {text.dropna().iloc[-1]!r}, in which day and "
            f"{'month' if 'mdy' in possible else 'year'} cannot be told apart. Convert them with "
            "pd.to_datetime(..., dayfirst=True) or dayfirst=False, or give it a format=."
        )
    return first


def _reading(
    year: pd.Series, month: pd.Series, day: pd.Series, clock: pd.Series
) -> pd.Index | None:
    if not (pd.to_numeric(month).dropna().between(1, 12).all() and pd.to_numeric(day).max() <= 31):
        return None
    # Years of two digits are read as pandas reads %y.
    text = [
        f"{('20' if y < '69' else '19') * (len(y) == 2)}{y}-{m:0>2}-{d:0>2}{rest.lstrip(',')}"
        if isinstance(y, str)
        else None
        for y, m, d, rest in zip(
            *(part.tolist() for part in (year, month, day, clock)), strict=True
        )
    ]
    with suppress(_NoTimesError):
        return _parse(pd.Index(text))
    return None


def _backward_steps(times: pd.Index) -> int:
    return int((np.diff(times.dropna().asi8) < 0).sum())
