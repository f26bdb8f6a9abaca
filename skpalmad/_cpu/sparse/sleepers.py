"""Which blocks of rows are left out of the coming lengths, and when they come back."""

from math import inf

import numpy as np

from ..._search.join import NO_MATCH, TIE
from ..bounds.state import Grid, Matches
from ..plumbing.crew import Crew
from ..plumbing.vectors import LANES
from .rectangles import PART, bound_rectangles, new_rectangles
from .sketch import Sketch, Sketcher

# With fewer windows, a length costs too little to save on.
_FEWEST_ROWS = 16_384
# A span is this share of its first length: a longer one is looser, a shorter one is soon over.
_SPAN, _SHORTEST_SPAN, _FEWEST_LENGTHS = 1 / 6, 8, 4
# Room for the floor to fall while a block sleeps.
MARGIN = 0.9
# Without a floor, the target is the lowest under which all but this share of a sample sleep.
_SAMPLE, _SHARE_AWAKE, _TARGET_STEP = 128, 0.15, 0.8
_BLOCKS_PER_CALL = 2048


class Sleepers:
    """A sleeping row has the bound -inf and a stale match. Its block's ceiling stands in."""

    def __init__(self, matches: Matches, crew: Crew) -> None:
        self._matches, self._crew, self._sketcher = matches, crew, Sketcher(crew)
        self._ceilings = np.full(len(matches.owned), inf)  # inf where a block is awake
        self._diagonals = np.full(
            (len(self._ceilings), LANES // PART, matches.slots), NO_MATCH, dtype=np.int32
        )
        self.until = 0  # the longest length that the ceilings hold for
        self._note()

    def _note(self) -> None:
        self.is_awake = self._ceilings == inf
        self.ceiling = float(self._ceilings.max(initial=-inf, where=~self.is_awake))

    def renew(self, grid: Grid, floor: float, coming: np.ndarray) -> np.ndarray:
        """Put to sleep what stays under `floor` at the next lengths; return the blocks woken.

        A floor of 0 is one that is not known yet.
        """
        if grid.rows.size < _FEWEST_ROWS:
            self.until = grid.rows.size
            return self.wake(-inf)
        span = coming[coming <= grid.length + max(_SPAN * grid.length, _SHORTEST_SPAN)]
        is_worthwhile = len(span) >= _FEWEST_LENGTHS or span[-1] in (grid.length, coming[-1])
        if not is_worthwhile:
            return self.wake(-inf)
        is_first, was_awake, self.until = not self.until, self.is_awake, int(span[-1])
        sketch = self._sketcher.sketch(grid, self.until + PART - 1)
        target = MARGIN * float(floor) if floor else self._lowest_usual_target(grid, sketch)
        self._ceilings[:] = inf
        if target > TIE:
            self._bound(grid, sketch, np.arange(len(self._ceilings)), target, len(span))
        self._note()
        for rows, value in (self._matches.bound, -inf), (self._matches.exact, 0):
            self._by_block(rows)[was_awake & ~self.is_awake] = value
        # Before any row has a match, the diagonals that just failed are a good start.
        return self._rouse(self.is_awake & (is_first | ~was_awake))

    def wake(self, score: float) -> np.ndarray:
        """Return the blocks that may reach `score`, which now count as awake."""
        woken = (score <= self._ceilings) & ~self.is_awake
        self._ceilings[woken] = inf
        self._note()
        return self._rouse(woken)

    def _by_block(self, rows: np.ndarray) -> np.ndarray:
        return rows[: LANES * len(self._ceilings)].reshape(-1, LANES)

    def _rouse(self, woken: np.ndarray) -> np.ndarray:
        """Give their rows the matches on which they slept."""
        blocks = np.flatnonzero(woken).astype(np.int32)
        rows = LANES * blocks[:, None] + np.arange(LANES, dtype=np.int32)
        for slot, match in enumerate(self._matches.match.reshape(self._matches.slots, -1)):
            self._by_block(match)[blocks] = rows + self._diagonals[blocks, :, slot].repeat(PART, 1)
        return woken

    def _bound(
        self, grid: Grid, sketch: Sketch, blocks: np.ndarray, target: float, lengths: int
    ) -> None:
        def bound(first: int) -> None:
            work = new_rectangles(
                self._ceilings, self._diagonals, sketch, self.until, target, lengths
            )
            bound_rectangles(grid, self._matches, work, blocks[first : first + _BLOCKS_PER_CALL])

        self._crew.each(bound, range(0, len(blocks), _BLOCKS_PER_CALL))

    def _lowest_usual_target(self, grid: Grid, sketch: Sketch) -> float:
        """0 if too few blocks sleep under any."""
        last = max((grid.rows.size - self.until) // LANES - 1, 0)
        sample, target, trial = np.linspace(0, last, _SAMPLE).astype(np.int64), 0.0, 1.0
        while trial > TIE:
            self._bound(grid, sketch, sample, trial, 1)
            usual = np.sort(self._ceilings[sample])[int((1 - _SHARE_AWAKE) * _SAMPLE)]
            if usual == inf:
                break
            target, trial = trial, _TARGET_STEP * min(float(usual), trial)
        return target
