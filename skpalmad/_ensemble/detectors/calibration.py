"""Fitting a detector's scaler to its scores on the reference, which has `size` points."""

import numpy as np

from ..scalers import FEWEST_BLOCKS, ExtremeValueScaler, ZScaler, block_maxima
from ..windows import WindowScores

SEARCH_DEPTH = 8  # the discords that an exact search finds in each partition
# A series that mostly rests for longer than one such part does not show how long it may rest.
_FEWEST_RUNS = 8


def fit_z_scores(windows: WindowScores, size: int, min_score: float) -> ZScaler | None:
    """Fit a mean and a deviation, so that every window has a say and not only the extremes."""
    return ZScaler.fit(windows.scores)


def fit_block_maxima(
    windows: WindowScores, size: int, min_score: float, shortest_block: int = 4
) -> ExtremeValueScaler | None:
    """Fit the highest score of each block of the series."""
    return ExtremeValueScaler.fit(block_maxima(windows, size, shortest_block), min_score)


def fit_padded_maxima(
    windows: WindowScores, size: int, min_score: float
) -> ExtremeValueScaler | None:
    """Fit block maxima of scores that have a scale of their own, however short the series."""
    maxima = block_maxima(windows, size, 4)
    if len(maxima) < FEWEST_BLOCKS:
        maxima = np.pad(maxima, (0, FEWEST_BLOCKS - len(maxima)))
    return ExtremeValueScaler.fit(maxima, min_score)


def fit_run_lengths(
    windows: WindowScores, size: int, min_score: float
) -> ExtremeValueScaler | None:
    """Fit block maxima of squared run lengths, unless most points lie in a few long runs."""
    if 2 * np.sum(windows.scores > (size / _FEWEST_RUNS) ** 2) > size:
        return None
    return fit_block_maxima(windows, size, min_score)


def fit_discords(windows: WindowScores, size: int, min_score: float) -> ExtremeValueScaler | None:
    """Fit the best discords, with 0 for the perfect matches that the search leaves out."""
    room = min(size // (2 * windows.length), SEARCH_DEPTH)
    best = np.sort(np.append(windows.scores, np.zeros(room)))[::-1][:room]
    return ExtremeValueScaler.fit(best, min_score)
