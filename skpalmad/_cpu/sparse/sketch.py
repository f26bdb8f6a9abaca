"""A coarse copy of the columns, in which a row's good matches show at a small part of the cost.

It only proposes columns, which are then tried exactly. So its errors cost time and nothing else.
"""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from ..._search.join import Series
from ..bounds.state import Grid, new_windows
from ..bounds.windows import measure_windows
from ..plumbing.jit import by_pointer, helper, inlined
from ..plumbing.vectors import LANES, load, lowest, lowest_lane, negative_lanes, store

# Multiply-adds for each column of the series, which sets how coarse the sketch is.
_WORK_PER_COLUMN = 3
# A row that keeps less of its scatter in the sketch is mostly noise.
_LEAST_KEPT = 0.5
# The sketch's scores are off by about this share.
_SLACK = 0.05
# A vector's outer lanes serve only as the neighbours of its peaks.
_STEP = LANES - 2
# `Sketch.row`: the row's weight and scatter, the score that its lost detail may make up for, and
# the lowest score seen.
_WEIGHT, _SCATTER, _DETAIL, _BEST = range(4)
# `Sketch.cursor`: the row's start and length, the next vector, and how many are left.
_START, _LENGTH, _NEXT, LEFT = range(4)


@by_pointer
class Sketch(NamedTuple):
    """Each point is the mean of `stride` points of the series, and a window has `taps` of them."""

    points: np.ndarray
    scatter: np.ndarray  # of the series' own points in each window
    weight: np.ndarray  # as in `Windows`, but 0 in place of NaN
    window: np.ndarray  # the row's, centred, as sums
    row: np.ndarray
    cursor: np.ndarray
    scores: np.ndarray  # scratch for one vector
    vectors: int  # in one pass over all windows
    stride: int
    taps: int


class Sketcher:
    """Makes sketches for ever longer windows, and keeps the coarse series while it serves."""

    def __init__(self) -> None:
        self._stride, self._points, self._details = 0, np.zeros(0), np.zeros(0)

    def sketch(self, grid: Grid, length: int) -> Sketch:
        stride = max(round(sqrt(length / _WORK_PER_COLUMN)), 2)
        if not stride / 1.4 < self._stride < stride * 1.4:
            self._coarsen(grid, stride)
        stride, points = self._stride, self._points
        taps = max(length // stride, 1)
        count = max(len(points) - taps + 1, 0)
        coarse = new_windows(Series(points, np.full(len(points), taps, np.int32), 0.0))
        scatter, weight = coarse.scatter[:count], coarse.weight[:count]
        if count:
            measure_windows(grid._replace(length=taps), coarse)
            scatter[:] = stride * scatter + np.convolve(self._details, np.ones(taps), "valid")
        weight[np.isnan(weight)] = 0.0
        if not grid.euclidean:
            np.divide(1.0, np.sqrt(scatter), out=weight, where=weight > 0)
        scratch = np.zeros(taps), np.zeros(4), np.zeros(4, np.int64), np.zeros(LANES)
        return Sketch(points, scatter, weight, *scratch, count // _STEP, stride, taps)

    def _coarsen(self, grid: Grid, stride: int) -> None:
        size = grid.columns.size // stride
        blocks = grid.columns.values[: size * stride].reshape(size, stride)
        offsets = blocks - blocks[:, :1]
        means = np.einsum("bt->b", offsets) / stride
        self._details = np.maximum(np.einsum("bt,bt->b", offsets, offsets) - stride * means**2, 0)
        self._stride, self._points = stride, np.append(blocks[:, 0] + means, np.zeros(LANES))[:size]


@helper
def begin_skim(grid: Grid, sketch: Sketch, i: int, length: int, vectors: int) -> None:
    """Get ready to pass the window at i by up to `vectors` of the sketch, from near itself on."""
    x, stride, taps, window = grid.rows.values, sketch.stride, sketch.taps, sketch.window
    first, mean, squares, kept = i + (length - taps * stride) // 2, 0.0, 0.0, 0.0
    for tap in range(taps):
        total = 0.0
        for t in range(first + tap * stride, first + (tap + 1) * stride):
            total += x[t] - x[first]
            squares += (x[t] - x[first]) * (x[t] - x[first])
        window[tap] = total
        mean += total
    mean /= taps
    for tap in range(taps):
        window[tap] -= mean
        kept += window[tap] * window[tap]
    scatter, kept = squares - mean * mean * (taps / stride), kept / stride
    sketch.row[_SCATTER], sketch.row[_BEST] = scatter, inf
    if grid.euclidean:
        sketch.row[_WEIGHT] = (x[first] - grid.centre) + mean / stride
        sketch.row[_DETAIL] = 2 * (scatter - kept) * grid.unit
    else:
        sketch.row[_WEIGHT], sketch.row[_DETAIL] = 1.0 / sqrt(scatter), 1.0 - kept / scatter
    vectors = vectors if vectors < sketch.vectors else sketch.vectors
    sketch.cursor[LEFT] = vectors if kept > _LEAST_KEPT * scatter > 0 else 0
    sketch.cursor[_START], sketch.cursor[_LENGTH] = i, length
    sketch.cursor[_NEXT] = i // (stride * _STEP) % (sketch.vectors + 1)


@helper
def next_column(grid: Grid, sketch: Sketch, wanted: float) -> int:
    """The next start that may score less than `wanted`, or -1."""
    window, own, row = sketch.window, sketch.row[_WEIGHT], sketch.row
    i, length = sketch.cursor[_START], sketch.cursor[_LENGTH]
    # Details may agree, but not so much better than with the best column so far.
    limit = (row[_BEST] if row[_BEST] > wanted else wanted) + _SLACK * wanted
    limit = limit if limit < wanted + row[_DETAIL] else wanted + row[_DETAIL]
    while sketch.cursor[LEFT] > 0:
        vector = sketch.cursor[_NEXT] if sketch.cursor[_NEXT] < sketch.vectors else 0
        sketch.cursor[_NEXT], first = vector + 1, vector * _STEP
        sketch.cursor[LEFT] -= 1
        products = load(sketch.points, first) * window[0]
        for tap in range(1, sketch.taps):
            products = products + load(sketch.points, first + tap) * window[tap]
        weight = load(sketch.weight, first)
        if grid.euclidean:
            apart = (weight - own) * (weight - own) * float(sketch.taps * sketch.stride)
            scores = load(sketch.scatter, first) + row[_SCATTER] - products * 2.0 + apart
            scores = scores * grid.unit
        else:
            scores = 1.0 - products * own * weight
        low = lowest(scores)
        store(sketch.scores, 0, scores)
        lane = lowest_lane(~negative_lanes(low - scores))
        if not 0 < lane < LANES - 1:
            continue
        # A parabola through three windows says where between them the best one lies.
        left, right = sketch.scores[lane - 1] - low, sketch.scores[lane + 1] - low
        shift = 0.5 * (left - right) / (left + right) if 0 < left + right < inf else 0.0
        low -= 0.25 * (left - right) * shift
        j = int((first + lane + shift) * sketch.stride + 0.5)
        j -= (length - sketch.taps * sketch.stride) // 2
        is_inside = 0 <= j <= grid.columns.size - length
        if low < limit and is_inside and not (grid.is_self and abs(i - j) < length):
            row[_BEST] = low if low < row[_BEST] else row[_BEST]
            return j
    return -1


@inlined
def score_for(grid: Grid, sketch: Sketch, misfit: float) -> float:
    """The score at which the row being skimmed has this misfit."""
    if grid.euclidean:
        return misfit * grid.unit
    explained = 1.0 - misfit / sketch.row[_SCATTER]
    return 1.0 - sqrt(explained) if explained > 0 else 1.0
