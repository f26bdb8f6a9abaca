"""Batch detectors that describe a window by a few numbers, and match it among a sample."""

from collections.abc import Callable

import numpy as np

from ..._signal.nearest import as_points, nearest
from ..._signal.window_statistics import BEND, DEVIATION, describe_windows
from ..channel import MatchedValues
from ..scaling import FINEST, Pair
from ..windows import EMPTY, WindowScores, grid, sample
from .base import ScoringTask

_SAMPLED = 512
_PIECES = 16
# Points of windows that are described and matched between two looks at Ctrl-C.
_BATCH = 2**18

# From a series and the starts of windows to a row of numbers for each.
Description = Callable[[np.ndarray, np.ndarray], np.ndarray]


def nearest_statistics(task: ScoringTask[MatchedValues]) -> WindowScores:
    """Match windows by their mean, deviation, extremes, slope and steps."""
    return _nearest_in_sample(_statistics, task.channel.detrended, task)


def nearest_outline(task: ScoringTask[MatchedValues]) -> WindowScores:
    """Match windows by their z-normalised shape, averaged down to a few points."""
    return _nearest_in_sample(_outline, task.channel.detrended, task)


def _nearest_in_sample(
    fit_description: Callable[[np.ndarray, np.ndarray, int], Description],
    pair: Pair,
    task: ScoringTask[MatchedValues],
) -> WindowScores:
    """Score windows by the squared mean distance to their nearest sampled one in each quarter.

    A long fault is its own neighbour, but only in the quarter of the reference where it lies.
    """
    length = task.length
    chosen, starts = sample(pair.reference, length, _SAMPLED), grid(pair.x, length)
    if not len(chosen) or not len(starts):
        return WindowScores(*EMPTY, length)
    describe = fit_description(pair.reference, chosen, length)
    candidates = as_points(describe(pair.reference, chosen), chosen)
    distances, batch = np.empty(len(starts)), max(_BATCH // max(length, 16), 1)
    for first in range(0, len(starts), batch):
        task.checkpoint()
        part = starts[first : first + batch]
        queries = as_points(describe(pair.x, part), part)
        found = nearest(queries, candidates, length * pair.is_self)[0]
        is_found = np.isfinite(found)
        with np.errstate(invalid="ignore"):
            distances[first : first + batch] = found.sum(axis=1, where=is_found) / is_found.sum(1)
    is_matched = np.isfinite(distances)
    return WindowScores(starts[is_matched], distances[is_matched] ** 2, length)


def _statistics(reference: np.ndarray, chosen: np.ndarray, length: int) -> Description:
    return _standardised(
        lambda x, starts: describe_windows(x, starts, length, 1).statistics[:, :BEND],
        reference,
        chosen,
    )


def _outline(reference: np.ndarray, chosen: np.ndarray, length: int) -> Description:
    def describe(x: np.ndarray, starts: np.ndarray) -> np.ndarray:
        statistics, pieces = describe_windows(x, starts, length, _PIECES)
        return pieces / ((statistics[:, [DEVIATION]] + FINEST) * pieces.shape[1] ** 0.5)

    return describe


def _standardised(describe: Description, reference: np.ndarray, chosen: np.ndarray) -> Description:
    known = describe(reference, chosen)
    centre, scale = known.mean(axis=0), known.std(axis=0) + 1e3 * FINEST
    return lambda x, starts: (describe(x, starts) - centre) / scale
