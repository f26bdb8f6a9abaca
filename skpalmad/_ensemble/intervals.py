"""From the evidence at each point of a whole series to intervals, the candidates for anomalies.

Evidence from long windows is high well beyond a fault. So an interval is only the points that are
plainly off or, without any, the top of a peak of evidence.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._common import covered, runs
from .._jit.decorators import kernel, plain_array

# A peak's region is where the evidence stays above this share of it or of the cut, and its top
# above the second share of it, and above the cut if the peak is.
_REGION, _TOP = 0.5, 0.85
# A point is an interval by itself if it is this far off, and above the cut.
# It was chosen by event F1.
_FAR = 1.3
# Two such points are one stretch if all between them are restless, or have surroundings of so many
# points of which half are. Scattered faults leave theirs calm, even at a tenth of all.
_SURROUNDINGS = 15


def find_intervals(
    evidence: np.ndarray, off: np.ndarray, is_restless: np.ndarray, cut: float, n_listed: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the starts, ends and peaks of the intervals above the `cut`, best first.

    Lower intervals follow, up to `n_listed` in all. The arrays have shape (n_samples,): `evidence`
    is NaN where the series is missing, `off` is above 1 where a point is plainly off, and
    `is_restless` marks the residuals beyond the bulk.
    """
    is_part, is_peak = _joined((off > _FAR) & (evidence > cut), is_restless), evidence > 0
    is_peak[1:] &= ~(evidence[1:] <= evidence[:-1])
    is_peak[:-1] &= ~(evidence[:-1] < evidence[1:])
    peaks = is_peak.nonzero()[0]
    peaks = peaks[np.argsort(-evidence[peaks], kind="stable")]
    _mark_tops(plain_array(evidence), peaks, cut, n_listed, np.zeros(len(off), bool), is_part)
    start, end = runs(is_part := is_part & (evidence > 0))
    best = np.maximum.reduceat(np.where(is_part, evidence, 0.0), start)
    order = np.argsort(-best, kind="stable")[: max(n_listed, np.count_nonzero(best > cut))]
    start, end = start[order], end[order]
    found = [a + evidence[a:b].argmax() for a, b in zip(start.tolist(), end.tolist(), strict=True)]
    return start, end, np.array(found, np.int64)


def with_flanks_capped(
    before: np.ndarray, after: np.ndarray, off: np.ndarray, is_restless: np.ndarray, cut: float
) -> np.ndarray:
    """Keep the flanks of a peak no higher than the peak, after a correction has lowered that.

    `before` and `after` are the evidence without and with the correction, and `after` is changed
    and returned. Otherwise the flanks of a false alarm would be flagged in its place.
    """
    start, end, _ = find_intervals(before, off, is_restless, cut, 0)
    if not len(start):
        return after
    first = runs(~(before <= _REGION * cut))[0]
    caps = np.fmax.reduceat(np.where(covered(len(off), start, end), after, 0.0), first)
    high = np.flatnonzero(before > cut)
    after[high] = np.minimum(after[high], caps[first.searchsorted(high, "right") - 1])
    return after


def _joined(is_off: np.ndarray, is_restless: np.ndarray) -> np.ndarray:
    if len(out := is_off.nonzero()[0]) < 2:
        return is_off
    first, stop = out[:-1] + 1, out[1:]
    is_calm = uniform_filter1d(is_restless, _SURROUNDINGS, output=float) < 0.5
    n_calm = np.append(0, (is_calm & ~is_restless).cumsum())
    is_joined = n_calm[stop] == n_calm[first]
    return covered(len(is_off), first[is_joined], stop[is_joined]) | is_off


@kernel
def _mark_tops(
    evidence: np.ndarray,
    peaks: np.ndarray,
    cut: float,
    n_listed: int,
    is_taken: np.ndarray,
    is_part: np.ndarray,
) -> None:
    """Mark in `is_part` the top of each peak of `evidence` that is not the flank of a higher peak.

    `peaks` has their places, highest first, and the other arrays have shape (n_samples,). The
    scratch `is_taken` marks the regions of the peaks so far. A peak that is in `is_part` already
    adds nothing. It stops at the first peak under the `cut`, once `n_listed` have been counted.
    """
    count = 0
    for peak in peaks:
        height = evidence[peak]
        if height <= cut and count >= n_listed:
            return
        if is_taken[peak]:
            continue
        is_flank, first, last = False, peak, peak
        top = max(_TOP * height, cut if height > cut else 0.0)
        for way in range(-1, 2, 2):
            at = peak + way
            while 0 <= at < len(evidence) and not evidence[at] <= _REGION * min(height, cut):
                if is_taken[at]:
                    is_flank = True
                    break
                if evidence[at] >= top:
                    first, last = min(first, at), max(last, at)
                is_taken[at], at = True, at + way
        is_taken[peak], count = True, count + (not is_flank)
        if not is_flank and not is_part[peak]:
            for at in range(first, last + 1):
                is_part[at] = True
