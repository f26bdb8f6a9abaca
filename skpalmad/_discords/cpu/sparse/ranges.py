"""Many lengths in one kernel call, for series so short that Python would take most of the time.

This is `best_first` without shortlists or tiles, which pay only on longer series.
"""

from math import inf

import numpy as np

from ...._jit.decorators import kernel
from ...best_first import EXPECTED_SHARE
from ...join import TIE
from ..bounds.growth import carry_matches
from ..bounds.state import Grid, Matches, Runs
from .probes import STOPPED, VERIFIED, ProbeState, probe_leaders

# Cells before a pause, in which interrupts are served.
_SLICE = 10_000_000


@kernel
def search_lengths(
    grid: Grid,
    matches: Matches,
    probe_state: ProbeState,
    rows: Runs,
    top_k: int,
    lengths: np.ndarray,
    index: int,
    found: np.ndarray,
) -> int:
    """Search `lengths` from `index` on, while the spectra last; return the next index.

    The l-th length's discords go into `probe_state` from `l * top_k` on. `found[l]` is their
    number, and whether the remaining windows all score 0.
    """
    cells = 0
    while index < len(lengths) and lengths[index] <= probe_state.spectra.longest and cells < _SLICE:
        for length in range(grid.length + 1, lengths[index] + 1):
            unit = grid.unit * grid.length / length
            grid = Grid(grid.rows, grid.columns, length, unit, *grid[4:])
            carry_matches(grid, matches, rows, 1 - 1 / length)
        taken = first = index * top_k
        floor = EXPECTED_SHARE * probe_state.scores[first - 1] if index else 0.0
        while taken < first + top_k:
            why, leader, taken, spent = probe_leaders(
                grid, matches, probe_state, taken, first + top_k, max(floor, TIE), TIE, _SLICE
            )
            cells += spent
            bound = matches.bound[leader] if leader >= 0 else -inf
            if why == VERIFIED and bound == inf:  # it has no match at all
                matches.bound[leader] = -inf
            elif why == STOPPED and bound < TIE:
                found[index, 1] = bound > -inf
                break
            elif why == STOPPED:
                floor = EXPECTED_SHARE * bound
        found[index, 0], index, cells = taken - first, index + 1, cells + grid.rows.size
    return index
