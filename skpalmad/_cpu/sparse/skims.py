"""Skimming leaders: most find a good enough match through the sketch, and so need no probe."""

from math import inf

from ..bounds.leader import Tournament, refresh, winner
from ..bounds.pairs import covariance_of, may_match, offer_both, score_of
from ..bounds.state import Grid, Matches
from ..bounds.windows import catch_up
from ..plumbing.jit import inlined, kernel
from ..plumbing.vectors import LANES
from .borrowing import borrow, walk_matches
from .probes import ANY_ROW, NO_ROW
from .sketch import LEFT, Sketch, Sketcher, begin_skim, next_column

# Multiply-adds before a pause, in which interrupts are served.
_SLICE = 100_000_000
# A cell of a probe costs about as much as this many of them.
_WORK_PER_CELL = 48
_FEWEST_COLUMNS, _SHORTEST = 16_384, 16
# A sketch serves until the windows have grown by this factor.
_STRETCH = 1.08
# A probe also lowers the bounds of its columns, so skims pay only if few need one after all.
_FIRST_MISSES, _SKIMS_PER_MISS = 8, 8
# A skim ends at this share of the floor, and climbs from a score within this factor of the bound.
_WELL_BELOW, _NEAR = 0.9, 1.2


class Skimmer:
    """Skims before each probe, for as long as that spares most of them."""

    def __init__(self, matches: Matches, tree: Tournament, sketcher: Sketcher) -> None:
        self._matches, self._tree, self._sketcher = matches, tree, sketcher
        self._sketch: Sketch | None = None
        self._until = self._credit = 0

    def gate(self, grid: Grid) -> int:
        """Which rows `pursue` may probe without a skim."""
        if grid.length > self._until:
            self._sketch, self._until = None, int(_STRETCH * grid.length)
            self._credit = _FIRST_MISSES * _SKIMS_PER_MISS
        pays = self._credit > 0 and grid.columns.size >= _FEWEST_COLUMNS
        return NO_ROW if pays and grid.length >= _SHORTEST else ANY_ROW

    def skim(self, grid: Grid, floor: float) -> tuple[int, int]:
        """A row that stays at `floor` or above, or NO_ROW; and the cost, in cells of a probe."""
        self._sketch = self._sketch or self._sketcher.sketch(grid, grid.length)
        row, dropped, work = _skim_leaders(grid, self._matches, self._tree, self._sketch, floor)
        self._credit += dropped
        return row, work // _WORK_PER_CELL

    def note_miss(self) -> None:
        """A probe has found the match that the skim before it did not."""
        self._credit -= _SKIMS_PER_MISS


@kernel
def _skim_leaders(
    grid: Grid, matches: Matches, tree: Tournament, sketch: Sketch, floor: float
) -> tuple[int, int, int]:
    """Go on until a skim fails to drop its row: (that row or NO_ROW, rows dropped, work)."""
    dropped = work = 0
    while work < _SLICE:
        i = winner(tree, matches)
        if i < 0 or matches.exact[i] or matches.bound[i] < floor:
            break
        before = matches.bound[i]
        work += borrow(grid, matches, i)
        is_skimmed = matches.bound[i] == before
        if is_skimmed:
            work += _skim(grid, matches, sketch, i, floor)
        if matches.bound[i] < before:
            work += walk_matches(grid, matches, i)
        refresh(tree, matches, i // LANES)
        if is_skimmed and matches.bound[i] >= floor:
            return i, dropped, work
        dropped += is_skimmed
    return NO_ROW, dropped, work


@inlined
def _skim(grid: Grid, matches: Matches, sketch: Sketch, i: int, floor: float) -> int:
    begin_skim(grid, sketch, i, grid.length, sketch.vectors)
    vectors, tries, is_under = sketch.cursor[LEFT], 0, False
    while matches.bound[i] >= _WELL_BELOW * floor:
        j = next_column(grid, sketch, matches.bound[i])
        if j < 0:
            break
        tries += _climb(grid, matches, i, j)
        if matches.bound[i] < floor and not is_under:
            # A better match lasts for more lengths, and is worth as much work again.
            is_under, done = True, vectors - sketch.cursor[LEFT]
            if done < sketch.cursor[LEFT]:
                vectors, sketch.cursor[LEFT] = 2 * done, done
    return (vectors - sketch.cursor[LEFT]) * LANES * sketch.taps + tries * grid.length


@inlined
def _climb(grid: Grid, matches: Matches, i: int, j: int) -> int:
    """Offer column j and, if it is close to being of use, those beside it that do better."""
    step, best, at, tries = 0, inf, j, 0
    while may_match(grid, i, at + step):
        catch_up(grid, grid.columns, at + step)
        covariance = covariance_of(grid, i, at + step)
        score = score_of(grid, i, at + step, covariance)
        tries += 1
        if score < best and score < _NEAR * matches.bound[i]:
            offer_both(grid, matches, i, at + step, covariance)
            at, best, step = at + step, score, step if step else 1
        elif step == 1 and at == j:
            step = -1
        else:
            break
    return tries
