"""Which windows are scored, and how their scores reach the points."""

from typing import NamedTuple

import numpy as np

from .._common import runs

_WINDOWS_PER_LENGTH = 4


class Curve(NamedTuple):
    """Windows of one length with their scores, which are like squared distances."""

    starts: np.ndarray
    scores: np.ndarray
    length: int


EMPTY = np.zeros(0, np.int64), np.zeros(0)


def whole_runs(x: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """The first start, and the number of windows, of each run without a gap that holds any."""
    first, stop = runs(np.isfinite(x))
    counts = stop - first - length + 1
    return first[counts > 0], counts[counts > 0]


def grid(x: np.ndarray, length: int) -> np.ndarray:
    """The starts of evenly spaced windows, which cover each run to its end."""
    first, counts = whole_runs(x, length)
    stride = max(length // _WINDOWS_PER_LENGTH, 1)
    steps = -(-(counts - 1) // stride) + 1
    within = np.arange(steps.sum()) - np.repeat(steps.cumsum() - steps, steps)
    return np.minimum(
        np.repeat(first, steps) + stride * within, np.repeat(first + counts - 1, steps)
    )


def sample(x: np.ndarray, length: int, size: int) -> np.ndarray:
    """The starts of up to `size` windows, one from each equal share of them all.

    Within its share each lies at random, or a period could put them all in one phase.
    """
    first, counts = whole_runs(x, length)
    total = int(counts.sum())
    picks = np.arange(min(size, total))
    if total > size:
        picks = ((picks + np.random.default_rng(0).random(size)) * (total / size)).astype(np.int64)
    run = np.searchsorted(counts.cumsum(), picks, side="right")
    return first[run] + picks - (counts.cumsum() - counts)[run]


def spread_over_points(
    starts: np.ndarray, values: np.ndarray, length: int, size: int
) -> np.ndarray:
    """Each point's mean over the windows that cover it; NaN without any."""
    edges = np.unique(np.concatenate([[0, size], starts, starts + length]))
    begun, ended = (np.searchsorted(starts, edges[:-1] - lag, side="right") for lag in (0, length))
    totals = np.append(0.0, values.cumsum())
    with np.errstate(invalid="ignore"):
        return np.repeat((totals[begun] - totals[ended]) / (begun - ended), np.diff(edges))


def highest_apart(curve: Curve, most: int, above: float = -1.0) -> Curve:
    """The best windows that do not overlap, best first."""
    reach = max(curve.length, 5)  # a spike disturbs the predictions of the points beside it
    order = np.flatnonzero(curve.scores > above)
    enough = most * (4 * _WINDOWS_PER_LENGTH + 2)
    if len(order) > enough:
        order = order[np.argpartition(-curve.scores[order], enough)[:enough]]
    order = order[np.lexsort((order, -curve.scores[order]))]
    # Only starts that are `reach` apart are kept, so two of them never share a cell.
    taken: dict[int, int] = {}
    kept = []
    for index, start in zip(order.tolist(), curve.starts[order].tolist(), strict=True):
        cell = start // reach
        if cell not in taken and all(
            abs(start - taken.get(cell + step, -reach)) >= reach for step in (-1, 1)
        ):
            taken[cell] = start
            kept.append(index)
            if len(kept) == most:
                break
    return Curve(curve.starts[kept], curve.scores[kept], curve.length)
