"""The CPU back end."""

from math import inf

import numpy as np

from .._search.backend import Checkpoint, Leader
from .._search.join import NO_MATCH, Join
from .._search.pd3 import count_cells
from . import growth
from .lanes import LANES
from .leader import BLOCK, build_tournament, find_leader, new_tournament
from .lookahead import adopt, span_of
from .pairs import NEGLIGIBLE, pair_covariance
from .rows import Spectra, absorb
from .shortlists import new_shortlists, remember
from .state import Grid, Matches, new_matches, new_windows
from .sweeps import Sweeper

# Beyond this many points, measuring afresh is cheaper than growing point by point.
_LONGEST_GROWTH = 3
# The cost of a probe in tile cells: for each column of its row, and for the calls around it.
_PROBE_CELLS_PER_COLUMN, _PROBE_CELLS = 20, 400_000


class CpuBackend:
    """Implements `Backend` with Numba kernels; tiles use up to `threads` threads."""

    band = LANES
    mirrors = True

    def __init__(self, join: Join, threads: int, checkpoint: Checkpoint) -> None:
        self.join, self.checkpoint = join, checkpoint
        self.length = self.cells = 0
        self.round_cells = threads * max(1_000_000_000, 512 * len(join.query.values))
        rows = new_windows(join.query)
        columns = rows if join.is_self else new_windows(join.reference)
        self._sides = [rows] if join.is_self else [rows, columns]
        flat = join.scoring.flat
        self._grid = Grid(
            rows,
            columns,
            length=0,
            is_self=join.is_self,
            euclidean=join.euclidean,
            flats_match=flat == "match" and not join.euclidean,
            flats_missing=flat == "ignore",
            centre=join.centre,
            unit=1.0,
        )
        self._count = 0
        self._matches = self._target = new_matches(rows.size, join.scoring.n_neighbors)
        self._tree = new_tournament(rows.size)
        self._tree_is_current = False
        self._shortlists = new_shortlists(columns.size)
        self._spectra: Spectra | None = None
        self._probed = -1
        self._sweeper = Sweeper(threads, checkpoint)
        self._ahead: dict[int, np.ndarray] = {}
        self._live = np.zeros(0, dtype=bool)
        self._floor: float | np.ndarray = 0.0

    def close(self) -> None:
        self._sweeper.close()

    def advance(self, length: int, *, carry: bool = True) -> None:
        matches = self._matches
        if not carry:
            matches.match[:] = NO_MATCH
        elif matches.slots > 1:
            self._drop_crowded_matches(length)
        if self.length and length - self.length <= _LONGEST_GROWTH:
            for step in range(self.length + 1, length + 1):
                self._set_length(step, growth.grow_windows)
                growth.carry_matches(self._grid, matches, 1 - 1 / step)
        else:
            has_matches = carry and self.length > 0
            self._set_length(length, growth.measure_windows)
            if has_matches:
                growth.recompute_covariances(self._grid, matches)
            growth.carry_matches(self._grid, matches, 0.0)
        self._count = self.join.shape(length)[0]
        matches.bound[self._count :] = -inf
        self._start_over()

    def reset(self) -> None:
        self._matches.match[:] = NO_MATCH
        growth.carry_matches(self._grid, self._matches, 0.0)
        self._start_over()

    def _set_length(self, length: int, update: growth.Update) -> None:
        self.length = length
        self._grid = self._grid._replace(length=length, unit=0.5 / (length * self.join.variance))
        for windows in self._sides:
            self.checkpoint()
            update(windows, length)
            growth.weigh_windows(self._grid, windows)
        self._sweeper.forget_terms()

    def _start_over(self) -> None:
        self._matches.exact[:] = 0
        self._tree_is_current, self._probed = False, -1

    def _drop_crowded_matches(self, length: int) -> None:
        slots = self._matches.match.reshape(self._matches.slots, -1)
        for later in range(1, len(slots)):
            crowded = (np.abs(slots[:later] - slots[later]) < 2 * length - 1).any(axis=0)
            slots[later, crowded] = NO_MATCH

    def leader(self) -> Leader:
        matches = self._matches
        if not self._tree_is_current:
            build_tournament(self._tree, matches, matches.stride // BLOCK)
            self._tree_is_current = True
        probed, self._probed = self._probed, -1
        while (i := find_leader(self._grid, matches, self._tree, self._shortlists, probed)) < 0:
            self.checkpoint()
            probed = -1
        neighbor = matches.match[(matches.slots - 1) * matches.stride + i]
        return Leader(i, float(matches.bound[i]), int(neighbor), bool(matches.exact[i]))

    def exclude(self, first: int, stop: int) -> None:
        self._matches.bound[max(first, 0) : stop] = -inf

    def probe(self, start: int, floor: float) -> float:
        grid, matches = self._grid, self._matches
        if self._spectra is None or self._spectra.longest < self.length:
            self._spectra = None  # freed first, to keep the peak of memory low
            self._spectra = Spectra(grid.columns, self.length)
        self._probed = start
        remaining = self._spectra.blocks
        for batch in self._spectra.batches(grid, start):
            self.checkpoint()
            absorb(grid, matches, batch, start)
            self.cells += batch.blocks * batch.hop
            remaining -= batch.blocks
            if remaining and matches.bound[start] < floor:
                return -inf
        scores = self._spectra.scores[: self.join.shape(self.length)[1]]
        if matches.slots > 1:
            self._rank_neighbors(start, scores)
        elif matches.bound[start] >= floor:
            remember(self._shortlists, grid, start, scores)
        matches.exact[start] = 1
        if matches.bound[start] == inf:
            matches.bound[start] = -inf
        return float(matches.bound[start])

    def _rank_neighbors(self, start: int, scores: np.ndarray) -> None:
        """Pick a row's non-overlapping neighbours, nearest first, from all its scores."""
        matches, length = self._matches, self.length
        for at in range(start, len(matches.match), matches.stride):
            j = int(scores.argmin())
            matches.bound[start] = scores[j]
            matches.match[at] = j if scores[j] < inf else NO_MATCH
            matches.covariance[at] = pair_covariance(self._grid, start, j)
            scores[max(j - length + 1, 0) : j + length] = inf

    def probes_per_sweep(self, floor: float) -> float:
        self.nominate(floor)
        strips, columns = self.strips(), self.join.shape(self.length)[1]
        rows = (strips[:, 1] - strips[:, 0]).sum() + len(strips) * self.length / 2
        # Most candidates die well before the end of their row.
        cells = rows * columns / (4 * self._sweeper.threads)
        return float(cells / (_PROBE_CELLS + _PROBE_CELLS_PER_COLUMN * columns / 4))

    def look_ahead(self, lengths: np.ndarray) -> None:
        if self._matches.slots > 1:
            return
        if self.length not in self._ahead and len(span := span_of(lengths)):
            nearest = self._sweeper.look_ahead(self._grid, self._matches, span)
            self.cells += int(np.prod(self.join.shape(self.length)))
            self._ahead = dict(zip(span.tolist(), nearest.T, strict=True))
        if self.length in self._ahead:
            adopt(self._grid, self._matches, np.ascontiguousarray(self._ahead.pop(self.length)))

    def nominate(self, floor: float | np.ndarray) -> None:
        matches, count = self._matches, self._count
        self._floor, self._target = floor, matches
        self._match_flats()
        bound = matches.bound[:count]
        if matches.slots == 1:
            # No match beats a perfect one, and all that remain for a flat window score 1.
            settled = bound < NEGLIGIBLE
            if not self.join.euclidean:
                settled |= (self._grid.rows.weight[:count] == 0) & (bound <= 1)
            matches.exact[:count] |= settled
        self._live = (matches.exact[:count] == 0) & (bound >= floor)
        self._tree_is_current = False

    def _match_flats(self) -> None:
        if self._grid.flats_match and (self._grid.rows.weight[: self._count] == 0).any():
            growth.match_flats(self._grid, self._target)

    def strips(self) -> np.ndarray:
        edges = np.flatnonzero(np.diff(self._live, prepend=False, append=False))
        first, stop = edges[::2], edges[1::2]
        # Sliding over a short gap is cheaper than starting the diagonals again.
        apart = first[1:] - stop[:-1] > self.length // 2 + 16
        return np.column_stack(
            [np.append(first[:1], first[1:][apart]), np.append(stop[:-1][apart], stop[-1:])]
        )

    def scan(self, tiles: np.ndarray) -> None:
        self.cells += count_cells(tiles)
        self._sweeper.scan(self._grid, self._target, tiles)
        if self._target is self._matches:
            self._live &= self._matches.bound[: self._count] >= self._floor

    def begin_rank(self, rank: int) -> None:
        matches, count = self._matches, self._count
        slot = slice(rank * matches.stride, (rank + 1) * matches.stride)
        locked = np.ones_like(matches.exact)
        locked[:count] = ~self._live
        self._target = Matches(
            matches.match[slot],
            matches.covariance[slot],
            matches.bound,
            exact=locked,
            barred=matches.match[: slot.start],
            slots=1,
            barred_slots=rank,
            stride=matches.stride,
        )
        self._target.match[:count][self._live] = NO_MATCH
        matches.bound[:count][self._live] = inf
        self._match_flats()

    def confirm(self) -> None:
        bound = self._matches.bound[: self._count]
        self._matches.exact[: self._count] |= self._live
        bound[self._live & (bound == inf)] = -inf
        self._sweeper.forget_terms()

    def exact_scores(self) -> tuple[np.ndarray, np.ndarray]:
        matches, count = self._matches, self._count
        scores = np.where(matches.exact[:count], matches.bound[:count], -inf)
        return scores, matches.match[-matches.stride :][:count].astype(np.int64)
