"""Reuse of a verified window's row at later lengths.

A misfit never shrinks as windows grow (see `misfit_at`). So if a row's best diagonals are listed
and all others had a misfit of at least `cutoff`, any longer window around that row whose best
misfit is below `cutoff` has its nearest match on the list.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from ...._jit.decorators import by_pointer, inlined
from ...join import TIE
from ..bounds.pairs import may_match, misfit_at, try_match
from ..bounds.state import Grid, Matches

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


def remember(lists: Shortlists, grid: Grid, start: int, scores: np.ndarray) -> None:
    """List the best of a full row of scores (overwritten), in place of the stalest list."""
    columns, count = grid.columns, len(scores)
    if not grid.euclidean:
        if grid.rows.weight[start] == 0:
            return
        # A flat window's score says nothing of how it fits once it has outgrown the noise floor.
        flat = columns.weight[:count] == 0
        if flat.any():
            scores[flat & (columns.scatter[:count] > 0)] = 0.0
    if grid.flats_missing:
        scores[np.isnan(columns.weight[:count]) & (columns.room[:count] >= grid.length)] = 0.0
    # Going through a whole list should stay cheaper than computing a row.
    wanted = min(lists.capacity // 2, max(8 * count // grid.length, _FEWEST_ENTRIES))
    step = max(wanted // _SAMPLED_RANK, _LEAST_STEP)
    sample = scores[::step]
    rank = min(wanted // step, len(sample) - 1)
    limit = np.partition(sample, rank)[rank]
    listed = np.flatnonzero(scores < limit)
    if len(listed) > lists.capacity or not np.isfinite(limit):
        return
    listed = listed[np.argsort(scores[listed], kind="stable")]
    lower, scatter = np.append(scores[listed], limit) - TIE, grid.rows.scatter[start]
    if grid.euclidean:
        misfits = lower / grid.unit
    else:  # `misfit_at` for an array, less its rounding error
        lower = np.minimum(lower, 1.0)
        misfits = scatter * (lower * (2.0 - lower) - TIE)

    used = int(lists.used[0])
    slot = int(lists.last_used[: max(used, _FEWEST_LISTS)].argmin())
    if used < _MOST_LISTS and lists.last_used[slot] > max(grid.length - _IDLE_LENGTHS, 0):
        slot = used
    lists.used[0] = max(used, slot + 1)
    entries = slice(slot * lists.capacity, slot * lists.capacity + len(listed))
    lists.diagonal[entries], lists.misfit[entries] = listed - start, misfits[:-1]
    lists.start[slot], lists.end[slot] = start, start + grid.length
    lists.entries[slot], lists.cutoff[slot] = len(listed), misfits[-1]
    lists.last_used[slot] = grid.length


@inlined
def serves(grid: Grid, lists: Shortlists, slot: int, i: int) -> bool:
    inside = i <= lists.start[slot] and lists.end[slot] <= i + grid.length
    return inside and (grid.euclidean or grid.rows.weight[i] != 0)


@inlined
def best_list(grid: Grid, lists: Shortlists, i: int) -> int:
    """Choose the list with the highest cutoff among those of windows inside row i, or -1."""
    chosen, cutoff = -1, -inf
    for slot in range(lists.used[0]):
        if serves(grid, lists, slot, i) and lists.cutoff[slot] > cutoff:
            chosen, cutoff = slot, lists.cutoff[slot]
    return chosen


@inlined
def certify(grid: Grid, matches: Matches, lists: Shortlists, i: int) -> int:
    """Try to make row i exact from a list; return the work done."""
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
