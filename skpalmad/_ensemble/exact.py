"""The detectors that run the exact search, on a thinned series and a partition at a time.

An exact search takes quadratic time at worst. Averaging each window down to a few dozen points, and
matching it only within its partition, keeps the ensemble's time linear.
"""

from contextlib import closing
from itertools import pairwise
from math import prod

import numpy as np

from .._discords.cpu.backend import CpuBackend
from .._discords.dense import profiles
from .._discords.join import TIE, Join
from .._discords.views import log_roughness
from .._parallel.threads import Checkpoint
from .._parameters import Scoring
from .detectors import Key
from .features import Windows
from .scaler import Scaler

# The points that a window of each view is averaged down to.
_WIDTHS = {"shape": 64, "level": 32, "roughness": 16}
_LEAST_THINNING = {"roughness": 4}  # which is itself an average over that many
# Discords are measured against the last of so many, and the ordinary extreme has this rank.
_DEPTH, _ORDINARY_RANK = 12, 4
# Of their log distances: the unit of the bulk, the least ordinary extreme, and the tail's unit.
_BULK, _LEAST_EXTREME, _UNIT = 0.2, 0.05, 0.25
# A window is matched within a partition of at most this many points, which keeps the time linear.
_PARTITION = 2**17
# With more noise than this no window has a match, so none stands out, and the search is slowest.
_MOST_NOISE = 0.4
# Up to this many pairs of windows, scoring them all takes less time than deciding which to skip.
_FEW_CELLS = 2**23


def discord_scores(
    key: Key,
    x: np.ndarray,
    reference: np.ndarray | None,
    scaler: Scaler | None,
    checkpoint: Checkpoint,
) -> Windows:
    """Find the best discords of each partition in one view, and score them by log distance.

    Given a `reference` and its `scaler`, it finds all the discords above that one's median.
    """
    view, length = key
    thinning = max(length // _WIDTHS[view], _LEAST_THINNING.get(view, 1))
    if view == "roughness":
        x, reference = log_roughness(x, reference)
    x, width = _thinned(x, thinning), length // thinning
    known = None if reference is None else _thinned(reference, thinning)[-_PARTITION:]
    found = [(np.zeros(0, np.int64), np.zeros(0))]
    edges = np.linspace(0, len(x), -(-len(x) // _PARTITION) + 1).astype(int).tolist()
    is_skipped = view == "shape" and known is None and _is_mostly_noise(x, width)
    for first, stop in () if is_skipped else pairwise(edges):
        partition = x[first : stop + width - 1]
        if len(partition) >= width * (1 + (known is None)):
            scoring = Scoring(metric="znorm" if view == "shape" else "euclidean", min_std=1e-6)
            count, cut = (_DEPTH, None) if scaler is None else (len(x), np.exp(2 * scaler.median))
            starts, scores = _search(Join(partition, known, scoring), width, count, cut, checkpoint)
            found.append(((first + starts) * thinning, scores))
    starts, scores = map(np.concatenate, zip(*found, strict=True))
    order, reach = np.argsort(starts), length // 4  # a fault often lies at a discord's edge
    return Windows(starts[order] - reach, np.log(scores[order] + TIE) / 2, length + 2 * reach)


def fit_discord_scaler(windows: Windows, least: float, room: int) -> Scaler | None:
    """Fit a scaler to the best discords of a series with `room` for that many.

    The search gives no other scores, so the last of them stands for the median. It leaves out
    perfect matches, which count as the distance `least`.
    """
    if not len(windows.scores):
        return None
    count = max(min(room, _DEPTH), _ORDINARY_RANK + 1)
    best = np.sort(np.append(windows.scores, np.full(count, np.log(least))))[::-1][:count]
    extreme = max(best[_ORDINARY_RANK - 1] - best[-1], _LEAST_EXTREME)
    return Scaler(float(best[-1]), _BULK, _BULK, float(extreme), _UNIT)


def _thinned(x: np.ndarray, thinning: int) -> np.ndarray:
    return x[: len(x) - len(x) % thinning].reshape(-1, thinning).mean(axis=1, dtype=float)


def _search(
    join: Join, length: int, count: int, cut: float | None, checkpoint: Checkpoint
) -> tuple[np.ndarray, np.ndarray]:
    """Find the starts and scores of up to `count` discords that reach any `cut`."""
    # Scores that are relative to a partition's variance would not compare between partitions.
    unit = float(join.distance(np.ones(1), 1)[0] ** 2 / 2) if join.euclidean else 1.0
    lengths, cuts = np.array([length]), None if cut is None else np.array([cut / unit])
    with closing(CpuBackend(join, 1, checkpoint)) as backend:
        if prod(join.shape(length)) <= _FEW_CELLS:
            return _best_of(next(profiles(backend, lengths)) * unit, length, count, cut or 0)
        best = next(backend.best_first(lengths, count, cuts))
    return best.starts, best.scores * unit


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
    windows = x[: len(x) - len(x) % length].reshape(-1, length)
    windows = windows[:: len(windows) // 256 + 1]
    steps = np.abs(np.diff(windows)).mean(axis=1)
    shares = (steps / (windows.std(axis=1) + 1e-6)) ** 2 * np.pi / 4
    return bool(np.mean(shares > _MOST_NOISE) > np.mean(shares <= _MOST_NOISE))
