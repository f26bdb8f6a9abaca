"""The next rows of a stream, and the rules by which they are judged."""

from typing import NamedTuple, Self

import numpy as np

from ..._input.known_events import KnownEvents
from ..._streaming.history import History
from ..change_limits import ChangeLimits
from .timing import Timing


class AlertRules(NamedTuple):
    """The parameters that take effect at the next `update`."""

    min_margin: float  # from `false_alarm_rate`
    limits: ChangeLimits | None
    known_events: KnownEvents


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

    @classmethod
    def from_history(
        cls, history: History, start: int, end: int, timing: Timing, known_events: KnownEvents
    ) -> Self:
        """Take the remembered rows between two positions."""
        entries = history.between(start, end)
        return cls.of(history.channels(entries), history.ticks[entries], timing, known_events)

    def part(self, first: int, stop: int) -> "StreamBatch":
        rows = slice(first, stop)
        return StreamBatch(
            self.channels[:, rows], self.judged[:, rows], self.ticks[rows], self.days[rows]
        )
