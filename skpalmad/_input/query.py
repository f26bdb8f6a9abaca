"""Reading the pattern that `find_similar` looks for: values, or a row of one of our tables."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._parameters import SHORTEST_LENGTH
from .recording import Recording, read
from .stretches import channel_number, channel_of, has_stretches, locate_stretches

# By default, a row of the ensemble takes this many points on each side, or this share of itself.
_LEAST_CONTEXT, _CONTEXT_SHARE = 8, 0.25


class Query(NamedTuple):
    """A pattern, and the channels of a series that it is compared with."""

    values: np.ndarray  # shape (n_compared, length), with no value missing
    # Shape (n_choices, n_compared): each choice gives a channel for each row of `values`.
    channels: np.ndarray
    place: int | None = None  # where `values` start in the series, if they came from it
    before: int = 0  # the first of `values` that are context, and not reported of a match
    after: int = 0  # and the last


def read_query(query: Any, recording: Recording, channel: Any, context: int | None) -> Query:
    """Read a query for a recording. `channel` is a name, a position or None; see `find_similar`."""
    if hasattr(query, "_asdict"):
        query = query._asdict()
    if isinstance(query, Mapping) or (
        isinstance(query, pd.Series) and query.index.isin(["start", "start_time"]).any()
    ):
        query = pd.DataFrame([dict(query)])
        if not has_stretches(query):
            raise ValueError("A row as a query needs start and end, or start_time and end_time.")
    if has_stretches(query):
        found = _from_row(query, recording, channel, context)
    else:
        found = _from_values(query, recording, channel)
    if (length := found.values.shape[1]) < SHORTEST_LENGTH:
        raise ValueError(
            f"The query has {length} point(s), but a pattern needs {SHORTEST_LENGTH}. Pass a "
            "longer one or, for a row of a table, more context."
        )
    if length > recording.size:
        raise ValueError(
            f"The query has {length:,} points, and X only {recording.size:,}. The series comes "
            "first: find_similar(X, query)."
        )
    if np.isnan(found.values).any():
        raise ValueError(
            "The query has missing values, or spans a gap. Pass a part without any, or fill them."
        )
    return found


def _from_values(query: Any, recording: Recording, channel: Any) -> Query:
    pattern, count = read(query, None), len(recording.channels)
    values, names = pattern.channels, recording.titles or []
    if pattern.rows.ids is not None and len(pattern.rows.ids) > 1:
        raise ValueError("The query holds several series. Pass the rows of one id.")
    if channel is not None:
        choices = [[channel_number(channel, recording)]]
    elif pattern.titles and set(pattern.titles) <= set(names):
        choices = [[names.index(name) for name in pattern.titles]]
    elif len(values) == 1:
        choices = [[k] for k in range(count)]
    else:
        choices = [[] if pattern.titles and names else list(range(count))]
    if len(choices[0]) != len(values):
        raise ValueError(
            f"The query has the channels {pattern.titles or len(values)}, and X has "
            f"{names or count}. Pass one channel, or several of X with time down the rows."
        )
    return Query(values, np.array(choices))


def _from_row(
    table: pd.DataFrame, recording: Recording, channel: Any, context: int | None
) -> Query:
    if len(table) != 1:
        raise ValueError(f"The query is a table of {len(table)} rows. Pass one, as table.iloc[0].")
    row = table.iloc[0]
    channel = channel_of(row, recording) if channel is None else channel_number(channel, recording)
    compared = np.arange(len(recording.channels)) if channel is None else np.array([channel])
    start, end = (int(edge[0]) for edge in locate_stretches(table, recording))
    if context is None:
        # The ensemble lists only the points that are wrong, and a spike alone has no shape.
        is_bare = "reason" in table or end - start < SHORTEST_LENGTH
        context = is_bare * max(_LEAST_CONTEXT, int(_CONTEXT_SHARE * (end - start)))
    x = recording.channels[compared]
    before, after = (
        int(np.append(np.isnan(side[:, :context]).any(axis=0), True).argmax())
        for side in (x[:, :start][:, ::-1], x[:, end:])
    )
    values = x[:, start - before : end + after]
    return Query(values, np.array([compared]), start - before, before, after)
