"""The ways in which a series may repeat, and the phase of each point in them."""

from math import floor
from typing import NamedTuple

import numpy as np

from .._jit.decorators import helper, inlined, kernel
from .timeline import Timeline

DAYS_IN_YEAR = 365
# The last few days of a month are counted from its end, and the others from its start.
_MONTH_PHASES, _BUSINESS_MONTH_PHASES, _LAST_DAYS = 31, 23, 2
# Kernels know a season's name by its number.
SEASON_NAMES = (
    "period", "day", "weekend", "week", "month", "business month", "date", "year", "annual curve"
)  # fmt: skip
_PERIOD, _DAY, _WEEKEND, _WEEK, _MONTH, _BUSINESS_MONTH, _DATE = range(7)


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
        steps = np.ascontiguousarray(timeline.steps)
        days = np.zeros(len(steps)) if timeline.days is None else timeline.days
        phases, kind = np.empty(len(steps), np.int64), SEASON_NAMES.index(self.name)
        when = steps, np.ascontiguousarray(days)
        _fill_phases(kind, float(self.length), steps_per_day(timeline), *when, phases)
        return phases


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
    return max(round(1 / timeline.step), 1) if timeline.step else 1


@kernel
def _fill_phases(
    kind: int, length: float, per_day: int, steps: np.ndarray, days: np.ndarray, phases: np.ndarray
) -> None:
    """Fill `phases` with `phase_at` of each point. All arrays have shape (n_samples,)."""
    for at in range(len(steps)):
        phases[at] = phase_at(kind, length, per_day, steps[at], days[at])


@helper
def phase_at(kind: int, length: float, per_day: int, step: int, days: float) -> int:
    """Give one point's phase in a season, from its entries in a `Timeline`."""
    count = int(np.rint(length))
    if kind == _PERIOD:
        return int(np.rint(step * (count / length))) % count
    day, slot = divmod(floor(days * per_day + 0.25), per_day)
    weekday = (day + 3) % 7  # 1970 began on a Thursday
    if kind == _DAY:
        return slot
    if kind <= _WEEK:
        return slot + per_day * (weekday if kind == _WEEK else int(weekday >= 5))
    month, since, left, day_of_year = _date_of(day)
    if kind == _MONTH:
        return slot + per_day * (_MONTH_PHASES - left if left <= _LAST_DAYS else since)
    if kind == _BUSINESS_MONTH:
        since, left = _weekdays(day - since, day), _weekdays(day, day + left)
        phase = _BUSINESS_MONTH_PHASES - left if left <= _LAST_DAYS else since
        return slot + per_day * phase if weekday < 5 else -1
    if kind == _DATE:
        return slot + per_day * day_of_year
    return month * count // 12 if count <= 12 else day_of_year * count // DAYS_IN_YEAR


@inlined
def _date_of(day: int) -> tuple[int, int, int, int]:
    """Convert days since 1970 to a date, by Hinnant's method, whose years start in March.

    Returns the month, its days before and from this one on, and the day of the year. All count
    from 0, and 29 February shares the day before it.
    """
    in_era = (day + 719_468) % 146_097  # of 400 years
    year = (in_era - in_era // 1460 + in_era // 36_524 - in_era // 146_096) // 365
    in_year = in_era - (365 * year + year // 4 - year // 100)
    month = (5 * in_year + 2) // 153
    is_leap = year % 4 == 3 and (year % 100 != 99 or year == 399)
    first, after = (153 * month + 2) // 5, min((153 * month + 155) // 5, 365 + is_leap)
    day_of_year = in_year + 59 if month < 10 else min(in_year - 306, 58)
    return (month + 2) % 12, in_year - first, after - in_year, day_of_year


@inlined
def _weekdays(first: int, stop: int) -> int:
    first, stop = first + 3, stop + 3  # from a Monday
    return (stop // 7 - first // 7) * 5 + min(stop % 7, 5) - min(first % 7, 5)
