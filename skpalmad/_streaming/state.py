"""What the states of the monitor's and the ensemble's streams share."""

from dataclasses import replace
from typing import Protocol, Self

import numpy as np
import pandas as pd

from .._common import covered
from .._input.rows import Rows
from .._results.plot_data import PlotData
from .clock import Clock
from .event_log import EventLog
from .history import NO_TIME, History


class Alerting(Protocol):
    """The state of one stream, or of a fleet of them."""

    @property
    def seen(self) -> int:
        """The number of rows so far."""

    def alerts(self, names: list[str] | None) -> pd.DataFrame:
        """Build the table of all alerts; `names` are the channels'."""


class StreamState:
    """Base of a stream's stored state, which is a frozen dataclass.

    Taking a batch makes a new one, so a failure leaves the old one intact.
    """

    history: History
    clock: Clock | None
    log: EventLog

    @property
    def seen(self) -> int:
        return self.history.seen

    def trimmed(self) -> Self:
        """Return a copy that shares no spare entries with this one."""
        history, log = self.history.trimmed(), self.log.trimmed()
        return replace(self, history=history, log=log)  # type: ignore[type-var]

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
