"""The CPU back end."""

from collections.abc import Callable, Iterator
from math import inf

import numpy as np

from .._search.backend import Checkpoint, Pause, Progress, Window, pause_at
from .._search.discords import Discords
from .._search.join import NEGLIGIBLE, NO_MATCH, TIE, Join
from .._search.tiles import count_cells
from .bounds import growth
from .bounds.leader import new_tournament
from .bounds.pairs import pair_covariance
from .bounds.rescore import pair_scores
from .bounds.state import Grid, Spans, Windows, new_grid, new_matches
from .bounds.windows import grow_windows, measure_windows
from .dense.spans import adopt, span_of
from .dense.threads import Sweeper
from .dense.tiles import strips_of
from .plumbing.vectors import LANES
from .sparse.hashing import Guesser
from .sparse.probes import ROW_COMPLETE, STOPPED, UNSKIMMED, Pursuit, pursue
from .sparse.ranges import new_found, search_lengths
from .sparse.rows import Spectra, new_spectra
from .sparse.shortlists import new_shortlists, remember
from .sparse.sketch import Sketcher
from .sparse.skims import Skimmer
from .sparse.sleepers import MARGIN, Sleepers

# Beyond this many points, measuring afresh is cheaper than growing point by point.
_LONGEST_GROWTH = 3
# A cell of a probe costs about as much as this many of a tile.
_PROBE_COST = 8
_MOST_TAKEN = 256
# A bound needs its matches two lengths apart. For good ones, each needs this many to choose from.
_ROOM = 4


class CpuBackend:
    """Implements `Backend` with Numba kernels; tiles use up to `threads` threads."""

    band = LANES
    mirrors = True
    probe_rows = 1

    def __init__(self, join: Join, threads: int, checkpoint: Checkpoint) -> None:
        self.join, self.checkpoint = join, checkpoint
        self.length = self.cells = 0
        self.round_cells = threads * max(1_000_000_000, 512 * len(join.query.values))
        self._grid = new_grid(join)
        rows, columns = self._grid.rows, self._grid.columns
        self._sides = [rows] if join.is_self else [rows, columns]
        self._count = 0
        self._matches = new_matches(rows.size, join.scoring.n_neighbors)
        self._tree = new_tournament(rows.size)
        self._shortlists = new_shortlists(columns.size, join.scoring.n_neighbors)
        sketcher = Sketcher()
        self._skimmer = Skimmer(self._matches, self._tree, sketcher)
        self._sleepers = Sleepers(self._matches, self._tree, sketcher, checkpoint)
        self._found: list[int] = []  # the starts of this length's discords
        self._is_measured = False
        self._guesser = Guesser(checkpoint)
        self._spectra: Spectra | None = None
        self._taken = np.empty(_MOST_TAKEN, dtype=np.int64), np.empty(_MOST_TAKEN)
        self._sweeper = Sweeper(threads, checkpoint)
        self._ahead: dict[int, np.ndarray] = {}
        self._live = np.zeros(0, dtype=bool)
        self._floor: float | np.ndarray = 0.0

    def close(self) -> None:
        self._sweeper.close()

    def advance(self, length: int, *, carry: bool = True) -> None:
        matches, sleepers = self._matches, self._sleepers
        grows = self.length > 0 and length - self.length <= _LONGEST_GROWTH
        if not grows and sleepers.ceiling > -inf:
            sleepers.wake(-inf)  # all covariances are about to be computed anew
        elif length > sleepers.until or not carry:
            self._wake_all()
        self._found = []
        self._guesser.begin(length, self.join.shape(length)[1], self.cells)
        if not carry:
            matches.match[:] = NO_MATCH
        if grows:
            for step in range(self.length + 1, length + 1):
                self._set_length(step)
                growth.carry_matches(self._grid, matches, self._tree, sleepers.awake, 1 - 1 / step)
        else:
            has_matches = carry and self.length > 0
            self._set_length(length)
            self._measure(measure_windows)
            if has_matches:
                growth.recompute_covariances(self._grid, matches, sleepers.awake)
            growth.carry_matches(self._grid, matches, self._tree, sleepers.awake, 0.0)

    def set_aside(self, floor: float, coming: np.ndarray) -> None:
        if self._sleepers.until < coming[0] <= self.length + _LONGEST_GROWTH:
            self._restore(self._sleepers.renew(self._grid, floor, coming))

    def _restore(self, woken: Spans) -> None:
        """Give rows that slept their covariances and bounds at this length."""
        if woken.size:
            growth.recompute_covariances(self._grid, self._matches, woken)
            growth.carry_matches(self._grid, self._matches, self._tree, woken, 0.0)
            for start in self._found:
                self._matches.bound[max(start - self.length + 1, 0) : start + self.length] = -inf

    def _wake_all(self) -> None:
        if self._sleepers.ceiling > -inf:
            self._restore(self._sleepers.wake(-inf))

    def rescore(self, starts: np.ndarray, neighbors: np.ndarray) -> np.ndarray:
        return pair_scores(self.join, starts, neighbors, self.length)

    def reset(self) -> None:
        self._wake_all()
        self._matches.match[:], self._found = NO_MATCH, []
        growth.carry_matches(self._grid, self._matches, self._tree, self._sleepers.awake, 0.0)

    def _set_length(self, length: int) -> None:
        """A window's statistics follow when a kernel reads them, or with `_measure`."""
        self.length, self._count = length, self.join.shape(length)[0]
        self._grid = self._grid._replace(length=length, unit=self.join.unit(length))
        self._is_measured = False
        self._sweeper.forget_terms()

    def _measure(self, update: Callable[[Grid, Windows], None] = grow_windows) -> None:
        for windows in () if self._is_measured else self._sides:
            self.checkpoint()
            update(self._grid, windows)
        self._is_measured = True

    def _pursuit(self, length: int) -> Pursuit:
        """What `pursue` needs to probe windows of `length`."""
        if self._spectra is None or self._spectra.longest < length:
            self._spectra = None  # freed first, to keep the peak of memory low
            self._spectra = new_spectra(self._grid.columns, length, self.checkpoint)
        return Pursuit(self._tree, self._shortlists, self._spectra, *self._taken)

    def search_range(self, lengths: np.ndarray, top_k: int) -> Iterator[Discords]:
        found, done = new_found(len(lengths), top_k), 0
        self.advance(int(lengths[0]))
        while done < len(lengths):
            self.checkpoint()
            state = self._matches, self._pursuit(int(lengths[done])), self._sleepers.awake
            done = search_lengths(self._grid, *state, self.join.variance, lengths, done, found)
            self._set_length(int(lengths[done - 1]))
        distances = self.join.distance(found.scores, np.repeat(lengths, top_k))
        columns = found.starts, found.neighbors, found.scores, distances
        for index, count in enumerate(found.counts.tolist()):
            starts, neighbors, scores, apart = (c[index * top_k :][:count] for c in columns)
            yield Discords(starts, neighbors, scores, apart, bool(found.rest_is_zero[index]))

    def pursue_leaders(self, wanted: int, floor: float, budget: int) -> Progress:
        matches, taken = self._matches, list[Window]()
        state = self._pursuit(self.length if budget or self._spectra is None else 0)
        neighbors, limit = matches.match[-matches.stride :], self.cells + budget
        skimmed = self._skimmer.gate(self._grid)
        while len(taken) < wanted:
            self.checkpoint()
            if budget and skimmed < 0 and self.cells >= self._guesser.due:
                self._measure()
                self._guesser.guess(self._grid, matches, floor, self.cells)
            left = max(int(min(limit, self._guesser.due)) - self.cells, 1) if budget else 0
            batch, ceiling = min(wanted - len(taken), _MOST_TAKEN), max(self._sleepers.ceiling, TIE)
            why, row, count, cells = pursue(
                self._grid, matches, state, batch, floor, left, ceiling, skimmed
            )
            self.cells += cells
            starts, bounds = (column[:count].tolist() for column in self._taken)
            taken += [Window(i, b, int(neighbors[i])) for i, b in zip(starts, bounds, strict=True)]
            self._found += starts
            if why == ROW_COMPLETE:
                score = self._finish_row(row, state.spectra.scores)
                return Progress(taken, Pause.VERIFIED, row, score)
            if skimmed >= 0 and cells:
                self._skimmer.note_miss()
            skimmed = self._skimmer.gate(self._grid)
            if why == UNSKIMMED:
                skimmed, cells = self._skimmer.skim(self._grid, max(floor, ceiling))
                self.cells += cells
            elif why == STOPPED and not (budget and self._guesser.due <= self.cells < limit):
                bound = float(matches.bound[row]) if row >= 0 else -inf
                if self._sleepers.ceiling <= max(bound, floor - TIE):
                    return pause_at(taken, row, max(bound, self._sleepers.ceiling), floor)
                self._restore(self._sleepers.wake(MARGIN * bound))
            if budget and skimmed < 0 and self.cells >= limit and len(taken) < wanted:
                budget = 0  # what is exact may still be taken
        return Progress(taken, Pause.ENOUGH)

    def _finish_row(self, start: int, scores: np.ndarray) -> float:
        matches, length = self._matches, self.length
        scores = scores[: self.join.shape(length)[1]]
        if np.isnan(scores.min()):
            scores[np.isnan(scores)] = inf
        if self.join.is_self:
            scores[max(start - length + 1, 0) : start + length] = inf
        if matches.slots > 1:
            self._rank_neighbors(start, scores.copy())
        remember(self._shortlists, self._grid, start, scores)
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

    @property
    def is_cramped(self) -> bool:
        slots = self._matches.slots
        return slots > 1 and self.join.shape(self.length)[1] < _ROOM * slots * self.length

    def sweep_cost(self, floor: float) -> float:
        self.nominate(floor)
        strips, columns = self.strips(), self.join.shape(self.length)[1]
        rows = (strips[:, 1] - strips[:, 0]).sum() + len(strips) * self.length / 2
        # Most candidates die well before the end of their row, but ranking takes all of it.
        passes = 1 if self._matches.slots > 1 else 1 / 4
        return float(passes * rows * columns / (_PROBE_COST * self._sweeper.threads))

    def look_ahead(self, lengths: np.ndarray) -> None:
        if self._matches.slots > 1:
            return
        self._measure()
        if self.length not in self._ahead and len(span := span_of(lengths)):
            nearest = self._sweeper.look_ahead(self._grid, self._matches, span)
            self.cells += int(np.prod(self.join.shape(self.length)))
            self._ahead = dict(zip(span.tolist(), nearest.T, strict=True))
        if self.length in self._ahead:
            adopt(self._grid, self._matches, np.ascontiguousarray(self._ahead.pop(self.length)))

    def nominate(self, floor: float | np.ndarray) -> None:
        # Sleepers under the floor stay as they are, but tiles read every window's statistics.
        if self._sleepers.ceiling >= np.min(floor):
            self._restore(self._sleepers.wake(np.min(floor)))
        self._measure()
        matches, count = self._matches, self._count
        self._floor = floor
        if self._grid.flats_match and (self._grid.rows.weight[:count] == 0).any():
            growth.match_flats(self._grid, matches)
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
            self.cells += int(np.diff(strips).sum()) * self.join.shape(self.length)[1]
            self._sweeper.rank(self._grid, self._matches, self._live, strips)

    def confirm(self) -> None:
        bound = self._matches.bound[: self._count]
        self._matches.exact[: self._count] |= self._live
        bound[self._live & (bound == inf)] = -inf
        self._sweeper.forget_terms()

    def lonely_window(self) -> int | None:
        """If all windows lie so close together that some have no match, the one in their middle."""
        if self._sleepers.count >= 2 * self.length:  # only windows that take part sleep
            return None
        self._measure()
        present = np.flatnonzero(~np.isnan(self._grid.rows.weight[: self._count]))
        is_lonely = len(present) and present[-1] - present[0] < 2 * self.length - 1
        return int(present[0] + present[-1]) // 2 if is_lonely else None

    def exact_scores(self) -> tuple[np.ndarray, np.ndarray]:
        matches, count = self._matches, self._count
        scores = np.where(matches.exact[:count], matches.bound[:count], -inf)
        return scores, matches.match[-matches.stride :][:count].astype(np.int64)
