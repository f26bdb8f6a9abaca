"""Members that describe a window by a few numbers, and match it among a sample of windows."""

from collections.abc import Callable

import numpy as np

from .._cpu.nearest import as_points, nearest
from .._cpu.summaries import BEND, DEVIATION, LARGEST_BEND, STEP, summarise
from .._search import Checkpoint
from .scaling import FINEST, Pair
from .windows import EMPTY, Curve, grid, sample

_SAMPLED = 512
_PIECES = 16
# Points of windows that are described and matched between two looks at Ctrl-C.
_BATCH = 2**18
# Added before a logarithm, as a share of the mean, so that perfect calm is not infinitely far.
_CUSHION = 0.05

# From a series and the starts of windows to a row of numbers for each.
Description = Callable[[np.ndarray, np.ndarray], np.ndarray]


def nearest_in_sample(description: str, pair: Pair, length: int, checkpoint: Checkpoint) -> Curve:
    """The mean distance to the nearest sampled window in each quarter of the reference, squared.

    A long fault is its own neighbour, but only in the quarter where it lies.
    """
    chosen, starts = sample(pair.reference, length, _SAMPLED), grid(pair.x, length)
    if not len(chosen) or not len(starts):
        return Curve(*EMPTY, length)
    describe = _DESCRIPTIONS[description](pair.reference, chosen, length)
    candidates = as_points(describe(pair.reference, chosen), chosen)
    distances, batch = np.empty(len(starts)), max(_BATCH // max(length, 16), 1)
    for first in range(0, len(starts), batch):
        checkpoint()
        part = starts[first : first + batch]
        queries = as_points(describe(pair.x, part), part)
        found = nearest(queries, candidates, length * pair.is_self)[0]
        if description == "texture":  # a witness must not speak of what half the series is like
            found = np.sort(found, axis=1)[:, :2]
        is_found = np.isfinite(found)
        with np.errstate(invalid="ignore"):
            distances[first : first + batch] = found.sum(axis=1, where=is_found) / is_found.sum(1)
    is_matched = np.isfinite(distances)
    return Curve(starts[is_matched], distances[is_matched] ** 2, length)


def _statistics(reference: np.ndarray, chosen: np.ndarray, length: int) -> Description:
    return _standardised(
        lambda x, starts: summarise(x, starts, length, 1).statistics[:, :BEND], reference, chosen
    )


def _outline(reference: np.ndarray, chosen: np.ndarray, length: int) -> Description:
    """The z-normalised shape, averaged down."""

    def describe(x: np.ndarray, starts: np.ndarray) -> np.ndarray:
        statistics, pieces = summarise(x, starts, length, _PIECES)
        return pieces / ((statistics[:, [DEVIATION]] + FINEST) * pieces.shape[1] ** 0.5)

    return describe


def _texture(reference: np.ndarray, chosen: np.ndarray, length: int) -> Description:
    """How much it varies, on a scale where too calm is as far out as too wild."""

    def sizes(x: np.ndarray, starts: np.ndarray) -> np.ndarray:
        return summarise(x, starts, length, 1).statistics[:, [DEVIATION, STEP, BEND, LARGEST_BEND]]

    cushion = _CUSHION * sizes(reference, chosen).mean(axis=0) + FINEST
    return _standardised(lambda x, starts: np.log(sizes(x, starts) + cushion), reference, chosen)


def _standardised(describe: Description, reference: np.ndarray, chosen: np.ndarray) -> Description:
    known = describe(reference, chosen)
    centre, scale = known.mean(axis=0), known.std(axis=0) + 1e3 * FINEST
    return lambda x, starts: (describe(x, starts) - centre) / scale


_DESCRIPTIONS = {"statistics": _statistics, "outline": _outline, "texture": _texture}
