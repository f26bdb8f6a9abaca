"""Which blocks of rows are left out of the coming lengths, and when they come back."""

from math import inf

import numpy as np

from ..._search.backend import Checkpoint
from ..._search.join import NO_MATCH, TIE
from ..bounds.leader import Tournament
from ..bounds.state import Grid, Matches, Spans, spans_of
from ..plumbing.vectors import LANES
from .rectangles import PART, bound_rectangles, new_rectangles
from .sketch import Sketch, Sketcher

# With fewer windows, a length costs too little to save on.
_FEWEST_ROWS = 16_384
# A rectangle spans this share of its length: a longer one is looser, a shorter one is soon over.
_SPAN, _SHORTEST_SPAN, _FEWEST_LENGTHS = 1 / 6, 8, 4
# Room for the floor to fall while a block sleeps.
MARGIN = 0.9
# Without a floor, the level is the lowest under which all but this share of a sample sleep.
_SAMPLE, _SHARE_AWAKE, _LEVEL_STEP = 128, 0.15, 0.8
_BLOCKS_PER_CALL = 4096


class Sleepers:
    """A sleeping row has the bound -inf and a stale match. Its block's ceiling stands in."""

    def __init__(
        self, matches: Matches, tree: Tournament, sketcher: Sketcher, checkpoint: Checkpoint
    ) -> None:
        self._matches, self._tree = matches, tree
        self._sketcher, self._checkpoint = sketcher, checkpoint
        self._ceilings = np.full(matches.stride // LANES, inf)  # inf where a block is awake
        self._diagonals = np.full(
            (len(self._ceilings), LANES // PART, matches.slots), NO_MATCH, dtype=np.int32
        )
        self.until = 0  # the longest length that the ceilings hold for
        self._note()

    def _note(self) -> None:
        is_awake = self._ceilings == inf
        self.awake, self.count = spans_of(is_awake), LANES * np.count_nonzero(~is_awake)
        self.ceiling = float(self._ceilings.max(initial=-inf, where=~is_awake))

    def renew(self, grid: Grid, floor: float, coming: np.ndarray) -> Spans:
        """Put to sleep what stays under `floor` at the next lengths; return what must wake.

        With a floor of 0, that is the lowest level under which most blocks stay.
        """
        if grid.rows.size < _FEWEST_ROWS:
            self.until = grid.rows.size
            return self.wake(-inf)
        span = coming[coming <= grid.length + max(_SPAN * grid.length, _SHORTEST_SPAN)]
        is_worthwhile = len(span) >= _FEWEST_LENGTHS or span[-1] in (grid.length, coming[-1])
        if not is_worthwhile:
            return self.wake(-inf)
        self.until, was_asleep = int(span[-1]), self._ceilings < inf
        sketch = self._sketcher.sketch(grid, self.until + PART - 1)
        level = MARGIN * floor if floor else self._lowest_usual_level(grid, sketch)
        self._ceilings[:] = inf
        if level > TIE:
            self._bound(grid, sketch, np.arange(len(self._ceilings)), level, len(span))
        self._note()
        is_asleep = self._ceilings < inf
        tired = np.flatnonzero(is_asleep & ~was_asleep)
        for rows, value in (self._matches.bound, -inf), (self._matches.exact, 0):
            rows[: LANES * len(is_asleep)].reshape(-1, LANES)[tired] = value
        self._tree.nodes[self._tree.leaves + tired] = -inf
        return self._rouse(was_asleep & ~is_asleep)

    def wake(self, level: float) -> Spans:
        """Return the blocks that may reach `level`, which now count as awake."""
        woken = (level <= self._ceilings) & (self._ceilings < inf)
        self._ceilings[woken] = inf
        self._note()
        return self._rouse(woken)

    def _rouse(self, woken: np.ndarray) -> Spans:
        """Give their rows the matches on which they slept."""
        blocks = np.flatnonzero(woken).astype(np.int32)
        rows = LANES * blocks[:, None] + np.arange(LANES, dtype=np.int32)
        for slot, match in enumerate(np.split(self._matches.match, self._matches.slots)):
            match[: LANES * len(woken)].reshape(-1, LANES)[blocks] = rows + self._diagonals[
                blocks, :, slot
            ].repeat(PART, axis=1)
        return spans_of(woken)

    def _bound(
        self, grid: Grid, sketch: Sketch, blocks: np.ndarray, level: float, lengths: int
    ) -> None:
        bounds = new_rectangles(self._ceilings, self._diagonals, self.until, level, lengths)
        for part in np.split(blocks, range(_BLOCKS_PER_CALL, len(blocks), _BLOCKS_PER_CALL)):
            self._checkpoint()
            bound_rectangles(grid, self._matches, sketch, bounds, part)

    def _lowest_usual_level(self, grid: Grid, sketch: Sketch) -> float:
        """0 if too few blocks sleep at any."""
        last = max((grid.rows.size - self.until) // LANES - 1, 0)
        sample, level, trial = np.linspace(0, last, _SAMPLE).astype(np.int64), 0.0, 1.0
        while trial > TIE:
            self._bound(grid, sketch, sample, trial, 1)
            usual = np.sort(self._ceilings[sample])[int((1 - _SHARE_AWAKE) * _SAMPLE)]
            if usual == inf:
                break
            level, trial = trial, _LEVEL_STEP * min(float(usual), trial)
        return level
