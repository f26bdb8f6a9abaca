"""Good bounds for several neighbours, from a whole row.

A bound needs matches two lengths apart. Offered one at a time, the nearest match keeps out those
on either side of it, which together would give a lower bound. So they are chosen and lent as a set.
"""

from math import inf

import numpy as np

from ...._jit.decorators import kernel
from ..bounds.pairs import owns, slide_and_score
from ..bounds.state import Grid, Matches
from ..bounds.windows import window_count


def lend_spaced_matches(
    grid: Grid, matches: Matches, start: int, scores: np.ndarray, bound: float
) -> None:
    """Give the rows around `start` the diagonals of its best set, if that is under `bound`."""
    columns = np.flatnonzero(scores < bound)
    chosen = best_spaced(columns, scores[columns], matches.slots, 2 * grid.length - 1)
    if len(chosen):
        _lend(grid, matches, start, chosen - start, *np.zeros((2, matches.slots)))


def best_spaced(columns: np.ndarray, scores: np.ndarray, count: int, gap: int) -> np.ndarray:
    """Choose `count` ascending columns, `gap` apart, whose worst score is lowest; or none."""
    room = np.searchsorted(columns, columns - gap, "right")  # how many may come before each
    worsts = [scores]  # of the best sets of 1, 2, ... columns that end at each
    for _ in range(count - 1):
        before = np.append(inf, np.minimum.accumulate(worsts[-1]))
        worsts.append(np.maximum(scores, before[room]))
    if worsts[-1].min(initial=inf) == inf:
        return columns[:0]
    picks, stop = [], len(columns)
    for worst in reversed(worsts):
        picks.append(worst[:stop].argmin())
        stop = room[picks[-1]]
    return columns[picks]


@kernel
def _lend(
    grid: Grid,
    matches: Matches,
    start: int,
    diagonals: np.ndarray,
    covariances: np.ndarray,
    drifts: np.ndarray,
) -> None:
    """Replace all of each inexact row's matches, outwards from `start`, while its bound falls."""
    for step in range(-1, 2, 2):
        i = start + step
        for slot in range(matches.slots):
            drifts[slot] = inf
        while 0 <= i < window_count(grid.rows, grid.length) and owns(matches, i):
            worst = -inf
            for slot in range(matches.slots):
                covariances[slot], drifts[slot], score = slide_and_score(
                    grid, i, i + diagonals[slot], covariances[slot], drifts[slot], step
                )
                worst = max(worst, score)
            if worst == inf or not (matches.exact[i] or worst < matches.bound[i]):
                break
            if not matches.exact[i]:
                matches.bound[i] = worst
                for slot in range(matches.slots):
                    matches.match[slot * matches.stride + i] = i + diagonals[slot]
                    matches.covariance[slot * matches.stride + i] = covariances[slot]
            i += step
