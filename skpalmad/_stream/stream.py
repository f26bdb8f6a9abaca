"""A monitor's whole state. Taking a batch makes a new one, so a failure leaves the old intact."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from .._common import warn
from .._input import Recording, Rows
from .._plan import Settings, Tracks
from .._results import Scene, Tails, find_tails
from .._run import Execution, Job
from .._search import FLAT_ROUNDING
from .clock import Clock
from .events import Log, follow
from .history import NO_TIME, History
from .watching import Watcher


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
        stream = cls(settings, lengths, variances, tails, history, None, Log.empty())
        return stream._with(channels, past.rows.times, warns=False).trimmed()

    def watcher(self) -> Watcher:
        return Watcher(self.settings.scoring, self.lengths.copy(), self.variances)

    def trimmed(self) -> Self:
        """A copy that shares no spare entries with this one."""
        return replace(self, history=self.history.trimmed(), log=self.log.trimmed())

    def after(
        self, batch: Recording, watcher: Watcher, thresholds: np.ndarray
    ) -> tuple[Self, np.ndarray | None]:
        """The stream with the batch in it, and the events that this raised."""
        stream, raised = self._with(batch.channels, batch.rows.times), None
        excesses = watcher.scan(stream.history, batch.channels.shape[1], thresholds)[0]
        if excesses is not None:
            raised, events = follow(self.log.latest, excesses)
            for part in (raised, events):
                watcher.complete(part, stream.history)
            stream = replace(stream, log=self.log.updated(events))
        if stream.history.used > 4 * (stream.history.limit + stream.history.margin + 1024):
            stream = replace(stream, history=stream.history.trimmed())  # after a huge batch
        return stream, raised

    def preview(self, batch: Recording, thresholds: np.ndarray) -> np.ndarray:
        """For each point of a continuation, the highest score over its threshold that covers it."""
        stream, times = self.trimmed(), batch.rows.times
        if (
            times is not None
            and len(times)
            and self.clock is not None
            and not self.clock.precedes(times)
        ):
            stream = replace(stream, clock=replace(self.clock, latest=NO_TIME))  # as in fit_predict
        history = stream._with(batch.channels, times).history
        return self.watcher().scan(history, batch.channels.shape[1], thresholds)[1]

    def table(self, events: np.ndarray, first_rank: int) -> pd.DataFrame:
        columns = {name: events[name] for name in ("channel", "length")}
        columns["rank"] = first_rank + np.arange(len(events), dtype=np.int64)
        columns |= {
            name: events[name] for name in ("start", "end", "score", "distance", "neighbor")
        }
        if self.clock is not None:
            for side in ("start", "end"):
                columns[f"{side}_time"] = self.clock.times(events[f"{side}_tick"].copy())
        cells = events["channel"], np.searchsorted(self.lengths, events["length"])
        return pd.DataFrame(columns | {"p_value": self.tails.at(cells).p_values(events["score"])})

    def scene(self) -> Scene:
        """The points that are remembered, and the events among them."""
        history, entries = self.history, self.history.remembered
        origin, ticks = history.origin + entries.start, history.ticks[entries]
        table = self.table(self.log.events, 1)
        table = table[table["end"] > origin].sort_values("score", ascending=False, kind="stable")
        # The neighbour is that of the highest window, and is moved to lie beside the extent.
        table["neighbor"] -= self.log.events["window"][table.index] - table["start"].clip(
            lower=origin
        )
        table[["start", "end", "neighbor"]] -= origin
        table["start"] = table["start"].clip(lower=0)
        times = self.clock.times(ticks) if self.clock and (ticks != NO_TIME).all() else None
        channels, by_shape = history.channels(entries), self.settings.metric == "znorm"
        return Scene(
            channels,
            Rows(times),
            channels,
            self.lengths,
            table,
            table.assign(is_flagged=True),
            "score",
            by_shape,
            origin=origin,
        )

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
