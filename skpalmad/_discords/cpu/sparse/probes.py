"""Lowering one row's bound, by the cheapest step that helps.

The steps are to borrow the matches of nearby rows, to try a shortlist, and to probe: to compare the
row with all windows, until its bound is under a floor or the row is complete and so exact.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from ...._jit.decorators import by_pointer, helper, kernel
from ...._jit.vectors import LANES
from ..bounds.leader import refresh
from ..bounds.pairs import owns
from ..bounds.state import Grid, Matches
from ..bounds.windows import window_count
from .borrowing import borrow, walk_matches
from .floors import Verified
from .rows import Spectra, scan_row
from .several import certify_several
from .shortlists import Shortlists, certify, remember
from .spacing import Spacing, pick_and_lend

# Points touched before a kernel returns, so that Ctrl-C is served: some tens of milliseconds.
SLICE = 100_000_000
POINTS_PER_CELL = 16


@by_pointer
class Workspace(NamedTuple):
    """What one thread keeps for its probes."""

    spectra: Spectra
    shortlists: Shortlists
    spacing: Spacing
    verified: Verified
    keeps_rows: bool  # whether whole rows are worth a shortlist


@kernel
def probe_rows(
    grid: Grid, matches: Matches, space: Workspace, rows: np.ndarray, floors: np.ndarray, index: int
) -> int:
    """Lower the bound of each of `rows` that this thread owns until it is exact or under its floor.

    `rows` and `floors` have one shape. It starts at `index`, and returns the index to go on from.
    """
    work = 0
    while index < len(rows) and work < SLICE:
        i = rows[index]
        if matches.exact[i] or matches.bound[i] < floors[index] or not owns(matches, i):
            index += 1
        else:
            work += lower_bound(grid, matches, space, i, floors[index])[1]
    return index


@helper
def lower_bound(
    grid: Grid, matches: Matches, space: Workspace, i: int, floor: float
) -> tuple[int, int]:
    """Lower the bound of the inexact row i or make it exact; return cells probed and work done.

    A row that is under `floor` is not probed, and so may stay as it is. Other rows gain from the
    pairs that are met. Each new bound is the score of real matches, and so stays valid.
    """
    before, is_whole, cells, work = matches.bound[i], False, 0, 0
    if grid.several:  # their bounds are loose, so lists come before borrowing
        work += certify_several(grid, matches, space.shortlists, i, floor)
    if not matches.exact[i]:
        work += 8 * LANES + borrow(grid, matches, i)
    if not grid.several and matches.bound[i] == before:
        work += certify(grid, matches, space.shortlists, i)
    if matches.bound[i] == before and before >= floor and not matches.exact[i]:
        cells = scan_row(grid, matches, space.spectra, i, floor)
        is_whole = cells == window_count(grid.columns, grid.length) and matches.bound[i] >= floor
        matches.exact[i] = is_whole
    if matches.bound[i] < before and (is_whole or not (grid.several and matches.exact[i])):
        work += walk_matches(grid, matches, i)
    if is_whole:
        _use_whole_row(grid, matches, space, i, cells)
    refresh(matches, i // LANES)
    return cells, work + POINTS_PER_CELL * cells


@helper
def _use_whole_row(grid: Grid, matches: Matches, space: Workspace, i: int, count: int) -> None:
    """Take row i's neighbours and its shortlist from its `count` scores, just scanned."""
    scores = space.spectra.scores
    if grid.is_aligned:
        first, stop = i - grid.length + 1, i + grid.length
        for j in range(first if first > 0 else 0, stop if stop < count else count):
            scores[j] = inf
    if grid.several:
        pick_and_lend(grid, matches, space.spacing, i, scores)
    if space.keeps_rows:
        remember(grid, space.shortlists, i, scores)
    if matches.bound[i] == inf:  # it has too few matches to have a score
        matches.bound[i] = -inf
