"""A few numbers that sum up a window, for many windows at once."""

from functools import lru_cache
from math import sqrt
from typing import NamedTuple

import numpy as np

from .._jit.decorators import by_pointer, kernel, plain_array

MEAN, DEVIATION, LOWEST, HIGHEST, SLOPE, STEP, LARGEST_STEP, BEND, LARGEST_BEND = range(9)
_STATISTICS = 9


class WindowStatistics(NamedTuple):
    """Summary statistics and piecewise means, with a row for each window."""

    statistics: np.ndarray  # a step is |first difference|, and a bend |second difference|
    pieces: np.ndarray  # the means of equal parts of the window, less its own


@by_pointer
class _Work(NamedTuple):
    x: np.ndarray
    starts: np.ndarray
    edges: np.ndarray  # of the pieces
    statistics: np.ndarray
    pieces: np.ndarray


def describe_windows(
    x: np.ndarray, starts: np.ndarray, length: int, pieces: int
) -> WindowStatistics:
    """Summarise windows of at least three points, none of them missing."""
    pieces = min(pieces, length)
    found = WindowStatistics(np.empty((len(starts), _STATISTICS)), np.empty((len(starts), pieces)))
    inputs = plain_array(x), plain_array(starts, np.int64), _edges(length, pieces)
    work = _Work(*inputs, found.statistics.ravel(), found.pieces.ravel())
    _describe_windows(work, len(starts), length, pieces)
    return found


@lru_cache(256)
def _edges(length: int, pieces: int) -> np.ndarray:
    return np.arange(pieces + 1) * length // pieces


@kernel
def _describe_windows(work: _Work, count: int, length: int, pieces: int) -> None:
    x = work.x
    for window in range(count):
        i, mean = work.starts[window], 0.0
        for piece in range(pieces):
            part = 0.0
            for t in range(work.edges[piece], work.edges[piece + 1]):
                part += x[i + t] - x[i]
            work.pieces[window * pieces + piece] = part / (
                work.edges[piece + 1] - work.edges[piece]
            )
            mean += part
        mean /= length
        for piece in range(pieces):
            work.pieces[window * pieces + piece] -= mean

        low = high = x[i]
        scatter = tilt = steps = largest_step = bends = largest_bend = previous = 0.0
        for t in range(length):
            value = x[i + t]
            deviation = (value - x[i]) - mean
            scatter += deviation * deviation
            tilt += deviation * t
            low, high = value if value < low else low, value if value > high else high
            change = value - x[i + t - 1] if t else 0.0
            step, bend = abs(change), abs(change - previous) if t > 1 else 0.0
            steps, bends, previous = steps + step, bends + bend, change
            largest_step = step if step > largest_step else largest_step
            largest_bend = bend if bend > largest_bend else largest_bend
        out, at = work.statistics, window * _STATISTICS
        out[at + MEAN], out[at + DEVIATION] = x[i] + mean, sqrt(scatter / length)
        out[at + LOWEST], out[at + HIGHEST] = low, high
        out[at + SLOPE] = 12.0 * tilt / (length * length - 1.0)  # the rise over the window
        out[at + STEP], out[at + LARGEST_STEP] = steps / (length - 1), largest_step
        out[at + BEND], out[at + LARGEST_BEND] = bends / (length - 2), largest_bend
