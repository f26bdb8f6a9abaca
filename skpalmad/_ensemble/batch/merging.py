"""The anomalies of several channels, which may be one fault and its echoes."""

import numpy as np

from ..combiner import to_margins
from ..description import ECHO_SHARE
from .anomalies import Anomaly, covered_by
from .intervals import FEWEST_LISTED, surroundings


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


def without_echoes(
    anomalies: list[Anomaly], unwanted: list[Anomaly], evidence: np.ndarray, threshold: float
) -> list[Anomaly]:
    """Drop what an unwanted fault causes in other channels, and clear their `evidence` there."""
    kept, is_unwanted = list[Anomaly](), covered_by(unwanted, evidence.shape[1])
    for own in anomalies:
        if own.is_plain or not is_unwanted[own.start : own.end].any():
            kept.append(own)
        else:
            margins = to_margins(row := evidence[own.channel], threshold)
            is_echo = surroundings(
                margins, [own.start + int(margins[own.start : own.end].argmax())]
            )
            others = [
                other for other in anomalies if other.is_plain and other.channel == own.channel
            ]
            row[is_echo & ~covered_by(others, len(row))] = 0.0
    return kept
