"""The stored state of the ensemble's stream."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ..._input.known_events import KnownEvents
from ..._results.plot_data import PlotData
from ..._streaming.clock import Clock
from ..._streaming.event_log import Event, EventLog
from ..._streaming.history import History
from ..._streaming.state import StreamState
from ..combiner import Combiner, to_p_values, to_scores
from ..description import involved_channels, with_derived_columns
from .batch import StreamBatch
from .events import Raised, event_dtype
from .features import online_combiner
from .model import FITTED_POINTS, LONGEST_INTERVAL, OnlineModel, next_refit
from .timing import Timing

# Puts margins on the scale of a whole series' scores. Fixed, so that stored alerts keep theirs.
_NOMINAL_THRESHOLD = 11.5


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


@dataclass(frozen=True, eq=False)
class EnsembleStreamState(StreamState):
    """All that is stored of the ensemble's stream."""

    history: History
    timing: Timing
    log: EventLog
    schedule: Schedule
    n_alerts: int

    @classmethod
    def start(
        cls,
        past: np.ndarray,
        ticks: np.ndarray | None,
        timing: Timing,
        warm_up: int = 0,
        first_share: float = 1.0,
    ) -> Self:
        """Begin a stream with its past. It is watched once it has `warm_up` rows."""
        history = History.empty(past, FITTED_POINTS + LONGEST_INTERVAL, 0)
        history = history.extended(past, ticks, None).trimmed()
        schedule = Schedule(history.seen, 0, max(history.seen, warm_up), first_share)
        return cls(history, timing, EventLog.empty(event_dtype(len(past))), schedule, 0)

    @property
    def clock(self) -> Clock | None:  # type: ignore[override]
        return self.timing.clock

    @property
    def latest_tick(self) -> int:
        return self.history.ticks[self.history.used - 1]

    @property
    def events(self) -> np.ndarray:
        """The events that have raised an alert, in that order."""
        events = self.log.events
        events = events[~events["is_muted"]]
        return events[np.argsort(events["rank"])]

    def extended(self, batch: StreamBatch) -> Self:
        history = self.history.extended(batch.channels, batch.ticks, None)
        # `replace` would take a tenth of the time of a call for one point.
        return type(self)(history, self.timing, self.log, self.schedule, self.n_alerts)

    def with_events(self, closed: list[Event], still_open: list[Event], new: list[Raised]) -> Self:
        """Return the state with these in place of its open events, and number the new ones."""
        for rank, (alert, event) in enumerate(new, self.n_alerts + 1):
            alert["rank"] = event["rank"] = rank
        log = self.log.updated(self.log.as_array(closed + still_open), len(still_open))
        return replace(self, log=log, n_alerts=self.n_alerts + len(new))

    def current_model(
        self, known_events: KnownEvents, combiner: Combiner | None = None
    ) -> OnlineModel | None:
        """Fit the model that is due, and bring it up to date; None if the past is too short."""
        if not (start := self.schedule.fitted_at):
            return None
        past = self._rows(start - FITTED_POINTS, start, known_events)
        model = OnlineModel(past, self.timing, known_events, combiner or online_combiner())
        if self.history.seen > start:  # after a pickle or a failure
            model.score(self._rows(start, self.history.seen, known_events))
        return model

    def alerts(self, names: list[str] | None) -> pd.DataFrame:
        return alerts_table(self.events, self.clock, names)

    def plot_data(self, names: list[str] | None, known_events: KnownEvents) -> PlotData:
        seen, table = self.history.seen, self.alerts(None)
        table = table[table["length"] > 0]  # not the silence of absent rows

        def band() -> np.ndarray:
            past = self._rows(seen - self.history.limit, seen, known_events)
            model = OnlineModel(past, self.timing, known_events, online_combiner())
            return model.band_of(past, self.timing)

        lengths = np.unique(np.append(table["length"], 1))
        data = self._plot_data_with(table, lengths, by_shape=False)
        return replace(data, names=names or [], band=band)

    def _rows(self, start: int, end: int, known_events: KnownEvents) -> StreamBatch:
        return StreamBatch.from_history(self.history, start, end, self.timing, known_events)


def alerts_table(events: np.ndarray, clock: Clock | None, names: list[str] | None) -> pd.DataFrame:
    """Build the table of some events' alerts; `names` are the channels'."""
    columns = {"channel": events["channel"], "length": events["end"] - events["start"]}
    columns |= {name: events[name] for name in ("rank", "start", "end")}
    columns["score"] = to_scores(events["margin"] + _NOMINAL_THRESHOLD)
    described = "distance", "neighbor", "view", "observed", "expected", "reason"
    columns |= {name: events[name] for name in described}
    columns |= clock.times_of(events) if clock else {}
    table = pd.DataFrame(columns | {"p_value": to_p_values(events["margin"])})
    evidence = events["margins"] + _NOMINAL_THRESHOLD
    involved = list(map(involved_channels, evidence, events["channel"]))
    return with_derived_columns(table, involved, names)
