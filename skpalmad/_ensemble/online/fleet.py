"""The ensemble's algorithm for a fleet: each id's rows go to its own stream."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._input.recording import Recording
from ..._streaming.clock import Clock
from ..._streaming.event_log import Event
from ..._streaming.history import NO_TIME
from .absence import FleetSteps, absences, with_absence
from .batch import AlertRules, StreamBatch
from .driver import advance_stream
from .fleet_state import FleetState, id_levels
from .model import OnlineModel
from .state import EnsembleStreamState
from .timing import Timing


class FleetAlert(NamedTuple):
    """An alert of one id. The first three fields put the fleet's alerts in order."""

    tick: int
    row: float  # of the batch; an absence comes just before the row that shows it
    position: int  # among those of the update
    id: Any
    event: Event


class _Rows(NamedTuple):
    """A batch's rows, put in the order of their ids."""

    ids: list[Any]
    edges: list[int]  # where each id's rows start, and where the last one's end
    arrival: np.ndarray  # the place of each in the batch as it came


def advance_fleet(
    fleet: FleetState, models: dict[Any, OnlineModel], panel: Recording, rules: AlertRules
) -> tuple[FleetState, list[FleetAlert]]:
    """Take a batch of a panel; return the new state, and the alerts that the batch raised.

    The `models` of the ids move on, so after a failure they are of no use.
    """
    # 1. Sort the rows by id, give each a time, and begin a stream for each newcomer.
    rows, streams = _sorted_by_id(panel, fleet), dict(fleet.streams)
    streams |= {name: fleet.newcomer(name) for name in rows.ids if name not in streams}
    timing, ticks = _ticks_of(panel, rows, streams, fleet.timing)
    if timing is not fleet.timing:
        streams = {name: replace(own, timing=timing) for name, own in streams.items()}
    channels = panel.rows.pick(panel.channels)[:, rows.arrival]
    batch = StreamBatch.of(channels, ticks, timing, rules.known_events)

    # 2. Count the steps of time in which the fleet reports, and find the ids that miss too many.
    steps = FleetSteps.of(fleet, ticks, rows.arrival, timing, rules.known_events)
    parts = dict(zip(rows.ids, map(slice, rows.edges, rows.edges[1:]), strict=True))
    missed = absences(streams, fleet.last_steps, parts, ticks, steps)

    # 3. Take each id's rows, and raise the alert for an absence between those that it lies between.
    alerts = list[FleetAlert]()

    def take(name: Any, first: int, stop: int) -> None:
        origin = streams[name].history.seen - first
        found = advance_stream(streams[name], models.get(name), batch.part(first, stop), rules)
        streams[name], model, raised = found
        if model is not None:
            models[name] = model
        for event in raised:
            at = event["end"] - 1 - origin
            alerts.append(FleetAlert(ticks[at], rows.arrival[at], len(alerts), name, event))

    for name, part in (dict.fromkeys(missed, slice(0, 0)) | parts).items():
        first = part.start
        for stop, step in missed.get(name, ()):
            if stop > first:
                take(name, first, stop)
            streams[name], event = with_absence(streams[name], tick := steps.ticks[step])
            if event:
                alerts.append(FleetAlert(tick, steps.rows[step] - 0.5, len(alerts), name, event))
            first = max(first, stop)
        take(name, first, part.stop)

    # 4. Number the alerts in the order of their times.
    alerts.sort()
    ranks = dict(fleet.ranks)
    for rank, alert in enumerate(alerts, fleet.n_alerts + 1):
        ranks[alert.id], alert.event["rank"] = (*ranks.get(alert.id, ()), rank), rank
    last_steps = steps.count_at(ticks[np.array(rows.edges[1:], np.int64) - 1]).tolist()
    return replace(
        fleet,
        streams=streams,
        timing=timing,
        n_steps=steps.total,
        last_steps=fleet.last_steps | dict(zip(rows.ids, last_steps, strict=True)),
        ranks=ranks,
        n_alerts=fleet.n_alerts + len(alerts),
        seen=fleet.seen + len(ticks),
    ), alerts


def _sorted_by_id(panel: Recording, fleet: FleetState) -> _Rows:
    if panel.rows.series is None:
        size = panel.channels.shape[1]
        if size and len(fleet.streams) != 1:
            raise ValueError(
                f"The stream is a fleet of {len(fleet.streams)} ids, and X does not say whose rows "
                'it holds. Give it an (id, time) index, as with X.set_index(["id", "time"]).'
            )
        ids = list(fleet.streams) if size else []
        return _Rows(ids, [0, size][: len(ids) + 1], np.arange(size))
    ids = panel.rows.id_keys
    if id_levels(ids[0]) != fleet.id_levels:
        raise ValueError(
            f"The ids of X, such as {ids[0]!r}, have {id_levels(ids[0])} level(s), but those of "
            f"the fleet have {fleet.id_levels}. Give X the same index levels as at fit."
        )
    edges = [0, *np.bincount(panel.rows.series).cumsum().tolist()]
    return _Rows(ids, edges, np.argsort(panel.rows.series, kind="stable"))


def _ticks_of(
    panel: Recording, rows: _Rows, streams: dict[Any, EnsembleStreamState], timing: Timing
) -> tuple[Timing, np.ndarray]:
    """Return the timing after a batch, and its rows' ticks. Skipping a step is nothing odd."""
    times, counts = panel.rows.times, panel.rows.counts
    if times is None and counts is not None and timing.clock is None:
        return timing, counts[rows.arrival]
    given = np.full(len(rows.arrival), NO_TIME)
    if times is not None:
        timing = timing if timing.clock else replace(timing, clock=Clock.of(times))
        assert timing.clock is not None
        given = timing.clock.ticks(times)[rows.arrival]
    ticks, latest = given.copy(), [streams[name].latest_tick for name in rows.ids]
    for own in np.unique(np.searchsorted(rows.edges, np.flatnonzero(given == NO_TIME), "right")):
        part = slice(rows.edges[own - 1], rows.edges[own])
        ticks[part] = timing.filled(given[part], latest[own - 1])
    previous = np.roll(ticks, 1)
    previous[rows.edges[:-1]] = latest
    is_odd = (given == NO_TIME) | (ticks <= previous)
    return timing if times is None else timing.warned_of(ticks[is_odd]), ticks
