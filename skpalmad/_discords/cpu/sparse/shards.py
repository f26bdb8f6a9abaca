"""Threads for one length of the default search: each has a shard, a share of the rows.

No shard reads the matches of another, and they take discords one at a time in a fixed order. So
what they find does not depend on timing.
"""

from math import inf
from typing import Any

import numpy as np

from ...._parallel.thread_pool import ThreadPool
from ...join import TIE
from ..bounds.growth import carry_matches
from ..bounds.state import Grid, Matches, owning, runs_of
from .best_first import ALONE, PAUSED, Plan, Turn, search_lengths
from .floors import new_verified
from .probes import Workspace
from .rows import NO_SPECTRA, Spectra, with_own_scratch
from .shortlists import new_shortlists
from .spacing import new_spacing

# Stripes for each thread: several even out the work, and matches pass only within one.
_STRIPES = 4
# In whole rows, what a shard may probe before the others can learn of its floor.
_ROWS_PER_TURN = 2


class Shard:
    """The `index`-th of `count` shares of the rows."""

    def __init__(self, grid: Grid, matches: Matches, index: int, count: int) -> None:
        blocks = len(matches.owned)
        self._owned = np.arange(blocks) * (_STRIPES * count) // blocks % count == index
        self.matches, self.active = owning(matches, self._owned), runs_of(self._owned)
        shortlists = new_shortlists(grid.columns.size, matches.slots)
        spacing = new_spacing(matches.slots)
        self.space = Workspace(NO_SPECTRA, shortlists, spacing, new_verified(), keeps_rows=True)

    @property
    def top(self) -> float:
        """An upper bound on the bounds of all its rows."""
        return self.matches.tree[1]

    def set_spectra(self, spectra: Spectra) -> None:
        self.space = self.space._replace(spectra=with_own_scratch(spectra))

    def keep_active(self, blocks: np.ndarray) -> None:
        """Limit the shard to the blocks of rows that the mask `blocks` marks."""
        self.active = runs_of(blocks & self._owned)
        self.matches.tree[self.matches.leaves :][: len(blocks)][~blocks] = -inf

    def carry(self, grid: Grid, gain: float, blocks: np.ndarray | None = None) -> None:
        """Run `carry_matches` on its active rows, or on its part of the `blocks` of a mask."""
        rows = self.active if blocks is None else runs_of(blocks & self._owned)
        carry_matches(grid, self.matches, rows, gain)

    def search(self, grid: Grid, plan: Plan, at: Any, turn: Turn) -> int:
        return search_lengths(grid, self.matches, self.active, self.space, plan, at, turn)


def search_shards(shards: list[Shard], pool: ThreadPool, grid: Grid, plan: Plan, at: Any) -> int:
    """Advance `search_lengths` over all shards. Several need a plan of one length.

    First each lowers the bounds of its own leaders. Once none has more to do, the shard with the
    highest bound goes on alone, and may take discords.
    """
    if len(shards) == 1:
        return shards[0].search(grid, plan, at, ALONE)
    floor = max(at["guess"], plan.cuts[0], at["pruned"], TIE)
    cells, spent = float(_ROWS_PER_TURN * grid.columns.size), 0

    def lower(shard: Shard) -> Any:
        own = at.copy()
        own["floor"] = floor
        shard.search(grid, plan, own, Turn(float(floor), cells, may_take=False))
        return own

    busy = [shard for shard in shards if shard.top >= floor]
    if len(busy) > 1 and at["probed"] < at["review"]:
        cursors = pool.map(lower, busy)
        at["cells"] = spent = sum(own["cells"] for own in cursors)
        at["probed"] += spent
        at["guess"] = max(own["floor"] for own in cursors)
        if any(own["cells"] > cells for own in cursors):
            return PAUSED
    best, second = sorted(shards, key=lambda shard: -shard.top)[:2]
    why = best.search(grid, plan, at, Turn(float(second.top - TIE), cells, may_take=True))
    at["cells"] += spent
    return why
