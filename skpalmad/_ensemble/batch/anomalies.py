"""The rows of the table: each channel's anomalies, explained, and those of all channels merged."""

from collections.abc import Iterator
from heapq import nlargest
from typing import NamedTuple

import numpy as np

from ..combiner import to_margins
from ..description import ECHO_SHARE
from .evidence import Evidence
from .intervals import FEWEST_LISTED, find_intervals
from .reasons import explain, strongest_detectors
from .run_detectors import ChannelScores


class Anomaly(NamedTuple):
    """One anomalous interval of one channel."""

    margin: float  # of its highest point; above 0 it is flagged at the default rate
    start: int
    end: int
    channel: int
    view: str
    reason: str
    worst: int  # the place of the point that is furthest from its expected value
    expected: float  # there, in the channel's own units


def channel_anomalies(
    scores: ChannelScores,
    index: int,
    evidence: Evidence,
    threshold: float,
    min_margin: float,
    earlier: list[Anomaly],
) -> Iterator[Anomaly]:
    """Yield and explain the anomalies of the channel with this `index`.

    They are all whose margin is above `min_margin`, and the next best that may still be listed
    beside the `earlier` ones of other channels.
    """
    margins = to_margins(evidence.total, threshold)
    if not np.fmax.reduce(margins) > (min_listed := _min_listed(earlier, min_margin)):
        return
    channel, baseline = scores.channel, scores.channel.baseline
    starts, ends, peaks = find_intervals(margins, evidence.scaled_residuals, min_margin, min_listed)
    names = strongest_detectors(scores, peaks)
    for start, end, peak, name in zip(starts, ends, peaks, names, strict=True):
        joint_extent = evidence.joint_extent(peak, threshold)
        start, end = joint_extent or (start, end)
        # Large both in local deviations and in the series' units.
        errors = channel.residuals.z[start:end] * channel.residuals.plain[start:end]
        worst = start + int(np.nanargmax(errors))
        view, reason = explain(scores, slice(start, end), worst, None if joint_extent else name)
        usual, relation = baseline.expected[worst], channel.relation_residuals
        if end - start == 1:  # the points beside it are sound, and know more
            usual = baseline.model.scale.inverse_transform(baseline.local.value[worst])
        if view == "relation" and relation is not None and channel.is_trendless:
            worst = start + int(np.nan_to_num(np.abs(relation[start:end])).argmax())
            usual = channel.x[worst] - relation[worst]
        value = float(channel.in_own_units(usual, worst))
        yield Anomaly(margins[peak], start, end, index, view, reason, worst, value)


def _min_listed(anomalies: list[Anomaly], min_margin: float) -> float:
    """Return the margin that one more needs to be listed, though some of these will be merged."""
    margins = nlargest(3 * FEWEST_LISTED, (anomaly.margin for anomaly in anomalies))
    return min(margins[-1], min_margin) if len(margins) == 3 * FEWEST_LISTED else -np.inf


def merge_across_channels(anomalies: list[Anomaly], size: int, min_margin: float) -> list[Anomaly]:
    """Rank the anomalies, and merge each into a better one of another channel that mostly holds it.

    A broken relation need only touch it, since a relation is measured over wide windows.
    """
    rows: list[Anomaly] = []
    owners = np.full(size, -1, np.int32)
    for anomaly in sorted(anomalies, key=lambda anomaly: -anomaly.margin):
        is_flagged = anomaly.margin > min_margin
        if not is_flagged and len(rows) >= FEWEST_LISTED:
            break
        own = owners[anomaly.start : anomaly.end]
        if np.sum(own >= 0) < (1 if anomaly.view == "relation" else len(own) / 2):
            own[own < 0] = len(rows)
            rows.append(anomaly)
        elif (
            is_flagged and anomaly.margin >= ECHO_SHARE * rows[owner := own[own >= 0].min()].margin
        ):
            own[own < 0], row = owner, rows[owner]
            rows[owner] = row._replace(
                start=min(row.start, anomaly.start), end=max(row.end, anomaly.end)
            )
    return rows
