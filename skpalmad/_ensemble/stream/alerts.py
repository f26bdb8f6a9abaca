"""The record of an alert, and the tables of a stream: its alerts, and the rows just taken.

Alerts are stored as a structured NumPy array, and become a DataFrame only when they are read.
"""

from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._streaming.clock import Clock
from ..combiner import to_p_values, to_scores
from ..description import involved_channels, with_derived_columns
from .channel_model import StreamScores
from .events import SILENCE
from .kernel import FIRST_FEATURE
from .model import StreamModel
from .timing import StreamBatch

# Puts margins on the scale of a whole series' scores. Fixed, so that stored alerts keep theirs.
_NOMINAL_THRESHOLD = 11.5
_ROW_COLUMNS = "score", "observed", "expected", "lower", "upper"


def alert_dtype(n_channels: int) -> np.dtype:
    """Return the record of an alert. Positions count the rows of its id, the fitted ones too.

    From `channel` to `reason`, the fields describe its highest point.
    """
    places = (
        "rank",
        "start",
        "end",
        "start_tick",
        "end_tick",
        "neighbor",
        "first_channel",
        "channel",
    )
    return np.dtype(
        [(name, np.int64) for name in places]
        + [(name, np.float64) for name in ("distance", "margin", "observed", "expected")]
        + [("view", "U10"), ("reason", "U80"), ("is_open", bool), ("id", object)]
        + [("margins", np.float64, (n_channels,))]  # the highest of each channel
    )


def alerts_table(
    alerts: np.ndarray, clock: Clock | None, names: list[str] | None, any_id: list[Any]
) -> pd.DataFrame:
    """Build the table of some alerts. `names` are the channels'; a fleet gives `any_id` too."""
    columns = {"channel": alerts["channel"], "length": alerts["end"] - alerts["start"]}
    columns |= {name: alerts[name] for name in ("rank", "start", "end")}
    columns["score"] = to_scores(alerts["margin"] + _NOMINAL_THRESHOLD)
    described = "distance", "neighbor", "view", "observed", "expected", "reason"
    columns |= {name: alerts[name] for name in described}
    columns |= clock.times_of(alerts) if clock else {}
    if any_id:  # with which an empty column has the ids' type too
        columns["id"] = pd.Index([*alerts["id"], *any_id], tupleize_cols=False)[:-1]
    columns["p_value"] = to_p_values(alerts["margin"])
    columns["alert_id"] = np.array(list(map(_alert_id, alerts)), "U16")
    columns["status"] = np.where(alerts["is_open"], "open", "resolved")
    evidence = alerts["margins"] + _NOMINAL_THRESHOLD
    involved = list(map(involved_channels, evidence, alerts["channel"]))
    return with_derived_columns(pd.DataFrame(columns), involved, names)


def _alert_id(alert: np.void) -> str:
    """Hash the fields that an alert was raised with, so that its id is the same in any replay."""
    fields = [str(alert[name]) for name in ("id", "start", "start_tick", "first_channel")]
    return blake2b(
        repr([*fields, bool(alert["view"] == SILENCE)]).encode(), digest_size=8
    ).hexdigest()


class JudgedRows(NamedTuple):
    """Some rows of one id, with the scores that its model gave them."""

    id: Any
    first: int  # the position of the first
    batch: StreamBatch
    model: StreamModel | None  # None while the id has too little past
    scores: dict[int, StreamScores]  # by channel
    joint: np.ndarray | None
    corrected: dict[int, np.ndarray]  # the evidence of the channels where `learn` has changed it

    @classmethod
    def of(cls, *fields: Any) -> "JudgedRows":
        """Keep the fields but, of more than one row, not the features, which take most room."""
        if len((rows := cls(*fields)).batch.ticks) == 1:
            return rows
        kept = {
            k: s._replace(results=s.results[:, :FIRST_FEATURE].copy())
            for k, s in rows.scores.items()
        }
        return rows._replace(scores=kept)

    def columns(self) -> np.ndarray:
        """Compute the `_ROW_COLUMNS`, shape (5, n_channels, n_rows)."""
        found = np.full((len(_ROW_COLUMNS), *self.batch.channels.shape), np.nan)
        found[0], found[1] = 0.0, self.batch.channels
        for channel, own in self.scores.items():
            assert self.model is not None
            shipped = self.model.evidence(channel, self.batch, own, self.joint)
            margins = self.corrected.get(channel, shipped) - self.model.threshold
            before = self.batch.channels[channel] - own.increments  # 0 unless it is a counter
            found[0, channel] = np.where(
                np.isnan(before), 0, to_scores(margins + _NOMINAL_THRESHOLD)
            )
            found[2:, channel] = self.model.channels[channel].band(own.results) + before
        return found


def rows_table(
    judged: list[JudgedRows], clock: Clock | None, channels: list[Any], is_fleet: bool
) -> pd.DataFrame:
    """Build the table of judged rows, on their ids and their times or else their positions."""
    parts = [np.zeros((len(_ROW_COLUMNS), len(channels), 0)), *(own.columns() for own in judged)]
    values = np.concatenate(parts, axis=2).reshape(len(_ROW_COLUMNS) * len(channels), -1)
    places = [
        own.batch.ticks if clock else own.first + np.arange(len(own.batch.ticks)) for own in judged
    ]
    ticks = np.concatenate([np.zeros(0, np.int64), *places])
    index = (clock.times(ticks) if clock else pd.Index(ticks)).rename(
        "time" if clock else "position"
    )
    if is_fleet:
        ids = pd.Index([own.id for own in judged], name="id", tupleize_cols=False)
        index = pd.MultiIndex.from_arrays([ids.repeat(list(map(len, places))), index])
    columns = pd.Index(_ROW_COLUMNS)
    columns = pd.MultiIndex.from_product([columns, channels]) if len(channels) > 1 else columns
    return pd.DataFrame(values.T, index, columns)
