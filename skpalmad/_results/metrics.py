"""Measures of flags and scores against labels.

Event F1 and VUS-PR (Paparrizos et al., 2022) are as the TSB-AD leaderboard computes them.
"""

import numpy as np
from scipy.ndimage import binary_dilation

from .._common import runs

_THRESHOLDS = 250


def event_f1(is_anomaly: np.ndarray, flagged: np.ndarray) -> float:
    """Compute the F1 of flags, with recall over labelled events and precision over points.

    An event is a run of anomalous points, and is found if any of them is flagged.
    """
    hits = is_anomaly & flagged
    recall = np.logical_or.reduceat(hits, runs(is_anomaly)[0]).mean()
    precision = hits.sum() / max(flagged.sum(), 1)
    return float(2 * recall * precision / (recall + precision)) if hits.any() else 0.0


def windowed_f1(is_anomaly: np.ndarray, flagged: np.ndarray) -> float:
    """Compute the F1 of flagged points, where a flag next to a labelled point counts as a hit."""
    recall = binary_dilation(flagged)[is_anomaly].mean()
    precision = binary_dilation(is_anomaly)[flagged].sum() / max(flagged.sum(), 1)
    return float(2 * recall * precision / (recall + precision)) if recall else 0.0


def volume_under_pr(is_anomaly: np.ndarray, scores: np.ndarray, buffer: int) -> float:
    """Compute VUS-PR: a range-aware average precision, averaged over buffers up to `buffer`.

    Half a buffer on each side of an anomaly counts in part, and recall is scaled by the share of
    anomalies that were touched at all.
    """
    size, (first, stop) = len(scores), runs(is_anomaly)
    thresholds = np.sort(scores)[::-1][np.linspace(0, size - 1, _THRESHOLDS).astype(int)]
    # The first threshold that flags each point.
    step = _THRESHOLDS - np.searchsorted(thresholds[::-1], scores, side="right")

    def flagged(steps: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return np.cumsum(np.bincount(steps, weights, minlength=_THRESHOLDS))

    everything, labelled = flagged(step), flagged(step[is_anomaly])
    # A normal point counts in part within reach of one anomaly, and in full within reach of two.
    places = np.flatnonzero(~is_anomaly)
    side = np.searchsorted(first, places)[:, None] + np.arange(2)
    before, after = np.append([-np.inf] * 2, stop - 1)[side], np.append(first, [np.inf] * 2)[side]
    distances = np.sort(np.abs(np.hstack([before, after]) - places[:, None]))
    order = np.argsort(distances[:, 0], kind="stable")
    steps, nearest, second = step[places[order]], distances[order, 0], distances[order, 1]

    found, areas = np.minimum.reduceat(np.where(is_anomaly, step, _THRESHOLDS), first), []
    for width in range(buffer + 1):
        reach = width // 2
        near = slice(np.searchsorted(nearest, reach, side="right"))
        weights = np.sqrt(1 - nearest[near] / max(width, 1))
        partly = flagged(steps[near], np.where(second[near] <= reach, 1.0, weights))

        for edge in first - reach, stop - 1 + reach:
            found = np.minimum(found, step.take(edge, mode="clip"))
        is_apart = np.append(True, first[1:] - stop[:-1] >= 2 * reach)
        touched = np.minimum.reduceat(found, np.flatnonzero(is_apart))
        hits = labelled + partly
        recall = np.minimum(hits / (labelled[-1] + partly / 2), 1) * flagged(touched) / len(touched)
        areas.append(np.sum(np.diff(recall, prepend=0) * hits / everything))
    return float(np.mean(areas))
