"""What the states of the monitor's and the ensemble's streams share."""

from typing import Protocol

import numpy as np
import pandas as pd

from .._common import covered
from .._input.rows import Rows
from .._results.plot_data import PlotData
from .clock import Clock
from .history import NO_TIME, History


class Alerting(Protocol):
    """The state of one stream, or of a fleet of them."""

    @property
    def seen(self) -> int:
        """The number of rows so far."""

    def alerts(self, names: list[str] | None) -> pd.DataFrame:
        """Build the table of all alerts; `names` are the channels'."""


def stream_plot_data(
    history: History, clock: Clock | None, alerts: pd.DataFrame, lengths: np.ndarray, by_shape: bool
) -> PlotData:
    """Gather what the displays draw of a stream's remembered points and its alerts among them."""
    entries = history.remembered
    origin, ticks = history.origin + entries.start, history.ticks[entries]
    table = alerts[alerts["end"] > origin].sort_values("score", ascending=False, kind="stable")
    table["neighbor"] += (origin - table["start"]).clip(lower=0) * (table["neighbor"] >= 0)
    table[["start", "end", "neighbor"]] -= origin
    table = table.assign(start=table["start"].clip(lower=0), is_flagged=True)
    rows = Rows(clock.times(ticks) if clock and (ticks != NO_TIME).all() else None)
    channels, flagged = history.channels(entries), covered(len(ticks), table.start, table.end)
    return PlotData(
        channels, rows, channels, lengths, table, table, "score", by_shape, [], origin, flagged
    )
