"""Shortlists, which verify a discord at later lengths without computing its row again.

A misfit never shrinks as windows grow (see `misfit_at`). So if a row's best diagonals are listed
and all others had a misfit of at least `cutoff`, any longer window around that row whose best
misfit is below `cutoff` has its nearest match on the list.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from ...._jit.decorators import as_int64, by_pointer, helper, inlined
from ...._jit.vectors import LANES, any_negative, load
from ...join import TIE
from ..bounds.pairs import may_match, misfit_at, try_match
from ..bounds.state import Grid, Matches
from ..bounds.windows import window_count
from .rows import next_below

# The pool is address space until it is used, and grows only while all of its lists are in demand.
_FEWEST_LISTS, _MOST_LISTS = 64, 1024
_IDLE_LENGTHS = 4
_MOST_ENTRIES = 4096
_FEWEST_ENTRIES = 16
# A list's limit is estimated as this rank in a sample of the row.
_SAMPLED_RANK, _LEAST_STEP = 32, 8
# A list seldom brings a misfit under its cutoff from further above it than this factor.
_WORTH_A_TRY = 1.5


@by_pointer
class Shortlists(NamedTuple):
    """A pool of lists. Entry e of list s is at `s * capacity + e`."""

    start: np.ndarray
    end: np.ndarray
    entries: np.ndarray
    cutoff: np.ndarray
    last_used: np.ndarray  # as a length
    diagonal: np.ndarray
    misfit: np.ndarray  # ascending
    used: np.ndarray  # one entry: how many lists the pool holds
    scores: np.ndarray  # scratch for one list, like the next two
    covariances: np.ndarray
    drifts: np.ndarray
    picks: np.ndarray  # scratch for the entries of a row's neighbours
    capacity: int


def new_shortlists(size: int, slots: int) -> Shortlists:
    capacity = min(size // 64 + 2 * _FEWEST_ENTRIES, _MOST_ENTRIES)
    start, end, entries, last_used = np.zeros((4, _MOST_LISTS), dtype=np.int64)
    diagonal = np.empty(_MOST_LISTS * capacity, dtype=np.int32)
    cutoff, misfit = np.full(_MOST_LISTS, -inf), np.empty(_MOST_LISTS * capacity)
    pool = start, end, entries, cutoff, last_used, diagonal, misfit, np.zeros(1, np.int64)
    scores, covariances, drifts = np.empty((3, capacity))
    return Shortlists(*pool, scores, covariances, drifts, np.zeros(slots, np.int64), capacity)


@helper
def remember(grid: Grid, lists: Shortlists, start: int, scores: np.ndarray) -> None:
    """List the best diagonals of a whole row, in place of the list that was used longest ago.

    `scores`, which is overwritten, has the row's score for each column, or inf or NaN.
    """
    count = window_count(grid.columns, grid.length)
    if not grid.euclidean and grid.rows.weight[start] == 0:
        return
    _favour_flat_columns(grid, scores, count)
    # Going through a whole list should stay cheaper than computing a row.
    wanted = min(lists.capacity // 2, max(8 * count // grid.length, _FEWEST_ENTRIES))
    limit = _estimate_limit(lists.scores, scores, count, wanted)
    if limit == inf:
        return
    slot = _free_slot(lists, grid.length)
    first, entries, j = slot * lists.capacity, 0, next_below(scores, as_int64(0), count, limit)
    while j < count and entries < lists.capacity:
        lists.diagonal[first + entries] = j - start
        lists.misfit[first + entries] = _least_misfit(grid, start, scores[j])
        entries, j = entries + 1, next_below(scores, j + 1, count, limit)
    _sort_entries(lists, first, entries)
    lists.start[slot], lists.end[slot], lists.entries[slot] = start, start + grid.length, entries
    # A list that overflows is never chosen.
    lists.cutoff[slot] = _least_misfit(grid, start, limit) if j == count else -inf
    lists.last_used[slot] = grid.length


@inlined
def _favour_flat_columns(grid: Grid, scores: np.ndarray, count: int) -> None:
    """Score flat columns 0, since they may fit well once they have outgrown the noise floor."""
    columns = grid.columns
    for first in range(0, count, LANES):
        if grid.flats_missing or (
            not grid.euclidean and any_negative(load(columns.weight, first) - 1e-300)
        ):
            for j in range(first, min(first + LANES, count)):
                weight = columns.weight[j]
                is_ignored = (weight != weight) & (columns.room[j] >= grid.length)
                if is_ignored or (not grid.euclidean and weight == 0 and columns.scatter[j] > 0):
                    scores[j] = 0.0


@inlined
def _estimate_limit(lowest: np.ndarray, scores: np.ndarray, count: int, wanted: int) -> float:
    """Estimate from a sample the score that `wanted` columns are under. `lowest` is scratch."""
    step = max(wanted // _SAMPLED_RANK, _LEAST_STEP)
    rank = min(wanted // step, (count - 1) // step)
    for place in range(rank + 1):
        lowest[place] = inf
    for j in range(0, count, step):
        if scores[j] < lowest[rank]:
            place = rank
            while place > 0 and scores[j] < lowest[place - 1]:
                lowest[place], place = lowest[place - 1], place - 1
            lowest[place] = scores[j]
    return lowest[rank]


@inlined
def _least_misfit(grid: Grid, i: int, score: float) -> float:
    """Convert a score of row i to a misfit that rounding errors cannot have made too high."""
    scatter = grid.rows.scatter[i]
    return misfit_at(score - TIE, scatter, grid.unit) - (0.0 if grid.euclidean else TIE * scatter)


@inlined
def _free_slot(lists: Shortlists, length: int) -> int:
    """Choose the list that was used longest ago, or a new one if even that is still in demand."""
    used, slot = lists.used[0], 0
    for other in range(used):
        slot = other if lists.last_used[other] < lists.last_used[slot] else slot
    is_in_demand = lists.last_used[slot] > length - _IDLE_LENGTHS
    if used < _FEWEST_LISTS or (is_in_demand and used < _MOST_LISTS):
        slot, lists.used[0] = used, used + 1
    return slot


@inlined
def _sort_entries(lists: Shortlists, first: int, entries: int) -> None:
    """Sort a list by misfit, with Shell's method: Numba's own sorts allocate."""
    misfit, diagonal, gap = lists.misfit, lists.diagonal, entries
    while gap > 1:
        gap = gap // 3 | 1
        for entry in range(first + gap, first + entries):
            own, own_diagonal, place = misfit[entry], diagonal[entry], entry
            while place >= first + gap and own < misfit[place - gap]:
                misfit[place], diagonal[place] = misfit[place - gap], diagonal[place - gap]
                place -= gap
            misfit[place], diagonal[place] = own, own_diagonal


@inlined
def serves(grid: Grid, lists: Shortlists, slot: int, i: int) -> bool:
    """Tell whether row i's window contains the window that a list was made for."""
    inside = i <= lists.start[slot] and lists.end[slot] <= i + grid.length
    return inside and (grid.euclidean or grid.rows.weight[i] != 0)


@inlined
def best_list(grid: Grid, lists: Shortlists, i: int) -> int:
    """Choose the shortlist that is likeliest to verify row i, or -1 if none serves it.

    That is the list with the highest cutoff, as it has left out only the worst diagonals.
    """
    chosen, cutoff = -1, -inf
    for slot in range(lists.used[0]):
        if serves(grid, lists, slot, i) and lists.cutoff[slot] > cutoff:
            chosen, cutoff = slot, lists.cutoff[slot]
    return chosen


@inlined
def certify(grid: Grid, matches: Matches, lists: Shortlists, i: int) -> int:
    """Offer row i the diagonals of a shortlist, and mark it exact if nothing else can be nearer.

    That holds once its best misfit is under the list's cutoff. Returns the work done.
    """
    chosen = best_list(grid, lists, i)
    scatter = grid.rows.scatter[i]
    misfit = misfit_at(matches.bound[i], scatter, grid.unit)
    if chosen < 0 or misfit > _WORTH_A_TRY * lists.cutoff[chosen]:
        return 0
    lists.last_used[chosen] = grid.length
    entry = first = chosen * lists.capacity
    while entry < first + lists.entries[chosen] and lists.misfit[entry] <= misfit:
        if may_match(grid, i, i + lists.diagonal[entry]):
            try_match(grid, matches, i, i + lists.diagonal[entry])
            misfit = misfit_at(matches.bound[i], scatter, grid.unit)
        entry += 1
    matches.exact[i] = misfit < lists.cutoff[chosen]
    return (entry - first) * grid.length
