"""Whether times are regular, and where rows are missing from them."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

_HOUR, _DAY, _MONTH = 1 / 24, 1.0, 30.44  # in days
# A rate such as 360 Hz is no whole number of ticks, so its steps differ a little.
_JITTER = 0.01
# Months differ in length, and their first business day moves about.
_MONTH_JITTER = 4.5
_GAP = 1.5  # steps


class Spacing(NamedTuple):
    """Masks over the steps from one row to the next."""

    backward: np.ndarray
    gap: np.ndarray
    uneven: np.ndarray  # and neither of those


def check_spacing(times: pd.Index, seams: np.ndarray, skips_gaps: bool) -> tuple[np.ndarray, str]:
    """The steps at which rows are missing, and what to warn of, if anything.

    `seams` marks the steps from one series of a panel to the next.
    """
    counted = ~(seams | times[1:].isna() | times[:-1].isna())
    spacing = _spacing(times, counted)
    if spacing.backward.any():
        return spacing.gap, _unsorted(times, counted)
    start = "The time index of X is unevenly spaced"
    resample = "ut it on a regular grid with X.resample(...).mean(); gaps may stay NaN."
    if spacing.uneven.any() or (spacing.gap.any() and not skips_gaps):
        concern = f"{start}, and rows are taken as equally far apart. P{resample}"
        if spacing.gap.any() and not skips_gaps:
            concern = (
                f"{start}: rows are missing at {spacing.gap.sum()} place(s), first after "
                f"{times[int(spacing.gap.argmax())]}, and the seam at a gap looks like an anomaly. "
                f'Pass gaps="skip" so that no window spans one, or p{resample}'
            )
        return spacing.gap, concern
    return spacing.gap, ""


def _spacing(times: pd.Index, counted: np.ndarray) -> Spacing:
    """By the clock or calendar under which the fewest steps are irregular."""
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
    """The steps, and whether they are in days."""
    if not isinstance(times, pd.DatetimeIndex):
        return [(np.diff(times.asi8).astype(float), False)]
    day = np.timedelta64(1, "D") / np.timedelta64(1, times.unit)
    local = times.tz_localize(None)
    ways = [np.diff(times.asi8) / day, np.diff(local.asi8) / day]
    if not (local.day_of_week >= 5).any():
        weeks = (local.asi8 // int(day) + 3) // 7  # 1970 began on a Thursday
        ways.append(ways[-1] - 2 * np.diff(weeks))
    return [(steps, True) for steps in ways]


def _has_a_frequency(times: pd.Index) -> bool:
    """pandas knows more calendars, such as business hours, if no row is missing."""
    with warnings.catch_warnings(action="ignore"):  # of a coming change in its type
        is_dated = isinstance(times, pd.DatetimeIndex) and times.is_monotonic_increasing
        return is_dated and times.inferred_freq is not None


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
    """In ticks. Any longer step from one row to the next means that rows are missing."""
    counted = ~(times[1:].isna() | times[:-1].isna())
    steps = np.diff(times.asi8)[counted & ~_spacing(times, counted).gap]
    return (
        float(max(_GAP * np.median(steps), (1 + _JITTER) * steps.max()))
        if len(steps) > 1
        else np.inf
    )
