"""Taking discords off the top: lower the highest bound, cheapest ways first, until it is exact."""

from typing import NamedTuple

import numpy as np

from ..bounds.leader import Tournament, exclude, refresh, winner
from ..bounds.state import Grid, Matches
from ..bounds.windows import window_count
from ..plumbing.jit import by_pointer, kernel
from ..plumbing.vectors import LANES
from .borrowing import borrow, walk_matches
from .rows import Spectra, scan_row
from .several import certify_several
from .shortlists import Shortlists, certify

# Why `pursue` returned.
STOPPED, PAUSED, ROW_COMPLETE, UNSKIMMED = range(4)
# For `pursue`: any leader may be probed, or none until it has been skimmed.
ANY_ROW, NO_ROW = -2, -1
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
    skimmed: int,
) -> tuple[int, int, int, int]:
    """`Probes.pursue_leaders`: (why it returned, last row, discords taken, cells).

    It stops at a leader under `ceiling`, which windows that it cannot see may reach. It starts
    with the row `skimmed`, which must be inexact and reach both that and `floor`.
    """
    count, columns = window_count(grid.rows, grid.length), window_count(grid.columns, grid.length)
    taken = cells = work = 0
    while taken < wanted and work < _SLICE:
        i = skimmed if skimmed >= 0 else winner(state.tree, matches)
        may_probe, skimmed = skimmed != NO_ROW, NO_ROW if skimmed >= 0 else skimmed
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
        work += borrow(grid, matches, i)
        if not grid.several and matches.bound[i] == before:
            work += certify(grid, matches, state.shortlists, i)
        complete = False
        if matches.bound[i] == before and not matches.exact[i]:
            if before < floor or cells >= budget:
                return STOPPED, i, taken, cells
            if not may_probe:
                return UNSKIMMED, i, taken, cells
            visited = scan_row(grid, matches, state.spectra, i, floor)
            cells += visited
            work += _POINTS_PER_CELL * visited
            complete = visited == columns and matches.bound[i] >= floor
        if complete:
            matches.exact[i] = 1
        if matches.bound[i] < before:
            work += walk_matches(grid, matches, i)
        refresh(state.tree, matches, i // LANES)
        if complete:
            return ROW_COMPLETE, i, taken, cells
    return PAUSED, -1, taken, cells
