"""The stored state of one id's stream."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._input.known_events import KnownEvents
from ..._streaming.event_log import Event
from ..._streaming.history import History
from .events import SILENCE
from .model import FITTED_POINTS, LONGEST_INTERVAL, next_refit
from .timing import StreamBatch, Timing


@dataclass(frozen=True)
class Schedule:
    """The positions at which a stream began, its model was fitted, and the next will be."""

    began_at: int
    fitted_at: int  # 0 while it has too little past to be watched
    refit_at: int
    first_share: float = 1.0  # of its usual time that the first model lasts

    def refitted(self, position: int) -> "Schedule":
        refit_at = next_refit(position, 1.0 if self.fitted_at else self.first_share)
        return replace(self, fitted_at=position, refit_at=refit_at)


@dataclass(eq=False, slots=True)
class Stream:
    """One id's rows and open events. An update changes only a `copy`, since it may fail."""

    history: History
    schedule: Schedule
    events: list[Event]  # those that may still grow
    heard_at: int  # the tick from which its rows count as absent

    @classmethod
    def start(
        cls, past: np.ndarray, ticks: np.ndarray | None, heard_at: int, warm_up: int, share: float
    ) -> Self:
        """Begin a stream with its past. It is watched once it has `warm_up` rows."""
        history = History.empty(past, FITTED_POINTS + LONGEST_INTERVAL, 0)
        history = history.extended(past, ticks, None).trimmed()
        schedule = Schedule(history.seen, 0, max(history.seen, warm_up), share)
        return cls(history, schedule, [], heard_at)

    def copy(self) -> Self:
        events = [own | {"margins": own["margins"].copy()} for own in self.events]
        return type(self)(self.history, self.schedule, events, self.heard_at)

    @property
    def latest_tick(self) -> int:
        return self.history.ticks[self.history.used - 1]

    @property
    def silences(self) -> list[Event]:
        return [event for event in self.events if event["view"] == SILENCE]

    @property
    def is_silent(self) -> bool:
        """Whether an alert has already said that nothing comes from this stream."""
        if not (silences := self.silences):
            return False
        is_listed = np.any([event["margins"] > 0 for event in silences], axis=0)
        return bool((is_listed | (self.history.run[:, self.history.used - 1] == 0)).all())

    def rows(self, start: int, end: int, timing: Timing, known_events: KnownEvents) -> StreamBatch:
        """Take the remembered rows between two positions."""
        entries = self.history.between(start, end)
        channels, ticks = self.history.channels(entries), self.history.ticks[entries]
        return StreamBatch.of(channels, ticks, timing, known_events)
