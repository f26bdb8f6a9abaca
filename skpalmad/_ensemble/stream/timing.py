"""The times of a stream: its usual step, and what follows from the time of each row.

Times are held as integer ticks. Durations such as `max_delay` are converted to ticks here, and
their defaults follow from the usual step.
"""

from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..._input.dates import DateOrder, as_times
from ..._input.known_events import KnownEvents
from ..._signal.timeline import local_and_utc_days
from ..._streaming.clock import Clock
from ..._streaming.history import NO_TIME

# By default, rows that come more often than daily may be late by this many steps.
_USUAL_DELAY = 3
# An absence is long once it has lasted for both.
_LONG_ABSENCE, _LONG_ABSENCE_IN_STEPS = pd.Timedelta(days=30), 1000
_NEARLY_A_DAY, _LONGEST = pd.Timedelta(hours=22), 2**61


@dataclass(frozen=True)
class Timing:
    """A stream's clock, and the steps between the rows of one id in its past, in ticks."""

    clock: Clock | None = None
    step: int = 0  # the median one; 0 if the past had no times
    shortest_step: int = 0  # a low quantile; 0 also if times often repeat

    @classmethod
    def of(cls, times: pd.Index | None) -> tuple[Self, np.ndarray | None]:
        """Learn the timing from the past's times; also return those as ticks."""
        if times is None:
            return cls(), None
        clock = Clock.of(times)
        ticks = clock.ticks(times)
        steps = np.diff(ticks[ticks != NO_TIME])
        if not (steps > 0).any():
            return cls(clock), ticks
        shortest = np.quantile(steps[steps >= 0], 0.05, method="lower")
        timing = cls(clock, int(np.median(steps[steps > 0])), int(shortest))
        # A total under the last row must not take the time of the stream's first.
        return timing, np.minimum(timing.filled(ticks, NO_TIME), ticks.max())

    @property
    def has_calendar(self) -> bool:
        """Whether times decide the seasons, which they do not if they began with the stream."""
        return self.clock is not None and self.step > 0

    @property
    def identifies_rows(self) -> bool:
        """Whether an id and a time name one row, so that rows can be put in order by them."""
        return self.shortest_step > 0

    @cached_property
    def long_absence(self) -> int:
        """In ticks: after this, an id has left for good, and a time this far ahead is suspect."""
        least = self.clock.duration(_LONG_ABSENCE) if self.clock else 0
        return min(max(least, _LONG_ABSENCE_IN_STEPS * max(self.step, 1)), _LONGEST)

    def with_clock_of(self, times: pd.Index | None) -> Self:
        """Take the kind of times from a batch, if the past had none."""
        return self if self.clock or times is None else replace(self, clock=Clock.of(times))

    def times(self, ticks: np.ndarray) -> pd.Index | None:
        return self.clock.times(ticks) if self.clock else None

    def days(self, ticks: np.ndarray) -> np.ndarray:
        """Convert ticks to days by the local clock and in UTC, shape (n_rows, 2)."""
        times = self.times(ticks) if self.has_calendar else None
        if not isinstance(times, pd.DatetimeIndex | pd.PeriodIndex):
            return np.zeros((len(ticks), 2))
        return np.column_stack(local_and_utc_days(times))

    def filled(self, ticks: np.ndarray, latest: int) -> np.ndarray:
        """Put each row that has no time one step after the row before, or after `latest`."""
        if not self.step:
            return ticks
        if latest != NO_TIME and len(ticks) == 1:  # which is much quicker
            return np.array([latest + self.step]) if ticks[0] == NO_TIME else ticks
        ticks, places = np.append(latest, ticks), np.arange(len(ticks) + 1)
        known = np.maximum.accumulate(np.where(ticks != NO_TIME, places, 0))
        filled = ticks[known] + self.step * (places - known) * (ticks[known] != NO_TIME)
        return filled[1:]

    def max_delay(self, given: Any) -> int:
        """Convert the ensemble's `max_delay` to ticks."""
        if not _is_auto(given):
            return self._in_ticks("max_delay", given, '"auto", 0')
        return self._usual_delay

    def forget_after(self, given: Any) -> int:
        """Convert the ensemble's `forget_after` to ticks."""
        if given is None or _is_auto(given):
            return _LONGEST if given is None else self.long_absence
        ticks = self._in_ticks("forget_after", given, '"auto", None')
        return ticks if self.clock else self.long_absence

    def now(self, given: Any) -> int | None:
        """Convert the `now` of `update` to a tick."""
        if given is None:
            return None
        if self.clock is None or not self.step:
            raise ValueError(
                "now needs a stream with times, and the fitted series had none. Fit it with a "
                "DatetimeIndex or a column of timestamps, or leave now out."
            )
        times = as_times(pd.Index([given], dtype=object, tupleize_cols=False), DateOrder())
        if times is None or times.hasnans:
            raise ValueError(f"now must be a time, such as pd.Timestamp.now(); got {given!r}.")
        return int(self.clock.ticks(times, "now")[0])

    @cached_property
    def _usual_delay(self) -> int:
        is_frequent = self.clock is not None and self.step < self.clock.duration(_NEARLY_A_DAY)
        return _USUAL_DELAY * self.step * is_frequent

    def _in_ticks(self, name: str, given: Any, others: str) -> int:
        try:
            # A bare number would be read as nanoseconds.
            has_unit = (
                isinstance(given, str | timedelta | np.timedelta64) and not str(given).isdigit()
            )
            duration = pd.Timedelta(given if has_unit or given == 0 else None)
        except (ValueError, TypeError, OverflowError):
            duration = pd.NaT
        if not duration >= pd.Timedelta(0):
            raise ValueError(f'{name} must be {others} or a duration such as "2h"; got {given!r}.')
        return min(self.clock.duration(duration), _LONGEST) if self.clock else 0


def _is_auto(given: Any) -> bool:
    return isinstance(given, str) and given == "auto"


class StreamBatch(NamedTuple):
    """Rows of a stream, with all that follows from their times."""

    channels: np.ndarray  # shape (n_channels, n_rows)
    judged: np.ndarray  # the same, with NaN in known events
    ticks: np.ndarray
    days: np.ndarray  # shape (n_rows, 2): by the local clock and in UTC; 0 without a calendar

    @classmethod
    def of(
        cls, channels: np.ndarray, ticks: np.ndarray, timing: Timing, known_events: KnownEvents
    ) -> Self:
        judged = channels = np.ascontiguousarray(channels)
        if known_events and len(ticks):
            judged = np.where(known_events.covers(timing.times(ticks)), np.nan, channels)
        return cls(channels, judged, ticks, timing.days(ticks))

    def part(self, first: int, stop: int) -> "StreamBatch":
        rows = slice(first, stop)
        return StreamBatch(
            self.channels[:, rows], self.judged[:, rows], self.ticks[rows], self.days[rows]
        )
