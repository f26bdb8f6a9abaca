"""The distance of a window from the most similar ones in a sample of the reference.

A window is described by a few numbers: its statistics, or its outline. Its distance is the mean of
those to the nearest sampled window in each quarter of the reference, so that a long fault is its
own neighbour in one quarter at most.
"""

from collections.abc import Sequence
from math import inf, log, nan, sqrt
from typing import NamedTuple, Self

import numpy as np

from .._common import runs
from .._jit.decorators import by_pointer, helper, inlined, kernel, plain_array
from .._jit.vectors import LANES, load, lowest, store
from .._signal.power_scale import NARROWEST

STATISTICS, OUTLINE = range(2)
_WIDTH, _QUARTERS = 8, 4  # the numbers that describe a window, and the parts of the sample
_SMALLEST, _LARGEST = _QUARTERS * LANES, 512  # of a sample
_JITTER = np.random.default_rng(0).random(4096)
# Added to a distance, so that perfect matches are not infinitely near.
_CUSHION = 0.05


@by_pointer
class Samples(NamedTuple):
    """Sampled windows of the reference, for some pairs of a description and a length."""

    codes: np.ndarray  # for each sample, twice the length plus the description
    coordinates: np.ndarray  # flat, of shape (samples, _WIDTH, size)
    scales: np.ndarray  # flat, of shape (samples, _WIDTH): what the coordinates were multiplied by
    ends: np.ndarray  # flat, of shape (samples, size): each window's last point, in rising order
    size: int  # a multiple of `_SMALLEST`
    step: float  # differences that are smaller say nothing
    query: np.ndarray  # scratch
    lanes: np.ndarray

    @classmethod
    def of(
        cls, reference: np.ndarray, wanted: Sequence[tuple[int, int]], size: int, step: float
    ) -> Self:
        """Draw about `size` windows for each description and length. None may hold a NaN."""
        size = min(max(size - size % _SMALLEST, _SMALLEST), _LARGEST)
        codes = np.array([2 * length + kind for kind, length in wanted], np.int64)
        ends = np.array([sample_windows(reference, m, size) + m - 1 for _, m in wanted], np.int64)
        coordinates, scales = np.empty(ends.size * _WIDTH), np.ones(len(codes) * _WIDTH)
        step, scratch = max(step, NARROWEST), np.empty((2, LANES))
        samples = cls(codes, coordinates, scales, ends.ravel(), size, step, *scratch)
        _describe_samples(samples, plain_array(reference), len(codes))
        return samples

    def for_another_series(self) -> Self:
        """Return the samples for windows of another series, which overlap none of them."""
        return self._replace(ends=self.ends - 2**40)


_NONE = np.zeros(0, np.int64), np.zeros(0)
NO_SAMPLES = Samples(_NONE[0], _NONE[1], _NONE[1], _NONE[0], 0, 0.0, _NONE[1], _NONE[1])


def sample_windows(x: np.ndarray, length: int, size: int) -> np.ndarray:
    """Draw the starts of `size` windows without NaN, one from each equal share of them all.

    Within its share each lies at random, or a period could put them all in one phase. With too few,
    some are drawn twice. `count_windows` must find one.
    """
    first, counts = _whole_runs(x, length)
    totals = counts.cumsum()
    picks = ((np.arange(size) + _JITTER[:size]) * (totals[-1] / size)).astype(np.int64)
    run = totals.searchsorted(picks, "right")
    return (first - totals + counts)[run] + picks


def count_windows(x: np.ndarray, length: int) -> int:
    """Count the windows without NaN."""
    return int(_whole_runs(x, length)[1].sum())


def _whole_runs(x: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    first, stop = runs(x == x)
    return first, np.maximum(stop - first - length + 1, 0)


@helper
def log_distance(samples: Samples, x: np.ndarray, kind: int, end: int, length: int) -> float:
    """Score the window of `x` that ends at `end`; NaN if it holds one, or overlaps all others."""
    index, query = 0, samples.query
    while samples.codes[index] != 2 * length + kind:
        index += 1
    if not _describe(x, kind, end, length, samples.step, query):
        return nan
    for c in range(_WIDTH):
        query[c] *= samples.scales[index * _WIDTH + c]
    total, count, part = 0.0, 0, samples.size // _QUARTERS
    for quarter in range(_QUARTERS):
        best = inf
        for first in range(quarter * part, (quarter + 1) * part, LANES):
            best = min(best, _least_square(samples, index, first, end, length))
        if best < inf:
            total, count = total + sqrt(best), count + 1
    return log(total / count + _CUSHION + min(samples.step, 1.0) / 2) if count else nan


@inlined
def _least_square(samples: Samples, index: int, first: int, end: int, length: int) -> float:
    """Return the query's least squared distance to `LANES` windows, bar those that overlap it."""
    at, own = index * _WIDTH * samples.size + first, index * samples.size + first
    difference = load(samples.coordinates, at) - samples.query[0]
    squares = difference * difference
    for c in range(1, _WIDTH):
        difference = load(samples.coordinates, at + c * samples.size) - samples.query[c]
        squares = squares + difference * difference
    if samples.ends[own] - end >= length or end - samples.ends[own + LANES - 1] >= length:
        return lowest(squares)
    store(samples.lanes, 0, squares)
    best = inf
    for lane in range(LANES):
        if abs(samples.ends[own + lane] - end) >= length:
            best = min(best, samples.lanes[lane])
    return best


@kernel
def _describe_samples(samples: Samples, reference: np.ndarray, count: int) -> None:
    """Fill in `samples.coordinates` and `samples.scales` for the first `count` samples.

    Each statistic is divided by its deviation in the sample, so that all count alike.
    """
    size, coordinates = samples.size, samples.coordinates
    for index in range(count):
        length, kind = divmod(samples.codes[index], 2)
        for w in range(size):
            end = samples.ends[index * size + w]
            _describe(reference, kind, end, length, samples.step, samples.query)
            for c in range(_WIDTH):
                coordinates[(index * _WIDTH + c) * size + w] = samples.query[c]
        for row in range(index * _WIDTH, (index + 1) * _WIDTH if kind == STATISTICS else 0):
            mean = squares = 0.0
            for at in range(row * size, (row + 1) * size):
                mean += coordinates[at] / size
            for at in range(row * size, (row + 1) * size):
                squares += (coordinates[at] - mean) ** 2 / size
            samples.scales[row] = 1 / (sqrt(squares) + samples.step)
            for at in range(row * size, (row + 1) * size):
                coordinates[at] *= samples.scales[row]


@helper
def _describe(
    x: np.ndarray, kind: int, end: int, length: int, step: float, out: np.ndarray
) -> bool:
    """Write a window's `_WIDTH` coordinates to `out`; return False instead if it holds a NaN."""
    first, mean, scatter = end - length + 1, 0.0, 0.0
    for t in range(first, end + 1):
        mean += x[t]
    if mean != mean:
        return False
    mean /= length
    for t in range(first, end + 1):
        scatter += (x[t] - mean) * (x[t] - mean)
    deviation = sqrt(scatter / length)
    if kind == OUTLINE:  # the z-normalised means of equal pieces
        size = length // _WIDTH
        for piece in range(_WIDTH):
            total = 0.0
            for t in range(first + piece * size, first + (piece + 1) * size):
                total += x[t] - mean
            out[piece] = total / size / (deviation + step) / sqrt(_WIDTH)
        return True
    low = high = x[first]
    tilt = steps = largest = bends = previous = 0.0
    for t in range(first + 1, end + 1):
        change, low, high = x[t] - x[t - 1], min(low, x[t]), max(high, x[t])
        tilt += (x[t] - mean) * (t - first)
        steps, largest = steps + abs(change), max(largest, abs(change))
        bends, previous = bends + (abs(change - previous) if t > first + 1 else 0.0), change
    out[0], out[1], out[2], out[3] = mean, deviation, low, high
    out[4], out[5], out[6], out[7] = 12 * tilt / length**2, steps / length, largest, bends / length
    return True
