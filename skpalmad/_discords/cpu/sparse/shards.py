"""The rows of one length, dealt out so that each thread writes only to its own."""

from math import inf
from typing import NamedTuple

import numpy as np

from ...backend import Window
from ...join import NO_MATCH
from ..bounds.growth import carry_matches
from ..bounds.pairs import pair_covariance
from ..bounds.state import Grid, Matches, owning, runs_of
from .probes import VERIFIED, ProbeState, probe_leaders, probe_rows
from .rows import NO_SPECTRA, Spectra, with_own_scratch
from .shortlists import new_shortlists, remember
from .spacing import lend_spaced_matches

_MOST_TAKEN = 256
# Stripes for each thread: several even out the work, and matches pass only within one.
_STRIPES = 4


class ShardResult(NamedTuple):
    """What one call of `probe_leaders` did."""

    why: int
    leader: int
    taken: list[Window]
    cells: int


class Shard:
    """One thread's share of the rows.

    No shard reads the matches of another, so what it finds does not depend on timing.
    """

    def __init__(self, grid: Grid, matches: Matches, index: int, count: int) -> None:
        blocks = len(matches.owned)
        self._owned = np.arange(blocks) * (_STRIPES * count) // blocks % count == index
        self.matches, self.active = owning(matches, self._owned), runs_of(self._owned)
        shortlists = new_shortlists(grid.columns.size, matches.slots)
        self.probe_state = ProbeState(shortlists, NO_SPECTRA, *_room_for(_MOST_TAKEN))

    @property
    def top(self) -> float:
        """An upper bound on the bound of its leader."""
        return self.matches.tree[1]

    def set_spectra(self, spectra: Spectra) -> None:
        self.probe_state = self.probe_state._replace(spectra=with_own_scratch(spectra))

    def reserve(self, discords: int) -> None:
        self.probe_state = ProbeState(
            self.probe_state.shortlists, self.probe_state.spectra, *_room_for(discords)
        )

    def keep_active(self, blocks: np.ndarray) -> None:
        self.active = runs_of(blocks & self._owned)
        self.matches.tree[self.matches.leaves :][: len(blocks)][~blocks] = -inf

    def carry(self, grid: Grid, gain: float, blocks: np.ndarray | None = None) -> None:
        rows = self.active if blocks is None else runs_of(blocks & self._owned)
        carry_matches(grid, self.matches, rows, gain)

    def probe_leaders(
        self, grid: Grid, wanted: int, floor: float, rival: float, budget: int
    ) -> ShardResult:
        probe_state, wanted = self.probe_state, min(wanted, _MOST_TAKEN)
        why, leader, count, cells = probe_leaders(
            grid, self.matches, probe_state, 0, wanted, floor, rival, budget
        )
        if why == VERIFIED:
            self._finish_row(grid, leader)
        columns = probe_state.starts, probe_state.scores, probe_state.neighbors
        taken = list(map(Window, *[column[:count].tolist() for column in columns])) if count else []
        return ShardResult(why, leader, taken, cells)

    def probe_rows(self, grid: Grid, rows: np.ndarray, floors: np.ndarray, index: int) -> int:
        why, index = probe_rows(grid, self.matches, self.probe_state, rows, floors, index)
        if why == VERIFIED:
            self._finish_row(grid, int(rows[index]))
        return index

    def _finish_row(self, grid: Grid, start: int) -> None:
        matches, length = self.matches, grid.length
        scores = self.probe_state.spectra.scores[: grid.columns.size - length + 1]
        if np.isnan(scores.min()):
            scores[np.isnan(scores)] = inf
        if grid.is_aligned:
            scores[max(start - length + 1, 0) : start + length] = inf
        if grid.several:
            bound = matches.bound[start]
            self._pick_neighbors(grid, start, scores.copy())
            if matches.bound[start] < bound:
                lend_spaced_matches(grid, matches, start, scores, bound)
        remember(self.probe_state.shortlists, grid, start, scores)
        if matches.bound[start] == inf:  # it has too few matches
            matches.bound[start] = -inf

    def _pick_neighbors(self, grid: Grid, start: int, scores: np.ndarray) -> None:
        """Pick a row's non-overlapping neighbours, nearest first, from all its scores."""
        matches = self.matches
        for at in range(start, len(matches.match), matches.stride):
            j = int(scores.argmin())
            matches.bound[start] = scores[j]
            matches.match[at] = j if scores[j] < inf else NO_MATCH
            matches.covariance[at] = pair_covariance(grid, start, j)
            scores[max(j - grid.length + 1, 0) : j + grid.length] = inf


def _room_for(discords: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return np.zeros(discords, np.int64), np.zeros(discords, np.int64), np.zeros(discords)
