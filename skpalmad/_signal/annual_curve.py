"""The smooth course of the year, in a series that has a point a day or more.

A few years are too few for a median of each day. So weekly means are smoothed into one curve, which
is kept only if the years agree on it.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from .calendar import ANNUAL_CURVE, DAYS_IN_YEAR
from .level import running_level
from .medians import quantile, row_medians
from .period import clip_outliers
from .timeline import Timeline

_FEWEST_YEARS = 1.9
# Predicting each year from the others must leave at most this share of the error.
_MOST_LEFT = 0.75
_WEEK = 7


def fit_annual_curve(x: np.ndarray, timeline: Timeline) -> np.ndarray | None:
    """Return what each day of the year adds to the level, or None if the years do not agree."""
    if timeline.days is None or timeline.step > 1.01 or not timeline.is_regular:
        return None
    if np.ptp(timeline.days) < _FEWEST_YEARS * DAYS_IN_YEAR:
        return None
    weekly, days = _weekly_means(clip_outliers(x), timeline.days)
    yearly_steps = weekly[DAYS_IN_YEAR:] - weekly[:-DAYS_IN_YEAR]
    growth = quantile(yearly_steps[np.isfinite(yearly_steps)], 0.5)
    weekly -= growth * np.arange(len(weekly)) / DAYS_IN_YEAR
    weekly -= running_level(weekly, DAYS_IN_YEAR)

    phases = ANNUAL_CURVE.phases(Timeline(days, days, 1.0))
    years = np.append(0, np.diff(phases) < 0).cumsum()
    table = np.full((DAYS_IN_YEAR, years[-1] + 1), np.nan)
    table[phases, years] = weekly
    # The odd years predict the even ones, and the other way round.
    even, odd = table[:, ::2], table[:, 1::2]
    errors = np.hstack([even - row_medians(odd)[:, None], odd - row_medians(even)[:, None]])
    sizes = np.where(np.isfinite(errors), np.hstack([even, odd]), np.nan)
    if not np.nansum(np.abs(errors)) < _MOST_LEFT * np.nansum(np.abs(sizes)):
        return None
    # 0 breaks a tie, so that of two years neither can set the curve alone.
    is_tied = np.isfinite(table).sum(axis=1) % 2 == 0
    curve = row_medians(np.column_stack([table, np.where(is_tied, 0.0, np.nan)]))
    return uniform_filter1d(curve, _WEEK, mode="wrap")


def _weekly_means(x: np.ndarray, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Average the week around each day, which cancels the day and the week; also list the days."""
    is_known, day = np.isfinite(x), np.floor(days).astype(np.int64)
    span = np.arange(day.min(), day.max() + 1)
    sums, counts = (
        np.convolve(np.bincount(day[is_known] - span[0], terms, len(span)), np.ones(_WEEK), "same")
        for terms in (x[is_known], None)
    )
    is_full = counts > 0.8 * quantile(counts, 0.5)
    return np.where(is_full, sums / np.maximum(counts, 1), np.nan), span
