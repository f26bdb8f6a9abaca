"""The nearest point in each part of a sample, for many points at once: one query in each lane."""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from .._jit.decorators import by_pointer, inlined, kernel
from .._jit.vectors import LANES, any_negative, load, lowest_lane, negative_lanes, store

PARTS = 4
_FAR = 1e300
# Smaller gains are rounding noise, which must not decide between equal neighbours.
_TIE = 1e-11


@by_pointer
class Points(NamedTuple):
    """Windows as points. Coordinate c of point p is at `p * width + c`."""

    coordinates: np.ndarray
    starts: np.ndarray
    size: int
    width: int


@by_pointer
class _Nearest(NamedTuple):
    which: np.ndarray  # out: for each query, one in each part
    distance: np.ndarray  # out, likewise
    half_norms: np.ndarray  # of the sample
    lanes: np.ndarray  # a block of queries, a coordinate after the other
    cutoff: np.ndarray  # for each lane, what a sample point has to beat; then what it has


def as_points(coordinates: np.ndarray, starts: np.ndarray) -> Points:
    return Points(coordinates.ravel(), np.ascontiguousarray(starts), *coordinates.shape)


def nearest(queries: Points, sample: Points, zone: int) -> tuple[np.ndarray, np.ndarray]:
    """Find each query's nearest point in each part of a sample, shape (queries, PARTS).

    It returns distances and indices, which are inf and -1 where a part has none left.

    Points whose starts are less than `zone` apart do not match.
    """
    size, scratch = queries.size * PARTS, (sample.size, LANES * sample.width, 2 * LANES)
    found = _Nearest(np.empty(size, np.int64), np.empty(size), *map(np.zeros, scratch))
    _search(queries, sample, zone, found)
    return found.distance.reshape(-1, PARTS), found.which.reshape(-1, PARTS)


@kernel
def _search(queries: Points, sample: Points, zone: int, found: _Nearest) -> None:
    """Rank sample points by |b|²/2 - a·b, which is half the squared distance less |a|²/2."""
    width = sample.width
    for j in range(sample.size):
        squares = 0.0
        for c in range(j * width, (j + 1) * width):
            squares += sample.coordinates[c] * sample.coordinates[c]
        found.half_norms[j] = 0.5 * squares
    for at in range(queries.size * PARTS):
        found.which[at], found.distance[at] = -1, inf
    for first in range(0, queries.size, LANES):
        size = LANES if first + LANES < queries.size else queries.size - first
        for lane in range(size):
            for c in range(width):
                found.lanes[c * LANES + lane] = queries.coordinates[(first + lane) * width + c]
        for part in range(PARTS):
            for lane in range(LANES):
                found.cutoff[lane] = _FAR if lane < size else -_FAR
            for j in range(part * sample.size // PARTS, (part + 1) * sample.size // PARTS):
                rank = found.half_norms[j] - load(found.lanes, 0) * sample.coordinates[j * width]
                for c in range(1, width):
                    rank = rank - load(found.lanes, c * LANES) * sample.coordinates[j * width + c]
                slack = rank - load(found.cutoff, 0)
                hits = negative_lanes(slack) if any_negative(slack) else 0
                if hits:
                    store(found.cutoff, LANES, rank)
                while hits:
                    lane = lowest_lane(hits)
                    hits &= hits - 1
                    if abs(queries.starts[first + lane] - sample.starts[j]) >= zone:
                        found.which[(first + lane) * PARTS + part] = j
                        found.cutoff[lane] = found.cutoff[LANES + lane] - _TIE
        for at in range(first * PARTS, (first + size) * PARTS):
            if found.which[at] >= 0:
                found.distance[at] = _distance(queries, at // PARTS, sample, found.which[at])


@inlined
def _distance(queries: Points, i: int, sample: Points, j: int) -> float:
    """Compute a distance from the differences, so that a perfect match is at exactly 0."""
    squares, width = 0.0, sample.width
    for c in range(width):
        difference = queries.coordinates[i * width + c] - sample.coordinates[j * width + c]
        squares += difference * difference
    return sqrt(squares)
