"""The times that the user has declared as known events, such as holidays and maintenance."""

from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from datetime import date, datetime
from functools import cached_property
from operator import is_
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like
from pandas.tseries.holiday import AbstractHolidayCalendar

_ALLOWED = (
    "known_events must be None, a calendar of the holidays package or of pandas, or a list of "
    "these, of dates or ISO text such as '2025-11-28', and of (start, end) pairs"
)
_UNIT, _TICK = "datetime64[us]", pd.Timedelta(1, "us")


class _Span(NamedTuple):
    first: pd.Timestamp
    last: pd.Timestamp  # inclusive


class KnownEvents:
    """The `known_events` parameter, checked. Times without a zone go by the series' own clock."""

    def __init__(self, *given: Any) -> None:
        """Join the events of any number of such parameters."""
        self._given, self._sizes = given, list(map(_size, given))
        items = [item for own in given if own is not None for item in _items(own)]
        # Asking a calendar of the holidays package about a year changes it.
        self._calendars = [deepcopy(item) for item in items if is_calendar(item)]
        self._spans = [_span(item) for item in items if not is_calendar(item)]
        self._holidays: dict[int, np.ndarray] = {}  # by year

    def __bool__(self) -> bool:
        return bool(self._calendars or self._spans)

    def is_from(self, *given: Any) -> bool:
        """Tell whether the parameters are still those that were checked, and no longer."""
        return list(map(_size, given)) == self._sizes and all(map(is_, given, self._given))

    def covers(self, times: pd.Index | None) -> np.ndarray:
        """Mark the times that lie in an event."""
        times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
        if not isinstance(times, pd.DatetimeIndex):
            raise ValueError(
                "known_events needs dates, and X has none. Give X a DatetimeIndex or a column of "
                "timestamps, or set known_events=None and put NaN in those rows."
            )
        local = times.tz_localize(None).to_numpy().astype(_UNIT)
        is_covered = _within(local, *self._local_spans)
        if len(self._zoned_spans[0]):
            if times.tz is None:
                raise ValueError(
                    "known_events has times with a zone, and those of X have none. Drop the zone "
                    "with tz_localize(None), or give X its own."
                )
            utc = times.tz_convert(None).to_numpy().astype(_UNIT)
            is_covered |= _within(utc, *self._zoned_spans)
        if self._calendars:
            days = local.astype("datetime64[D]")
            for year in np.unique(days[~np.isnat(days)].astype("datetime64[Y]")).tolist():
                is_covered |= np.isin(days, self._holidays_of(year.year))
        return is_covered

    @cached_property
    def _local_spans(self) -> tuple[np.ndarray, np.ndarray]:
        return _sorted([span for span in self._spans if span.first.tz is None])

    @cached_property
    def _zoned_spans(self) -> tuple[np.ndarray, np.ndarray]:
        return _sorted([span for span in self._spans if span.first.tz is not None])

    def _holidays_of(self, year: int) -> np.ndarray:
        if year not in self._holidays:
            days, found = pd.date_range(date(year, 1, 1), date(year, 12, 31)), list[Any]()
            for calendar in self._calendars:
                if isinstance(calendar, AbstractHolidayCalendar):
                    found += list(calendar.holidays(days[0], days[-1]).date)
                else:
                    found += [day for day in days.date if day in calendar]
            self._holidays[year] = np.array(found, "datetime64[D]")
        return self._holidays[year]


def _size(given: Any) -> int:
    return len(given) if isinstance(given, list | set | dict) else 0


def is_calendar(item: Any) -> bool:
    is_of_holidays = isinstance(item, Mapping) and hasattr(item, "years")
    return is_of_holidays or isinstance(item, AbstractHolidayCalendar)


def _is_time(item: Any) -> bool:
    return isinstance(item, str | date | np.datetime64 | pd.Period)


def _is_pair(item: Any) -> bool:
    is_tuple = isinstance(item, tuple) and len(item) == 2 and all(map(_is_time, item))
    return is_tuple or isinstance(item, pd.Interval)


def _items(given: Any) -> Iterator[Any]:
    """Yield each calendar, time and pair."""
    if isinstance(given, type) and issubclass(given, AbstractHolidayCalendar):
        yield given()
    elif isinstance(given, pd.offsets.CustomBusinessDay):
        yield from given.holidays
    elif is_calendar(given) or _is_time(given) or _is_pair(given):
        yield given
    elif isinstance(given, Mapping) and any(map(is_list_like, given.values())):
        raise ValueError(f"{_ALLOWED}. For the events of one id of a panel, use by_id.")
    elif isinstance(given, Iterable) and not isinstance(given, pd.DataFrame | Iterator | bytes):
        for item in given:
            is_row = isinstance(item, list | np.ndarray) and len(item) == 2
            yield from _items(tuple(item) if is_row else item)
    else:
        raise ValueError(f"{_ALLOWED}; got {given!r}.")


def _span(item: Any) -> _Span:
    """Read a date, a time or a pair. Like a slice in pandas, a pair includes its end."""
    if isinstance(item, pd.Interval) and isinstance(item.left, pd.Timestamp):
        left, right = _TICK * int(item.open_left), _TICK * int(item.open_right)
        return _Span(item.left + left, item.right - right)
    if not isinstance(item, tuple):
        first, last = _extent(item)
        is_midnight = isinstance(item, datetime | np.datetime64) and first == first.normalize()
        return _Span(first, first + pd.DateOffset(days=1) - _TICK if is_midnight else last)
    first, last = _extent(item[0]).first, _extent(item[1]).last
    if (first.tz is None) != (last.tz is None) or last < first:
        raise ValueError(
            f"known_events has the pair {item!r}. Its start must come first, and both or neither "
            "must have a time zone."
        )
    return _Span(first, last)


def _extent(time: Any) -> _Span:
    """Return all that a time names: a date is a whole day, and "2025-11-28 14:00" a minute."""
    try:
        if not isinstance(time, pd.Period):
            # Text that is not ISO would be guessed at, or given the year 1.
            is_text = isinstance(time, str)
            instant = pd.to_datetime(time, format="ISO8601") if is_text else pd.Timestamp(time)
            if not isinstance(time, str | date | np.datetime64) or instant is pd.NaT:
                raise TypeError
            instant = instant.as_unit("us")
            is_date = type(time) is date or getattr(time, "dtype", None) == "M8[D]"
            if is_text and instant.tz is None:
                time = pd.Period(time)
            elif is_date:
                time = pd.Period(instant, "D")
            else:
                return _Span(instant, instant)
        return _Span(time.start_time.as_unit("us"), (time + 1).start_time.as_unit("us") - _TICK)
    except (ValueError, TypeError, AttributeError):
        raise ValueError(f"{_ALLOWED}; {time!r} is no date.") from None


def _sorted(spans: list[_Span]) -> tuple[np.ndarray, np.ndarray]:
    """Return the spans' starts in order, and the latest end up to each; in UTC if zoned."""
    ends = np.array([[end.asm8 for end in span] for span in sorted(spans)], _UNIT).reshape(-1, 2)
    return ends[:, 0], np.maximum.accumulate(ends[:, 1])


def _within(times: np.ndarray, firsts: np.ndarray, lasts: np.ndarray) -> np.ndarray:
    latest = np.searchsorted(firsts, times, "right") - 1
    return times <= np.append(lasts, np.array("NaT", _UNIT))[latest]
