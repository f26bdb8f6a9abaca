"""One call of `update`, for a single stream or a fleet."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from ..._input.recording import Recording, require_one_series
from .batch import AlertRules, StreamBatch
from .driver import advance_stream
from .fleet import advance_fleet
from .fleet_state import FleetState
from .model import OnlineModel
from .state import EnsembleStreamState, alerts_table
from .timing import Timing

_FOR_PANELS = "To watch a fleet, fit it to a panel with an (id, time) index, even of one id."


class Update(NamedTuple):
    """The outcome of taking a batch."""

    state: EnsembleStreamState | FleetState
    n_alerts: int
    table: Callable[[], pd.DataFrame]  # builds that of the new alerts


def start_stream(past: Recording) -> EnsembleStreamState | FleetState:
    """Begin a stream with the fitted series, or a fleet with the fitted panel."""
    past = replace(past, rows=past.rows.by_place())
    if past.rows.ids is not None:
        return FleetState.start(past)
    timing, ticks = Timing.of(past.rows.times)
    return EnsembleStreamState.start(past.rows.pick(past.channels), ticks, timing)


def take_batch(
    state: EnsembleStreamState | FleetState,
    models: dict[Any, OnlineModel],
    rows: Recording,
    rules: AlertRules,
    names: list[str] | None,
) -> Update:
    """Take the next rows. The `models` move on, and a single stream's has the id None."""
    if isinstance(state, FleetState):
        fleet, alerts = advance_fleet(state, models, rows, rules)
        events, ids = [own.event for own in alerts], [own.id for own in alerts]
        return Update(fleet, len(ids), lambda: fleet.table(fleet.as_array(events), ids, names))
    timing, ticks = state.timing.read(require_one_series(rows, _FOR_PANELS), state.latest_tick)
    state = state if timing is state.timing else replace(state, timing=timing)
    batch = StreamBatch.of(rows.channels, ticks, timing, rules.known_events)
    stream, model, events = advance_stream(state, models.get(None), batch, rules)
    if model is not None:
        models[None] = model
    as_array = stream.log.as_array
    return Update(stream, len(events), lambda: alerts_table(as_array(events), stream.clock, names))
