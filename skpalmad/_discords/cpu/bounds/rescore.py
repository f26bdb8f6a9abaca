"""The scores that are reported, computed straight from their two windows.

The search ranks pairs by running sums, whose rounding depends on the path that it took. Scoring
each discord again makes the result the same for every algorithm, back end and number of threads.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from ...._jit.decorators import by_pointer, helper, kernel
from ...._jit.vectors import LANES, keep_first, load, total
from ...._parameters import Scoring
from ...join import Join
from .state import Windows
from .windows import is_flat

# Points per kernel call, so that interrupts are served in between.
_BATCH = 2**24
# A window's first value, its mean relative to that, and 1 / its norm, or 0 if it is flat.
_Normaliser = tuple[float, float, float]


@by_pointer
class _Side(NamedTuple):
    values: np.ndarray
    starts: np.ndarray
    noise_variance: float


_Source = _Side | Windows


def measure_pair(
    own: np.ndarray, other: np.ndarray, scoring: Scoring, deviation: float
) -> tuple[float, float]:
    """Return the score and distance of two windows. `deviation` is the Euclidean unit."""
    join, start = (
        Join(own, other, scoring, deviation if scoring.metric == "euclidean" else 0.0),
        np.zeros(1, np.int64),
    )
    scores = pair_scores(join, start, start, len(own))
    return float(scores[0]), float(join.distance(scores, len(own))[0])


def pair_scores(join: Join, starts: np.ndarray, neighbors: np.ndarray, length: int) -> np.ndarray:
    """Score pairs of windows straight from the data, shape (n_pairs,)."""
    # The kernel checks no bounds, and a faulty GPU may report anything.
    for positions, count in zip((starts, neighbors), join.shape(length), strict=True):
        if positions.view(np.uint64).max(initial=0) >= count:
            raise IndexError("A search reported a window that does not exist.")
    scores, batch = np.empty(len(starts)), max(_BATCH // length, 1)
    unit = join.unit(length) if join.euclidean else 0.0
    for first in range(0, len(starts), batch):
        part = slice(first, first + batch)
        a = _Side(join.query.values, starts[part], join.query.noise_variance)
        b = _Side(join.reference.values, neighbors[part], join.reference.noise_variance)
        _score_pairs(a, b, length, unit, join.scoring.flat == "match", scores[part])
    return scores


@kernel
def _score_pairs(
    a: _Side, b: _Side, length: int, unit: float, flats_match: bool, scores: np.ndarray
) -> None:
    """Fill `scores`, shape (n_pairs,), with the score of each pair of `a.starts` and `b.starts`."""
    for pair in range(len(scores)):
        scores[pair] = score_pair(a, a.starts[pair], b, b.starts[pair], length, unit, flats_match)


@helper
def score_pair(
    a: _Source, i: int, b: _Source, j: int, length: int, unit: float, flats_match: bool
) -> float:
    """Compute the heatmap score d²/(2m) of two windows (Equations 4, 5 and 11).

    `unit` turns a squared Euclidean distance into a score; 0 asks for z-normalisation.
    """
    if unit:
        return unit * _squares(a, i, (0.0, 0.0, 1.0), b, j, (0.0, 0.0, 1.0), length)
    own, other = _normaliser(a, i, length), _normaliser(b, j, length)
    if own[2] and other[2]:
        squares = _squares(a, i, own, b, j, other, length)
        return 0.5 * squares if squares < 4 else 2.0
    return 0.0 if flats_match and own[2] == other[2] else 1.0


@helper
def _squares(
    a: _Source, i: int, own: _Normaliser, b: _Source, j: int, other: _Normaliser, length: int
) -> float:
    """Sum the squared differences of two windows, each shifted twice and then scaled."""
    sums = keep_first(load(a.values, i), 0)
    for t in range(0, length, LANES):
        a_points = keep_first((load(a.values, i + t) - own[0]) - own[1], length - t) * own[2]
        b_points = keep_first((load(b.values, j + t) - other[0]) - other[1], length - t) * other[2]
        sums = sums + (a_points - b_points) * (a_points - b_points)
    return total(sums)


@helper
def _normaliser(side: _Source, i: int, length: int) -> _Normaliser:
    first = side.values[i]
    sums = keep_first(load(side.values, i), 0)
    for t in range(0, length, LANES):
        sums = sums + keep_first(load(side.values, i + t) - first, length - t)
    mean = total(sums) / length
    scatter = _squares(side, i, (first, mean, 1.0), side, i, (0.0, 0.0, 0.0), length)
    flat = is_flat(first, scatter, length, side.noise_variance)
    return first, mean, 0.0 if flat else 1.0 / sqrt(scatter)
