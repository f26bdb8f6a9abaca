"""The ensemble's stream. Taking a batch makes a new one, so a failure leaves the old intact."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from .._ensemble import (
    Pair,
    at_fault,
    height_for,
    nearest_normal,
    p_values_of,
    scores_of,
    shipped_model,
    with_channels,
)
from .._input import Recording
from .._results import Scene
from .._stream import Event, History, Log, remembered_scene
from .events import event_type, follow
from .study import LATEST, STUDIED, Study, next_study
from .timing import Timing

# An alert's neighbour is sought among this many points before it, unless it lasts longer itself.
_NEIGHBORHOOD = 4096
_CONTEXT = 8
# Puts heights on the scale of a whole series' scores. Fixed, so that stored alerts keep theirs.
_NOMINAL_CUT = 11.5


@dataclass(frozen=True, eq=False)
class Watch:
    history: History
    timing: Timing
    log: Log
    studied: int  # the position at which the present study starts

    @classmethod
    def start(cls, past: Recording) -> Self:
        channels, (timing, ticks) = past.rows.pick(past.channels), Timing.of(past.rows.times)
        history = History.empty(channels, STUDIED + LATEST, 0).extended(channels, ticks, None)
        return cls(history.trimmed(), timing, Log.empty(event_type(len(channels))), history.seen)

    def trimmed(self) -> Self:
        """A copy that shares no spare entries with this one."""
        return replace(self, history=self.history.trimmed(), log=self.log.trimmed())

    def after(
        self, batch: Recording, study: Study | None, rate: float
    ) -> tuple[Self, Study | None, np.ndarray]:
        """The stream with the batch in it, its study, and the events that the batch raised.

        `study` is that of this stream, or None. It moves on, so after a failure it is of no use.
        """
        history, log, studied = self.history, self.log, self.studied
        timing, ticks = self.timing.read(batch, history.ticks[history.used - 1])
        raised, first = log.latest[:0], 0
        while first < batch.channels.shape[1]:
            if history.seen >= next_study(studied):
                studied, study = history.seen, None
            if study is None:
                study = Study(history, timing.calendar, studied, STUDIED)
                study.see(history)
            part = slice(first, first + next_study(studied) - history.seen)
            history = history.extended(batch.channels[:, part], ticks[part], None)
            if found := _events(log, study, history, rate):
                raised, log = np.concatenate([raised, found[0]]), log.updated(found[1])
            first = part.stop
        return type(self)(history, timing, log, studied), study, raised

    def table(self, events: np.ndarray, first_rank: int, names: list[str] | None) -> pd.DataFrame:
        columns = {"channel": events["channel"], "length": events["end"] - events["start"]}
        columns["rank"] = first_rank + np.arange(len(events), dtype=np.int64)
        columns |= {name: events[name] for name in ("start", "end")}
        columns["score"] = scores_of(events["height"] + _NOMINAL_CUT)
        described = "distance", "neighbor", "view", "observed", "expected", "reason"
        columns |= {name: events[name] for name in described}
        columns |= self.timing.clock.times_of(events) if self.timing.clock else {}
        table = pd.DataFrame(columns | {"p_value": p_values_of(events["height"])})
        involved = list(map(at_fault, events["heights"] + _NOMINAL_CUT, events["channel"]))
        return with_channels(table, involved, names)

    def scene(self, names: list[str] | None) -> Scene:
        history, table = self.history, self.table(self.log.events, 1, None)

        def band() -> np.ndarray:
            study = Study(history, self.timing.calendar, history.seen, history.limit)
            bands = np.full((3, len(history.values), min(history.seen, history.limit)), np.nan)
            for channel, lookout in study.lookouts.items():
                bands[:, channel] = lookout.band()
            return bands

        lengths = np.unique(np.append(table["length"], 1))
        scene = remembered_scene(history, self.timing.clock, lengths, table, by_shape=False)
        return replace(scene, names=names or [], band=band)


def _events(
    log: Log, study: Study, history: History, rate: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """Those that were raised, and the latest and those as they have grown; None without news."""
    first, model, (sights, lifts) = study.seen, shipped_model(__package__), study.see(history)
    sums, is_outside = np.zeros(lifts.shape), np.zeros(lifts.shape, bool)
    for channel, sight in sights.items():
        own, votes = sight.places - first, study.crowd.votes(channel, sight.values)
        alone = model.sums(sight.cues, study.lookouts[channel].traits)
        sums[channel, own] = votes * alone + lifts[channel, own]
        is_outside[channel, own] = np.abs(sight.offness) > 1
    cut, low = float(model.cut) + math.log(study.crowd.chances), height_for(rate)
    if sums.max() - cut <= low and not (len(log) and is_outside.any()):
        return None
    heights = np.where(sums > 0, sums - cut, -np.inf)
    places = np.arange(first, history.seen)
    raised, events = follow(log.open, places, heights, is_outside, low)
    for event in (*raised, *events):
        if event["peak"] >= first:
            channel, peak = event["channel"], event["peak"]
            is_joint = lifts[channel, peak - first] > sums[channel, peak - first] / 2
            event |= study.lookouts[channel].describe(sights[channel], peak, is_joint)
        if event["end"] > first:
            event |= _neighbor(event, history)
    found = log.as_array(raised), log.as_array(events)
    for part in found:
        history.stamp(part)
    return found


def _neighbor(event: Event, history: History) -> Event:
    start, end = event["start"], event["end"]
    if end - start > _NEIGHBORHOOD:
        return {"neighbor": -1, "distance": np.inf}
    x = history.channels(history.between(start - _NEIGHBORHOOD, end))[[event["channel"]]]
    before = x.shape[1] - (end - start)
    pair = Pair(x[:, before - _CONTEXT :], x[:, :before])
    channel, first, stop = np.array([[0], [_CONTEXT], [_CONTEXT + end - start]])
    (place,), (distance,) = nearest_normal(pair, channel, first, stop, np.ones(1, bool))
    return {"neighbor": place + (start - before) * (place >= 0), "distance": distance}
