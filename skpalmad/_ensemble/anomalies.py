"""The rows of the table: each channel's stretches, explained, and those of all channels merged."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .band import offness_of, width_of
from .reasons import explain, loudest_views
from .stretches import FEWEST_LISTED, find_stretches
from .survey import Reading

# Below this share of a row's height, another channel only echoes it through their relation.
_ECHO = 1 / 3


class Anomaly(NamedTuple):
    height: float  # of its highest point; above 0 it is flagged at the default rate
    start: int
    end: int
    channel: int
    channels: tuple[int, ...]
    view: str
    reason: str
    worst: int  # the place of the point that is furthest from its expected value
    expected: float  # there, in the channel's own units


def anomalies_in(
    reading: Reading, index: int, heights: np.ndarray, lowest: float
) -> Iterator[Anomaly]:
    """Of the channel with this `index`: all that rise above `lowest`, and the next best."""
    channel, width = reading.channel, width_of(reading)
    starts, ends, peaks = find_stretches(heights, offness_of(reading), lowest)
    views, expected = loudest_views(reading, peaks), channel.expectation.value
    for start, end, peak, loudest in zip(starts, ends, peaks, views, strict=True):
        # Large both in deviations and in the series' units.
        misses = channel.deviations[start:end] * (channel.x[start:end] - expected[start:end])
        worst = start + misses.argmax()
        view, reason = explain(channel, slice(start, end), worst, loudest, width)
        value = float(channel.units.restored(expected[worst]))
        yield Anomaly(heights[peak], start, end, index, (index,), view, reason, worst, value)


def merged(anomalies: list[Anomaly], size: int, lowest: float) -> list[Anomaly]:
    """Best first. One that lies mostly within a better one, of another channel, is part of that.

    So is a broken relation that only touches it, since a relation is measured over wide windows.
    """
    rows: list[Anomaly] = []
    owners = np.full(size, -1, np.int32)
    for anomaly in sorted(anomalies, key=lambda anomaly: -anomaly.height):
        is_flagged = anomaly.height > lowest
        if not is_flagged and len(rows) >= FEWEST_LISTED:
            break
        own = owners[anomaly.start : anomaly.end]
        if np.sum(own >= 0) < (1 if anomaly.view == "relation" else len(own) / 2):
            own[own < 0] = len(rows)
            rows.append(anomaly)
        elif is_flagged and anomaly.height >= _ECHO * rows[owner := own[own >= 0].min()].height:
            own[own < 0], row = owner, rows[owner]
            rows[owner] = row._replace(
                start=min(row.start, anomaly.start),
                end=max(row.end, anomaly.end),
                channels=tuple(sorted({*row.channels, anomaly.channel})),
            )
    return rows
