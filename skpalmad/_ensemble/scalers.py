"""Scalers, which say how far above its ordinary scores a detector's score lies."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from .._results.tails import fit_tail
from .._signal.medians import quantile, sorted_quantile
from .windows import WindowScores

# A fault may last or recur in many of the blocks before it counts as ordinary.
_BLOCKS, FEWEST_BLOCKS = 32, 4
# However alike the extremes are, real ones stray by this much, as a logarithm.
LEAST_SPREAD = 0.3
# Where scores hardly vary, this share of their mean stands in for their deviation.
_LEAST_VARIATION = 0.15
# A point is plainly off at this many times the usual extreme, and so at 5 deviations or more.
_BAND_WIDTH = 1.75
# A state is the new normal once it has shown in three of the last five blocks.
RECENT_BLOCKS = np.arange(1, 6)


class ExtremeValueScaler(NamedTuple):
    """Scaler by the logarithms of a detector's highest scores in each part of a series."""

    low: float  # their lower quartile
    median: float
    base: float  # of their tail, which is set under any group that stands apart
    spread: float  # of that tail

    @classmethod
    def fit(cls, scores: np.ndarray, least: float) -> Self | None:
        """Fit to the highest scores, or return None for too few. Up to `least`, all are alike."""
        if len(scores) < FEWEST_BLOCKS:
            return None
        scores = np.maximum(scores, least)
        scores.sort()
        logs, (base, spread, gaps) = np.log(scores).tolist(), fit_tail(scores[::-1])
        low, median = sorted_quantile(logs, 0.25), sorted_quantile(logs, 0.5)
        return cls(low, median, base if gaps else np.inf, spread)

    # Each way to scale log scores is given as an origin and a unit.

    @property
    def log_ratio(self) -> tuple[float, float]:
        """The log ratio to the usual extreme; scores are squares."""
        return self.median, 2.0

    @property
    def quartile_score(self) -> tuple[float, float]:
        """By the spread of the lower extremes, which faults do not reach."""
        return self.median + LEAST_SPREAD, self.median - self.low + LEAST_SPREAD

    @property
    def tail_score(self) -> tuple[float, float]:
        """By the spread of the tail, which harmless outliers make long."""
        return self.base, self.spread + LEAST_SPREAD

    def in_tail(self, scores: Any) -> Any:
        """Scale scores as their `tail_score`."""
        return (np.log(scores) - self.base) / (self.spread + LEAST_SPREAD)


class ZScaler(NamedTuple):
    """Scaler by the mean and deviation of the scores' fourth roots, which are about normal."""

    mean: float
    deviation: float

    @classmethod
    def fit(cls, scores: np.ndarray) -> Self | None:
        if not len(roots := np.sqrt(np.sqrt(scores))):
            return None
        roots -= (mean := float(roots.sum()) / len(roots))
        variance = float(np.square(roots).sum()) / len(roots)
        return cls(mean, math.sqrt(variance + (_LEAST_VARIATION * mean) ** 2) + 1e-3)

    def z_score(self, scores: np.ndarray) -> np.ndarray:
        return (np.sqrt(np.sqrt(scores)) - self.mean) / self.deviation


ScoreScaler = ExtremeValueScaler | ZScaler


def block_maxima(windows: WindowScores, size: int, shortest: int) -> np.ndarray:
    """Return the highest score in each block, of at least `shortest` points.

    `size` is the number of points that are not missing.
    """
    count = min(size // max(windows.length, shortest), len(windows.scores), _BLOCKS)
    first = np.arange(count) * len(windows.scores) // max(count, 1)
    return np.maximum.reduceat(windows.scores, first)


def usual_maximum(values: np.ndarray) -> float:
    """Return the median of the blocks' highest values, none of them missing; 0 without any."""
    maxima = block_maxima(WindowScores(values, values, 1), len(values), min(len(values), 4) or 1)
    return quantile(maxima, 0.5)


def lasting_excess(
    levels: np.ndarray, places: np.ndarray, ordinary: Any, lags: np.ndarray = RECENT_BLOCKS
) -> np.ndarray:
    """Measure how far a lasting state has raised the normal, by a median over earlier levels.

    For each of the `places` along the last axis of `levels`: by how much the level that most of
    an odd number of `lags` reach lies above `ordinary`, or 0.
    """
    lasting = np.sort(levels[..., places[:, None] - lags])[..., len(lags) // 2]
    return np.maximum(lasting - ordinary, 0)


def band_half_width(band: ExtremeValueScaler) -> float:
    """Return how many deviations out a point is plainly off, from a scaler of z-residuals."""
    return _BAND_WIDTH * np.exp(band.median / 2)
