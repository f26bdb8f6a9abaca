"""Sightings: the windows that a member singles out."""

import numpy as np

from .windows import Curve

# `excess` counts as evidence, and is 0 for a grader. `strength` ranks reasons of one kind.
SIGHTING = np.dtype(
    [(name, np.int64) for name in ("start", "end", "channel", "member")]
    + [(name, np.float64) for name in ("excess", "strength")]
)


def sightings_of(
    curve: Curve, channel: int, member: int, excess: np.ndarray | float, strength: np.ndarray
) -> np.ndarray:
    sightings = np.zeros(len(curve.starts), SIGHTING)
    columns = curve.starts, curve.starts + curve.length, channel, member, excess, strength
    for name, column in zip(SIGHTING.names or (), columns, strict=True):
        sightings[name] = column
    return sightings


def reach_of(sightings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points that they speak for. An anomaly often lies at the edge of its discord."""
    margin = (sightings["end"] - sightings["start"]) // 4 + 8
    return np.maximum(sightings["start"] - margin, 0), sightings["end"] + margin


def evidence_by_point(by_member: list[np.ndarray], size: int) -> np.ndarray:
    """The sum over members of the highest excess that reaches each point."""
    evidence, own = np.zeros(size), np.zeros(size)
    for sightings in by_member:
        sightings = np.sort(sightings[sightings["excess"] > 0], order="excess")
        spans = [
            slice(*span)
            for span in zip(*(part.tolist() for part in reach_of(sightings)), strict=True)
        ]
        for span, excess in zip(spans, sightings["excess"].tolist(), strict=True):
            own[span] = excess
        for span in spans:
            evidence[span] += own[span]
            own[span] = 0.0
    return evidence
