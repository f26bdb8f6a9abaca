"""When each point was taken, by the local clock and in steps.

Seasons go by the local clock, and slopes by the steps, which count missing rows too. A series
without times has only steps.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._input.rows import Rows

# With more steps than this to a point, the times say too little of where a point lies in a cycle.
_SPARSEST = 4


@dataclass(frozen=True)
class Timeline:
    """Each point's time, as a count of steps and as days on the local clock."""

    steps: np.ndarray  # whole numbers, which skip where rows are missing
    days: np.ndarray | None = None  # on the local clock, since 1970
    step: float = 0.0  # in days
    zone: Any = None
    is_regular: bool = False  # whether the steps follow the times

    @classmethod
    def of(cls, rows: Rows, size: int) -> Self:
        """Build the timeline of one series with `size` places."""
        return cls.of_each_series(rows, size)[0]

    @classmethod
    def of_each_series(
        cls, rows: Rows, size: int, like: "list[Timeline] | None" = None
    ) -> list[Self]:
        """Build a timeline for each series; if each is `like` another, with its step and clock."""
        extents, times = rows.extents(size), _as_instants(rows.times)
        timelines = [cls(np.arange(own.stop - own.start)) for own in extents]
        if not isinstance(times, pd.DatetimeIndex):
            return timelines
        zones = [own.zone for own in like or () if own.zone is not None]
        times = times.tz_convert(zones[0]) if zones and times.tz is not None else times
        places = rows.places_of(size)
        order = np.flatnonzero(times.notna())
        order = order[np.argsort(places[order])]
        places, times = places[order], times[order]
        ticks, per_day, days = times.asi8, _per_day(times), local_and_utc_days(times)
        for index, extent in enumerate(extents):
            own = slice(*np.searchsorted(places, [extent.start, extent.stop]))
            step = _usual_step(ticks[own]) / per_day if like is None else like[index].step
            if step and own.stop > own.start:
                every = np.arange(extent.start, extent.stop)
                local, elapsed = (np.interp(every, places[own], each[own]) for each in days)
                timelines[index] = cls._dated(local, elapsed, step, times.tz)
        return timelines

    @classmethod
    def _dated(cls, local: np.ndarray, elapsed: np.ndarray, step: float, zone: Any) -> Self:
        size, steps = len(local), np.zeros(len(local), np.int64)
        steps[1:] = np.rint((elapsed[1:] - elapsed[:-1]) / step).cumsum()
        is_regular = size / _SPARSEST < int(np.ptp(steps)) < size * _SPARSEST
        return cls(steps if is_regular else np.arange(size), local, step, zone, is_regular)

    def __getitem__(self, part: slice | np.ndarray) -> Self:
        days = None if self.days is None else self.days[part]
        return type(self)(self.steps[part], days, self.step, self.zone, self.is_regular)


def local_and_utc_days(times: pd.DatetimeIndex | pd.PeriodIndex) -> tuple[np.ndarray, np.ndarray]:
    """Convert times to days since 1970, by their own clock and in UTC."""
    utc = _in_days(instants := _as_instants(times))
    return utc if instants.tz is None else _in_days(instants.tz_localize(None)), utc


def _as_instants(times: pd.Index | None) -> Any:
    return times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times


def _usual_step(ticks: np.ndarray) -> float:
    strides = np.diff(ticks)
    strides = strides[strides > 0]
    return float(np.median(strides)) if len(strides) else 0.0


def _in_days(times: pd.DatetimeIndex) -> np.ndarray:
    return times.asi8 / _per_day(times)


def _per_day(times: pd.DatetimeIndex) -> float:
    return float(np.timedelta64(1, "D") / np.timedelta64(1, times.unit))
