"""The sketch: a series averaged down, in which a window's good matches are cheap to find.

Pruning needs a good match for rows that have none yet. The sketch only proposes columns, which are
then tried exactly, so its errors cost time and never a discord.
"""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from ...._jit.decorators import by_pointer, inlined
from ...._jit.vectors import LANES, load, lowest, lowest_lane, negative_lanes, store
from ...._parallel.thread_pool import ThreadPool
from ...join import Series
from ..bounds.state import Grid, new_windows
from ..bounds.windows import measure

# Multiply-adds for each column of the series, which sets how coarse the sketch is.
_WORK_PER_COLUMN = 3
# A vector's outer lanes serve only as the neighbours of its best one.
STEP = LANES - 2


@by_pointer
class Sketch(NamedTuple):
    """A coarse series, of means of `stride` points, in which a window has `taps` points."""

    points: np.ndarray
    scatter: np.ndarray  # of the series' own points in each window
    weight: np.ndarray  # as in `Windows`, but 0 in place of NaN
    vectors: int  # of STEP windows each
    stride: int
    taps: int


class Sketcher:
    """Maker of sketches for ever longer windows, which averages anew only if the stride moves."""

    def __init__(self, pool: ThreadPool) -> None:
        self._pool, self._stride, self._points, self._details = pool, 0, np.zeros(0), np.zeros(0)

    def sketch(self, grid: Grid, length: int) -> Sketch:
        stride = max(round(sqrt(length / _WORK_PER_COLUMN)), 2)
        if not stride / 1.4 < self._stride < stride * 1.4:
            self._coarsen(grid, stride)
        stride, points = self._stride, self._points
        taps = max(length // stride, 1)
        count = max(len(points) - taps + 1, 0)
        coarse = new_windows(Series(points, np.full(len(points), taps, np.int32), 0.0))
        measure(grid._replace(length=taps), coarse, self._pool)
        scatter, weight = coarse.scatter[:count], coarse.weight[:count]
        scatter *= stride
        scatter += self._details[taps:] - self._details[:count]
        weight[np.isnan(weight)] = 0.0
        if not grid.euclidean:
            np.divide(1.0, np.sqrt(scatter), out=weight, where=weight > 0)
        return Sketch(points, scatter, weight, count // STEP, stride, taps)

    def _coarsen(self, grid: Grid, stride: int) -> None:
        """Average the series down, and keep a running total of the scatter that this loses."""
        size = grid.columns.size // stride
        points, details = np.zeros(size + LANES)[:size], np.zeros(size + 1)
        groups = grid.columns.values[: size * stride].reshape(size, stride)

        def average(part: slice) -> None:
            offsets = groups[part] - groups[part, :1]
            means = np.einsum("bt->b", offsets) / stride
            points[part] = groups[part, 0] + means
            details[1:][part] = np.einsum("bt,bt->b", offsets, offsets) - stride * means**2

        self._pool.map(average, (slice(k, k + 2**14) for k in range(0, size, 2**14)))
        self._stride, self._points, self._details = stride, points, details.clip(0).cumsum()


@inlined
def sketch_window(
    grid: Grid, sketch: Sketch, first: int, window: np.ndarray
) -> tuple[float, float, float]:
    """Fill `window` with the centred sums of the rows' points from `first` on.

    Returns their weight and scatter, and the part of that scatter that the sketch has lost.
    """
    x, stride, taps = grid.rows.values, sketch.stride, sketch.taps
    mean = squares = kept = 0.0
    for tap in range(taps):
        total = 0.0
        for t in range(first + tap * stride, first + (tap + 1) * stride):
            total += x[t] - x[first]
            squares += (x[t] - x[first]) * (x[t] - x[first])
        window[tap] = total
        mean += total / taps
    for tap in range(taps):
        window[tap] -= mean
        kept += window[tap] * window[tap] / stride
    scatter = squares - mean * mean * (taps / stride)
    weight = (x[first] - grid.centre) + mean / stride if grid.euclidean else 1.0 / sqrt(scatter)
    return weight, scatter, scatter - kept


@inlined
def best_in_vector(
    grid: Grid, sketch: Sketch, window: np.ndarray, own: float, scatter: float, vector: int
) -> tuple[float, int]:
    """Return a sketched window's lowest score among one vector of columns, and that column.

    The score is inf if the lowest lies in an outer lane. `window` is that of `sketch_window`,
    followed by scratch for a vector, and `own` and `scatter` are what that returned.
    """
    first, taps = vector * STEP, sketch.taps
    products = load(sketch.points, first) * window[0]
    for tap in range(1, taps):
        products = products + load(sketch.points, first + tap) * window[tap]
    weight = load(sketch.weight, first)
    if grid.euclidean:
        apart = (weight - own) * (weight - own) * float(taps * sketch.stride)
        scores = (load(sketch.scatter, first) + scatter - products * 2.0 + apart) * grid.unit
    else:
        scores = 1.0 - products * own * weight
    low = lowest(scores)
    lane = lowest_lane(~negative_lanes(low - scores))
    if not 0 < lane < LANES - 1:
        return inf, 0
    # A parabola through three windows says where between them the best one lies.
    store(window, taps, scores)
    left, right = window[taps + lane - 1] - low, window[taps + lane + 1] - low
    shift = 0.5 * (left - right) / (left + right) if 0 < left + right < inf else 0.0
    return low - 0.25 * (left - right) * shift, int((first + lane + shift) * sketch.stride + 0.5)
