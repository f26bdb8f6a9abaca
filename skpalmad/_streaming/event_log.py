"""The events of a stream, in a log that an update extends without copying or changing the old."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

Event = dict[str, Any]


@dataclass(frozen=True)
class EventLog:
    """The events so far. Like `History`, it has spare entries that a later log may fill."""

    closed: np.ndarray
    count: int  # of the closed ones
    latest: np.ndarray  # the events that may still grow

    @classmethod
    def empty(cls, kind: np.dtype) -> Self:
        return cls(np.zeros(0, kind), 0, np.zeros(0, kind))

    def __len__(self) -> int:
        return self.count + len(self.latest)

    @property
    def open(self) -> list[Event]:
        names = self.latest.dtype.names or ()
        return [dict(zip(names, row, strict=True)) for row in self.latest.copy().tolist()]

    def as_array(self, events: list[Event]) -> np.ndarray:
        names = self.latest.dtype.names or ()
        rows = [tuple(event.get(name, 0) for name in names) for event in events]
        return np.array(rows, self.latest.dtype)

    @property
    def events(self) -> np.ndarray:
        return np.concatenate([self.closed[: self.count], self.latest])

    def trimmed(self) -> Self:
        return replace(self, closed=self.closed[: self.count].copy())

    def updated(self, events: np.ndarray, n_open: int = 1) -> Self:
        """Return the log with `events` in place of its `latest`; the last `n_open` stay open."""
        split = len(events) - n_open
        closed, count = self.closed, self.count + split
        if count > len(closed) or not closed.flags.writeable:
            closed = np.concatenate([closed, np.zeros(count, closed.dtype)])
        closed[self.count : count] = events[:split]
        return replace(self, closed=closed, count=count, latest=events[split:])
