"""Whether times are regular, and where rows are missing from them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

_HOUR, _DAY, _MONTH = 1 / 24, 1.0, 30.44  # in days
# A rate such as 360 Hz is no whole number of ticks, so its steps differ a little.
_JITTER = 0.01
# Months differ in length, and their first business day moves about.
_MONTH_JITTER = 4.5
_GAP = 1.5  # steps
_MOST_FOLDS = 20
# Weekdays that never occur are a weekend, such as Friday and Saturday, given this much evidence.
_FEWEST_WORKDAYS, _SHOWS_WEEKEND = 4, pd.Timedelta(weeks=3)
_BUSINESS_CALENDARS = pd.offsets.BusinessDay, pd.offsets.BusinessHour  # with their custom forms


class Spacing(NamedTuple):
    """Masks over the steps from one row to the next."""

    backward: np.ndarray
    gap: np.ndarray
    uneven: np.ndarray  # and neither of those


def check_spacing(
    times: pd.Index,
    seams: np.ndarray,
    skips_gaps: bool,
    calendar: pd.Index | None = None,
    other_fold: pd.Index | None = None,
) -> tuple[np.ndarray, str]:
    """Find the steps at which rows are missing, and what to warn of, if anything.

    `seams` marks the steps from one series of a panel to the next, and `calendar` holds all of
    a panel's times if they have a frequency. `other_fold` holds the times of another training
    set of the same cross-validation.
    """
    counted = ~(seams | times[1:].isna() | times[:-1].isna())
    # On a calendar, only a row's position in it counts.
    ticks = times if calendar is None else pd.to_timedelta(calendar.get_indexer(times), unit="s")
    spacing = _spacing(ticks, counted)
    unexplained = spacing.gap & ~_is_held_out(times, other_fold)
    if spacing.backward.any():
        return spacing.gap, _unsorted(times, counted)
    start = "The time index of X is unevenly spaced"
    resample = "ut it on a regular grid with X.resample(...).mean(); gaps may stay NaN."
    if spacing.uneven.any() or (unexplained.any() and not skips_gaps):
        concern = f"{start}, and rows are taken as equally far apart. P{resample}"
        if unexplained.any() and not skips_gaps:
            concern = (
                f"{start}: rows are missing at {unexplained.sum()} place(s), first after "
                f"{times[int(unexplained.argmax())]}, and the seam at a gap looks like an anomaly. "
                f'Pass gaps="skip" so that no window spans one, or p{resample}'
            )
            if unexplained.sum() == 1:
                concern += " If cross-validation cut the rows out, pass cv=WholeSeriesSplit()."
        return spacing.gap, concern
    return spacing.gap, ""


def _is_held_out(times: pd.Index, other_fold: pd.Index | None) -> np.ndarray:
    """Mark the step that skips a test fold of K-fold cross-validation.

    Another training set of the same size must hold the rows, and whole folds lie before them.
    """
    steps = max(len(times) - 1, 0)
    if (
        other_fold is None
        or other_fold.dtype != times.dtype
        or abs(len(other_fold) - len(times)) > 1
    ):
        return np.zeros(steps, dtype=bool)
    known, ticks = np.sort(other_fold.asi8), times.asi8
    skipped = np.searchsorted(known, ticks[1:]) - np.searchsorted(known, ticks[:-1], side="right")
    before = np.arange(1, steps + 1)
    folds = np.rint(before / np.maximum(skipped, 1))  # their sizes differ by a row at most
    return (skipped * _MOST_FOLDS >= len(times)) & (np.abs(before - folds * skipped) <= folds)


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
    if isinstance(times, pd.DatetimeIndex):
        local = times.tz_localize(None)
        day, month = local.day.to_numpy(), local.month.to_numpy()
        # A parser that expects the month first swaps the two wherever it can.
        swapped = local.year.to_numpy() * 10_000 + np.where(
            day <= 12, 100 * day + month, 100 * month + day
        )
        dates, clock = np.diff(swapped), np.diff((local - local.normalize()).asi8)
        # The clock may go back by an hour in autumn, so a few such steps are allowed.
        is_clock_sorted = ((dates == 0) & (clock < 0))[counted].mean() < 0.01
        is_date_sorted = not (np.diff(local.normalize().asi8) < 0)[counted].any()
        if is_clock_sorted and not is_date_sorted and not (dates < 0)[counted].any():
            return (
                f"{start} Swapping day and month puts it in order, so do not sort it: parse the "
                "dates again with dayfirst=True (or dayfirst=False, if that is what you passed)."
            )
    return f"{start} Sort it first: X.sort_index()."


def longest_regular_step(times: pd.Index) -> float:
    """Return the longest step, in ticks, that does not mean that rows are missing."""
    counted = ~(times[1:].isna() | times[:-1].isna())
    steps = np.diff(times.asi8)[counted & ~_spacing(times, counted).gap]
    return (
        float(max(_GAP * np.median(steps), (1 + _JITTER) * steps.max()))
        if len(steps) > 1
        else np.inf
    )
