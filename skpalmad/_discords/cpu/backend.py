"""The CPU back end: the state of one search, and the calls of the Numba kernels on it.

The default search is the kernel of `sparse/best_first.py`; this module plans the lengths for each
call of it, and does what the kernel cannot: allocate, prune blocks, and start threads. MERLIN and
the dense searches come in through the methods of `Tiles`, which call the kernels of `dense/`.
"""

from collections.abc import Iterator
from math import inf
from typing import Any, Self

import numpy as np

from ..._jit.vectors import LANES
from ..._parallel.thread_pool import ThreadPool
from ..._parallel.threads import Checkpoint
from ..backend import FAR_APART, FIRST_REVIEW, Discords, Seeds
from ..join import NEGLIGIBLE, NO_MATCH, TIE, Join
from ..pd3 import pd3
from ..tiles import count_cells, count_rows
from .bounds.growth import match_flats
from .bounds.rescore import pair_scores
from .bounds.state import at_length, new_grid, new_matches
from .bounds.windows import grow_windows, measure
from .dense.look_ahead import adopt, look_ahead
from .dense.spans import span_of
from .dense.sweeps import TileScanner
from .dense.tiles import strips_of
from .sparse.best_first import CURSOR, RESTORE, REVIEW, Plan, new_plan
from .sparse.hashing import HashMatcher
from .sparse.probes import probe_rows
from .sparse.pruning import MARGIN, PrunedBlocks
from .sparse.rows import NO_SPECTRA, new_spectra
from .sparse.shards import Shard, search_shards

# Beyond this many points, measuring afresh is cheaper than growing point by point.
_LONGEST_GROWTH = 3
# A cell of a probe costs about as much as this many of a tile.
_PROBE_COST = 8
# Starting a diagonal costs half a length of tile cells, but this many at least: under LANES points
# it is not vectorised.
_LEAST_START_COST = 32
# With fewer rows, waking a thread for a shard takes longer than its work at one length.
ROWS_PER_SHARD = 2**15
# A bound needs its matches two lengths apart. For good ones, each needs this many to choose from.
_ROOM = 4
# A look ahead is worth a pass for this many lengths, up to this multiple of the first.
_FEWEST_AHEAD, _STRETCH_AHEAD = 3, 1.1
# A plan of several lengths has room for this many discords at most.
_MOST_PLANNED = 2**16


class CpuBackend:
    """The `Backend` of Numba kernels, on up to `threads` threads."""

    band = LANES
    mirrors = True

    def __init__(self, join: Join, threads: int, checkpoint: Checkpoint) -> None:
        self.join, self.checkpoint = join, checkpoint
        self.length = self.cells = 0
        self.round_cells = threads * max(1_000_000_000, 512 * len(join.query.values))
        self._pool = pool = ThreadPool(threads, checkpoint)
        self._grid = grid = new_grid(join)
        self._sides = [grid.rows] if join.is_self else [grid.rows, grid.columns]
        self._matches = matches = new_matches(grid.rows.size, join.scoring.n_neighbors)
        count = max(min(threads, grid.rows.size // ROWS_PER_SHARD), 1)
        self._shards = [Shard(grid, matches, index, count) for index in range(count)]
        self._pruned = PrunedBlocks(matches, pool)
        self._hash_matcher = HashMatcher(pool, [shard.matches for shard in self._shards])
        self._tile_scanner = TileScanner(pool)
        self._count = self._longest_probe = 0
        self._is_measured = False
        self._found = np.zeros(0, np.int64)  # the starts of this length's discords
        self._ahead: dict[int, np.ndarray] = {}
        self._live = np.zeros(0, dtype=bool)
        self._floor: float | np.ndarray = 0.0

    def another(self, join: Join) -> Self:
        return type(self)(join, 1, self.checkpoint)

    def close(self) -> None:
        self._pool.close()

    def advance(self, length: int, *, carry: bool = True) -> None:
        grows = self.length > 0 and length - self.length <= _LONGEST_GROWTH
        if length > self._pruned.until or not (grows and carry):
            self._restore(-inf, with_bounds=grows)
        self._found = self._found[:0]
        if not carry:
            self._matches.match[:] = NO_MATCH
        for step in range(self.length + 1 if grows else length, length + 1):
            self._set_length(step)
            for windows in () if grows else self._sides:
                measure(self._grid, windows, self._pool)
            self._is_measured = not grows
            self._carry(1 - 1 / step if grows else 0.0)

    def _set_length(self, length: int) -> None:
        self.length, self._count = length, self._grid.rows.size - length + 1
        self._grid = at_length(self._grid, self.join, length)
        self._tile_scanner.forget_terms()

    def _carry(self, gain: float, blocks: np.ndarray | None = None) -> None:
        self._pool.map(lambda shard: shard.carry(self._grid, gain, blocks), self._shards)

    def _catch_up(self) -> None:
        """Bring the mean and scatter of every window up to the current length."""
        for windows in () if self._is_measured else self._sides:
            self.checkpoint()
            grow_windows(self._grid, windows)
        self._is_measured = True

    def _prune(self, floor: float, coming: np.ndarray) -> None:
        """Prune anew for the `coming` lengths, unless the present pruning still holds for them."""
        if self._pruned.until < coming[0] <= self.length + _LONGEST_GROWTH:
            self._update_shards(self._pruned.prune(self._grid, floor, coming))

    def _restore(self, score: float, *, with_bounds: bool = True) -> None:
        """Restore the pruned blocks that may reach `score`."""
        if self._pruned.upper_bound > -inf and self._pruned.upper_bound >= score:
            self._update_shards(self._pruned.restore(score) & with_bounds)

    def _update_shards(self, restored: np.ndarray) -> None:
        """Tell the shards which blocks are active, and compute the bounds of `restored` blocks."""
        for shard in self._shards:
            shard.keep_active(self._pruned.is_active)
        if restored.any():
            self._carry(0.0, restored)
            for start in self._found.tolist():
                self._matches.bound[max(start - self.length + 1, 0) : start + self.length] = -inf

    def rescore(self, starts: np.ndarray, neighbors: np.ndarray) -> np.ndarray:
        return pair_scores(self.join, starts, neighbors, self.length)

    def reset(self) -> None:
        self._restore(-inf, with_bounds=False)
        self._matches.match[:], self._found = NO_MATCH, self._found[:0]
        self._carry(0.0)

    def known_matches(self) -> np.ndarray:
        return self._matches.match.copy()

    def offer_matches(self, matches: np.ndarray) -> None:
        own = self._matches
        arrays = own.match, own.covariance, own.bound
        before = [array.copy() for array in arrays]
        own.match[:] = matches
        self._carry(0.0)
        # The tree of leaders may then err upwards, as it does wherever a bound has fallen.
        is_worse = own.bound > before[-1]
        for array, earlier in zip(arrays, before, strict=True):
            np.copyto(array, earlier, where=np.tile(is_worse, len(array) // own.stride))

    def _prepare_spectra(self, length: int) -> None:
        """Give the shards the spectra to probe windows of `length`."""
        if self._longest_probe < length:
            for shard in self._shards:
                shard.set_spectra(NO_SPECTRA)  # freed first, to keep the peak of memory low
            spectra = new_spectra(self._grid.columns, length, self._pool)
            self._longest_probe = spectra.longest
            for shard in self._shards:
                shard.set_spectra(spectra)

    def best_first(
        self,
        lengths: np.ndarray,
        top_k: int,
        cuts: np.ndarray | None = None,
        seeds: Seeds | None = None,
        *,
        in_step: bool = False,
    ) -> Iterator[Discords]:
        """See `Backend.best_first`. With `in_step`, it is still at a length when it yields it."""
        cuts, seeds = np.zeros(len(lengths)) if cuts is None else cuts, seeds or {}
        are_close = bool((lengths[1:] < FAR_APART * lengths[:-1]).any())
        for shard in self._shards:
            shard.space = shard.space._replace(keeps_rows=are_close)
        first, at = 0, np.zeros(1, CURSOR)[0]
        while first < len(lengths):
            length = int(lengths[first])
            if first:
                self._prune(max(at["guess"], cuts[first]), lengths[first:])
            self.advance(length)
            if not first:
                self._prune(cuts[0], lengths[:1])
            if seeds.get(length) is not None:
                self.offer_matches(seeds.pop(length))
            if length > self._longest_bounded:  # every window would lead in turn: tiles are quicker
                pd3(self, 0.0)
            else:
                self._prepare_spectra(length)
            most = min(top_k, self._count // length + 1)
            stop = first + (1 if in_step else self._count_planned(lengths[first:], most, seeds))
            review = int(FIRST_REVIEW * max(self.join.shape(length)))
            plan = new_plan(lengths[first:stop], cuts[first:stop], most, review, self.join.variance)
            yield from self._search(plan, at)
            if length in seeds:
                seeds[length] = self.known_matches()
            first = stop

    def _count_planned(self, coming: np.ndarray, top_k: int, seeds: Seeds) -> int:
        """Count the lengths, from the current one on, that the kernel can go through by itself."""
        if len(self._shards) > 1:
            return 1
        next_seeded = min((length for length in seeds if length >= self.length), default=inf)
        longest = min(self._pruned.until, self._longest_probe, self._longest_bounded)
        coming = coming[: _MOST_PLANNED // top_k]
        follows = (coming[1:] <= min(longest, next_seeded - 1)) & (
            np.diff(coming) <= _LONGEST_GROWTH
        )
        return 1 + int(np.append(follows, False).argmin())

    def take_leaders(self, wanted: int) -> Discords:
        most = min(wanted, self._count // self.length + 1)
        plan = new_plan(np.array([self.length]), np.zeros(1), most, 0, self.join.variance)
        return next(self._search(plan, np.zeros(1, CURSOR)[0]))

    def _search(self, plan: Plan, at: Any) -> Iterator[Discords]:
        """Run the kernel through a plan, serve its requests, and yield each length's discords.

        `at` is a `CURSOR`. A plan that allows no probes ends at the first leader that is not exact.
        """
        at["index"], at["probed"], at["review"] = 0, 0, plan.first_review
        while (first := int(at["index"])) < plan.size:
            self.checkpoint()
            at["pruned"] = self._pruned.upper_bound
            why = search_shards(self._shards, self._pool, self._grid, plan, at)
            self.cells += int(at["cells"])
            index = min(int(at["index"]), plan.size - 1)
            if plan.lengths[index] > self.length:
                self._set_length(int(plan.lengths[index]))
                self._is_measured = False
            self._found = plan.starts[index * plan.top_k :][: plan.counts[index]]
            if why == RESTORE:
                self._restore(MARGIN * plan.rests[index])
            elif why == REVIEW and plan.first_review:
                self._review(at, plan.first_review)
            elif why == REVIEW:
                at["index"] = plan.size
            yield from self._discords_of(plan, first, int(at["index"]))

    def _review(self, at: Any, first_review: int) -> None:
        """Try hashed matches, and switch to PD3 once probes have cost as much as it would."""
        floor = float(at["floor"])
        if self._hash_matcher.pays(self._grid):
            self._catch_up()
            self._hash_matcher.guess(self._grid, floor)
        if at["probed"] >= self._sweep_cost(floor):
            pd3(self, floor)
            at["probed"], at["review"] = 0, first_review
        else:
            at["review"] = 2 * at["probed"]

    def _discords_of(self, plan: Plan, first: int, stop: int) -> Iterator[Discords]:
        """Yield the discords of the plan's lengths from `first` to `stop`."""
        starts, neighbors, scores = (
            column.reshape(plan.size, -1)[first:stop]
            for column in (plan.starts, plan.neighbors, plan.scores)
        )
        distances = self.join.distance(scores, plan.lengths[first:stop, None])
        ends = zip(plan.counts[first:stop].tolist(), plan.rests[first:stop].tolist(), strict=True)
        for k, (count, rest) in enumerate(ends):
            own = k, slice(count)
            yield Discords(
                starts[own], neighbors[own], scores[own], distances[own], -inf < rest < TIE
            )

    def resolve_rows(self, rows: np.ndarray, floors: np.ndarray) -> None:
        self._prepare_spectra(self.length)

        def resolve(shard: Shard) -> None:
            index = 0
            while index < len(rows):
                self.checkpoint()
                index = probe_rows(self._grid, shard.matches, shard.space, rows, floors, index)

        self._pool.map(resolve, self._shards)

    @property
    def bounds(self) -> np.ndarray:
        return self._matches.bound[: self._count]

    @property
    def _longest_bounded(self) -> float:
        """The longest length with room for the spaced matches that bound several neighbours."""
        slots = self._matches.slots
        return inf if slots == 1 else (self._grid.columns.size + 1) // (_ROOM * slots + 1)

    def _sweep_cost(self, floor: float) -> float:
        """Estimate how many cells of probing cost as much as PD3 down to `floor`."""
        self.nominate(floor)
        strips, columns = self.strips(), self.join.shape(self.length)[1]
        rows = count_rows(strips) + len(strips) * max(self.length / 2, _LEAST_START_COST)
        # Most candidates die well before the end of their row, but ranking takes all of it.
        passes = 1 if self._matches.slots > 1 else 1 / 4
        # Tiles use every thread, and probes one for each shard.
        speed_up = self._pool.threads / len(self._shards)
        return float(passes * rows * columns / (_PROBE_COST * speed_up))

    def look_ahead(self, lengths: np.ndarray) -> None:
        if self._matches.slots > 1:
            return
        self._catch_up()
        span = span_of(lengths, _STRETCH_AHEAD)
        if self.length not in self._ahead and len(span) >= _FEWEST_AHEAD:
            nearest = look_ahead(self._grid, self._matches, span, self._pool)
            self.cells += int(np.prod(self.join.shape(self.length)))
            self._ahead = dict(zip(span.tolist(), nearest.T, strict=True))
        if self.length in self._ahead:
            adopt(self._grid, self._matches, np.ascontiguousarray(self._ahead.pop(self.length)))

    def nominate(self, floor: float | np.ndarray) -> None:
        # Pruned rows under the floor stay as they are, but tiles read every window's statistics.
        self._restore(np.min(floor))
        self._catch_up()
        matches, count = self._matches, self._count
        self._floor = floor
        if self._grid.flats_match and (self._grid.rows.weight[:count] == 0).any():
            match_flats(self._grid, matches)
        bound = matches.bound[:count]
        if matches.slots == 1:
            # No match beats a perfect one, and all that remain for a flat window score 1.
            settled = bound < NEGLIGIBLE
            if not self.join.euclidean:
                settled |= (self._grid.rows.weight[:count] == 0) & (bound <= 1)
            matches.exact[:count] |= settled
        self._live = (matches.exact[:count] == 0) & (bound >= floor)

    def strips(self) -> np.ndarray:
        return strips_of(self._live, self.length)

    def scan(self, tiles: np.ndarray) -> None:
        if self.length > self._longest_bounded:  # it would drop no candidate
            return
        self.cells += count_cells(tiles)
        self._tile_scanner.scan(self._grid, self._matches, tiles)
        self._live &= self._matches.bound[: self._count] >= self._floor

    def rank_candidates(self) -> None:
        if len(strips := self.strips()):
            self.cells += count_rows(strips) * self.join.shape(self.length)[1]
            self._tile_scanner.rank(self._grid, self._matches, self._live, strips)

    def confirm(self) -> None:
        bound = self._matches.bound[: self._count]
        self._matches.exact[: self._count] |= self._live
        bound[self._live & (bound == inf)] = -inf
        self._tile_scanner.forget_terms()

    def unmatched_window(self) -> int | None:
        """Return the middle window, if all lie so close together that some have no match."""
        # Only windows that take part are pruned.
        if LANES * np.count_nonzero(~self._pruned.is_active) >= 2 * self.length:
            return None
        self._catch_up()
        present = np.flatnonzero(~np.isnan(self._grid.rows.weight[: self._count]))
        is_lonely = len(present) and present[-1] - present[0] < 2 * self.length - 1
        return int(present[0] + present[-1]) // 2 if is_lonely else None

    def exact_scores(self) -> tuple[np.ndarray, np.ndarray]:
        matches, count = self._matches, self._count
        scores = np.where(matches.exact[:count], matches.bound[:count], -inf)
        return scores, matches.match[-matches.stride :][:count].astype(np.int64)
