"""Which windows are scored, and how their scores reach the points."""

from typing import NamedTuple

import numpy as np

from .._common import runs

_WINDOWS_PER_LENGTH = 4


class WindowScores(NamedTuple):
    """Windows of one length with their scores, which are like squared distances."""

    starts: np.ndarray
    scores: np.ndarray
    length: int

    def above(self, log: float) -> "WindowScores":
        """Keep the windows whose score has a higher logarithm, by more than rounding."""
        return self._only(self.scores > np.exp(log + 1e-6))

    def without(self, starts: np.ndarray) -> "WindowScores":
        """Leave out the windows with these starts."""
        return self._only(~np.isin(self.starts, starts)) if len(starts) else self

    def peaks(self) -> "WindowScores":
        """Keep the windows that score higher than the next on each side, if they overlap it."""
        rises = np.diff(self.scores) > 0
        is_apart = np.diff(self.starts) >= self.length
        is_peak = np.ones(len(self.starts), dtype=bool)
        is_peak[1:] &= rises | is_apart
        is_peak[:-1] &= ~rises | is_apart
        return self._only(is_peak)

    def _only(self, is_kept: np.ndarray) -> "WindowScores":
        return WindowScores(self.starts[is_kept], self.scores[is_kept], self.length)


EMPTY = np.zeros(0, np.int64), np.zeros(0)


def whole_runs(x: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the first start, and the number of windows, of each gapless run that holds any."""
    first, stop = runs(np.isfinite(x))
    counts = stop - first - length + 1
    return first[counts > 0], counts[counts > 0]


def grid(x: np.ndarray, length: int) -> np.ndarray:
    """Return the starts of evenly spaced windows, which cover each run to its end."""
    first, counts = whole_runs(x, length)
    stride = max(length // _WINDOWS_PER_LENGTH, 1)
    steps = -(-(counts - 1) // stride) + 1
    origins = first - stride * (steps.cumsum() - steps)
    starts = origins.repeat(steps) + stride * np.arange(steps.sum())
    return np.minimum(starts, (first + counts - 1).repeat(steps))


def sample(x: np.ndarray, length: int, size: int) -> np.ndarray:
    """Sample the starts of up to `size` windows, one from each equal share of them all.

    Within its share each lies at random, or a period could put them all in one phase.
    """
    first, counts = whole_runs(x, length)
    total = int(counts.sum())
    picks = np.arange(min(size, total))
    if total > size:
        picks = ((picks + np.random.default_rng(0).random(size)) * (total / size)).astype(np.int64)
    run = np.searchsorted(counts.cumsum(), picks, side="right")
    return first[run] + picks - (counts.cumsum() - counts)[run]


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
