"""Leaving blocks of rows out of the coming lengths, and bringing them back.

Most windows never come near a discord's score, yet carrying them costs O(n) a length. A block that
`rectangles.py` bounds under the floor for a span of lengths is skipped for that span. If the leader
falls below the block's bound, the block is restored, so no discord is lost.
"""

from math import inf

import numpy as np

from ...._jit.vectors import LANES
from ...._parallel.thread_pool import ThreadPool
from ...join import NO_MATCH, TIE
from ..bounds.state import Grid, Matches
from .rectangles import PART, bound_rectangles, new_rectangles
from .sketch import Sketch, Sketcher

# With fewer windows, a length costs too little to save on.
_FEWEST_ROWS = 16_384
# A span is this share of its first length: a longer one is looser, a shorter one is soon over.
_SPAN, _SHORTEST_SPAN, _FEWEST_LENGTHS = 1 / 6, 8, 4
# Room for the floor to fall while a block is pruned.
MARGIN = 0.9
# Without a floor, the target is the lowest under which all but this share of a sample is pruned.
_SAMPLE, _SHARE_ACTIVE, _TARGET_STEP = 128, 0.15, 0.8
_BLOCKS_PER_CALL = 2048


class PrunedBlocks:
    """The blocks of rows that are skipped, since an upper bound keeps them under the floor.

    A pruned row has the bound -inf and a stale match. Its block's upper bound stands in.
    """

    def __init__(self, matches: Matches, pool: ThreadPool) -> None:
        self._matches, self._pool, self._sketcher = matches, pool, Sketcher(pool)
        self._upper_bounds = np.full(len(matches.owned), inf)  # inf where a block is active
        self._diagonals = np.full(
            (len(self._upper_bounds), LANES // PART, matches.slots), NO_MATCH, dtype=np.int32
        )
        self.until = 0  # the longest length that the bounds hold for
        self._note()

    def _note(self) -> None:
        """Update `is_active`, by block, and `upper_bound`, the highest bound of a pruned block."""
        self.is_active = self._upper_bounds == inf
        self.upper_bound = float(self._upper_bounds.max(initial=-inf, where=~self.is_active))

    def prune(self, grid: Grid, floor: float, coming: np.ndarray) -> np.ndarray:
        """Prune what stays under `floor` at the next lengths; return the blocks restored.

        A floor of 0 is one that is not known yet.
        """
        if grid.rows.size < _FEWEST_ROWS:
            self.until = grid.rows.size
            return self.restore(-inf)
        span = coming[coming <= grid.length + max(_SPAN * grid.length, _SHORTEST_SPAN)]
        is_worthwhile = len(span) >= _FEWEST_LENGTHS or span[-1] in (grid.length, coming[-1])
        if not is_worthwhile:
            return self.restore(-inf)
        is_first, was_active, self.until = not self.until, self.is_active, int(span[-1])
        sketch = self._sketcher.sketch(grid, self.until + PART - 1)
        target = MARGIN * float(floor) if floor else self._lowest_usual_target(grid, sketch)
        self._upper_bounds[:] = inf
        if target > TIE:
            self._bound(grid, sketch, np.arange(len(self._upper_bounds)), target, len(span))
        self._note()
        for rows, value in (self._matches.bound, -inf), (self._matches.exact, 0):
            self._by_block(rows)[was_active & ~self.is_active] = value
        # Before any row has a match, the diagonals that just failed are a good start.
        return self._reset_matches(self.is_active & (is_first | ~was_active))

    def restore(self, score: float) -> np.ndarray:
        """Restore the pruned blocks that may reach `score`, and return their mask."""
        restored = (score <= self._upper_bounds) & ~self.is_active
        self._upper_bounds[restored] = inf
        self._note()
        return self._reset_matches(restored)

    def _by_block(self, rows: np.ndarray) -> np.ndarray:
        return rows[: LANES * len(self._upper_bounds)].reshape(-1, LANES)

    def _reset_matches(self, restored: np.ndarray) -> np.ndarray:
        """Give the rows of restored blocks the matches that bounded them."""
        blocks = np.flatnonzero(restored).astype(np.int32)
        rows = LANES * blocks[:, None] + np.arange(LANES, dtype=np.int32)
        for slot, match in enumerate(self._matches.match.reshape(self._matches.slots, -1)):
            self._by_block(match)[blocks] = rows + self._diagonals[blocks, :, slot].repeat(PART, 1)
        return restored

    def _bound(
        self, grid: Grid, sketch: Sketch, blocks: np.ndarray, target: float, lengths: int
    ) -> None:
        def bound(first: int) -> None:
            work = new_rectangles(
                self._upper_bounds, self._diagonals, sketch, self.until, target, lengths
            )
            bound_rectangles(grid, self._matches, work, blocks[first : first + _BLOCKS_PER_CALL])

        self._pool.map(bound, range(0, len(blocks), _BLOCKS_PER_CALL))

    def _lowest_usual_target(self, grid: Grid, sketch: Sketch) -> float:
        """Find the lowest target under which most of a sample is pruned; 0 without any."""
        last = max((grid.rows.size - self.until) // LANES - 1, 0)
        sample, target, trial = np.linspace(0, last, _SAMPLE).astype(np.int64), 0.0, 1.0
        while trial > TIE:
            self._bound(grid, sketch, sample, trial, 1)
            usual = np.sort(self._upper_bounds[sample])[int((1 - _SHARE_ACTIVE) * _SAMPLE)]
            if usual == inf:
                break
            target, trial = trial, _TARGET_STEP * min(float(usual), trial)
        return target
