"""The rows of the table: each channel's stretches, explained, and those of all channels merged."""

from collections.abc import Iterator
from heapq import nlargest
from typing import NamedTuple

import numpy as np

from .band import width_of
from .evidence import Evidence
from .reasons import explain, loudest_views
from .stretches import FEWEST_LISTED, find_stretches
from .survey import Reading

# Below this share of a row's height, another channel only echoes it through their relation.
_ECHO = 1 / 3
# An ordinary channel's sum seldom reaches this in any one stretch.
_LEAST_INVOLVED = 6.0


class Anomaly(NamedTuple):
    height: float  # of its highest point; above 0 it is flagged at the default rate
    start: int
    end: int
    channel: int
    view: str
    reason: str
    worst: int  # the place of the point that is furthest from its expected value
    expected: float  # there, in the channel's own units


def anomalies_in(
    reading: Reading, index: int, evidence: Evidence, cut: float, lowest: float, least: float
) -> Iterator[Anomaly]:
    """Of the channel with this `index`: all above `lowest`, and the next best above `least`."""
    heights = np.where(evidence.sums > 0, evidence.sums - cut, -np.inf)
    if heights.max() <= least:
        return
    channel, width = reading.channel, width_of(reading)
    starts, ends, peaks = find_stretches(heights, evidence.offness, lowest, least)
    views, expected = loudest_views(reading, peaks), channel.expectation.value
    for start, end, peak, loudest in zip(starts, ends, peaks, views, strict=True):
        if extent := evidence.joint_extent(peak, cut):
            (start, end), loudest = extent, "joint"
        # Large both in deviations and in the series' units.
        misses = channel.deviations[start:end] * (channel.x[start:end] - expected[start:end])
        worst = start + np.nanargmax(misses)
        view, reason = explain(channel, slice(start, end), worst, loudest, width)
        usual = expected[worst]
        if view == "relation" and channel.relation is not None and channel.is_plain:
            worst = start + np.nan_to_num(np.abs(channel.relation[start:end])).argmax()
            usual = channel.x[worst] - channel.relation[worst]
        value = float(channel.restored(usual, worst))
        yield Anomaly(heights[peak], start, end, index, view, reason, worst, value)


def least_listed(anomalies: list[Anomaly], lowest: float) -> float:
    """The height that one more needs to be of interest, though some of these will be merged."""
    heights = nlargest(3 * FEWEST_LISTED, (anomaly.height for anomaly in anomalies))
    return min(heights[-1], lowest) if len(heights) == 3 * FEWEST_LISTED else -np.inf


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
                start=min(row.start, anomaly.start), end=max(row.end, anomaly.end)
            )
    return rows


def at_fault(sums: np.ndarray, leader: int) -> tuple[int, ...]:
    """The channels of an anomaly, most involved first, from the highest sum of each in it."""
    order = np.argsort(-sums, kind="stable")
    others = order[(sums[order] >= max(_ECHO * sums[leader], _LEAST_INVOLVED)) & (order != leader)]
    return int(leader), *others.tolist()
