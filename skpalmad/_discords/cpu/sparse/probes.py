"""The best-first loop: lower the highest bound, cheapest ways first, until it is exact."""

from typing import NamedTuple

import numpy as np

from ...._jit.decorators import by_pointer, helper, inlined, kernel
from ...._jit.vectors import LANES
from ..bounds.leader import exclude, highest_row, refresh
from ..bounds.pairs import owns
from ..bounds.rescore import score_pair
from ..bounds.state import Grid, Matches
from ..bounds.windows import window_count
from .borrowing import borrow, walk_matches
from .rows import Spectra, scan_row
from .several import certify_several
from .shortlists import Shortlists, certify

# Why `probe_leaders` returned: nothing that it may do advances the leader; it has done its share
# for now; or a whole row has made the leader exact, and is in `Spectra.scores`.
STOPPED, PAUSED, VERIFIED = range(3)
# Points touched before a pause, in which interrupts are served: some tens of milliseconds.
_SLICE = 100_000_000
_POINTS_PER_CELL = 16


@by_pointer
class ProbeState(NamedTuple):
    """One thread's tools, and the discords that it has taken, best first."""

    shortlists: Shortlists
    spectra: Spectra
    starts: np.ndarray
    neighbors: np.ndarray
    scores: np.ndarray


@kernel
def probe_leaders(
    grid: Grid,
    matches: Matches,
    probe_state: ProbeState,
    taken: int,
    wanted: int,
    floor: float,
    rival: float,
    budget: int,
) -> tuple[int, int, int, int]:
    """Run `Probes.resolve_leaders` on the rows of `matches`.

    It returns why it stopped, the leader, the count of discords taken, and the cells evaluated.

    It adds to the `taken` discords until there are `wanted`. `rival` is the highest bound among
    the rows that it cannot see, so it stops at a leader under that. Bounds only ever fall.
    """
    cells = work = 0
    while work < _SLICE and cells <= budget:
        i = highest_row(matches)
        if (
            i < 0
            or matches.bound[i] < rival
            or (taken == wanted if matches.exact[i] else not budget)
        ):
            return STOPPED, i, taken, cells
        if matches.exact[i]:
            _take(grid, matches, probe_state, i, taken)
            taken, work = taken + 1, work + grid.length
            if taken == wanted:
                break
            continue
        outcome, visited, spent = _lower(grid, matches, probe_state, i, floor)
        cells, work = cells + visited, work + spent
        if outcome != PAUSED:
            return outcome, i, taken, cells
    return PAUSED, -1, taken, cells


@kernel
def probe_rows(
    grid: Grid,
    matches: Matches,
    probe_state: ProbeState,
    rows: np.ndarray,
    floors: np.ndarray,
    index: int,
) -> tuple[int, int]:
    """Lower the bound of each of `rows`, from `index` on, until it is exact or under its floor.

    It returns `VERIFIED` or `PAUSED`, and the index to go on from.
    """
    work = 0
    while index < len(rows) and work < _SLICE:
        i = rows[index]
        if matches.exact[i] or matches.bound[i] < floors[index] or not owns(matches, i):
            index += 1
            continue
        outcome, _, spent = _lower(grid, matches, probe_state, i, floors[index])
        if outcome == VERIFIED:
            return VERIFIED, index
        work += spent
    return PAUSED, index


@helper
def _lower(
    grid: Grid, matches: Matches, probe_state: ProbeState, i: int, floor: float
) -> tuple[int, int, int]:
    """Take the cheapest step that lowers row i's bound or makes it exact.

    It returns `VERIFIED`, `STOPPED` if only a probe would help a row that is under `floor`, or
    else `PAUSED`; then the cells evaluated, and the points touched.
    """
    before, is_whole, cells, work = matches.bound[i], False, 0, 0
    if grid.several:  # their bounds are loose, so lists come before borrowing
        work += certify_several(grid, matches, probe_state.shortlists, i, floor, grid.several)
    if not matches.exact[i]:
        work += 8 * LANES + borrow(grid, matches, i)
    if not grid.several and matches.bound[i] == before:
        work += certify(grid, matches, probe_state.shortlists, i)
    if matches.bound[i] == before and not matches.exact[i]:
        if before < floor:
            return STOPPED, cells, work
        cells = scan_row(grid, matches, probe_state.spectra, i, floor)
        is_whole = cells == window_count(grid.columns, grid.length)
        matches.exact[i] = is_whole = is_whole and matches.bound[i] >= floor
    if matches.bound[i] < before and (is_whole or not (grid.several and matches.exact[i])):
        work += walk_matches(grid, matches, i)
    refresh(matches, i // LANES)
    return VERIFIED if is_whole else PAUSED, cells, work + _POINTS_PER_CELL * cells


@inlined
def _take(grid: Grid, matches: Matches, probe_state: ProbeState, i: int, rank: int) -> None:
    """Report a discord, and drop every row that overlaps it, whichever thread has it."""
    j, count = matches.match[(matches.slots - 1) * matches.stride + i], grid.rows.size
    probe_state.starts[rank], probe_state.neighbors[rank] = i, j
    probe_state.scores[rank] = score_pair(
        grid.rows, i, grid.columns, j, grid.length, grid.unit, grid.flats_match
    )
    first, stop = i - grid.length + 1, i + grid.length
    exclude(matches, first if first > 0 else 0, stop if stop < count else count)
