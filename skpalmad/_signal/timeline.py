"""When each point was taken, by the local clock and in steps."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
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
    firsts: tuple[int, ...] = (0,)  # where each series of a panel starts
    is_regular: bool = False  # whether the steps follow the times

    @classmethod
    def of(cls, rows: Rows, size: int, like: "Timeline | None" = None) -> Self:
        """Build the timeline of `size` places; if `like` another, with its step and clock."""
        places, firsts = rows.pick(np.arange(size)), cls.firsts
        if rows.series is not None:
            firsts = (0, *sorted(pd.Series(places).groupby(rows.series).min())[1:])
        plain = cls(np.arange(size), firsts=firsts)
        times = _as_instants(rows.times)
        if not isinstance(times, pd.DatetimeIndex) or (like is not None and like.days is None):
            return plain
        order = np.argsort(places := places[times.notna()])
        places, times = places[order], times.dropna()[order]
        step = _usual_step(times) if like is None else like.step
        if not step or times.empty:
            return plain
        if like is not None and like.zone is not None and times.tz is not None:
            times = times.tz_convert(like.zone)
        local, elapsed = (
            np.interp(plain.steps, places, _in_days(index))
            for index in (times.tz_localize(None), times)
        )
        strides = np.diff(elapsed, prepend=elapsed[0]) / step
        steps = np.rint(strides).astype(np.int64).cumsum()
        is_regular = size / _SPARSEST < np.ptp(steps) < size * _SPARSEST
        return cls(steps if is_regular else plain.steps, local, step, times.tz, firsts, is_regular)

    def continued(self, size: int, times: Callable[[], pd.Index]) -> Self:
        """Continue by `size` points. `times` gives that of the last one so far, and theirs."""
        strides, days = np.ones(size, np.int64), None
        if self.days is not None:
            instants = _as_instants(times())
            days = _in_days(instants.tz_localize(None))[1:]
            if self.is_regular:
                strides = np.rint(np.diff(_in_days(instants)) / self.step).astype(np.int64)
        return self._with(self.steps[-1] + strides.cumsum(), days)

    def __getitem__(self, part: slice | np.ndarray) -> Self:
        return self._with(self.steps[part], None if self.days is None else self.days[part])

    def _with(self, steps: np.ndarray, days: np.ndarray | None) -> Self:
        return type(self)(steps, days, self.step, self.zone, self.firsts, self.is_regular)

    def series(self) -> list[slice]:
        """Return the slice of each series of a panel."""
        return [slice(*ends) for ends in pairwise((*self.firsts, len(self.steps)))]


def _as_instants(times: pd.Index | None) -> Any:
    return times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times


def _usual_step(times: pd.DatetimeIndex) -> float:
    strides = np.diff(times.asi8)
    strides = strides[strides > 0]
    return float(np.median(strides)) / _per_day(times) if len(strides) else 0.0


def _in_days(times: pd.DatetimeIndex) -> np.ndarray:
    return times.asi8 / _per_day(times)


def _per_day(times: pd.DatetimeIndex) -> float:
    return float(np.timedelta64(1, "D") / np.timedelta64(1, times.unit))
