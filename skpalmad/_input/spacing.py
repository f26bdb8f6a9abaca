"""The order of rows by their times, whether those are regular, and where rows are missing.

A window must not span missing rows, or the seam would be an anomaly. Months and business days
differ in length, so steps are measured by the calendar under which the fewest are irregular.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

_HOUR, _DAY, _MONTH = 1 / 24, 1.0, 30.44  # in days
# A rate such as 360 Hz is no whole number of ticks, so its steps differ a little.
_JITTER = 0.01
# Months differ in length, and their first business day moves about.
_MONTH_JITTER = 4.5
_GAP = 1.5  # steps
# Runs between skipped gaps hold at least this many rows on average: room for three short windows.
_SHORTEST_RUN = 24
_FEW_GAPS = 3
# If sorting would interleave more than this share of the rows, the clock has been restarted.
_MOST_INTERLEAVED = 0.1
# Weekdays that never occur are a weekend, such as Friday and Saturday, given this much evidence.
_FEWEST_WORKDAYS, _SHOWS_WEEKEND = 4, pd.Timedelta(weeks=3)
_BUSINESS_CALENDARS = pd.offsets.BusinessDay, pd.offsets.BusinessHour  # with their custom forms


class Spacing(NamedTuple):
    """Masks over the steps from one row to the next."""

    backward: np.ndarray
    gap: np.ndarray
    uneven: np.ndarray  # and neither of those


def time_order(times: pd.Index, series: np.ndarray) -> np.ndarray:
    """Return the rows in the order of their `series` and times.

    A row without a time stays behind the row before it. Rows keep their order where the times are
    at fault and the order is not: after a clock change or restart, or with day and month swapped.
    """
    given = np.argsort(series, kind="stable")
    times, series = times[given], series[given]
    ticks = times.asi8[np.maximum.accumulate(np.where(times.isna(), 0, np.arange(len(times))))]
    is_within = series[1:] == series[:-1]
    backward, forward = is_within & (ticks[1:] < ticks[:-1]), is_within & (ticks[1:] > ticks[:-1])
    if not backward.any() or _has_day_and_month_swapped(times, is_within):
        return given
    rows = np.arange(len(times))
    if backward.sum() > forward.sum():  # newest first, so equal times are reversed too
        rows = np.lexsort((-rows, series))
    order = np.lexsort((ticks[rows], series))
    is_interleaved = is_within & (np.diff(ticks[rows][order]) == 0) & (np.diff(order) != 1)
    is_clock_change = (
        isinstance(times, pd.DatetimeIndex)
        and is_interleaved.any()
        and not (np.diff(times.values[rows])[is_within] < -np.timedelta64(1, "h")).any()
    )
    is_restarted = is_interleaved.mean() > _MOST_INTERLEAVED
    return given[rows if is_clock_change or is_restarted else rows[order]]


def check_spacing(
    times: pd.Index, seams: np.ndarray, gaps: str, calendar: pd.Index | None = None
) -> tuple[np.ndarray, str]:
    """Find the steps that no window may span under `gaps`, and what to warn of, if anything.

    `seams` marks the steps from one series of a panel to the next, and `calendar` holds all of
    a panel's times if they have a frequency.
    """
    counted = ~(seams | times[1:].isna() | times[:-1].isna())
    # On a calendar, only a row's position in it counts.
    ticks = times if calendar is None else pd.to_timedelta(calendar.get_indexer(times), unit="s")
    spacing = _spacing(ticks, counted)
    skipped = spacing.gap & (gaps != "warn")
    if gaps == "auto":
        skipped = _infrequent(spacing.gap, np.diff(ticks.asi8))
    start = "The time index of X is unevenly spaced"
    resample = "ut it on a regular grid with X.resample(...).mean(); gaps may stay NaN."
    if spacing.backward.any():
        return skipped, _unsorted(times, counted)
    if gaps == "warn" and spacing.gap.any():
        return skipped, (
            f"{start}: rows are missing at {spacing.gap.sum()} place(s), first after "
            f"{times[int(spacing.gap.argmax())]}, and the seam at a gap looks like an anomaly. "
            f'Pass gaps="skip" so that no window spans one, or p{resample}'
        )
    if spacing.uneven.any():
        return skipped, f"{start}, and rows are taken as equally far apart. P{resample}"
    return skipped, ""


def _infrequent(is_gap: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Unmark the shortest gaps until the runs between the others have room for windows."""
    sizes, most = np.sort(steps[is_gap]), max(len(steps) // _SHORTEST_RUN, _FEW_GAPS)
    return is_gap if len(sizes) <= most else is_gap & (steps > sizes[-1 - most])


def _spacing(times: pd.Index, counted: np.ndarray) -> Spacing:
    """Classify the steps, by the clock or calendar under which the fewest are irregular."""
    if counted.sum() < 2 or _has_a_frequency(times):
        return Spacing(*np.zeros((3, len(counted)), dtype=bool))
    options = []
    for steps, in_days in _ways_to_count(times):
        usual = float(np.quantile(steps[counted], 0.5, method="lower"))
        slack = _JITTER * usual
        months = max(round(usual / _MONTH), 0.5)
        if in_days and abs(usual - months * _MONTH) <= 0.1 * min(months, 1) * _MONTH:
            usual, slack = months * _MONTH, _MONTH_JITTER
        elif in_days and usual >= _DAY - _HOUR:
            slack = max(slack, 1.01 * _HOUR)  # a clock change
        odd = counted & ((np.abs(steps - usual) > slack) | (steps <= 0))
        gap = odd & (steps > _GAP * usual) & (usual > 0)
        options.append((odd, gap))
    odd, gap = min(options, key=lambda option: option[0].sum())
    backward = counted & (np.diff(times.asi8) < 0)
    return Spacing(backward, gap, odd & ~gap & ~backward)


def _ways_to_count(times: pd.Index) -> list[tuple[np.ndarray, bool]]:
    """List the steps under each clock or calendar, and whether they are in days."""
    if not isinstance(times, pd.DatetimeIndex):
        return [(np.diff(times.asi8).astype(float), False)]
    day = np.timedelta64(1, "D") / np.timedelta64(1, times.unit)
    local = times.tz_localize(None)
    ways = [np.diff(times.asi8) / day, np.diff(local.asi8) / day]
    dates = local.asi8 // int(day) + 3  # from a Monday
    weekdays = set(local.day_of_week.unique().dropna())
    weekends: list[tuple[int, ...]] = [(5, 6)] if weekdays.isdisjoint({5, 6}) else []
    if len(weekdays) >= _FEWEST_WORKDAYS and local.max() - local.min() >= _SHOWS_WEEKEND:
        weekends.append(tuple(sorted(set(range(7)) - weekdays)))
    for weekend in filter(None, dict.fromkeys(weekends)):
        days_off = dates // 7 * len(weekend) + np.searchsorted(weekend, dates % 7)
        ways.append(ways[1] - np.diff(days_off))
    return [(steps, True) for steps in ways]


def _has_a_frequency(times: pd.Index) -> bool:
    """Tell whether pandas knows the calendar, such as business hours, with no row missing."""
    if not isinstance(times, pd.DatetimeIndex) or not times.is_monotonic_increasing:
        return False
    # Not `inferred_freq`, which warns of a coming change in its type.
    return (times.freq or pd.DatetimeIndex(times, freq="infer").freq) is not None


def follows_business_calendar(times: pd.Index, previous: pd.Index) -> np.ndarray:
    """Mark the rows that come next by their index's own calendar, whatever holidays lie between.

    `previous` holds the time of the row before the first, which may be NaT.
    """
    calendar = getattr(times, "freq", None)
    follows = np.full(len(times), isinstance(calendar, _BUSINESS_CALENDARS) and calendar.n == 1)
    if follows.any():
        follows[0] = previous[0] + calendar == times[0]
    return follows


def _unsorted(times: pd.Index, counted: np.ndarray) -> str:
    start = "The time index of X is not sorted, and rows are taken in the order given."
    if _has_day_and_month_swapped(times, counted):
        return (
            f"{start} Swapping day and month puts it in order, so do not sort it: parse the "
            "dates again with dayfirst=True (or dayfirst=False, if that is what you passed)."
        )
    return (
        f"{start} Some times occur twice. If the clock changed, give the times a zone; if X holds "
        "several recordings, give each an id in an (id, time) index."
    )


def _has_day_and_month_swapped(times: pd.Index, counted: np.ndarray) -> bool:
    """Tell whether unsorted times would be in order with their day and month exchanged."""
    if not isinstance(times, pd.DatetimeIndex):
        return False
    counted = counted & ~(times[1:].isna() | times[:-1].isna())
    local = times.tz_localize(None)
    day, month = local.day.to_numpy(), local.month.to_numpy()
    # A parser that expects the month first swaps the two wherever it can.
    swapped = local.year.to_numpy() * 10_000 + np.where(
        day <= 12, 100 * day + month, 100 * month + day
    )
    dates, clock = np.diff(swapped)[counted], np.diff((local - local.normalize()).asi8)[counted]
    # The clock may go back by an hour in autumn, so a few such steps are allowed.
    is_clock_sorted = np.count_nonzero((dates == 0) & (clock < 0)) < 0.01 * len(dates)
    is_date_sorted = not (np.diff(local.normalize().asi8) < 0)[counted].any()
    return bool(is_clock_sorted and not is_date_sorted and not (dates < 0).any())


def longest_regular_step(times: pd.Index, gaps: str = "skip") -> float:
    """Return the longest step, in ticks, that does not mean that rows are missing.

    Under ``gaps="auto"``, gaps that are too frequent to skip count as regular.
    """
    counted, steps = ~(times[1:].isna() | times[:-1].isna()), np.diff(times.asi8)
    is_gap = _spacing(times, counted).gap
    steps = steps[counted & ~(_infrequent(is_gap, steps) if gaps == "auto" else is_gap)]
    return (
        float(max(_GAP * np.median(steps), (1 + _JITTER) * steps.max()))
        if len(steps) > 1
        else np.inf
    )
