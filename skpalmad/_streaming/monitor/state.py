"""The stored state of the monitor's stream."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ..._common import FLAT_ROUNDING, warn
from ..._discords.run.job import Job
from ..._discords.significance import find_tails
from ..._discords.views import Views
from ..._input.recording import Recording
from ..._parameters import Execution, Settings
from ..._results.plot_data import PlotData
from ..._results.tails import Tails
from ..._signal.period import isolated_outliers
from ..clock import Clock
from ..event_log import EventLog
from ..history import NO_TIME, History
from ..state import stream_plot_data
from .events import EVENT, group_into_events
from .search import LeftSearch

# Ordinary windows that score this high correlate too little with their matches to set a pattern.
_SHAPELESS = 0.4


@dataclass(frozen=True, eq=False)
class MonitorState:
    """All that is stored of a monitor: its lengths and tails, its history and its events.

    Taking a batch makes a new one, so a failure leaves the old one intact.
    """

    settings: Settings
    lengths: np.ndarray
    variances: np.ndarray
    tails: Tails
    history: History
    clock: Clock | None
    log: EventLog

    @property
    def seen(self) -> int:
        return self.history.seen

    def trimmed(self) -> Self:
        """Return a copy that shares no spare entries with this one."""
        return replace(self, history=self.history.trimmed(), log=self.log.trimmed())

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
        tails = find_tails(Job(recent, None, lengths, Views(settings.scoring), execution))
        tails = tails.for_new_series(per_points / recent.shape[1])
        variances = _variances(np.ldexp(channels, -history.exponents))
        if settings.metric == "euclidean":
            shift = np.log(_variances(np.ldexp(recent, -history.exponents)) / variances)
            tails = replace(tails, base=tails.base + shift[:, None])
        stream = cls(settings, lengths, variances, tails, history, None, EventLog.empty(EVENT))
        return stream._extended(channels, past.rows.times, warns=False).trimmed()

    def restarted(self, past: Recording) -> Self:
        """Return a stream with the same lengths and tails, whose only points are `past`."""
        empty = replace(self, history=self._no_history(), clock=None, log=EventLog.empty(EVENT))
        return empty._extended(past.channels, past.rows.times, warns=False)

    def _no_history(self) -> History:
        history = self.history
        empty = History.empty(history.values[:, :0], history.limit, int(self.lengths[-1]))
        return replace(empty, exponents=history.exponents)

    def left_search(self) -> LeftSearch:
        return LeftSearch(self.settings.scoring, self.lengths.copy(), self.variances)

    def advance(
        self, batch: Recording, left_search: LeftSearch, thresholds: np.ndarray
    ) -> tuple[Self, np.ndarray]:
        """Take a batch; return the new state, and the events that the batch raised."""
        stream, raised = self._extended(batch.channels, batch.rows.times), self.log.latest[:0]
        exceedances = left_search.scan(
            stream.history, batch.channels.shape[1], thresholds, is_whole=False
        )[0]
        if exceedances is not None:
            raised, events = group_into_events(self.log, exceedances)
            for part in (raised, events):
                left_search.complete(part, stream.history)
            stream = replace(stream, log=self.log.updated(events))
        if stream.history.used > 4 * (stream.history.limit + stream.history.margin + 1024):
            stream = replace(stream, history=stream.history.trimmed())  # after a huge batch
        return stream, raised

    def score_continuation(self, batch: Recording, thresholds: np.ndarray) -> np.ndarray:
        """Give each point of a continuation the best score over its threshold that covers it."""
        if self._began_with(batch.channels):
            return self._score_halves(batch.channels, thresholds)
        stream, times = self.trimmed(), batch.rows.times
        if times is not None and len(times) and self.clock and not self.clock.precedes(times):
            stream = replace(stream, clock=replace(self.clock, latest=NO_TIME))
        return self._covering(
            stream._extended(batch.channels, times).history, batch.channels, thresholds
        )

    def why_insensitive(self, thresholds: np.ndarray) -> str:
        """Say why these thresholds would let plain faults pass, or return ""."""
        is_shapeless = self.tails.base[self.tails.gaps > 0].min() > np.log(_SHAPELESS)
        if self.settings.metric == "znorm" and is_shapeless:
            return "The past has no shape to depart from: its windows match about as badly as noise"
        outage = np.zeros((len(self.variances), self.lengths[-1]))
        history = self.history.trimmed().extended(outage, None, None)
        if self.left_search().scan(history, outage.shape[1], thresholds, is_whole=False)[0] is None:
            return "The thresholds are beyond what a total outage, a drop to 0, would score"
        if any(isolated_outliers(x).any() for x in self.history.channels(self.history.remembered)):
            return "The past holds wild values, which are a match for the next like them"
        return ""

    def _covering(self, history: History, latest: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        return self.left_search().scan(history, latest.shape[1], thresholds, is_whole=True)[1]

    def _began_with(self, channels: np.ndarray) -> bool:
        """Tell whether these are the stream's first points, as far as those are remembered."""
        history, size = self.history, channels.shape[1]
        first = max(history.seen - history.limit, 0)
        if not first + 2 * self.lengths[0] <= size <= history.seen:
            return False
        known = history.channels(history.between(first, size))
        return np.array_equal(known, channels[:, first:], equal_nan=True)

    def _score_halves(self, past: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        """Score each half as the other's continuation, as the whole would match its own copy."""
        empty, half = self._no_history(), past.shape[1] // 2
        seam = np.full((len(past), 1), np.nan)
        turned = np.hstack([past[:, half:], seam, past[:, :half]])
        later = self._covering(
            empty.trimmed().extended(past, None, None), past[:, half:], thresholds
        )
        earlier = self._covering(empty.extended(turned, None, None), past[:, :half], thresholds)
        return np.append(earlier, later)

    def alerts(self, names: list[str] | None = None) -> pd.DataFrame:
        return self.table(self.log.events, 1)

    def table(self, events: np.ndarray, first_rank: int) -> pd.DataFrame:
        """Build the table of some events' alerts, numbered from `first_rank`."""
        columns = {name: events[name] for name in ("channel", "length")}
        columns["rank"] = first_rank + np.arange(len(events), dtype=np.int64)
        columns |= {
            name: events[name] for name in ("start", "end", "score", "distance", "neighbor")
        }
        columns |= self.clock.times_of(events) if self.clock else {}
        cells = events["channel"], np.searchsorted(self.lengths, events["length"])
        return pd.DataFrame(columns | {"p_value": self.tails.at(cells).p_values(events["score"])})

    def plot_data(self) -> PlotData:
        """Gather the remembered points and their alerts for the plots."""
        table, events = self.alerts(), self.log.events
        # The neighbour is that of the highest window, and is moved to lie beside the extent.
        table["neighbor"] -= events["window"] - events["start"]
        by_shape = self.settings.metric == "znorm"
        return stream_plot_data(self.history, self.clock, table, self.lengths, by_shape)

    def _extended(self, channels: np.ndarray, times: pd.Index | None, warns: bool = True) -> Self:
        clock, ticks, breaks = self.clock, None, None
        if times is not None:
            ticks, breaks, clock = (clock or Clock.of(times, self.settings.gaps)).read(times)
            if self.settings.gaps == "warn" and breaks.any() and warns:
                warn(
                    f"Rows are missing before {times[breaks.argmax()]}, and the seam at a gap "
                    'looks like an anomaly. Fit with gaps="skip" so that no window spans one.'
                )
            breaks = None if self.settings.gaps == "warn" else breaks
            if self.history.ticks[self.history.used - 1] == NO_TIME and breaks is not None:
                breaks[:1] = False  # the rows without times may have filled the gap
        fitted = self.settings, self.lengths, self.variances, self.tails
        return type(self)(*fitted, self.history.extended(channels, ticks, breaks), clock, self.log)


def _variances(channels: np.ndarray) -> np.ndarray:
    """Return each channel's variance, or 1 if it has none."""
    variances = np.ones(len(channels))
    for channel, x in enumerate(channels):
        x = x[np.isfinite(x)]
        if len(x) and (spread := (x - x[0]).std()) > FLAT_ROUNDING * abs(x[0]):
            variances[channel] = spread**2
    return variances
