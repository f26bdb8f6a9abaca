"""The CPU back end."""

from collections.abc import Iterator
from math import inf

import numpy as np

from .._search.backend import Checkpoint, Pause, Progress, Window, pause_at
from .._search.discords import Discords
from .._search.join import NEGLIGIBLE, NO_MATCH, TIE, Join
from .._search.tiles import count_cells, count_rows
from .bounds.growth import match_flats
from .bounds.rescore import pair_scores
from .bounds.state import at_length, new_grid, new_matches
from .bounds.windows import grow_windows, measure
from .dense.ahead import adopt, look_ahead
from .dense.spans import span_of
from .dense.sweeps import Sweeper
from .dense.tiles import strips_of
from .plumbing.crew import Crew
from .plumbing.vectors import LANES
from .sparse.hashing import Guesser
from .sparse.probes import STOPPED, VERIFIED
from .sparse.ranges import search_lengths
from .sparse.rows import NO_SPECTRA, new_spectra
from .sparse.shards import Shard, Turn
from .sparse.sleepers import MARGIN, Sleepers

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
    """Implements `Backend` with Numba kernels, on up to `threads` threads."""

    band = LANES
    mirrors = True
    probe_rows = 1

    def __init__(self, join: Join, threads: int, checkpoint: Checkpoint) -> None:
        self.join, self.checkpoint = join, checkpoint
        self.length = self.cells = 0
        self.round_cells = threads * max(1_000_000_000, 512 * len(join.query.values))
        self._crew = crew = Crew(threads, checkpoint)
        self._grid = grid = new_grid(join)
        self._sides = [grid.rows] if join.is_self else [grid.rows, grid.columns]
        self._matches = matches = new_matches(grid.rows.size, join.scoring.n_neighbors)
        count = max(min(threads, grid.rows.size // ROWS_PER_SHARD), 1)
        self._shards = [Shard(grid, matches, index, count) for index in range(count)]
        self._sleepers = Sleepers(matches, crew)
        self._guesser = Guesser(crew, [shard.matches for shard in self._shards])
        self._sweeper = Sweeper(crew)
        self._count = self._longest_probe = 0
        self._is_measured = False
        self._found: list[Window] = []  # this length's discords
        self._ahead: dict[int, np.ndarray] = {}
        self._live = np.zeros(0, dtype=bool)
        self._floor: float | np.ndarray = 0.0

    def close(self) -> None:
        self._crew.close()

    def advance(self, length: int, *, carry: bool = True) -> None:
        grows = self.length > 0 and length - self.length <= _LONGEST_GROWTH
        if length > self._sleepers.until or not (grows and carry):
            self._wake(-inf, restore=grows)
        self._found = []
        if not carry:
            self._matches.match[:] = NO_MATCH
        for step in range(self.length + 1 if grows else length, length + 1):
            self._set_length(step)
            for windows in () if grows else self._sides:
                measure(self._grid, windows, self._crew)
            self._is_measured = not grows
            self._carry(1 - 1 / step if grows else 0.0)
        self._guesser.begin(length, self._grid.columns.size, self.cells)

    def _set_length(self, length: int) -> None:
        self.length, self._count = length, self._grid.rows.size - length + 1
        self._grid = at_length(self._grid, self.join, length)
        self._sweeper.forget_terms()

    def _carry(self, gain: float, blocks: np.ndarray | None = None) -> None:
        self._crew.each(lambda shard: shard.carry(self._grid, gain, blocks), self._shards)

    def _catch_up(self) -> None:
        """For all that read the statistics of every window."""
        for windows in () if self._is_measured else self._sides:
            self.checkpoint()
            grow_windows(self._grid, windows)
        self._is_measured = True

    def set_aside(self, floor: float, coming: np.ndarray) -> None:
        if self._sleepers.until < coming[0] <= self.length + _LONGEST_GROWTH:
            self._follow(self._sleepers.renew(self._grid, floor, coming))

    def _wake(self, score: float, *, restore: bool = True) -> None:
        """Wake the blocks that may reach `score`."""
        if self._sleepers.ceiling > -inf and self._sleepers.ceiling >= score:
            self._follow(self._sleepers.wake(score) & restore)

    def _follow(self, woken: np.ndarray) -> None:
        """Tell the shards what is awake, and give rows that slept their bounds at this length."""
        for shard in self._shards:
            shard.keep_awake(self._sleepers.is_awake)
        if woken.any():
            self._carry(0.0, woken)
            for start, _, _ in self._found:
                self._matches.bound[max(start - self.length + 1, 0) : start + self.length] = -inf

    def rescore(self, starts: np.ndarray, neighbors: np.ndarray) -> np.ndarray:
        return pair_scores(self.join, starts, neighbors, self.length)

    def reset(self) -> None:
        self._wake(-inf, restore=False)
        self._matches.match[:], self._found = NO_MATCH, []
        self._carry(0.0)

    def _equip(self, length: int) -> None:
        """Have the shards ready to probe windows of `length`."""
        if self._longest_probe < length:
            for shard in self._shards:
                shard.equip(NO_SPECTRA)  # freed first, to keep the peak of memory low
            spectra = new_spectra(self._grid.columns, length, self._crew)
            self._longest_probe = spectra.longest
            for shard in self._shards:
                shard.equip(spectra)

    def search_range(self, lengths: np.ndarray, top_k: int) -> Iterator[Discords]:
        shard, found, done = self._shards[0], np.zeros((len(lengths), 2), np.int64), 0
        shard.reserve(len(lengths) * top_k)
        self.advance(int(lengths[0]))
        while done < len(lengths):
            self.checkpoint()
            self._equip(int(lengths[done]))
            state = self._grid, shard.matches, shard.pursuit, shard.awake
            done = search_lengths(*state, top_k, lengths, done, found)
            self._set_length(int(lengths[done - 1]))
        _, _, starts, neighbors, scores = shard.pursuit
        distances = self.join.distance(scores, np.repeat(lengths, top_k))
        for index, (count, rest_is_zero) in enumerate(found.tolist()):
            own = slice(index * top_k, index * top_k + count)
            yield Discords(
                starts[own], neighbors[own], scores[own], distances[own], rest_is_zero > 0
            )

    def pursue_leaders(self, wanted: int, floor: float, budget: int) -> Progress:
        taken, limit, bound = list[Window](), self.cells + budget, self._matches.bound
        if budget:
            self._equip(self.length)
        while len(taken) < wanted:
            self.checkpoint()
            if self._guesser.due <= self.cells < limit:
                self._catch_up()
                self._guesser.guess(self._grid, floor, self.cells)
            left = max(int(min(limit, self._guesser.due)) - self.cells, 0)
            # No probe need bring a row further down than the sleepers may be.
            asleep = max(self._sleepers.ceiling, TIE)
            turns, rival = self._take_turns(wanted - len(taken), max(floor, asleep), asleep, left)
            self.cells += sum(turn.cells for turn in turns)
            last = turns[-1]
            taken, self._found = taken + last.taken, self._found + last.taken
            if verified := [(float(bound[t.leader]), t.leader) for t in turns if t.why == VERIFIED]:
                return Progress(taken, Pause.VERIFIED, verified=verified)
            top = float(bound[last.leader]) if last.leader >= 0 else -inf
            if last.why == STOPPED and top >= rival:
                if self._sleepers.ceiling <= max(top, floor - TIE):
                    return pause_at(taken, max(top, self._sleepers.ceiling), floor)
                self._wake(MARGIN * top)
        return Progress(taken, Pause.ENOUGH)

    def _take_turns(
        self, wanted: int, floor: float, asleep: float, budget: int
    ) -> tuple[list[Turn], float]:
        """The shards all lower their leaders. If none has more to do, the highest takes discords.

        Also returns the bound under which the last turn's leader may not be the leader of all.
        """
        grid, turns = self._grid, []
        if len(self._shards) == 1:
            return [self._shards[0].pursue(grid, wanted, floor, asleep, budget)], -inf
        # About a row each, so that none waits long for another, or for a better floor.
        budget = min(budget, grid.columns.size)
        if budget and len(busy := [shard for shard in self._shards if shard.top >= floor]) > 1:
            turns = self._crew.each(lambda shard: shard.pursue(grid, 0, floor, floor, budget), busy)
            if any(turn.why != STOPPED for turn in turns):
                return turns, inf
        best, second = sorted(self._shards, key=lambda shard: -shard.top)[:2]
        rival = second.top - TIE
        return [*turns, best.pursue(grid, wanted, floor, max(rival, asleep), budget)], rival

    @property
    def is_cramped(self) -> bool:
        slots = self._matches.slots
        return slots > 1 and self.join.shape(self.length)[1] < _ROOM * slots * self.length

    def sweep_cost(self, floor: float) -> float:
        self.nominate(floor)
        strips, columns = self.strips(), self.join.shape(self.length)[1]
        rows = count_rows(strips) + len(strips) * self.length / 2
        # Most candidates die well before the end of their row, but ranking takes all of it.
        passes = 1 if self._matches.slots > 1 else 1 / 4
        return float(passes * rows * columns / (_PROBE_COST * self._crew.threads))

    def look_ahead(self, lengths: np.ndarray) -> None:
        if self._matches.slots > 1:
            return
        self._catch_up()
        span = span_of(lengths, _STRETCH_AHEAD)
        if self.length not in self._ahead and len(span) >= _FEWEST_AHEAD:
            nearest = look_ahead(self._grid, self._matches, span, self._crew)
            self.cells += int(np.prod(self.join.shape(self.length)))
            self._ahead = dict(zip(span.tolist(), nearest.T, strict=True))
        if self.length in self._ahead:
            adopt(self._grid, self._matches, np.ascontiguousarray(self._ahead.pop(self.length)))

    def nominate(self, floor: float | np.ndarray) -> None:
        # Sleepers under the floor stay as they are, but tiles read every window's statistics.
        self._wake(np.min(floor))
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
        self.cells += count_cells(tiles)
        self._sweeper.scan(self._grid, self._matches, tiles)
        self._live &= self._matches.bound[: self._count] >= self._floor

    def rank_candidates(self) -> None:
        if len(strips := self.strips()):
            self.cells += count_rows(strips) * self.join.shape(self.length)[1]
            self._sweeper.rank(self._grid, self._matches, self._live, strips)

    def confirm(self) -> None:
        bound = self._matches.bound[: self._count]
        self._matches.exact[: self._count] |= self._live
        bound[self._live & (bound == inf)] = -inf
        self._sweeper.forget_terms()

    def lonely_window(self) -> int | None:
        """If all windows lie so close together that some have no match, the one in their middle."""
        # Only windows that take part sleep.
        if LANES * np.count_nonzero(~self._sleepers.is_awake) >= 2 * self.length:
            return None
        self._catch_up()
        present = np.flatnonzero(~np.isnan(self._grid.rows.weight[: self._count]))
        is_lonely = len(present) and present[-1] - present[0] < 2 * self.length - 1
        return int(present[0] + present[-1]) // 2 if is_lonely else None

    def exact_scores(self) -> tuple[np.ndarray, np.ndarray]:
        matches, count = self._matches, self._count
        scores = np.where(matches.exact[:count], matches.bound[:count], -inf)
        return scores, matches.match[-matches.stride :][:count].astype(np.int64)
