"""What the plots draw of a stream."""

import numpy as np
import pandas as pd

from .._common import covered
from .._input import Rows
from .._results import Scene
from .clock import Clock
from .history import NO_TIME, History


def remembered_scene(
    history: History, clock: Clock | None, lengths: np.ndarray, alerts: pd.DataFrame, by_shape: bool
) -> Scene:
    """The points that are remembered, and the alerts among them."""
    entries = history.remembered
    origin, ticks = history.origin + entries.start, history.ticks[entries]
    table = alerts[alerts["end"] > origin].sort_values("score", ascending=False, kind="stable")
    table["neighbor"] += (origin - table["start"]).clip(lower=0) * (table["neighbor"] >= 0)
    table[["start", "end", "neighbor"]] -= origin
    table = table.assign(start=table["start"].clip(lower=0), is_flagged=True)
    rows = Rows(clock.times(ticks) if clock and (ticks != NO_TIME).all() else None)
    channels, flagged = history.channels(entries), covered(len(ticks), table.start, table.end)
    return Scene(
        channels, rows, channels, lengths, table, table, "score", by_shape, [], origin, flagged
    )
