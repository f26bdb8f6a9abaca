"""What is ordinary for a member, and how far above that a score lies."""

from typing import NamedTuple, Self

import numpy as np

from .._results import fit_tail
from .windows import Curve

# A fault may last or recur in many of the blocks before it counts as ordinary.
_BLOCKS, FEWEST_BLOCKS = 32, 4
# However alike the extremes are, real ones stray by this much, as a logarithm.
_LEAST_SPREAD = 0.3
# Where scores hardly vary, this share of their mean stands in for their deviation.
_LEAST_VARIATION = 0.15
# A state is the new normal once it has shown in three of the last five blocks.
LATELY = np.arange(1, 6)


class Extremes(NamedTuple):
    """The logarithms of a witness's highest scores, one from each part of the series."""

    low: float  # their lower quartile
    median: float
    base: float  # of their tail, which is set under any group that stands apart
    spread: float  # of that tail

    @classmethod
    def of(cls, scores: np.ndarray, least: float) -> Self | None:
        """None with too few. Up to the `least` score, they count as all alike."""
        if len(scores) < FEWEST_BLOCKS:
            return None
        scores, ranks = np.sort(np.maximum(scores, least)), np.arange(len(scores))
        low, median = np.interp([ranks[-1] / 4, ranks[-1] / 2], ranks, np.log(scores))
        base, spread, gaps = fit_tail(scores[::-1])
        return cls(low, median, base if gaps else np.inf, spread)

    def ratio(self, logs: np.ndarray) -> np.ndarray:
        """How many times the usual extreme, as a logarithm. Scores are squares."""
        return (logs - self.median) / 2

    def lead(self, logs: np.ndarray) -> np.ndarray:
        """The same, in spreads of the lower extremes, which frequent faults do not reach."""
        return (logs - self.low) / (self.median - self.low + _LEAST_SPREAD) - 1

    def excess(self, logs: np.ndarray) -> np.ndarray:
        """How far out in the tail, which harmless oddities make long."""
        return (logs - self.base) / (self.spread + _LEAST_SPREAD)


class Moments(NamedTuple):
    """Of the fourth roots of a grader's scores, which are about normal."""

    mean: float
    deviation: float

    @classmethod
    def of(cls, scores: np.ndarray) -> Self | None:
        if not len(roots := np.sqrt(np.sqrt(scores))):
            return None
        return cls(roots.mean(), np.hypot(roots.std(), _LEAST_VARIATION * roots.mean()) + 1e-3)

    def grade(self, scores: np.ndarray) -> np.ndarray:
        return (np.sqrt(np.sqrt(scores)) - self.mean) / self.deviation


Norm = Extremes | Moments


def block_maxima(curve: Curve, size: int, shortest: int) -> np.ndarray:
    """`size` is the number of points that are not missing, and `shortest` that of a block."""
    count = min(size // max(curve.length, shortest), len(curve.scores), _BLOCKS)
    first = np.arange(count) * len(curve.scores) // max(count, 1)
    return np.maximum.reduceat(curve.scores, first)


def new_normal(levels: np.ndarray, places: np.ndarray, lags: np.ndarray = LATELY) -> np.ndarray:
    """For each place, what has lasted: the level that most of an odd number of lags reach."""
    return np.sort(levels[..., places[:, None] - lags])[..., len(lags) // 2]
