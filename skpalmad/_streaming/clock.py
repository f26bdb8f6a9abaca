"""The times of a stream, as whole ticks.

A stream stores integers, whatever type its times have. The `Clock` keeps that type, converts each
batch, and refuses times of another kind.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from .._input.rows import pack_times, unpack_times
from .._input.spacing import follows_business_calendar, longest_regular_step
from .history import NO_TIME


@dataclass(frozen=True)
class Clock:
    """Converter between a stream's times and whole ticks."""

    kind: dict[str, Any]  # an empty index of the stream's type, packed
    longest_step: float  # in ticks; a longer one means that rows are missing
    latest: int = NO_TIME

    @classmethod
    def of(cls, times: pd.Index, gaps: str = "skip") -> Self:
        clock = cls(pack_times(times[:0]) or {}, np.inf)
        return cls(clock.kind, longest_regular_step(clock._in_ticks(times), gaps))

    def read(self, times: pd.Index) -> tuple[np.ndarray, np.ndarray, Self]:
        """Return a batch's ticks, which of them follow missing rows, and the clock after it."""
        ticks = self.ticks(times)
        known = np.flatnonzero(ticks != NO_TIME)
        sequence = np.append(self.latest, ticks[known])
        if len(wrong := np.flatnonzero(sequence[1:] <= sequence[:-1])):
            before, after = self.times(sequence[wrong[0] :][:2])
            raise ValueError(
                f"The times of X {'repeat' if before == after else 'run backwards'}: {after} comes "
                f"after {before}, so none of it was taken. Sort the rows, and drop those that the "
                "monitor has seen."
            )
        breaks = np.zeros(len(ticks), dtype=bool)
        breaks[known] = (np.diff(sequence) > self.longest_step) & (sequence[:-1] != NO_TIME)
        breaks = self.without_holidays(breaks, times, self.latest)
        return ticks, breaks, type(self)(self.kind, self.longest_step, int(sequence[-1]))

    def without_holidays(self, is_late: np.ndarray, times: pd.Index, latest: int) -> np.ndarray:
        """Unmark the rows that are on time by their index's own business calendar.

        `latest` is the tick of the row before the first.
        """
        if not is_late.any():
            return is_late
        return is_late & ~follows_business_calendar(times, self.times(np.array([latest])))

    def ticks(self, times: pd.Index, owner: str = "X") -> np.ndarray:
        return self._in_ticks(times, owner).asi8

    def duration(self, duration: pd.Timedelta) -> int:
        """Count the ticks in a duration; of periods, roughly."""
        return int(duration.value // self._tick_in_ns)

    @cached_property
    def _tick_in_ns(self) -> int:
        if self.kind["period"] is None:
            return pd.Timedelta(1, self._unit).value
        first, second = self.times(np.arange(2)).to_timestamp()
        return (second - first).value

    def precedes(self, times: pd.Index) -> bool:
        return bool(self.latest < self.ticks(times[:1])[0])

    def times_of(self, events: np.ndarray) -> dict[str, pd.Index]:
        """Return the columns ``start_time`` and ``end_time`` of some events."""
        sides = "start", "end"
        return {f"{side}_time": self.times(events[f"{side}_tick"].copy()) for side in sides}

    def times(self, ticks: np.ndarray) -> pd.Index:
        dtype = self.kind["values"].dtype
        if self.kind["period"] is None:
            fine = ticks.view(f"{dtype.kind}8[{self._unit}]")
            ticks = (
                fine.astype(dtype)
                if np.array_equal(fine.astype(dtype), fine, equal_nan=True)
                else fine
            )
        return unpack_times(self.kind | {"values": ticks})

    @property
    def _unit(self) -> str:
        """The unit of a tick, fine enough for batches that are finer than the first."""
        return "ns" if np.datetime_data(self.kind["values"].dtype)[0] == "ns" else "us"

    def _in_ticks(self, times: pd.Index, owner: str = "X") -> pd.Index:
        period, is_zoned = self.kind["period"], self.kind["zone"] is not None
        own_period = times.freqstr if isinstance(times, pd.PeriodIndex) else None
        is_alike = period is not None or times.dtype.kind == self.kind["values"].dtype.kind
        if (
            own_period != period
            or not is_alike
            or is_zoned != (getattr(times, "tz", None) is not None)
        ):
            raise ValueError(
                f"The times of {owner} are {times.dtype}, but those of the stream are "
                f"{self.times(np.zeros(0, np.int64)).dtype}. Convert them to match."
            )
        return times if period else times.as_unit(self._unit)
