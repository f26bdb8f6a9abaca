"""Which blocks of rows are left out of the coming lengths, and when they come back."""

from math import inf

import numpy as np

from ..bounds.leader import Tournament
from ..bounds.state import Grid, Matches, Spans, spans_of
from ..plumbing.vectors import LANES
from .rectangles import bound_rectangles

# With fewer windows, a length costs too little to save on.
_FEWEST_ROWS = 16_384
# A rectangle spans this share of its length: a longer one is looser, a shorter one is soon over.
_SPAN, _SHORTEST_SPAN, _FEWEST_LENGTHS = 1 / 12, 8, 4
# Room for the floor to fall while a block sleeps.
MARGIN = 0.9


class Sleepers:
    """A sleeping row has the bound -inf and a stale covariance. Its block's ceiling stands in."""

    def __init__(self, size: int) -> None:
        self._ceilings = np.full(size // LANES + 1, inf)  # inf where a block is awake
        self.until = 0  # the longest length that the ceilings hold for
        self._note()

    def _note(self) -> None:
        is_awake = self._ceilings == inf
        self.awake = spans_of(is_awake)
        self.ceiling = float(self._ceilings.max(initial=-inf, where=~is_awake))

    def renew(
        self, grid: Grid, matches: Matches, tree: Tournament, floor: float, coming: np.ndarray
    ) -> Spans:
        """Put to sleep what stays under `floor` at the next lengths; return what must wake."""
        span = coming[coming <= grid.length + max(_SPAN * grid.length, _SHORTEST_SPAN)]
        if len(span) < _FEWEST_LENGTHS or grid.rows.size < _FEWEST_ROWS:
            self.until = int(coming[-1]) if grid.rows.size < _FEWEST_ROWS else grid.length
            return self.wake(-inf)
        self.until, was_asleep = int(span[-1]), self._ceilings < inf
        bound_rectangles(grid, matches, self.until, MARGIN * floor, self._ceilings)
        self._note()
        is_asleep = self._ceilings < inf
        tired = np.flatnonzero(is_asleep & ~was_asleep)
        for rows, value in (matches.bound, -inf), (matches.exact, 0):
            rows[: LANES * len(is_asleep)].reshape(-1, LANES)[tired] = value
        tree.nodes[tree.leaves + tired] = -inf
        return spans_of(was_asleep & ~is_asleep)

    def wake(self, level: float) -> Spans:
        """Return the blocks that may reach `level`, which now count as awake."""
        woken = (level <= self._ceilings) & (self._ceilings < inf)
        self._ceilings[woken] = inf
        self._note()
        return spans_of(woken)
