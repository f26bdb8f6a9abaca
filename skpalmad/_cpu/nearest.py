"""The nearest few of a sample of points, for many points at once: one query in each lane."""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from .plumbing.jit import by_pointer, inlined, kernel
from .plumbing.vectors import LANES, any_negative, load, lowest_lane, negative_lanes, store

NEIGHBORS = 3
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
    which: np.ndarray  # out: NEIGHBORS for each query, nearest first
    distance: np.ndarray  # out, likewise
    half_norms: np.ndarray  # of the sample
    lanes: np.ndarray  # a block of queries, a coordinate after the other
    cutoff: np.ndarray  # for each lane, what a sample point has to beat; then what it has


def as_points(coordinates: np.ndarray, starts: np.ndarray) -> Points:
    return Points(np.ravel(coordinates), np.ascontiguousarray(starts), *coordinates.shape)


def nearest(queries: Points, sample: Points, zone: int) -> tuple[np.ndarray, np.ndarray]:
    """Distances and indices, shape (queries, NEIGHBORS); inf and -1 where too few are left.

    Points whose starts are less than `zone` apart do not match.
    """
    size, rows = queries.size * NEIGHBORS, sample.coordinates.reshape(-1, sample.width)
    half_norms = 0.5 * np.einsum("pc,pc->p", rows, rows)
    scratch = np.zeros(LANES * sample.width), np.zeros(2 * LANES)
    found = _Nearest(np.full(size, -1), np.full(size, inf), half_norms, *scratch)
    _search(queries, sample, zone, found)
    return found.distance.reshape(-1, NEIGHBORS), found.which.reshape(-1, NEIGHBORS)


@kernel
def _search(queries: Points, sample: Points, zone: int, found: _Nearest) -> None:
    """Half a squared distance is |a|²/2 + |b|²/2 - a·b, and only the last two terms rank."""
    width = sample.width
    for first in range(0, queries.size, LANES):
        size = LANES if first + LANES < queries.size else queries.size - first
        for lane in range(LANES):
            found.cutoff[lane] = _FAR if lane < size else -_FAR
            for c in range(width if lane < size else 0):
                found.lanes[c * LANES + lane] = queries.coordinates[(first + lane) * width + c]
        for j in range(sample.size):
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
                    _insert(found, first + lane, lane, j)
        for at in range(first * NEIGHBORS, (first + size) * NEIGHBORS):
            if found.which[at] >= 0:
                found.distance[at] = _distance(queries, at // NEIGHBORS, sample, found.which[at])


@inlined
def _insert(found: _Nearest, query: int, lane: int, j: int) -> None:
    first, rank = query * NEIGHBORS, found.cutoff[LANES + lane]
    at = last = first + NEIGHBORS - 1
    while at > first and rank < found.distance[at - 1] - _TIE:
        found.distance[at], found.which[at] = found.distance[at - 1], found.which[at - 1]
        at -= 1
    found.distance[at], found.which[at] = rank, j
    if found.which[last] >= 0:
        found.cutoff[lane] = found.distance[last] - _TIE


@inlined
def _distance(queries: Points, i: int, sample: Points, j: int) -> float:
    """From the differences, so that a perfect match is at exactly 0."""
    squares, width = 0.0, sample.width
    for c in range(width):
        difference = queries.coordinates[i * width + c] - sample.coordinates[j * width + c]
        squares += difference * difference
    return sqrt(squares)
