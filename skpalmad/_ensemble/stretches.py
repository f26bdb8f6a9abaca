"""From a height for each point to stretches: the candidates for anomalies."""

from itertools import count

import numpy as np

from .._common import covered, runs
from .._results import paint

FEWEST_LISTED = 20
# Points outside the band are one stretch if those between them are, on average, this far out.
_JOINED = 0.55
# A stretch sheds the points that are this many times nearer than its worst, unless they are
# themselves as many times outside the band.
_FAINTER = 5.0
# More stretches than this on one hill are a change of behaviour, and so one anomaly.
_MOST_PIECES = 8
# Two hills are one unless the heights dip this far between them.
_SADDLE = 4.0
# A hill's top is what lies above this share of its height, or within half such a dip of it.
_TOP = 0.75


def find_stretches(
    heights: np.ndarray, offness: np.ndarray, lowest: float, least: float = -np.inf
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Starts, ends and highest points, best first: all above `lowest`, and the next best.

    Those must rise above `least`. `offness` is above 1 outside the band. Where a hill has its peak
    there, those points are all that is wrong. Any other hill counts with its top.
    """
    start, end = runs(_outside_the_band(offness))
    scales = np.clip(np.maximum.reduceat(offness, start) / _FAINTER, 1, _FAINTER)
    is_part = _outside_the_band(offness / np.maximum(paint(len(offness), start, end, scales), 1))
    is_part &= np.isfinite(heights)
    for first, stop in _hills(heights, lowest, least):
        hill = heights[first:stop]
        starts, ends = runs(is_part[first:stop])
        if len(starts) > _MOST_PIECES:
            is_part[first + starts[0] : first + ends[-1]] = True
        if not is_part[first + hill.argmax()]:
            top = first + np.flatnonzero(hill >= min(hill.max() - _SADDLE / 2, hill.max() * _TOP))
            is_part[top[0] : top[-1] + 1] = True
    start, end = runs(is_part)
    best = np.maximum.reduceat(np.where(is_part, heights, -np.inf), start)
    order = np.argsort(-best, kind="stable")[: max(FEWEST_LISTED, np.sum(best > lowest))]
    order = order[best[order] > least]
    start, end = start[order], end[order]
    peak = [a + heights[a:b].argmax() for a, b in zip(start.tolist(), end.tolist(), strict=True)]
    return start, end, np.array(peak, np.int64)


def _outside_the_band(offness: np.ndarray) -> np.ndarray:
    out = np.flatnonzero(offness > 1)
    totals = np.append(0.0, np.minimum(offness, 1, dtype=float) ** 2).cumsum()
    left, right = out[:-1], out[1:]
    is_joined = totals[right + 1] - totals[left] > _JOINED**2 * (right + 1 - left)
    return covered(len(offness), left[is_joined], right[is_joined]) | (offness > 1)


def _hills(heights: np.ndarray, lowest: float, least: float) -> list[tuple[int, int]]:
    """As they emerge while a water level falls from 0."""
    hills: list[tuple[int, int]] = []
    bottom = max(heights.min(where=np.isfinite(heights), initial=0.0), least)
    for level in count(0.0, -0.5):
        first, stop = runs(heights > level - _SADDLE)
        peaks = np.maximum.reduceat(heights, first)
        is_new = (level < peaks) & (peaks <= (level + 0.5 if level else np.inf))
        hills += zip(first[is_new].tolist(), stop[is_new].tolist(), strict=True)
        if level < bottom or (level <= lowest and len(hills) >= FEWEST_LISTED):
            break
    return hills
