"""A monitor's whole state. Taking a batch makes a new one, so a failure leaves the old intact."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from .._common import warn
from .._input import Recording
from .._plan import Settings, Tracks, rare_faults
from .._results import Scene, Tails, find_tails
from .._run import Execution, Job
from .._search import FLAT_ROUNDING
from .clock import Clock
from .events import EVENT, follow
from .history import NO_TIME, History
from .log import Log
from .scene import remembered_scene
from .watching import Watcher

# Ordinary windows that score this high correlate too little with their matches to set a pattern.
_SHAPELESS = 0.4


@dataclass(frozen=True, eq=False)
class Stream:
    settings: Settings
    lengths: np.ndarray
    variances: np.ndarray
    tails: Tails
    history: History
    clock: Clock | None
    log: Log

    @classmethod
    def start(
        cls,
        past: Recording,
        settings: Settings,
        lengths: np.ndarray,
        limit: int | None,
        per_points: int,
        execution: Execution,
    ) -> Self:
        channels = past.rows.pick(past.channels)
        history = History.empty(channels, limit, int(lengths[-1]))
        # New windows will be matched among this many points, so only as many set the thresholds.
        recent = past.channels[:, -history.limit :]
        tails = find_tails(Job(recent, None, lengths, Tracks(settings.scoring), execution))
        tails = tails.for_new_series(per_points / recent.shape[1])
        variances = _variances(np.ldexp(channels, -history.exponents))
        if settings.metric == "euclidean":
            shift = np.log(_variances(np.ldexp(recent, -history.exponents)) / variances)
            tails = replace(tails, base=tails.base + shift[:, None])
        stream = cls(settings, lengths, variances, tails, history, None, Log.empty(EVENT))
        return stream._with(channels, past.rows.times, warns=False).trimmed()

    def watcher(self) -> Watcher:
        return Watcher(self.settings.scoring, self.lengths.copy(), self.variances)

    def trimmed(self) -> Self:
        """A copy that shares no spare entries with this one."""
        return replace(self, history=self.history.trimmed(), log=self.log.trimmed())

    def after(
        self, batch: Recording, watcher: Watcher, thresholds: np.ndarray
    ) -> tuple[Self, np.ndarray]:
        """The stream with the batch in it, and the events that this raised."""
        stream, raised = self._with(batch.channels, batch.rows.times), self.log.latest[:0]
        excesses = watcher.scan(
            stream.history, batch.channels.shape[1], thresholds, is_whole=False
        )[0]
        if excesses is not None:
            raised, events = follow(self.log, excesses)
            for part in (raised, events):
                watcher.complete(part, stream.history)
            stream = replace(stream, log=self.log.updated(events))
        if stream.history.used > 4 * (stream.history.limit + stream.history.margin + 1024):
            stream = replace(stream, history=stream.history.trimmed())  # after a huge batch
        return stream, raised

    def preview(self, batch: Recording, thresholds: np.ndarray) -> np.ndarray:
        """For each point of a continuation, the highest score over its threshold that covers it."""
        if self._began_with(batch.channels):
            return self._reviewed(batch.channels, thresholds)
        stream, times = self.trimmed(), batch.rows.times
        if times is not None and len(times) and self.clock and not self.clock.precedes(times):
            stream = replace(stream, clock=replace(self.clock, latest=NO_TIME))
        return self._covering(
            stream._with(batch.channels, times).history, batch.channels, thresholds
        )

    def blindness(self, thresholds: np.ndarray) -> str:
        """Why these thresholds would let plain faults pass, if they would."""
        is_shapeless = self.tails.base[self.tails.gaps > 0].min() > np.log(_SHAPELESS)
        if self.settings.metric == "znorm" and is_shapeless:
            return "The past has no shape to depart from: its windows match about as badly as noise"
        outage = np.zeros((len(self.variances), self.lengths[-1]))
        history = self.history.trimmed().extended(outage, None, None)
        if self.watcher().scan(history, outage.shape[1], thresholds, is_whole=False)[0] is None:
            return "The thresholds are beyond what a total outage, a drop to 0, would score"
        if any(rare_faults(x).any() for x in self.history.channels(self.history.remembered)):
            return "The past holds wild values, which are a match for the next like them"
        return ""

    def _covering(self, history: History, latest: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        return self.watcher().scan(history, latest.shape[1], thresholds, is_whole=True)[1]

    def _began_with(self, channels: np.ndarray) -> bool:
        """Whether they are the stream's first points, as far as those are remembered."""
        history, size = self.history, channels.shape[1]
        first = max(history.seen - history.limit, 0)
        if not first + 2 * self.lengths[0] <= size <= history.seen:
            return False
        known = history.channels(history.between(first, size))
        return np.array_equal(known, channels[:, first:], equal_nan=True)

    def _reviewed(self, past: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        """Each half as the continuation of the other, since the whole would match its own copy."""
        empty = History.empty(past, self.history.limit, int(self.lengths[-1]))
        empty, half = replace(empty, exponents=self.history.exponents), past.shape[1] // 2
        seam = np.full((len(past), 1), np.nan)
        turned = np.hstack([past[:, half:], seam, past[:, :half]])
        later = self._covering(
            empty.trimmed().extended(past, None, None), past[:, half:], thresholds
        )
        earlier = self._covering(empty.extended(turned, None, None), past[:, :half], thresholds)
        return np.append(earlier, later)

    def table(self, events: np.ndarray, first_rank: int) -> pd.DataFrame:
        columns = {name: events[name] for name in ("channel", "length")}
        columns["rank"] = first_rank + np.arange(len(events), dtype=np.int64)
        columns |= {
            name: events[name] for name in ("start", "end", "score", "distance", "neighbor")
        }
        columns |= self.clock.times_of(events) if self.clock else {}
        cells = events["channel"], np.searchsorted(self.lengths, events["length"])
        return pd.DataFrame(columns | {"p_value": self.tails.at(cells).p_values(events["score"])})

    def scene(self) -> Scene:
        table, events = self.table(self.log.events, 1), self.log.events
        # The neighbour is that of the highest window, and is moved to lie beside the extent.
        table["neighbor"] -= events["window"] - events["start"]
        by_shape = self.settings.metric == "znorm"
        return remembered_scene(self.history, self.clock, self.lengths, table, by_shape)

    def _with(self, channels: np.ndarray, times: pd.Index | None, warns: bool = True) -> Self:
        clock, ticks, breaks = self.clock, None, None
        if times is not None:
            ticks, breaks, clock = (clock or Clock.of(times)).read(times)
            if self.settings.gaps == "warn" and breaks.any() and warns:
                warn(
                    f"Rows are missing before {times[breaks.argmax()]}, and the seam at a gap "
                    'looks like an anomaly. Fit with gaps="skip" so that no window spans one.'
                )
            breaks = breaks if self.settings.gaps == "skip" else None
            if self.history.ticks[self.history.used - 1] == NO_TIME and breaks is not None:
                breaks[:1] = False  # the rows without times may have filled the gap
        fitted = self.settings, self.lengths, self.variances, self.tails
        return type(self)(*fitted, self.history.extended(channels, ticks, breaks), clock, self.log)


def _variances(channels: np.ndarray) -> np.ndarray:
    """1 for a channel that has none."""
    variances = np.ones(len(channels))
    for channel, x in enumerate(channels):
        x = x[np.isfinite(x)]
        if len(x) and (spread := (x - x[0]).std()) > FLAT_ROUNDING * abs(x[0]):
            variances[channel] = spread**2
    return variances
