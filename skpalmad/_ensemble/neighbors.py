"""The normal stretch that is nearest to an anomaly."""

import numpy as np

from .windows import sample

_CANDIDATES = 4096
_COMPARED_POINTS = 32
# A spike is matched by what lies around it.
_CONTEXT = 8


class NormalStretches:
    """Samples a channel's stretches once for each length that is asked for."""

    def __init__(self, normal: np.ndarray) -> None:
        self._normal = normal  # with NaN in place of whatever is not
        self._candidates: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def nearest(self, x: np.ndarray, start: int, length: int, *, is_self: bool) -> int:
        """The start of the closest stretch in plain values; -1 if there is none."""
        context = _CONTEXT if length < _CONTEXT else 0
        before, after = min(context, start), min(context, len(x) - start - length)
        size = before + length + after
        offsets = np.unique(np.linspace(0, size - 1, _COMPARED_POINTS).astype(int))
        if size not in self._candidates:
            starts = sample(self._normal, size, _CANDIDATES)
            self._candidates[size] = starts, self._normal[starts[:, None] + offsets]
        starts, values = self._candidates[size]
        differences = values - x[start - before + offsets]
        differences[:, np.isnan(x[start - before + offsets])] = 0.0
        misfits = np.abs(differences).sum(axis=1)
        misfits[is_self & (np.abs(starts + before - start) < size)] = np.inf
        return int(starts[misfits.argmin()]) + before if np.isfinite(misfits).any() else -1
