"""Taking discords off the top: lower the highest bound, cheapest ways first, until it is exact."""

from math import inf
from typing import NamedTuple

import numpy as np

from ..bounds.leader import Tournament, exclude, refresh, winner
from ..bounds.pairs import may_match, offer_both, step_to, try_match
from ..bounds.state import Grid, Matches
from ..bounds.windows import window_count
from ..plumbing.jit import by_pointer, inlined, kernel
from ..plumbing.vectors import LANES
from .rows import Spectra, scan_row
from .several import certify_several
from .shortlists import Shortlists, certify

# Why `pursue` returned.
STOPPED, PAUSED, ROW_COMPLETE = range(3)
# A walk ends after this many steps in a row that helped no window.
_PATIENCE = 8
# Points touched before a pause, in which interrupts are served: some tens of milliseconds.
_SLICE = 100_000_000
_POINTS_PER_CELL = 16


@by_pointer
class Pursuit(NamedTuple):
    tree: Tournament
    shortlists: Shortlists
    spectra: Spectra
    taken: np.ndarray  # out: the discords' starts; its size limits their number
    taken_bounds: np.ndarray


@kernel
def pursue(
    grid: Grid,
    matches: Matches,
    state: Pursuit,
    wanted: int,
    floor: float,
    budget: int,
    ceiling: float,
) -> tuple[int, int, int, int]:
    """`Probes.pursue_leaders`: (why it returned, last row, discords taken, cells).

    It stops at a leader under `ceiling`, which windows that it cannot see may reach.
    """
    count, columns = window_count(grid.rows, grid.length), window_count(grid.columns, grid.length)
    taken = cells = work = 0
    while taken < wanted and work < _SLICE:
        i = winner(state.tree, matches)
        if i < 0 or matches.bound[i] < ceiling or not (budget > 0 or matches.exact[i]):
            return STOPPED, i, taken, cells
        before = matches.bound[i]
        work += 8 * LANES
        if matches.exact[i]:
            state.taken[taken], state.taken_bounds[taken] = i, before
            taken += 1
            first, stop = i - grid.length + 1, i + grid.length
            exclude(state.tree, matches, first if first > 0 else 0, stop if stop < count else count)
            continue
        if grid.several:  # their bounds are loose, so lists come before borrowing
            work += certify_several(grid, matches, state.shortlists, i, floor, grid.several)
            if matches.exact[i]:
                refresh(state.tree, matches, i // LANES)
                continue
        work += _borrow(grid, matches, i)
        if not grid.several and matches.bound[i] == before:
            work += certify(grid, matches, state.shortlists, i)
        complete = False
        if matches.bound[i] == before and not matches.exact[i]:
            if before < floor or cells >= budget:
                return STOPPED, i, taken, cells
            visited = scan_row(grid, matches, state.spectra, i, floor)
            cells += visited
            work += _POINTS_PER_CELL * visited
            complete = visited == columns and matches.bound[i] >= floor
        if complete:
            matches.exact[i] = 1
        if matches.bound[i] < before:
            work += _walk_matches(grid, matches, i)
        refresh(state.tree, matches, i // LANES)
        if complete:
            return ROW_COMPLETE, i, taken, cells
    return PAUSED, -1, taken, cells


@inlined
def _borrow(grid: Grid, matches: Matches, i: int) -> int:
    """Try the matches of nearby rows, shifted: if j matches i, j + s tends to match i + s."""
    count = window_count(grid.rows, grid.length)
    work = 0
    for slot in range(matches.slots):
        base = slot * matches.stride
        own = matches.match[base + i] + 0
        for side in range(-1, 2, 2):
            tried, j, reach = own, own + side, 1
            while reach < 2 * grid.length:
                if j != tried and may_match(grid, i, j):
                    try_match(grid, matches, i, j)
                    tried = j
                    work += grid.length
                lender = i + side * reach
                if not 0 <= lender < count:
                    break
                j = matches.match[base + lender] - side * reach
                reach += (reach + 1) // 2
    return work


@inlined
def _walk_matches(grid: Grid, matches: Matches, start: int) -> int:
    """Follow the diagonals of a row's matches both ways, for as long as they help."""
    count = window_count(grid.rows, grid.length)
    steps = 0
    for slot in range(matches.slots):
        at = slot * matches.stride + start
        for step in range(-1, 2, 2):
            i, j = start, matches.match[at] + 0
            # Starting afresh keeps errors from adding up over chains of walks.
            covariance, drift, idle = 0.0, inf, 0
            while (
                idle < _PATIENCE and 0 <= i + step < count and may_match(grid, i + step, j + step)
            ):
                i, j = i + step, j + step
                covariance, drift = step_to(grid, i, j, covariance, drift, step)
                idle = 0 if offer_both(grid, matches, i, j, covariance) else idle + 1
                steps += 1
    return 16 * steps
