"""What the states of the monitor's and the ensemble's streams share."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd

from .._common import covered
from .._input.rows import Rows
from .._results.plot_data import PlotData
from .clock import Clock
from .event_log import EventLog
from .history import NO_TIME, History


class StreamState(ABC):
    """Base of a stream's stored state, which is a frozen dataclass.

    Taking a batch makes a new one, so a failure leaves the old one intact.
    """

    history: History
    clock: Clock | None
    log: EventLog

    def trimmed(self) -> Self:
        """Return a copy that shares no spare entries with this one."""
        history, log = self.history.trimmed(), self.log.trimmed()
        return replace(self, history=history, log=log)  # type: ignore[type-var]

    def table(self, events: np.ndarray, first_rank: int, names: list[str] | None) -> pd.DataFrame:
        """Build the table of alerts, numbered from `first_rank`; `names` are the channels'."""
        table = self._describe(events, names)
        table.insert(2, "rank", first_rank + np.arange(len(events), dtype=np.int64))
        for name, times in self.clock.times_of(events).items() if self.clock else ():
            table.insert(table.columns.get_loc("p_value"), name, times)
        return table

    @abstractmethod
    def plot_data(self, names: list[str] | None) -> PlotData:
        """Gather the remembered points and their alerts for the plots."""

    @abstractmethod
    def _describe(self, events: np.ndarray, names: list[str] | None) -> pd.DataFrame:
        """Build the table of alerts without their ranks and times."""

    def _plot_data_with(
        self, alerts: pd.DataFrame, lengths: np.ndarray, by_shape: bool
    ) -> PlotData:
        history = self.history
        entries = history.remembered
        origin, ticks = history.origin + entries.start, history.ticks[entries]
        table = alerts[alerts["end"] > origin].sort_values("score", ascending=False, kind="stable")
        table["neighbor"] += (origin - table["start"]).clip(lower=0) * (table["neighbor"] >= 0)
        table[["start", "end", "neighbor"]] -= origin
        table = table.assign(start=table["start"].clip(lower=0), is_flagged=True)
        rows = Rows(self.clock.times(ticks) if self.clock and (ticks != NO_TIME).all() else None)
        channels, flagged = history.channels(entries), covered(len(ticks), table.start, table.end)
        return PlotData(
            channels, rows, channels, lengths, table, table, "score", by_shape, [], origin, flagged
        )
