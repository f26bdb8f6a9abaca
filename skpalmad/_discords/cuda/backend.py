"""The CUDA back end: the `Backend` methods as launches of the kernels in `cuda_src`.

The series and its bounds stay on the device from length to length. Work is cut into launches of
bounded size, so that Ctrl-C is served. This code has run only on a stand-in for the driver.
"""

from collections.abc import Iterator
from ctypes import c_double, c_void_p
from math import inf
from typing import Any, Self

import numpy as np

from ..._parallel.threads import Checkpoint
from ..backend import Discords, Seeds
from ..cpu.bounds.rescore import pair_scores
from ..join import TIE, Join
from ..pd3 import meet_all, pd3
from ..tiles import count_rows, cut_tiles
from .compiler import LONGEST_GROWTH, tile_threads
from .driver import Device
from .launches import LAUNCH_WORK, MOST_BLOCKS, plan_launches
from .search import DeviceSearch
from .state import COUNTS, FIND, FORGET, GROW, RECOMPUTE, new_state

# The keys by which a column learns of its match rank scores only up to 2.
_HIGHEST_MIRRORED = 1.999
_OVERRUNS_AT = COUNTS.fields["overruns"][1]  # type: ignore[index]


class CudaBackend:
    """The `Backend` of the kernels in `cuda_src`."""

    round_cells = 16 * LAUNCH_WORK

    def __init__(self, join: Join, ordinal: int, checkpoint: Checkpoint) -> None:
        self.join, self.checkpoint, self._ordinal = join, checkpoint, ordinal
        self.mirrors = not join.euclidean or join.scoring.n_neighbors == 1
        self._tile_cells = 0
        self._carries = False
        self._floors: int | None = None
        self._device = device = Device(ordinal)
        try:
            self.band, size = device.segment, len(join.query.values)
            self._state = new_state(device, join)
            self._search = DeviceSearch(device, self._state, join.unit(1), checkpoint)
            self._strips = device.allocate(2 * self._blocks(size), np.int32)
            self._tiles = device.allocate(4 * MOST_BLOCKS, np.int32)
            self._finds = device.allocate(self.band * MOST_BLOCKS, FIND)
        except BaseException:
            device.close()
            raise

    def another(self, join: Join) -> Self:
        return type(self)(join, self._ordinal, self.checkpoint)

    def close(self) -> None:
        self._device.close()

    @property
    def length(self) -> int:
        return self._state.length

    @property
    def _count(self) -> int:
        return self.join.shape(self.length)[0]

    @property
    def cells(self) -> int:
        """The pairs evaluated in tiles and probes so far."""
        return self._tile_cells + self._search.cells

    @property
    def launches(self) -> int:
        return self._device.launches

    def counts(self) -> np.void:
        """Download the work that the kernels have counted so far, as in `COUNTS`."""
        return self._device.download(self._state.counts, 1, COUNTS)[0]

    def _blocks(self, windows: int) -> int:
        return -(-windows // self.band)

    def _each(self, kernel: str, count: int, *args: Any, cost: int = 1) -> None:
        self._device.each(kernel, self._state, count, *args, cost=cost, checkpoint=self.checkpoint)

    def advance(self, length: int, *, carry: bool = True) -> None:
        is_first, self._carries = self.length == 0, carry
        grows = not is_first and length - self.length <= LONGEST_GROWTH
        state = self._state
        for step in range(self.length + 1 if grows else length, length + 1):
            state.length, state.unit = step, self.join.unit(step)
            cost = 1 if grows else 2 * step
            for windows in [state.rows] if self.join.is_self else [state.rows, state.columns]:
                self._each("update_windows", windows.size - step + 1, windows, grows, cost=cost)
            self._carry(FORGET if is_first or not carry else GROW if grows else RECOMPUTE)

    def rescore(self, starts: np.ndarray, neighbors: np.ndarray) -> np.ndarray:
        return pair_scores(self.join, starts, neighbors, self.length)

    def reset(self) -> None:
        self._carry(FORGET)

    def _carry(self, how: int) -> None:
        cost = self._state.slots * (self.length if how == RECOMPUTE else 1)
        self._each("carry_matches", self._count, how, cost=cost)

    @property
    def bounds(self) -> np.ndarray:
        return self._device.download(self._state.bound, self._count, np.float64)

    def known_matches(self) -> np.ndarray:
        state = self._state
        return self._device.download(state.match, state.slots * state.rows.size, np.int32)

    def offer_matches(self, matches: np.ndarray) -> None:
        own, before = self.known_matches().reshape(self._state.slots, -1), self.bounds
        self._device.upload(matches, self._state.match)
        self._carry(RECOMPUTE)
        better = np.flatnonzero(self.bounds <= before)
        own[:, better] = matches.reshape(own.shape)[:, better]
        self._device.upload(own, self._state.match)
        self._carry(RECOMPUTE)

    def resolve_rows(self, rows: np.ndarray, floors: np.ndarray) -> None:
        if len(rows):
            by_window = np.full(self._count, inf)
            by_window[rows] = floors
            pd3(self, by_window)

    def take_leaders(self, wanted: int) -> Discords:
        found, rest = self._search.take_leaders(wanted)
        return self._rescored(found, self.length, rest)

    def best_first(
        self,
        lengths: np.ndarray,
        top_k: int,
        cuts: np.ndarray | None = None,
        seeds: Seeds | None = None,
    ) -> Iterator[Discords]:
        self._carries, cuts = True, np.zeros(len(lengths)) if cuts is None else cuts
        outcomes = self._search.best_first(lengths, top_k, cuts, self._sweep_if_cheaper)
        for (found, rest), length in zip(outcomes, lengths.tolist(), strict=True):
            yield self._rescored(found, length, rest)

    def _rescored(self, found: np.ndarray, length: int, rest: float) -> Discords:
        starts, neighbors = found["start"].astype(np.int64), found["neighbor"].astype(np.int64)
        scores = pair_scores(self.join, starts, neighbors, length)
        distances = self.join.distance(scores, length)
        return Discords(starts, neighbors, scores, distances, -inf < rest < TIE)

    def _sweep_if_cheaper(self, floor: float, probed: int) -> bool:
        """Run PD3 down to `floor`, if that should take fewer cells than were `probed` so far."""
        self.nominate(floor)
        # Most candidates die well before the end of their row.
        is_cheaper = probed >= count_rows(self.strips()) * self.join.shape(self.length)[1] / 4
        if is_cheaper:
            pd3(self, floor)
        return is_cheaper

    def look_ahead(self, lengths: np.ndarray) -> None:
        """Score all windows in one pass, since growing single pairs does not suit a GPU."""
        if self.join.is_self and self.mirrors:
            pd3(self, 0.0)

    def nominate(self, floor: float | np.ndarray) -> None:
        self._state.prunes = bool(np.max(floor) > 0)
        if isinstance(floor, np.ndarray):
            if self._floors is None:
                self._floors = self._device.allocate(self._state.rows.size, np.float64)
            self._state.floor, self._state.floors = 0.0, self._device.upload(floor, self._floors)
        else:
            self._state.floor, self._state.floors = floor, None
        self._each("nominate", self._count)

    def strips(self) -> np.ndarray:
        segments = self._blocks(self._count)
        self._device.launch(
            "find_strips", segments, self._state, self._count, c_void_p(self._strips)
        )
        strips = self._device.download(self._strips, 2 * segments, np.int32).reshape(-1, 2)
        return strips[strips[:, 0] < strips[:, 1]].astype(np.int64)

    def scan(self, tiles: np.ndarray) -> None:
        device, state = self._device, self._state
        selects = self.join.is_self and tiles[0, 2] > 0
        kernel = "select_candidates" if selects else "refine_candidates"
        tiles = cut_tiles(tiles, 0, np.full(len(tiles), self.band))
        tiles[:, 2] = np.maximum(tiles[:, 2], 1 - tiles[:, 1])
        tiles[:, 3] = np.minimum(tiles[:, 3], self.join.shape(self.length)[1] - tiles[:, 0])
        tiles = tiles[tiles[:, 2] < tiles[:, 3]]
        state.restarts = 1  # only the blocks that overrun are given more
        while len(tiles):
            start_cost, left_over = self.length * (1 + state.restarts), [tiles[:0]]
            for blocks in plan_launches(
                tiles, start_cost, self.band, self._carries, device.launch_work
            ):
                self.checkpoint()
                shared = state, c_void_p(device.upload(blocks, self._tiles)), c_void_p(self._finds)
                device.launch(kernel, len(blocks), *shared, threads=tile_threads(self.band))
                device.launch("merge_finds", len(blocks), *shared)
                counts = self.counts()
                self._tile_cells = int(counts["cells"])
                if counts["overruns"]:
                    blocks = device.download(self._tiles, blocks.size, np.int32).reshape(-1, 4)
                    left_over.append(blocks[blocks[:, 2] < blocks[:, 3]])
            if len(tiles := np.concatenate(left_over)):
                state.restarts *= 4  # launches then hold fewer cells
                device.upload(np.zeros(1, np.uint64), state.counts + _OVERRUNS_AT)
        state.restarts = 1
        if selects:
            self._each("conjoin", self._count, cost=self.length)

    def rank_candidates(self) -> None:
        for rank in range(self._state.slots):
            self._state.rank, self._state.prunes = rank, False
            self._each("begin_rank", self._count)
            meet_all(self)

    def confirm(self) -> None:
        state = self._state
        is_capped = self.join.euclidean and self.join.is_self and self.mirrors and not state.prunes
        state.rank = -1
        self._each("confirm", self._count, c_double(_HIGHEST_MIRRORED if is_capped else inf))
        if is_capped:
            pd3(self, _HIGHEST_MIRRORED)

    def exact_scores(self) -> tuple[np.ndarray, np.ndarray]:
        state, count, download = self._state, self._count, self._device.download
        exact = download(state.exact, count, np.uint8)
        neighbors = download(state.match, count, np.int32, (state.slots - 1) * state.rows.size)
        scores = np.where(exact, download(state.bound, count, np.float64), -inf)
        return scores, neighbors.astype(np.int64)
