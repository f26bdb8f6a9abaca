"""The stored state of a fleet: a stream for each id of a panel."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self
from zlib import crc32

import numpy as np
import pandas as pd

from ..._input.known_events import KnownEvents
from ..._input.recording import Recording
from ..._results.plot_data import PlotData
from ..._streaming.clock import Clock
from ..._streaming.event_log import Event, EventLog
from ..._streaming.history import NO_TIME
from .events import event_dtype
from .state import EnsembleStreamState, alerts_table
from .timing import Timing

# A newcomer is watched from this many rows on, or sooner if the fitted ids had fewer.
_WARM_UP = 100


@dataclass(frozen=True, eq=False)
class FleetState:
    """All that is stored of a fleet. Taking a batch makes a new one, as for a single stream."""

    streams: dict[Any, EnsembleStreamState]  # by id
    timing: Timing  # which every stream shares
    warm_up: int
    id_levels: int  # of the panel's index
    n_steps: int  # of time in which any id has reported
    last_steps: dict[Any, int]  # for each id, what that count was at its latest row
    ranks: dict[Any, tuple[int, ...]]  # of each id's alerts, among all the fleet's
    n_alerts: int
    seen: int
    former_events: np.ndarray  # of the ids that were forgotten, with the fleet's ranks
    former_ids: list[Any]  # of each of those

    @classmethod
    def start(cls, past: Recording) -> Self:
        """Begin a stream with each series of the fitted panel."""
        rows, channels = past.rows, past.rows.pick(past.channels)
        groups = rows.of_each_series()
        order = np.concatenate(groups)
        timing, ticks = Timing.of(None if rows.times is None else rows.times[order])
        if ticks is None:
            ticks = np.full(len(order), NO_TIME) if rows.counts is None else rows.counts[order]
        warm_up, ids = min(int(np.median(list(map(len, groups)))), _WARM_UP), rows.id_keys
        own_ticks = np.split(ticks, np.cumsum(list(map(len, groups)))[:-1])
        streams = {
            name: EnsembleStreamState.start(channels[:, own], at, timing, warm_up, _share_of(name))
            for name, own, at in zip(ids, groups, own_ticks, strict=True)
        }
        return cls(
            streams=streams,
            timing=timing,
            warm_up=warm_up,
            id_levels=id_levels(ids[0]),
            n_steps=0,
            last_steps=dict.fromkeys(ids, 0),
            ranks={},
            n_alerts=0,
            seen=len(order),
            former_events=np.zeros(0, event_dtype(len(channels))),
            former_ids=[],
        )

    @property
    def clock(self) -> Clock | None:
        return self.timing.clock

    def newcomer(self, name: Any) -> EnsembleStreamState:
        """Begin the stream of an id that has no past."""
        past = np.zeros((self.former_events["margins"].shape[1], 0))
        return EnsembleStreamState.start(past, None, self.timing, self.warm_up, _share_of(name))

    def check_ids(self, ids: Any) -> list[Any]:
        """List one id or several, which must be the fleet's."""
        is_one = not pd.api.types.is_list_like(ids) or (self.id_levels > 1 and type(ids) is tuple)
        names = [ids] if is_one else list(dict.fromkeys(ids))
        if unknown := [name for name in names if name not in self.streams]:
            raise ValueError(
                f"The fleet has no id {unknown[0]!r}, so none was forgotten. Pass ids that it "
                f"watches, such as {list(self.streams)[:3]}."
            )
        return names

    def without(self, ids: list[Any]) -> Self:
        """Return the fleet less these ids, whose alerts stay."""
        events, names = self._events_of(ids)
        gone = set(ids)
        streams, last_steps, ranks = (
            {name: value for name, value in own.items() if name not in gone}
            for own in (self.streams, self.last_steps, self.ranks)
        )
        kept = {"streams": streams, "last_steps": last_steps, "ranks": ranks}
        return replace(self, **kept, former_events=events, former_ids=names)  # type: ignore[arg-type]

    def trimmed(self) -> Self:
        streams = {n: replace(own.trimmed(), timing=self.timing) for n, own in self.streams.items()}
        return replace(self, streams=streams)

    def alerts(self, names: list[str] | None) -> pd.DataFrame:
        """Build the table of all alerts; `names` are the channels'."""
        events, ids = self._events_of(list(self.ranks))
        order = np.argsort(events["rank"])
        return self.table(events[order], [ids[at] for at in order], names)

    def plot_data(self, names: list[str] | None, known_events: KnownEvents) -> PlotData:
        """Gather the plots' data of the id with the highest alert, and a way to that of each."""
        streams = {name: own for name, own in self.streams.items() if own.seen > 1}
        if not streams:
            raise ValueError("The fleet has no id left to draw. Pass X to draw a series.")
        highest = {name: own.events["margin"].max(initial=-np.inf) for name, own in streams.items()}
        order = sorted(streams, key=lambda name: -highest[name])
        by_id = {name: partial(streams[name].plot_data, names, known_events) for name in order}
        return replace(by_id[order[0]](), by_id=by_id)

    def as_array(self, events: list[Event]) -> np.ndarray:
        return EventLog.empty(self.former_events.dtype).as_array(events)

    def table(self, events: np.ndarray, ids: list[Any], names: list[str] | None) -> pd.DataFrame:
        table = alerts_table(events, self.clock, names)
        # With one more, an empty column has the ids' type too.
        column = pd.Index([*ids, next(iter(self.streams), None)], tupleize_cols=False)[:-1]
        table.insert(table.columns.get_loc("p_value"), "id", column)
        return table

    def _events_of(self, ids: list[Any]) -> tuple[np.ndarray, list[Any]]:
        """Gather the events of the former ids and of these, with the id of each."""
        parts, names = [self.former_events], list(self.former_ids)
        for name in filter(self.ranks.__contains__, ids):
            parts.append(events := self.streams[name].events)
            events["rank"] = self.ranks[name]
            names += [name] * len(events)
        return np.concatenate(parts), names


def id_levels(name: Any) -> int:
    return len(name) if isinstance(name, tuple) else 1


def _share_of(name: Any) -> float:
    """Give an id's first model a share of its time, which spreads the refits over the ticks.

    It follows from the id alone, so that a fleet can be split among processes.
    """
    return (crc32(str(name).encode()) * 0x9E3779B1 % 2**32 + 1) / 2**32
