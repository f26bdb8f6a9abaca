"""The ways in which a series may repeat, and the phase of each point in them."""

from typing import NamedTuple

import numpy as np

from .timeline import Timeline

DAYS_IN_YEAR = 365
# The last few days of a month are counted from its end, and the others from its start.
_MONTH_PHASES, _BUSINESS_MONTH_PHASES, _LAST_DAYS = 31, 23, 2
_LEAP_DAY = 59  # of the year, from 0


class Season(NamedTuple):
    """A cycle of the calendar, or a period that was found in the values.

    The names are "day", "weekend" (a day for weekdays and one for weekends), "week", "month" (by
    day), "business month" (by weekday), "year" (by week, month or quarter), "annual curve" (a
    smooth year, by day), "date" (of the year) and "period".
    """

    name: str
    length: float  # of a cycle, in steps; for "annual curve", in days

    @property
    def is_sparse(self) -> bool:
        """Whether only a few of its phases are expected to differ, as paydays do."""
        return self.name in ("month", "business month", "date")

    @property
    def is_dense(self) -> bool:
        """Whether every phase has its own part, which comes from the nearest cycles."""
        return not self.is_sparse and self != ANNUAL_CURVE

    def phases(self, timeline: Timeline) -> np.ndarray:
        """Give points that should be alike the same number; -1 is outside the season."""
        count = round(self.length)
        if self.name == "period":
            return np.rint(timeline.steps * (count / self.length)).astype(np.int64) % count
        assert timeline.days is not None
        per_day = steps_per_day(timeline)
        day, slot = np.divmod(np.floor(timeline.days * per_day + 0.25).astype(np.int64), per_day)
        if self.name == "day":
            return slot
        if self.name in ("weekend", "week"):
            weekday = (day + 3) % 7  # 1970 began on a Thursday
            return slot + per_day * (weekday if self.name == "week" else weekday >= 5)
        days, inverse = np.unique(day, return_inverse=True) if per_day > 1 else (day, slice(None))
        phases = self._phases_of_dates(days.astype("datetime64[D]"))[inverse]
        return np.where(phases < 0, -1, phases * per_day + slot) if self.is_sparse else phases

    def _phases_of_dates(self, dates: np.ndarray) -> np.ndarray:
        months = dates.astype("datetime64[M]")
        first, after = months.astype(dates.dtype), (months + 1).astype(dates.dtype)
        if self.name == "month":
            since, left = (dates - first).astype(np.int64), (after - dates).astype(np.int64)
            return np.where(left <= _LAST_DAYS, _MONTH_PHASES - left, since)
        if self.name == "business month":
            since, left = np.busday_count(first, dates), np.busday_count(dates, after)
            phases = np.where(left <= _LAST_DAYS, _BUSINESS_MONTH_PHASES - left, since)
            return np.where(np.is_busday(dates), phases, -1)
        if (count := round(self.length)) <= 12:
            return months.astype(np.int64) % 12 * count // 12
        years = dates.astype("datetime64[Y]")
        since = (dates - years).astype(np.int64)
        is_leap = ((years + 1).astype(dates.dtype) - years).astype(np.int64) > DAYS_IN_YEAR
        return (since - (is_leap & (since >= _LEAP_DAY))) * count // DAYS_IN_YEAR


ANNUAL_CURVE = Season("annual curve", DAYS_IN_YEAR)


def calendar_seasons(timeline: Timeline) -> list[list[Season]]:
    """List the calendar's cycles that a series' step can show, in groups of alternatives."""
    if timeline.days is None:
        return []
    if timeline.step > 1.01:
        count = round(DAYS_IN_YEAR / timeline.step)
        return [[Season("year", count)]] * (count in (4, 12, 13, 26, 52))
    per_day = steps_per_day(timeline)
    week = [Season("week", 7 * per_day)]
    months = [
        Season("month", _MONTH_PHASES * per_day),
        Season("business month", _BUSINESS_MONTH_PHASES * per_day),
    ]
    if per_day == 1:  # the neighbours in a "weekend" would be adjacent, and predict any slow curve
        return [week, months, [Season("date", DAYS_IN_YEAR)]]
    return [[Season("day", per_day)], [Season("weekend", 7 * per_day)], week, months]


def steps_per_day(timeline: Timeline) -> int:
    """Return how many points a day holds, and at least 1."""
    return max(round(1 / timeline.step), 1)
