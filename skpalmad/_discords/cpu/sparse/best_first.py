"""The default search, as one kernel: carry bounds from length to length, and verify the highest.

Every window has an upper bound on its score, and the window with the highest bound is the leader.
A leader whose bound is exact is the next discord, since no other window can score more. Any other
leader has its bound lowered by `probes.lower_bound`. docs/how-it-works.md lists the steps.

The kernel returns to `CpuBackend.best_first` only for work that allocates or needs threads.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from ...._jit.decorators import as_int64, by_pointer, inlined, kernel
from ...backend import EXPECTED_SHARE
from ...join import TIE
from ..bounds.growth import carry
from ..bounds.leader import exclude, highest_row
from ..bounds.rescore import score_pair
from ..bounds.state import Grid, Matches, Runs
from .floors import clear, drop_overlapping, kth_score, note_exact
from .probes import POINTS_PER_CELL, SLICE, Workspace, lower_bound

# Why `search_lengths` returned.
FINISHED = 0  # every length of the plan has its discords
PAUSED = 1  # it has worked for a while, or another thread has the leader; call it again
REVIEW = 2  # probes at this length have cost so much that tiles may be cheaper
RESTORE = 3  # a pruned block may hold the leader

# Where a search stands between two calls of the kernel.
CURSOR = np.dtype(
    [
        ("index", np.int64),  # of the plan's current length
        ("cells", np.int64),  # probed in this call
        ("probed", np.int64),  # cells probed at this length
        ("review", np.int64),  # the value of `probed` at which the kernel returns REVIEW
        ("guess", float),  # the expected score of this length's last discord
        ("floor", float),  # the score under which the latest probe could stop
        ("pruned", float),  # an upper bound on the scores of the pruned rows, or -inf
    ]
)


@by_pointer
class Plan(NamedTuple):
    """Lengths to search, each at most a few points longer than the last, and their results.

    The l-th length has `counts[l]` discords, best first, from entry `l * top_k` on.
    """

    lengths: np.ndarray  # (size,)
    cuts: np.ndarray  # (size,); a length ends once no window left can reach its cut
    counts: np.ndarray  # (size,)
    rests: np.ndarray  # (size,); the highest bound left if fewer than `top_k` were found
    starts: np.ndarray  # (size * top_k,), like the next two
    neighbors: np.ndarray
    scores: np.ndarray
    size: int
    top_k: int
    first_review: int  # the cursor's `review` at the start of a length
    variance: float  # `Join.variance`, the Euclidean unit


class Turn(NamedTuple):
    """The limits of one call, where several threads share the rows."""

    rival: float  # it pauses at a leader under this bound, as another thread may have a higher one
    cells: float  # it pauses after probing this many
    may_take: bool  # if not, it pauses at an exact leader


ALONE = Turn(-inf, inf, True)


def new_plan(
    lengths: np.ndarray, cuts: np.ndarray, top_k: int, first_review: int, variance: float
) -> Plan:
    size = len(lengths)
    by_length = lengths.astype(np.int64), cuts.astype(float), np.zeros(size, np.int64)
    by_discord = *np.zeros((2, size * top_k), np.int64), np.zeros(size * top_k)
    return Plan._make(
        (*by_length, np.full(size, -inf), *by_discord, size, top_k, first_review, variance)
    )


@kernel
def search_lengths(
    grid: Grid, matches: Matches, active: Runs, space: Workspace, plan: Plan, at: Any, turn: Turn
) -> int:
    """Find the discords of the plan's lengths from the cursor `at` on, and say why it returned.

    `grid` and `matches` must be at the cursor's length, and `matches` is left at the new one. The
    spectra in `space` must serve all the lengths. Only the `active` rows are carried. The guess
    decides only where probes stop: a row left under it keeps a valid bound, and leads again if
    it has to.
    """
    work = at.cells = 0
    while work < SLICE and at.cells <= turn.cells:
        i, index = highest_row(matches), at.index
        top, cut = matches.bound[i] if i >= 0 else -inf, plan.cuts[index]
        rest = _higher(top, at.pruned)
        if top < turn.rival:
            break
        if rest < cut or rest < TIE:
            plan.rests[index] = rest
        elif top < at.pruned:
            plan.rests[index] = top
            return RESTORE
        elif not matches.exact[i]:
            verified = kth_score(space.verified, grid.length, plan.top_k - plan.counts[index])
            at.floor = _higher(_higher(at.guess, verified), _higher(_higher(cut, TIE), at.pruned))
            if at.probed >= at.review:
                plan.rests[index] = top
                return REVIEW
            cells, spent = lower_bound(grid, matches, space, i, at.floor)
            at.cells, at.probed, work = at.cells + cells, at.probed + cells, work + spent
            if matches.exact[i]:
                note_exact(space.verified, grid.length, i, matches.bound[i])
            elif matches.bound[i] == top and top < at.floor:  # the floor was too high
                at.guess = EXPECTED_SHARE * top
                clear(space.verified)
            continue
        elif not turn.may_take:
            break
        else:
            _take(grid, matches, space, plan, index, i)
            work += grid.length
            if plan.counts[index] < plan.top_k:
                continue
            plan.rests[index] = -inf

        # Where a cut ended the length, its last discord says little of the next length's.
        count = plan.counts[index]
        is_full = count == plan.top_k or (count > 0 and cut == 0)
        at.guess = EXPECTED_SHARE * plan.scores[index * plan.top_k + count - 1] if is_full else 0.0
        at.index, at.probed, at.review = index + 1, 0, plan.first_review
        if at.index == plan.size:
            return FINISHED
        for length in range(grid.length + 1, plan.lengths[at.index] + 1):
            unit = 0.5 / (length * plan.variance) if grid.euclidean else 0.0
            grid = Grid(grid.rows, grid.columns, length, unit, *grid[4:])
            work += POINTS_PER_CELL * carry(grid, matches, active, 1 - 1 / length)
    return PAUSED


@inlined
def _higher(a: float, b: float) -> float:
    return a if a > b else b


@inlined
def _take(grid: Grid, matches: Matches, space: Workspace, plan: Plan, index: int, i: int) -> None:
    """Report row i as a discord, and drop every row that overlaps it, whichever thread has it."""
    j, count = as_int64(matches.match[(matches.slots - 1) * matches.stride + i]), grid.rows.size
    entry = index * plan.top_k + plan.counts[index]
    plan.starts[entry], plan.neighbors[entry] = i, j
    plan.scores[entry] = score_pair(
        grid.rows, i, grid.columns, j, grid.length, grid.unit, grid.flats_match
    )
    plan.counts[index] += 1
    first, stop = i - grid.length + 1, i + grid.length
    exclude(matches, first if first > 0 else 0, stop if stop < count else count)
    drop_overlapping(space.verified, grid.length, i, inf)
