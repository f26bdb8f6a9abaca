"""All that is stored of what `update` has taken. A single stream is a fleet of the one id None."""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self
from zlib import crc32

import numpy as np
import pandas as pd

from ..._input.recording import Recording
from ..._results.plot_data import PlotData
from ..._streaming.event_log import Event, EventLog
from ..._streaming.history import NO_TIME
from ..._streaming.state import stream_plot_data
from ..user_limits import UserLimits
from .alerts import alert_dtype, alerts_table
from .feed import Feed
from .model import StreamModel
from .state import Stream
from .timing import Timing

# A newcomer is watched from this many rows on, or sooner if the fitted ids had fewer.
_WARM_UP = 100


@dataclass(eq=False)
class FleetState:
    """The streams, their feed and their alerts. An update changes only a `copy`."""

    streams: dict[Any, Stream]  # by id
    timing: Timing
    feed: Feed
    warm_up: int
    id_levels: int  # of the panel's index; 0 for a single stream
    stop: Event | None  # the open alert, if the whole feed has stopped
    resolved: EventLog
    n_alerts: int  # that were ever raised
    changes: np.ndarray  # the alerts that the latest update opened, and those that it resolved
    unreported: np.ndarray  # those that `forget` has resolved since

    @classmethod
    def start(cls, past: Recording) -> Self:
        """Begin a stream with the fitted series, or with each of the fitted panel."""
        rows = past.rows.by_place()
        channels, is_fleet = rows.pick(past.channels), rows.ids is not None
        groups = rows.of_each_series() if is_fleet else [np.arange(channels.shape[1])]
        timing, ticks = Timing.of(rows.times)
        if ticks is None:
            has_counts = is_fleet and rows.counts is not None
            ticks = rows.counts if has_counts else np.full(channels.shape[1], NO_TIME)
        assert ticks is not None
        warm_up, ids = min(int(np.median(list(map(len, groups)))), _WARM_UP), rows.id_keys
        feed = Feed.start([ticks[own] for own in groups], len(channels), timing.step)
        shares = map(_share_of, ids) if is_fleet else [1.0]
        streams = {
            name: Stream.start(channels[:, own], ticks[own], feed.clock, warm_up, share)
            for name, own, share in zip(ids, groups, shares, strict=True)
        }
        log, levels = EventLog.empty(alert_dtype(len(channels))), id_levels(ids[0]) * is_fleet
        return cls(streams, timing, feed, warm_up, levels, None, log, 0, log.latest, log.latest)

    @property
    def seen(self) -> int:
        return self.feed.n_accepted

    def copy(self) -> Self:
        """Return a state that may be changed, if each stream is copied before it is."""
        fleet = copy(self)
        fleet.streams = dict(self.streams)
        return fleet

    def newcomer(self, name: Any) -> Stream:
        """Begin the stream of an id that has no past."""
        past = self.feed.waiting.channels[:, :0]
        return Stream.start(past, None, NO_TIME, self.warm_up, _share_of(name))

    def check_ids(self, ids: Any) -> list[Any]:
        """List one id or several, which must be the fleet's."""
        if not self.id_levels:
            raise ValueError(
                "forget is for a fleet, and this ensemble was fitted to one series. Fit it to a "
                "panel with an (id, time) index."
            )
        is_one = not pd.api.types.is_list_like(ids) or (self.id_levels > 1 and type(ids) is tuple)
        names = [ids] if is_one else list(dict.fromkeys(ids))
        if unknown := [name for name in names if name not in self.streams]:
            raise ValueError(
                f"The fleet has no id {unknown[0]!r}, so none was forgotten. Pass ids that it "
                f"watches, such as {list(self.streams)[:3]}."
            )
        return names

    def without(self, ids: list[Any]) -> Self:
        """Return the fleet less these ids and their waiting rows. Their alerts are resolved."""
        fleet, waiting, gone = self.copy(), self.feed.waiting, set(ids)
        closed = self.records((e for name in ids for e in fleet.streams.pop(name).events), False)
        is_kept = np.array([name not in gone for name in waiting.ids], bool)[waiting.series]
        fleet.feed = replace(self.feed, waiting=waiting.at(np.flatnonzero(is_kept)))
        fleet.resolved = self.resolved.updated(closed, 0)
        fleet.unreported = np.concatenate([self.unreported, closed])
        return fleet

    def with_latest_alerts(self, count: int) -> Self:
        """Return the state with only the open alerts and the `count` that were resolved last."""
        kept = self.resolved.events[max(len(self.resolved) - count, 0) :]
        return replace(self, resolved=EventLog.empty(kept.dtype).updated(kept, 0))

    def trimmed(self) -> Self:
        """Return a copy that shares no spare entries with this one."""
        streams = {
            n: replace(own, history=own.history.trimmed()) for n, own in self.streams.items()
        }
        return replace(self, streams=streams, resolved=self.resolved.trimmed())

    def records(self, events: Iterable[Event], is_open: bool) -> np.ndarray:
        """Convert the events that have raised an alert to records, in the order of their ranks."""
        raised = sorted((own for own in events if not own["is_muted"]), key=lambda own: own["rank"])
        records = self.resolved.as_array(raised)
        records["is_open"] = is_open
        return records

    def alerts(self, names: list[str] | None) -> pd.DataFrame:
        """Build the table of all alerts; `names` are the channels'."""
        return self.table(self._all_records(), names)

    def table(self, records: np.ndarray, names: list[str] | None) -> pd.DataFrame:
        any_id = [next(iter(self.streams), None)] if self.id_levels else []
        return alerts_table(records, self.timing.clock, names, any_id)

    def plot_data(self, names: list[str] | None, limits: UserLimits) -> PlotData:
        """Gather the plots' data of the id with the highest alert, and a way to that of each."""
        alerts, places = self._all_records(), dict[Any, list[int]]()
        for place in np.argsort(-alerts["margin"], kind="stable").tolist():
            places.setdefault(alerts["id"][place], []).append(place)
        by_id = {
            name: partial(self._plot_data_of, name, alerts[places.get(name, [])], names, limits)
            for name in dict.fromkeys([*places, *self.streams])
            if name in self.streams and self.streams[name].history.seen > 1
        }
        if not by_id:
            raise ValueError("The fleet has no id left to draw. Pass X to draw a series.")
        first = next(iter(by_id.values()))()
        return replace(first, by_id=by_id) if self.id_levels else first

    def _plot_data_of(
        self, name: Any, alerts: np.ndarray, names: list[str] | None, limits: UserLimits
    ) -> PlotData:
        history, known_events = (stream := self.streams[name]).history, limits.known_events(name)

        def band() -> np.ndarray:
            past = stream.rows(
                history.seen - history.limit, history.seen, self.timing, known_events
            )
            return StreamModel(past, self.timing, known_events).band_of(past, self.timing)

        # Absent rows have no extent, and an id that was forgotten and came back had other rows.
        is_drawn = (alerts["end"] > alerts["start"]) & (alerts["end"] <= history.seen)
        is_drawn &= alerts["end_tick"] >= history.ticks[history.remembered.start]
        table = alerts_table(alerts[is_drawn], self.timing.clock, None, [])
        lengths = np.unique(np.append(table["length"], 1))
        data = stream_plot_data(history, self.timing.clock, table, lengths, by_shape=False)
        return replace(data, names=names or [], band=band)

    def _all_records(self) -> np.ndarray:
        events = [event for own in self.streams.values() for event in own.events]
        still_open = self.records([*events, self.stop] if self.stop else events, True)
        records = np.concatenate([self.resolved.events, still_open])
        return records[np.argsort(records["rank"])]


def id_levels(name: Any) -> int:
    return len(name) if isinstance(name, tuple) else 1


def _share_of(name: Any) -> float:
    """Return the share of its usual life that an id's first model lasts.

    It differs by id, which spreads the refits over the ticks. It follows from the id alone, so that
    a fleet can be split among processes.
    """
    return (crc32(str(name).encode()) * 0x9E3779B1 % 2**32 + 1) / 2**32
