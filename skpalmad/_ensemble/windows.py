"""Which windows are scored, and how their scores reach the points."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from .._common import runs
from .._jit.decorators import kernel

_WINDOWS_PER_LENGTH = 4


class WindowScores(NamedTuple):
    """Windows of one length with their scores, which are like squared distances."""

    starts: np.ndarray
    scores: np.ndarray
    length: int

    def above(self, log: float) -> "WindowScores":
        """Keep the windows whose score has a higher logarithm, by more than rounding."""
        return self._only(self.scores > _cut(log))

    def without(self, starts: np.ndarray) -> "WindowScores":
        """Leave out the windows with these starts."""
        return self._only(~np.isin(self.starts, starts)) if len(starts) else self

    def peaks(self, log: float) -> "WindowScores":
        """Keep those `above` a logarithm that beat the next such on each side, if they overlap."""
        found = np.empty(len(self.starts), np.int64)
        count = _find_peaks(self.starts, self.scores, self.length, _cut(log), found)
        return self._only(found[:count])

    def _only(self, is_kept: np.ndarray) -> "WindowScores":
        return WindowScores(self.starts[is_kept], self.scores[is_kept], self.length)


EMPTY = np.zeros(0, np.int64), np.zeros(0)


def _cut(log: float) -> float:
    return math.exp(log + 1e-6)


@kernel
def _find_peaks(
    starts: np.ndarray, scores: np.ndarray, length: int, cut: float, found: np.ndarray
) -> int:
    count, before = 0, -1
    for at in range(len(starts)):
        if scores[at] > cut:
            overlaps = before >= 0 and starts[at] - starts[before] < length
            if not overlaps or scores[at] > scores[before]:
                count -= overlaps and found[count - 1] == before
                found[count] = at
                count += 1
            before = at
    return count


def whole_runs(x: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the first start, and the number of windows, of each gapless run that holds any."""
    first, stop = runs(np.isfinite(x))
    counts = stop - first - length + 1
    return first[counts > 0], counts[counts > 0]


def grid(x: np.ndarray, length: int) -> np.ndarray:
    """Return the starts of evenly spaced windows, which cover each run to its end."""
    starts, stride = np.empty(len(x), np.int64), max(length // _WINDOWS_PER_LENGTH, 1)
    return starts[: _fill_grid(np.isfinite(x), length, stride, starts)].copy()


@kernel
def _fill_grid(is_present: np.ndarray, length: int, stride: int, starts: np.ndarray) -> int:
    count = first = 0
    for stop in range(len(is_present) + 1):
        if stop == len(is_present) or not is_present[stop]:
            for start in range(
                first, stop - length + stride if stop - first >= length else 0, stride
            ):
                starts[count] = min(start, stop - length)
                count += 1
            first = stop + 1
    return count


def sample(x: np.ndarray, length: int, size: int) -> np.ndarray:
    """Sample the starts of up to `size` windows, one from each equal share of them all.

    Within its share each lies at random, or a period could put them all in one phase.
    """
    first, counts = whole_runs(x, length)
    total = int(counts.sum())
    picks = np.arange(min(size, total))
    if total > size:
        picks = ((picks + _jitter(size)) * (total / size)).astype(np.int64)
    if len(first) == 1:
        return first + picks
    run = np.searchsorted(counts.cumsum(), picks, side="right")
    return first[run] + picks - (counts.cumsum() - counts)[run]


@cache
def _jitter(size: int) -> np.ndarray:
    return np.random.default_rng(0).random(size)


def window_reach(length: int) -> int:
    """Return how far beyond itself an extreme window counts: a fault often lies at its edge."""
    return length // 4 + 8 * (length > 8)


def spread_over_points(
    starts: np.ndarray, values: np.ndarray, length: int, size: int
) -> np.ndarray:
    """Average over the windows that cover each point, along the last axis; NaN without any."""
    edges = np.unique(np.concatenate([[0, size], starts, starts + length]))
    begun, ended = (np.searchsorted(starts, edges[:-1] - lag, side="right") for lag in (0, length))
    totals = np.zeros((*values.shape[:-1], len(starts) + 1))
    np.cumsum(values, axis=-1, dtype=float, out=totals[..., 1:])
    with np.errstate(invalid="ignore"):
        means = (totals[..., begun] - totals[..., ended]) / (begun - ended)
    return np.repeat(means.astype(np.float32), np.diff(edges), axis=-1)
