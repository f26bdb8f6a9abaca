"""The times of a live feed, which may be late, repeated or missing."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ..._common import warn
from ..._input.recording import Recording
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
        return timing, timing._filled(ticks, NO_TIME)

    @property
    def calendar(self) -> Clock | None:
        """The clock for seasons: None if times began only with the stream."""
        return self.clock if self.step else None

    def read(self, batch: Recording, latest: int) -> tuple[Self, np.ndarray]:
        """Return the timing after a batch, and its ticks. `latest` is that of the row before."""
        times = batch.rows.times
        if times is None:
            return self, self._filled(np.full(batch.channels.shape[1], NO_TIME), latest)
        clock = self.clock or Clock.of(times)
        ticks = self._filled(given := clock.ticks(times), latest)
        steps = np.diff(ticks, prepend=latest)
        is_late = clock.without_holidays(steps > clock.longest_step, times, latest)
        is_odd = (given == NO_TIME) | (steps <= 0) | is_late
        warns = bool(self.step and not self.has_warned and is_odd.any())
        if warns:
            warn(
                "The stream has late, repeated or missing times, first at "
                f"{clock.times(ticks[is_odd][:1])[0]}. Each row is still taken, in the order of "
                "arrival, and judged at its own time; one without a time follows the row before "
                "by the usual step. This is said only once."
            )
        return replace(self, clock=clock, has_warned=self.has_warned or warns), ticks

    def _filled(self, ticks: np.ndarray, latest: int) -> np.ndarray:
        if not self.step:
            return ticks
        ticks, places = np.append(latest, ticks), np.arange(len(ticks) + 1)
        known = np.maximum.accumulate(np.where(ticks != NO_TIME, places, 0))
        filled = ticks[known] + self.step * (places - known) * (ticks[known] != NO_TIME)
        return filled[1:]
