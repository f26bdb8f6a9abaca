"""The ids of a fleet whose rows have stayed away, while the others' went on."""

from typing import Any, NamedTuple, Self

import numpy as np

from ..._input.known_events import KnownEvents
from ..._streaming.event_log import Event
from ..._streaming.history import NO_TIME
from .events import Raised
from .fleet_state import FleetState
from .silence import REMEMBERED_GAPS, SILENCE, allowed_gap, silence_event
from .state import EnsembleStreamState
from .timing import Timing

# An id must also have missed this many of the steps in which others reported. So a pause of the
# whole fleet is no id's silence, nor is one clock that is wrong.
_FEWEST_MISSED = 3


class FleetSteps(NamedTuple):
    """The new steps of time in which a batch has rows, outside known events."""

    before: int  # how many the fleet had
    ticks: np.ndarray  # of the earliest row in each
    rows: np.ndarray  # the place of that row in the batch

    @classmethod
    def of(
        cls,
        fleet: FleetState,
        ticks: np.ndarray,
        rows: np.ndarray,
        timing: Timing,
        known_events: KnownEvents,
    ) -> Self:
        latest = max((own.latest_tick for own in fleet.streams.values()), default=NO_TIME)
        step, order = max(timing.step, 1), np.lexsort((rows, ticks))
        order = order[ticks[order] // step > latest // step]
        order = order[np.unique(ticks[order] // step, return_index=True)[1]]
        if known_events and len(order):
            order = order[~known_events.covers(timing.times(ticks[order]))]
        return cls(fleet.n_steps, ticks[order], rows[order])

    @property
    def total(self) -> int:
        return self.before + len(self.ticks)

    def count_at(self, ticks: np.ndarray) -> np.ndarray:
        """Count the fleet's steps up to each of the batch's ticks."""
        return self.before + np.searchsorted(self.ticks, ticks, "right")


def absences(
    streams: dict[Any, EnsembleStreamState],
    last_steps: dict[Any, int],
    parts: dict[Any, slice],
    ticks: np.ndarray,
    steps: FleetSteps,
) -> dict[Any, list[tuple[int, int]]]:
    """Find, by id, the row that each too long absence comes before, and the step that shows it.

    `parts` are each id's entries of `ticks`, and `last_steps` is as in `FleetState`.
    """
    found: dict[Any, list[tuple[int, int]]] = {}
    counts = steps.count_at(ticks)
    for name, stream in streams.items() if len(steps.ticks) else ():
        if steps.total - last_steps.get(name, steps.before) <= _FEWEST_MISSED:
            continue
        history, part = stream.history, parts.get(name, slice(0, 0))
        if part.start == part.stop and is_silent(stream):
            continue
        edges = np.concatenate([[last_steps.get(name, steps.total)], counts[part], [steps.total]])
        earlier = history.ticks[history.between(history.seen - REMEMBERED_GAPS, history.seen)]
        own = np.concatenate([earlier, ticks[part]])
        for gap in np.flatnonzero(np.diff(edges) > _FEWEST_MISSED).tolist():
            reports = own[: len(earlier) + gap][-REMEMBERED_GAPS:]
            if (allowed := allowed_gap(reports := reports[reports != NO_TIME])) < np.inf:
                overdue = int(np.searchsorted(steps.ticks - reports[-1], allowed, "right"))
                step = max(overdue, edges[gap] + _FEWEST_MISSED - steps.before)
                if step < edges[gap + 1] - steps.before:
                    found.setdefault(name, []).append((part.start + gap, step))
    return found


def is_silent(stream: EnsembleStreamState) -> bool:
    """Tell whether an alert has already said that nothing comes from a stream."""
    silences, history = stream.log.latest[stream.log.latest["view"] == SILENCE], stream.history
    is_listed = (silences["margins"] > 0).any(axis=0)
    return bool(len(silences) and (is_listed | (history.run[:, history.used - 1] == 0)).all())


def with_absence(
    stream: EnsembleStreamState, tick: int
) -> tuple[EnsembleStreamState, Event | None]:
    """Raise the alert for absent rows at a `tick`, unless the stream is known to be silent."""
    if is_silent(stream):
        return stream, None
    seen, everything = stream.history.seen, np.ones(len(stream.history.values), bool)
    event = silence_event(seen, seen, everything, "its rows have stopped")
    event |= {"start_tick": stream.latest_tick, "end_tick": tick}
    new = Raised(dict(event), event)
    return stream.with_events([], [*stream.log.open, event], [new]), new.alert
