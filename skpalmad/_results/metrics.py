"""Event F1 and VUS-PR (Paparrizos et al., 2022), as the TSB-AD leaderboard computes them."""

import numpy as np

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
    found, areas = np.minimum.reduceat(np.where(is_anomaly, step, _THRESHOLDS), first), []
    for width in range(buffer + 1):
        reach = width // 2
        distances = np.arange(1, reach + 1)
        around = np.concatenate([first[:, None] - distances, stop[:, None] - 1 + distances])
        beside = np.clip(around, 0, size - 1)
        counts = (beside == around) & ~is_anomaly[beside]
        places, which = np.unique(around[counts], return_inverse=True)
        weights = np.broadcast_to(np.sqrt(1 - distances / max(width, 1)), around.shape)[counts]
        partly = flagged(step[places], np.minimum(np.bincount(which, weights), 1.0))

        nearby = step[beside].min(axis=1, initial=_THRESHOLDS).reshape(2, -1).min(axis=0)
        is_apart = np.append(True, first[1:] - stop[:-1] >= 2 * reach)
        touched = np.minimum.reduceat(np.minimum(found, nearby), np.flatnonzero(is_apart))
        hits = labelled + partly
        recall = np.minimum(hits / (labelled[-1] + partly / 2), 1) * flagged(touched) / len(touched)
        areas.append(np.sum(np.diff(recall, prepend=0) * hits / everything))
    return float(np.mean(areas))
