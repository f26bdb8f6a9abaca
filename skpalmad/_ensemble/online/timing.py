"""The times of a live feed, which may be late, repeated or missing."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ..._common import warn
from ..._input.recording import Recording
from ..._signal.timeline import local_and_utc_days
from ..._streaming.clock import Clock
from ..._streaming.history import NO_TIME


@dataclass(frozen=True)
class Timing:
    """A stream's clock, with the step that stands in for a missing time."""

    clock: Clock | None = None
    step: int = 0  # the usual one in the past, in ticks; 0 if that had no times
    has_warned: bool = False

    @classmethod
    def of(cls, times: pd.Index | None) -> tuple[Self, np.ndarray | None]:
        """Learn the timing from the past's times; also return those as ticks."""
        if times is None:
            return cls(), None
        clock = Clock.of(times)
        ticks = clock.ticks(times)
        steps = np.diff(ticks[ticks != NO_TIME])
        timing = cls(clock, int(np.median(steps[steps > 0])) if (steps > 0).any() else 0)
        return timing, timing.filled(ticks, NO_TIME)

    @property
    def has_calendar(self) -> bool:
        """Whether times decide the seasons, which they do not if they began with the stream."""
        return self.clock is not None and self.step > 0

    def times(self, ticks: np.ndarray) -> pd.Index | None:
        return self.clock.times(ticks) if self.clock else None

    def days(self, ticks: np.ndarray) -> np.ndarray:
        """Convert ticks to days by the local clock and in UTC, shape (n_rows, 2)."""
        times = self.times(ticks) if self.has_calendar else None
        if not isinstance(times, pd.DatetimeIndex | pd.PeriodIndex):
            return np.zeros((len(ticks), 2))
        return np.column_stack(local_and_utc_days(times))

    def read(self, batch: Recording, latest: int) -> tuple[Self, np.ndarray]:
        """Return the timing after a batch, and its ticks. `latest` is that of the row before."""
        times = batch.rows.times
        if times is None:
            return self, self.filled(np.full(batch.channels.shape[1], NO_TIME), latest)
        clock = self.clock or Clock.of(times)
        ticks = self.filled(given := clock.ticks(times), latest)
        steps = np.diff(ticks, prepend=latest)
        is_late = clock.without_holidays(steps > clock.longest_step, times, latest)
        is_odd = (given == NO_TIME) | (steps <= 0) | is_late
        return replace(self, clock=clock).warned_of(ticks[is_odd]), ticks

    def warned_of(self, odd_ticks: np.ndarray) -> Self:
        """Warn of odd times, if there are any and these are the first."""
        if not len(odd_ticks) or self.has_warned or not self.has_calendar:
            return self
        assert self.clock is not None
        warn(
            "The stream has late, repeated or missing times, first at "
            f"{self.clock.times(odd_ticks[:1])[0]}. Each row is still taken, in the order of "
            "arrival, and judged at its own time; one without a time follows the row before "
            "by the usual step. This is said only once."
        )
        return replace(self, has_warned=True)

    def filled(self, ticks: np.ndarray, latest: int) -> np.ndarray:
        """Put each row that has no time one step after the row before, or after `latest`."""
        if not self.step:
            return ticks
        ticks, places = np.append(latest, ticks), np.arange(len(ticks) + 1)
        known = np.maximum.accumulate(np.where(ticks != NO_TIME, places, 0))
        filled = ticks[known] + self.step * (places - known) * (ticks[known] != NO_TIME)
        return filled[1:]
