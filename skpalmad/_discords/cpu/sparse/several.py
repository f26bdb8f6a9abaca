"""Making rows exact from shortlists, when the score is that of the k-th neighbour.

Bounds on the k-th neighbour are loose, so many windows around a discord lead in turn, at every
length. A shortlist that verifies one of them is therefore slid on to the adjacent rows.
"""

from math import inf

from ...._jit.decorators import as_int64, helper, inlined
from ..bounds.pairs import misfit_at, owns, slide_and_score
from ..bounds.state import Grid, Matches
from .shortlists import Shortlists, best_list, serves

_FIRST_ENTRIES = 16


@helper
def certify_several(
    grid: Grid, matches: Matches, lists: Shortlists, start: int, floor: float
) -> int:
    """Try to make row `start` exact from a shortlist, and then the rows on both sides of it.

    It goes on while their bounds reach `floor`, at O(1) an entry of the list. A row is exact once
    its k-th pick has a lower misfit than all that was not scored. Returns the work done.
    """
    chosen, work = best_list(grid, lists, start), 0
    if chosen < 0:
        return 0
    first, floor = chosen * lists.capacity, min(floor, matches.bound[start])
    for step in range(-1, 2, 2):
        i, scored = start + (step > 0), as_int64(0)
        while i >= 0 and owns(matches, i) and matches.bound[i] >= floor and not matches.exact[i]:
            if not serves(grid, lists, chosen, i):
                break
            for entry in range(scored):
                _score_entry(grid, lists, i, first, entry, step)
            before, scored = scored, _pick_neighbors(grid, matches, lists, i, chosen, scored)
            work += 16 * scored + (scored - before) * grid.length
            if not matches.exact[i]:
                break
            floor = max(floor, matches.bound[i])
            i += step
        if not matches.exact[start]:
            lists.cutoff[chosen] = -inf  # it has been outgrown
            break
    return work


@inlined
def _score_entry(grid: Grid, lists: Shortlists, i: int, first: int, entry: int, step: int) -> None:
    j = i + lists.diagonal[first + entry]
    lists.covariances[entry], lists.drifts[entry], lists.scores[entry] = slide_and_score(
        grid, i, j, lists.covariances[entry], lists.drifts[entry], step
    )


@inlined
def _pick_neighbors(
    grid: Grid, matches: Matches, lists: Shortlists, i: int, chosen: int, scored: int
) -> int:
    """Score more of the list until row i's k-th pick beats the rest, and then mark the row exact.

    The first `scored` entries have their scores already. Returns how many have them afterwards.
    """
    first, entries = chosen * lists.capacity, lists.entries[chosen]
    while True:
        last = _last_pick(grid, lists, matches.slots, first, scored)
        beyond = lists.misfit[first + scored] if scored < entries else lists.cutoff[chosen]
        if last < inf and misfit_at(last, grid.rows.scatter[i], grid.unit) < beyond:
            for slot in range(matches.slots):
                at, entry = slot * matches.stride + i, lists.picks[slot]
                matches.match[at] = i + lists.diagonal[first + entry]
                matches.covariance[at] = lists.covariances[entry]
            matches.bound[i], matches.exact[i], lists.last_used[chosen] = last, 1, grid.length
            return scored
        if scored == entries:
            return scored
        stop = min(scored + scored // 2 + _FIRST_ENTRIES, entries)
        for entry in range(scored, stop):
            lists.drifts[entry] = inf
            _score_entry(grid, lists, i, first, entry, as_int64(1))
        scored = stop


@inlined
def _last_pick(grid: Grid, lists: Shortlists, slots: int, first: int, scored: int) -> float:
    """Pick non-overlapping entries, best first; return the score of the last."""
    last = inf
    for slot in range(slots):
        pick, last = 0, inf
        for entry in range(scored):
            if lists.scores[entry] < last:
                own = lists.diagonal[first + entry]
                for earlier in range(slot):
                    if abs(own - lists.diagonal[first + lists.picks[earlier]]) < grid.length:
                        break
                else:
                    pick, last = entry, lists.scores[entry]
        lists.picks[slot] = pick
        if last == inf:
            break
    return last
