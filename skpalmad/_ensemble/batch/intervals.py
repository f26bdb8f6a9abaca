"""From each point's margin to intervals, the candidates for anomalies."""

from itertools import count

import numpy as np
from scipy.ndimage import grey_closing

from ..._common import covered, max_over_intervals, runs

FEWEST_LISTED = 20
# Points outside the band are one stretch if those between them are, on average, this far out.
_JOINED = 0.55
# An interval drops the points that are this many times nearer than its worst, unless they are
# themselves as many times outside the band.
_FAINT_RATIO = 5.0
# More intervals than this around one peak are a change of behaviour, and so one anomaly.
_MOST_PIECES = 8
# Two peaks are one unless the margin dips this far between them.
_PROMINENCE = 4.0
# A peak's top is what lies above this share of its margin, or within half such a dip of it.
_TOP = 0.75
_LONGEST_BRIDGED = 8  # missing points


def find_intervals(
    margins: np.ndarray,
    scaled_residual: np.ndarray,
    min_margin: float,
    min_listed: float = -np.inf,
    n_listed: int = FEWEST_LISTED,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut intervals around the peaks of `margins`; return their starts, ends and peaks.

    They come best first: all above `min_margin`, and the next best above `min_listed`, up to
    `n_listed`. `scaled_residual` is above 1 outside the band. Where a region has its peak there,
    those points are all that is wrong. Any other region counts with its top. `margins` is NaN where
    missing.
    """
    start, end = runs(_outside_the_band(scaled_residual))
    scales = np.clip(np.maximum.reduceat(scaled_residual, start) / _FAINT_RATIO, 1, _FAINT_RATIO)
    is_part = _outside_the_band(
        scaled_residual
        / np.maximum(max_over_intervals(len(scaled_residual), start, end, scales), 1)
    )
    # A fault's flank beyond a few missing points is no peak of its own.
    is_missing = np.isnan(margins)
    bridged = margins = np.where(is_missing, -np.inf, margins)
    if is_missing.any():
        bridged = np.where(is_missing, grey_closing(margins, _LONGEST_BRIDGED + 1), margins)
    is_part &= np.isfinite(margins)
    for first, stop in _peak_regions(bridged, min_margin, min_listed, n_listed):
        region = margins[first:stop]
        starts, ends = runs(is_part[first:stop])
        if len(starts) > _MOST_PIECES:
            is_part[first + starts[0] : first + ends[-1]] = True
        # A step to a wild point counts against its neighbour too, which may then be the peak.
        peak = first + region.argmax()
        beside = slice(max(peak - 1, first), min(peak + 2, stop))
        is_beside = is_part[beside] & (margins[beside] > _TOP * margins[peak])
        if not is_part[peak] and not is_beside.any():
            top = first + np.flatnonzero(
                region >= min(region.max() - _PROMINENCE / 2, region.max() * _TOP)
            )
            is_part[top[0] : top[-1] + 1] = True
    start, end = runs(is_part & ~is_missing)
    best = np.maximum.reduceat(np.where(is_part, margins, -np.inf), start)
    order = np.argsort(-best, kind="stable")[: max(n_listed, np.sum(best > min_margin))]
    order = order[best[order] > min_listed]
    start, end = start[order], end[order]
    peaks = [a + margins[a:b].argmax() for a, b in zip(start.tolist(), end.tolist(), strict=True)]
    return start, end, np.array(peaks, np.int64)


def surroundings(margins: np.ndarray, peaks: list[int]) -> np.ndarray:
    """Mark the regions around some peaks, in which the margins are high because of them."""
    is_around = np.zeros(len(margins), bool)
    for peak in peaks:
        if not is_around[peak] and margins[peak] > -np.inf:
            first, stop = runs(~(margins <= min(margins[peak], 0.0) - _PROMINENCE))
            own = np.searchsorted(stop, peak, "right")
            is_around[first[own] : stop[own]] = True
    return is_around


def _outside_the_band(scaled_residual: np.ndarray) -> np.ndarray:
    out = np.flatnonzero(scaled_residual > 1)
    totals = np.append(0.0, np.minimum(scaled_residual, 1, dtype=float) ** 2).cumsum()
    left, right = out[:-1], out[1:]
    is_joined = totals[right + 1] - totals[left] > _JOINED**2 * (right + 1 - left)
    return covered(len(scaled_residual), left[is_joined], right[is_joined]) | (scaled_residual > 1)


def _peak_regions(
    margins: np.ndarray, min_margin: float, min_listed: float, n_listed: int
) -> list[tuple[int, int]]:
    """Find the region around each prominent peak, by lowering a level from 0."""
    regions: list[tuple[int, int]] = []
    bottom = max(margins.min(where=np.isfinite(margins), initial=0.0), min_listed)
    # Above the highest peak there is nothing to find.
    for level in count(min(np.ceil(2 * max(margins.max(), bottom)) / 2, 0.0), -0.5):
        first, stop = runs(margins > level - _PROMINENCE)
        peaks = np.maximum.reduceat(margins, first)
        is_new = (level < peaks) & (peaks <= (level + 0.5 if level else np.inf))
        regions += zip(first[is_new].tolist(), stop[is_new].tolist(), strict=True)
        if level < bottom or (level <= min_margin and len(regions) >= n_listed):
            break
    return regions
