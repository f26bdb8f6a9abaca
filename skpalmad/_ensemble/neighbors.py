"""The normal stretch that is nearest to an anomaly.

It gives the tables their ``neighbor``, and the plots something to draw an anomaly against. It is
sought in a sample of the unflagged windows, and so is not exact.
"""

import numpy as np

from .._common import covered
from .matching import count_windows, sample_windows
from .units import RobustScale

_CANDIDATES = 4096
_COMPARED_POINTS = 32
# A spike is matched by what lies around it.
_CONTEXT = 8


def nearest_normal(
    channels: np.ndarray,
    reference: np.ndarray | None,
    channel: np.ndarray,
    start: np.ndarray,
    end: np.ndarray,
    is_flagged: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Find the start and distance of the normal stretch nearest each anomaly; or -1 and inf.

    It lies in the `reference` or, without one, in the `channels` themselves.
    """
    neighbors, distances = np.full(len(start), -1), np.full(len(start), np.inf)
    is_normal = ~covered(channels.shape[1], start[is_flagged], end[is_flagged])
    for index in np.unique(channel):
        own, known = channels[index], (channels if reference is None else reference)[index]
        x = (scale := RobustScale.fit(known)).transform(own)
        normal = np.where(is_normal, x, np.nan) if reference is None else scale.transform(known)
        candidates = _NormalWindows(normal)
        for row in np.flatnonzero(channel == index):
            first, length = int(start[row]), int(end[row] - start[row])
            neighbors[row] = other = candidates.nearest(x, first, length, is_self=reference is None)
            if other >= 0:
                with np.errstate(over="ignore"):
                    differences = own[first:][:length] - known[other:][:length]
                    distances[row] = np.hypot.reduce(np.abs(differences[~np.isnan(differences)]))
    return neighbors, distances


class _NormalWindows:
    """A sample of a channel's normal windows, drawn once for each length."""

    def __init__(self, normal: np.ndarray) -> None:
        self._normal = normal  # with NaN in place of whatever is not
        self._candidates: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def nearest(self, x: np.ndarray, start: int, length: int, *, is_self: bool) -> int:
        """Return the start of the closest window in plain values; -1 if there is none."""
        context = _CONTEXT if length < _CONTEXT else 0
        before, after = min(context, start), min(context, len(x) - start - length)
        size = before + length + after
        offsets = np.unique(np.linspace(0, size - 1, _COMPARED_POINTS).astype(int))
        if size not in self._candidates:
            count = min(count_windows(self._normal, size), _CANDIDATES)
            starts = sample_windows(self._normal, size, count) if count else np.zeros(0, np.int64)
            self._candidates[size] = starts, self._normal[starts[:, None] + offsets]
        starts, values = self._candidates[size]
        differences = values - x[start - before + offsets]
        differences[:, np.isnan(x[start - before + offsets])] = 0.0
        errors = np.abs(differences).sum(axis=1)
        errors[is_self & (np.abs(starts + before - start) < size)] = np.inf
        return int(starts[errors.argmin()]) + before if np.isfinite(errors).any() else -1
