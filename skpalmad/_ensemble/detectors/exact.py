"""Batch detectors that run the exact search, on a thinned series and a partition at a time."""

from contextlib import closing
from itertools import pairwise
from math import prod

import numpy as np

from ..._discords.best_first import best_first
from ..._discords.cpu.backend import CpuBackend
from ..._discords.dense import profiles
from ..._discords.join import TIE, Join
from ..._discords.views import log_roughness
from ..._parameters import Scoring
from ..._signal.window_statistics import DEVIATION, STEP, describe_windows
from ..channel import MatchedValues
from ..scalers import ExtremeValueScaler
from ..scaling import FINEST, Pair
from ..windows import EMPTY, WindowScores, sample
from .base import ScoringTask
from .calibration import SEARCH_DEPTH

# A window is matched within a partition of at most this many points, which keeps the time linear.
_PARTITION = 2**17
# With more noise than this no window has a match, so none stands out, and the search is slowest.
_MOST_NOISE = 0.4
# Up to this many pairs of windows, scoring them all takes less time than deciding which to skip.
_FEW_CELLS = 2**23


def discord_scores(
    view: str, thinnings: dict[int, int], task: ScoringTask[MatchedValues]
) -> WindowScores | None:
    """Find the best discords of each partition in one of the detector's views.

    `thinnings` says, by length, how many points are averaged into one. Given the reference's
    scaler, it finds all the discords that reach its lower quartile.
    """
    pair, length, thinning = task.channel.dithered, task.length, thinnings[task.length]
    cut = float(np.exp(task.scaler.low)) if isinstance(task.scaler, ExtremeValueScaler) else None
    if view == "roughness":
        x, reference = log_roughness(pair.x, None if pair.is_self else pair.reference)
        pair = Pair(x, x if reference is None else reference)
    pair = pair.map(lambda x: x[: len(x) - len(x) % thinning].reshape(-1, thinning).mean(axis=1))
    if view == "shape" and pair.is_self and _is_mostly_noise(pair.x, length // thinning):
        return None
    lengths, found = np.array([length // thinning]), [EMPTY]
    scoring = Scoring(metric="znorm" if view == "shape" else "euclidean", min_std=FINEST)
    reference = None if pair.is_self else pair.reference[-_PARTITION:]
    edges = np.linspace(0, len(pair.x), -(-len(pair.x) // _PARTITION) + 1).astype(int).tolist()
    for first, stop in pairwise(edges):
        partition = pair.x[first : stop + lengths[0] - 1]
        if min(len(partition) // (1 + pair.is_self), len(pair.reference)) < lengths[0]:
            continue
        join = Join(partition, reference, scoring)
        # Scores that are relative to a partition's variance would not compare between partitions.
        unit = float(join.distance(np.ones(1), 1)[0] ** 2 / 2) if join.euclidean else 1.0
        cuts = None if cut is None else np.array([cut / unit])
        with closing(CpuBackend(join, 1, task.checkpoint)) as backend:
            count = SEARCH_DEPTH if cut is None else len(partition)
            starts, scores = _best(backend, lengths, count, cuts)
        found.append(((first + starts) * thinning, scores * unit))
    starts, scores = map(np.concatenate, zip(*found, strict=True))
    return WindowScores(np.sort(starts), scores[np.argsort(starts, kind="stable")], length)


def _best(
    backend: CpuBackend, lengths: np.ndarray, count: int, cuts: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Find the starts and scores of that many discords, of the one length."""
    length = int(lengths[0])
    if prod(backend.join.shape(length)) > _FEW_CELLS:
        best = next(best_first(backend, lengths, count, cuts))
        return best.starts, best.scores
    profile, starts = next(profiles(backend, lengths)), list[int]()
    left, cut = profile.copy(), TIE if cuts is None else max(cuts[0], TIE)
    while len(starts) < count and (highest := left.max()) >= cut:
        starts.append(start := int((left >= highest - TIE).argmax()))
        left[max(start - length + 1, 0) : start + length] = 0.0
    return np.array(starts, np.int64), profile[starts]


def _is_mostly_noise(x: np.ndarray, length: int) -> bool:
    """Compare the windows' mean step with white noise's, 2 / sqrt(pi) deviations."""
    statistics = describe_windows(x, sample(x, length, 256), length, 1).statistics
    shares = (statistics[:, STEP] / (statistics[:, DEVIATION] + FINEST)) ** 2 * np.pi / 4
    return bool(len(shares) and np.median(shares) > _MOST_NOISE)
