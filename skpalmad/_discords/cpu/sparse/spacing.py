"""Several neighbours from a whole row of scores, and good bounds for the rows around it.

A bound on the k-th neighbour needs k matches two lengths apart. Offered one at a time, the nearest
match keeps out those on either side of it, which together would give a lower bound. So the matches
are chosen and lent as a set.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from ...._jit.decorators import as_int64, by_pointer, helper, inlined
from ...join import NO_MATCH
from ..bounds.pairs import are_spaced, covariance_of, owns, slide_and_score
from ..bounds.state import Grid, Matches
from ..bounds.windows import window_count
from .rows import next_below

# Of the range in which the best set's worst score lies. Any set gives valid bounds.
_HALVINGS = 6


@by_pointer
class Spacing(NamedTuple):
    """Scratch for one set of matches. Each array has an entry for each neighbour."""

    columns: np.ndarray
    covariances: np.ndarray
    drifts: np.ndarray


def new_spacing(slots: int) -> Spacing:
    return Spacing(np.zeros(slots, np.int64), *np.zeros((2, slots)))


@helper
def pick_and_lend(
    grid: Grid, matches: Matches, spacing: Spacing, i: int, scores: np.ndarray
) -> None:
    """Give row i its exact neighbours and score, and the rows around it its best spaced set.

    `scores` has the row's score for each column, and inf or NaN where there is none.
    """
    count, before = window_count(grid.columns, grid.length), matches.bound[i]
    picks, is_spaced = spacing.columns, True
    for slot in range(matches.slots):
        j = picks[slot] = _best_column(scores, as_int64(0), count, picks, slot, grid.length)
        at = slot * matches.stride + i
        matches.match[at], matches.bound[i] = j, scores[j] if j >= 0 else inf
        matches.covariance[at] = covariance_of(grid, i, j) if j >= 0 else 0.0
        for earlier in range(slot):
            is_spaced &= are_spaced(j - picks[earlier], grid.length)
    exact, gap = matches.bound[i], 2 * grid.length - 1
    if exact < before and (
        is_spaced or choose_spaced(scores, count, picks, matches.slots, gap, exact, before)
    ):
        lend(grid, matches, spacing, i)


@helper
def _best_column(
    scores: np.ndarray, first: int, stop: int, picks: np.ndarray, barred: int, length: int
) -> int:
    """Find the best column in `[first, stop)` that overlaps none of the first `barred` picks."""
    best, low = NO_MATCH, inf
    j = next_below(scores, first, stop, low)
    while j < stop:
        first = j + 1
        for earlier in range(barred):
            if -length < j - picks[earlier] < length:
                first = picks[earlier] + length
                break
        else:
            best, low = j, scores[j]
        j = next_below(scores, first, stop, low)
    return best


@helper
def choose_spaced(
    scores: np.ndarray, count: int, picks: np.ndarray, slots: int, gap: int, low: float, high: float
) -> bool:
    """Fill `picks` with columns `gap` apart whose worst score is about the lowest possible.

    That score is known to be at least `low`. Returns False if it is not under `high`.
    """
    limit, worst = high, _pick_greedily(scores, count, picks, slots, gap, high)
    if worst == inf:
        return False
    for _ in range(_HALVINGS):
        middle = 0.5 * (low + worst)
        own = _pick_greedily(scores, count, picks, slots, gap, middle)
        if own < inf:
            limit, worst = middle, own
        else:
            low = middle
    _pick_greedily(scores, count, picks, slots, gap, limit)
    # Each pick is only the first column under the limit, so it moves to the best one in its room.
    for slot in range(slots - 1, -1, -1):
        stop = picks[slot + 1] - gap + 1 if slot + 1 < slots else count
        picks[slot] = _best_column(scores, picks[slot], stop, picks, as_int64(0), as_int64(0))
    return True


@helper
def _pick_greedily(
    scores: np.ndarray, count: int, picks: np.ndarray, slots: int, gap: int, limit: float
) -> float:
    """Pick the first columns under `limit` that are `gap` apart; return their worst, or inf."""
    j, worst = -gap, -inf
    for slot in range(slots):
        j = picks[slot] = next_below(scores, j + gap, count, limit)
        if j >= count:
            return inf
        worst = scores[j] if scores[j] > worst else worst
    return worst


@inlined
def lend(grid: Grid, matches: Matches, spacing: Spacing, start: int) -> None:
    """Shift the set in `spacing` to the rows on both sides of `start`, while their bounds fall."""
    covariances, drifts = spacing.covariances, spacing.drifts
    for step in range(-1, 2, 2):
        i = start + step
        for slot in range(matches.slots):
            drifts[slot] = inf
        while 0 <= i < window_count(grid.rows, grid.length) and owns(matches, i):
            worst = -inf
            for slot in range(matches.slots):
                j = spacing.columns[slot] + (i - start)
                covariances[slot], drifts[slot], score = slide_and_score(
                    grid, i, j, covariances[slot], drifts[slot], step
                )
                worst = score if score > worst else worst
            if worst == inf or not (matches.exact[i] or worst < matches.bound[i]):
                break
            if not matches.exact[i]:
                matches.bound[i] = worst
                for slot in range(matches.slots):
                    matches.match[slot * matches.stride + i] = spacing.columns[slot] + (i - start)
                    matches.covariance[slot * matches.stride + i] = covariances[slot]
            i += step
