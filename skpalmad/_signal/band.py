"""How far from its expected value a point usually lies, by level and by phase.

Noise often grows with the level, or differs by the hour. Residuals are divided by this usual
deviation, so that a busy hour is not flagged for being busy.
"""

from typing import NamedTuple

import numpy as np

from .medians import group_medians, quantile

_FEWEST_IN_BIN = 12
_LEVEL_BINS = 8


class Band(NamedTuple):
    """The usual deviation of the errors at each level, before any season's factor."""

    levels: np.ndarray
    deviations: np.ndarray

    def at(self, expected: np.ndarray) -> np.ndarray:
        return np.interp(expected, self.levels, self.deviations)


def robust_deviation(errors: np.ndarray) -> float:
    """Estimate a deviation from absolute errors, of which up to a quarter may be faults."""
    return quantile(errors, 0.75) / 1.15


def band_by_level(errors: np.ndarray, expected: np.ndarray, halves: np.ndarray) -> Band:
    """Fit the errors' size in bins of the expected value.

    Bins hold equal shares of the points, and are split where the level is far from most.
    """
    ordered = np.sort(expected)
    even = np.linspace(ordered[0], ordered[-1], _LEVEL_BINS + 1)[1:-1]
    shares = ordered[np.arange(1, _LEVEL_BINS) * len(ordered) // _LEVEL_BINS]
    edges, below = [], 0
    for edge in np.sort(np.append(even, shares)).tolist():
        count = int(ordered.searchsorted(edge))
        if min(count - below, len(ordered) - count) >= _FEWEST_IN_BIN:
            edges.append(edge)
            below = count
    bins = np.searchsorted(edges, expected, side="right")
    levels = group_medians(expected, bins, len(edges) + 1)
    return Band(levels, scale_factors(errors, bins, len(levels), halves))


def scale_factors(
    errors: np.ndarray, bins: np.ndarray, count: int, halves: np.ndarray
) -> np.ndarray:
    """Divide each bin's median error by the median of all errors, shape (count,).

    `halves` splits the points in two. A factor is shrunk towards 1 as far as the halves disagree.
    """
    whole = np.log(group_medians(errors, bins, count) / quantile(errors, 0.5))
    a, b = np.log(group_medians(errors, 2 * bins + halves, 2 * count)).reshape(-1, 2).T
    sizes = np.bincount(bins, minlength=count)
    is_known = np.isfinite(a + b)
    if is_known.sum() < 2:
        return np.ones(count)
    # A median of n errors is off by about 1.17 / sqrt(n), and by more if they are not independent.
    noise = np.maximum(quantile((a - b)[is_known] ** 2, 0.5) / 1.8, 1.4 / np.maximum(sizes, 1))
    whole = np.nan_to_num(whole)
    return np.exp(whole * np.maximum(1 - 3 * noise / np.maximum(whole**2, 1e-12), 0))
