"""Reported scores, straight from their two windows: no running value is involved."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from ..._search.join import Join, Scoring
from ..plumbing.jit import by_pointer, helper, kernel
from .growth import is_flat

# Points per kernel call, so that interrupts are served in between.
_BATCH = 2**24


@by_pointer
class _Side(NamedTuple):
    values: np.ndarray
    starts: np.ndarray
    noise_variance: float


def measure_pair(
    own: np.ndarray, other: np.ndarray, scoring: Scoring, deviation: float
) -> tuple[float, float]:
    """The score and the distance of two windows. `deviation` is the unit of Euclidean scores."""
    join, start = (
        Join(own, other, scoring, deviation if scoring.metric == "euclidean" else 0.0),
        np.zeros(1, np.int64),
    )
    scores = pair_scores(join, start, start, len(own))
    return float(scores[0]), float(join.distance(scores, len(own))[0])


def pair_scores(join: Join, starts: np.ndarray, neighbors: np.ndarray, length: int) -> np.ndarray:
    # The kernel checks no bounds, and a faulty GPU may report anything.
    for positions, count in zip((starts, neighbors), join.shape(length), strict=True):
        if positions.view(np.uint64).max(initial=0) >= count:
            raise IndexError("A search reported a window that does not exist.")
    scores, batch = np.empty(len(starts)), max(_BATCH // length, 1)
    unit = 0.5 / (length * join.variance) if join.euclidean else 0.0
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
    """`unit` turns a squared Euclidean distance into a score; 0 asks for z-normalisation."""
    for pair in range(len(scores)):
        i, j = a.starts[pair], b.starts[pair]
        squares = 0.0
        if unit:
            for t in range(length):
                difference = a.values[i + t] - b.values[j + t]
                squares += difference * difference
            scores[pair] = squares * unit
            continue
        a_mean, a_scale = _normaliser(a, i, length)
        b_mean, b_scale = _normaliser(b, j, length)
        for t in range(length):
            a_point = ((a.values[i + t] - a.values[i]) - a_mean) * a_scale
            difference = a_point - ((b.values[j + t] - b.values[j]) - b_mean) * b_scale
            squares += difference * difference
        if a_scale and b_scale:
            scores[pair] = 0.5 * squares if squares < 4 else 2.0
        else:
            scores[pair] = 0.0 if flats_match and a_scale == b_scale else 1.0


@helper
def _normaliser(side: _Side, i: int, length: int) -> tuple[float, float]:
    """A window's mean relative to its first value, and 1 / its norm, or 0 if it is flat."""
    x, mean, scatter = side.values, 0.0, 0.0
    for t in range(length):
        mean += x[i + t] - x[i]
    mean /= length
    for t in range(length):
        deviation = (x[i + t] - x[i]) - mean
        scatter += deviation * deviation
    flat = is_flat(x[i], scatter, length, side.noise_variance)
    return mean, 0.0 if flat else 1.0 / sqrt(scatter)
