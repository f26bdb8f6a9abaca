"""The CPU back end."""

from collections.abc import Iterator
from math import inf

import numpy as np

from ..._jit.vectors import LANES
from ..._parallel.thread_pool import ThreadPool
from ..._parallel.threads import Checkpoint
from ..backend import Discords, Pause, Progress, Window, pause_at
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
from .sparse.hashing import HashMatcher
from .sparse.probes import STOPPED, VERIFIED
from .sparse.pruning import MARGIN, PrunedBlocks
from .sparse.ranges import search_lengths
from .sparse.rows import NO_SPECTRA, new_spectra
from .sparse.shards import Shard, ShardResult

# Beyond this many points, measuring afresh is cheaper than growing point by point.
_LONGEST_GROWTH = 3
# A cell of a probe costs about as much as this many of a tile.
_PROBE_COST = 8
# With fewer rows, waking a thread for a shard takes longer than its work at one length.
ROWS_PER_SHARD = 2**15
# A bound needs its matches two lengths apart. For good ones, each needs this many to choose from.
_ROOM = 4
# A look ahead is worth a pass for this many lengths, up to this multiple of the first.
_FEWEST_AHEAD, _STRETCH_AHEAD = 3, 1.1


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
        self._found: list[Window] = []  # this length's discords
        self._ahead: dict[int, np.ndarray] = {}
        self._live = np.zeros(0, dtype=bool)
        self._floor: float | np.ndarray = 0.0

    def close(self) -> None:
        self._pool.close()

    def advance(self, length: int, *, carry: bool = True) -> None:
        grows = self.length > 0 and length - self.length <= _LONGEST_GROWTH
        if length > self._pruned.until or not (grows and carry):
            self._restore(-inf, with_bounds=grows)
        self._found = []
        if not carry:
            self._matches.match[:] = NO_MATCH
        for step in range(self.length + 1 if grows else length, length + 1):
            self._set_length(step)
            for windows in () if grows else self._sides:
                measure(self._grid, windows, self._pool)
            self._is_measured = not grows
            self._carry(1 - 1 / step if grows else 0.0)
        self._hash_matcher.begin(length, self._grid.columns.size, self.cells)

    def _set_length(self, length: int) -> None:
        self.length, self._count = length, self._grid.rows.size - length + 1
        self._grid = at_length(self._grid, self.join, length)
        self._tile_scanner.forget_terms()

    def _carry(self, gain: float, blocks: np.ndarray | None = None) -> None:
        self._pool.map(lambda shard: shard.carry(self._grid, gain, blocks), self._shards)

    def _catch_up(self) -> None:
        """Bring the statistics of every window up to this length."""
        for windows in () if self._is_measured else self._sides:
            self.checkpoint()
            grow_windows(self._grid, windows)
        self._is_measured = True

    def expect_floor(self, floor: float, coming: np.ndarray) -> None:
        if self._pruned.until < coming[0] <= self.length + _LONGEST_GROWTH:
            self._update_shards(self._pruned.prune(self._grid, floor, coming))

    def _restore(self, score: float, *, with_bounds: bool = True) -> None:
        """Restore the pruned blocks that may reach `score`."""
        if self._pruned.upper_bound > -inf and self._pruned.upper_bound >= score:
            self._update_shards(self._pruned.restore(score) & with_bounds)

    def _update_shards(self, restored: np.ndarray) -> None:
        """Tell the shards what is active, and give restored rows their bounds at this length."""
        for shard in self._shards:
            shard.keep_active(self._pruned.is_active)
        if restored.any():
            self._carry(0.0, restored)
            for start, _, _ in self._found:
                self._matches.bound[max(start - self.length + 1, 0) : start + self.length] = -inf

    def rescore(self, starts: np.ndarray, neighbors: np.ndarray) -> np.ndarray:
        return pair_scores(self.join, starts, neighbors, self.length)

    def reset(self) -> None:
        self._restore(-inf, with_bounds=False)
        self._matches.match[:], self._found = NO_MATCH, []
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

    def search_range(self, lengths: np.ndarray, top_k: int) -> Iterator[Discords]:
        shard, found, done = self._shards[0], np.zeros((len(lengths), 2), np.int64), 0
        shard.reserve(len(lengths) * top_k)
        self.advance(int(lengths[0]))
        while done < len(lengths):
            self.checkpoint()
            self._prepare_spectra(int(lengths[done]))
            state = self._grid, shard.matches, shard.probe_state, shard.active
            done = search_lengths(*state, top_k, lengths, done, found)
            self._set_length(int(lengths[done - 1]))
        _, _, starts, neighbors, scores = shard.probe_state
        distances = self.join.distance(scores, np.repeat(lengths, top_k))
        for index, (count, rest_is_zero) in enumerate(found.tolist()):
            own = slice(index * top_k, index * top_k + count)
            yield Discords(
                starts[own], neighbors[own], scores[own], distances[own], rest_is_zero > 0
            )

    def take_leaders(self, wanted: int, floor: float) -> tuple[list[Window], float]:
        progress = self.resolve_leaders(wanted, floor, budget=0)
        return progress.discords, progress.bound

    def resolve_leaders(self, wanted: int, floor: float, budget: int) -> Progress:
        if not self._can_bound:  # then every window would lead in turn, and tiles are quicker
            pd3(self, 0.0)
        taken, limit, bound = list[Window](), self.cells + budget, self._matches.bound
        if budget:
            self._prepare_spectra(self.length)
        while len(taken) < wanted:
            self.checkpoint()
            if self._hash_matcher.due <= self.cells < limit:
                self._catch_up()
                self._hash_matcher.guess(self._grid, floor, self.cells)
            left = max(int(min(limit, self._hash_matcher.due)) - self.cells, 0)
            # No probe need bring a row further down than the pruned rows may be.
            pruned_bound = max(self._pruned.upper_bound, TIE)
            results, rival = self._probe_shards(
                wanted - len(taken), max(floor, pruned_bound), pruned_bound, left
            )
            self.cells += sum(result.cells for result in results)
            last = results[-1]
            taken, self._found = taken + last.taken, self._found + last.taken
            if verified := [
                (float(bound[t.leader]), t.leader) for t in results if t.why == VERIFIED
            ]:
                return Progress(taken, Pause.VERIFIED, verified=verified)
            top = float(bound[last.leader]) if last.leader >= 0 else -inf
            if last.why == STOPPED and top >= rival:
                if self._pruned.upper_bound <= max(top, floor - TIE):
                    return pause_at(taken, max(top, self._pruned.upper_bound), floor)
                self._restore(MARGIN * top)
        return Progress(taken, Pause.ENOUGH)

    def resolve_rows(self, rows: np.ndarray, floors: np.ndarray) -> None:
        """Probe each of these rows until its bound is exact or under its floor."""
        self._prepare_spectra(self.length)

        def resolve(shard: Shard) -> None:
            index = 0
            while index < len(rows):
                self.checkpoint()
                index = shard.probe_rows(self._grid, rows, floors, index)

        self._pool.map(resolve, self._shards)

    @property
    def bounds(self) -> np.ndarray:
        """Every window's bound at this length, provided that none is pruned."""
        return self._matches.bound[: self._count]

    def _probe_shards(
        self, wanted: int, floor: float, pruned_bound: float, budget: int
    ) -> tuple[list[ShardResult], float]:
        """Let each shard lower its leader; if none has more to do, the highest takes discords.

        Also returns the bound under which the last turn's leader may not be the leader of all.
        """
        grid, results = self._grid, []
        if len(self._shards) == 1:
            return [self._shards[0].probe_leaders(grid, wanted, floor, pruned_bound, budget)], -inf
        # About a row each, so that none waits long for another, or for a better floor.
        budget = min(budget, grid.columns.size)
        if budget and len(busy := [shard for shard in self._shards if shard.top >= floor]) > 1:
            results = self._pool.map(
                lambda shard: shard.probe_leaders(grid, 0, floor, floor, budget), busy
            )
            if any(result.why != STOPPED for result in results):
                return results, inf
        best, second = sorted(self._shards, key=lambda shard: -shard.top)[:2]
        rival = second.top - TIE
        return [
            *results,
            best.probe_leaders(grid, wanted, floor, max(rival, pruned_bound), budget),
        ], rival

    @property
    def _can_bound(self) -> bool:
        """Whether the series has room for the spaced matches that bound several neighbours."""
        slots = self._matches.slots
        return slots == 1 or self.join.shape(self.length)[1] >= _ROOM * slots * self.length

    def sweep_cost(self, floor: float) -> float:
        self.nominate(floor)
        strips, columns = self.strips(), self.join.shape(self.length)[1]
        rows = count_rows(strips) + len(strips) * self.length / 2
        # Most candidates die well before the end of their row, but ranking takes all of it.
        passes = 1 if self._matches.slots > 1 else 1 / 4
        return float(passes * rows * columns / (_PROBE_COST * self._pool.threads))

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
        if not self._can_bound:  # it would drop no candidate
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
