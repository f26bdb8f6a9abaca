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
from ..._parallel.threads import Checkpoint
from ..._parameters import Scoring
from ..._signal.nearest import Points, as_points, nearest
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
# Up to this many products, working out each distance takes less time than opening a back end.
_FEW_PRODUCTS = 2**25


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
    found, width = [EMPTY], length // thinning
    count = SEARCH_DEPTH if cut is None else len(pair.x)
    reference = None if pair.is_self else pair.reference[-_PARTITION:]
    edges = np.linspace(0, len(pair.x), -(-len(pair.x) // _PARTITION) + 1).astype(int).tolist()
    for first, stop in pairwise(edges):
        partition = pair.x[first : stop + width - 1]
        if min(len(partition) // (1 + pair.is_self), len(pair.reference)) < width:
            continue
        if view != "shape" and len(partition) * len(pair.reference) * width <= _FEW_PRODUCTS:
            starts, scores = _best_of(_profile(partition, reference, width), width, count, cut or 0)
        else:
            scoring = Scoring(metric="znorm" if view == "shape" else "euclidean", min_std=FINEST)
            join = Join(partition, reference, scoring)
            starts, scores = _search(join, width, count, cut, task.checkpoint)
        found.append(((first + starts) * thinning, scores))
    starts, scores = map(np.concatenate, zip(*found, strict=True))
    return WindowScores(np.sort(starts), scores[np.argsort(starts, kind="stable")], length)


def _search(
    join: Join, length: int, count: int, cut: float | None, checkpoint: Checkpoint
) -> tuple[np.ndarray, np.ndarray]:
    """Find the starts and scores of up to that many discords, with the detector's back end."""
    # Scores that are relative to a partition's variance would not compare between partitions.
    unit = float(join.distance(np.ones(1), 1)[0] ** 2 / 2) if join.euclidean else 1.0
    lengths, cuts = np.array([length]), None if cut is None else np.array([cut / unit])
    with closing(CpuBackend(join, 1, checkpoint)) as backend:
        if prod(join.shape(length)) <= _FEW_CELLS:
            return _best_of(next(profiles(backend, lengths)) * unit, length, count, cut or 0)
        best = next(best_first(backend, lengths, count, cuts))
    return best.starts, best.scores * unit


def _profile(x: np.ndarray, reference: np.ndarray | None, length: int) -> np.ndarray:
    """Score every window by its Euclidean distance d to its match, as d²/(2m); 0 without any."""

    def windows(series: np.ndarray) -> Points:
        starts = sample(series, length, len(series))
        return as_points(series[starts[:, None] + np.arange(length)], starts)

    queries, profile = windows(x), np.zeros(len(x))
    known, zone = (queries, length) if reference is None else (windows(reference), 0)
    distances = nearest(queries, known, zone)[0].min(axis=1)
    profile[queries.starts] = np.where(distances < np.inf, distances, 0.0) ** 2 / (2 * length)
    return profile


def _best_of(
    profile: np.ndarray, length: int, count: int, cut: float
) -> tuple[np.ndarray, np.ndarray]:
    """Pick the highest windows that do not overlap, and return their starts and scores."""
    left, starts = profile.copy(), list[int]()
    while len(starts) < count and (highest := left.max()) >= max(cut, TIE):
        starts.append(start := int((left >= highest - TIE).argmax()))
        left[max(start - length + 1, 0) : start + length] = 0.0
    return np.array(starts, np.int64), profile[starts]


def _is_mostly_noise(x: np.ndarray, length: int) -> bool:
    """Compare the windows' mean step with white noise's, 2 / sqrt(pi) deviations."""
    statistics = describe_windows(x, sample(x, length, 256), length, 1).statistics
    shares = (statistics[:, STEP] / (statistics[:, DEVIATION] + FINEST)) ** 2 * np.pi / 4
    return bool(len(shares) and np.median(shares) > _MOST_NOISE)
