"""The stored state of the ensemble's stream."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ..._input.recording import Recording
from ..._results.plot_data import PlotData
from ..._streaming.clock import Clock
from ..._streaming.event_log import EventLog
from ..._streaming.history import History
from ..._streaming.state import StreamState
from ..combiner import to_p_values, to_scores
from ..description import involved_channels, with_channels
from .events import event_dtype
from .model import FITTED_POINTS, LONGEST_INTERVAL, OnlineModel
from .timing import Timing

# Puts margins on the scale of a whole series' scores. Fixed, so that stored alerts keep theirs.
_NOMINAL_THRESHOLD = 11.5


@dataclass(frozen=True, eq=False)
class EnsembleStreamState(StreamState):
    """All that is stored of the ensemble's stream."""

    history: History
    timing: Timing
    log: EventLog
    fitted_at: int  # the position at which the present `OnlineModel` was fitted

    @classmethod
    def start(cls, past: Recording) -> Self:
        """Begin a stream with the fitted series."""
        channels, (timing, ticks) = past.rows.pick(past.channels), Timing.of(past.rows.times)
        history = History.empty(channels, FITTED_POINTS + LONGEST_INTERVAL, 0)
        history = history.extended(channels, ticks, None).trimmed()
        return cls(history, timing, EventLog.empty(event_dtype(len(channels))), history.seen)

    @property
    def clock(self) -> Clock | None:  # type: ignore[override]
        return self.timing.clock

    def _describe(self, events: np.ndarray, names: list[str] | None) -> pd.DataFrame:
        columns = {"channel": events["channel"], "length": events["end"] - events["start"]}
        columns |= {name: events[name] for name in ("start", "end")}
        columns["score"] = to_scores(events["margin"] + _NOMINAL_THRESHOLD)
        described = "distance", "neighbor", "view", "observed", "expected", "reason"
        columns |= {name: events[name] for name in described}
        table = pd.DataFrame(columns | {"p_value": to_p_values(events["margin"])})
        evidence = events["margins"] + _NOMINAL_THRESHOLD
        return with_channels(
            table, list(map(involved_channels, evidence, events["channel"])), names
        )

    def plot_data(self, names: list[str] | None) -> PlotData:
        history, table = self.history, self.table(self.log.events, 1, None)

        def band() -> np.ndarray:
            model = OnlineModel(history, self.timing.calendar, history.seen, history.limit)
            bands = np.full((3, len(history.values), min(history.seen, history.limit)), np.nan)
            for channel, own in model.channels.items():
                bands[:, channel] = own.past_band()
            return bands

        lengths = np.unique(np.append(table["length"], 1))
        data = self._plot_data_with(table, lengths, by_shape=False)
        return replace(data, names=names or [], band=band)
