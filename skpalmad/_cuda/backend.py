"""The CUDA back end. The series and its bounds stay on the device from length to length."""

from ctypes import c_void_p
from math import inf
from typing import Any

import numpy as np

from .._cpu.bounds.rescore import pair_scores
from .._search.backend import Checkpoint, Pause, Progress, Window, pause_at
from .._search.join import TIE, Join
from .._search.pd3 import settle
from .driver import Device
from .launches import LAUNCH_WORK, MOST_BLOCKS, SPREAD_BLOCKS, plan_launches
from .state import FIND, FORGET, GROW, LEADER, RECOMPUTE, new_state

# Beyond this many points, measuring afresh takes fewer launches than growing point by point.
_LONGEST_GROWTH = 3
# Rows on either side of the leader that a probe takes along: they share its diagonals' start.
_PROBE_REACH = 8


class CudaBackend:
    """Implements `Backend` with the kernels of `cuda_src`."""

    mirrors = False
    round_cells = 16 * LAUNCH_WORK

    def __init__(self, join: Join, ordinal: int, checkpoint: Checkpoint) -> None:
        self.join, self.checkpoint = join, checkpoint
        self.length = self._count = 0
        self._carries = self._probing = self._has_borrowed = False
        self._floors: int | None = None
        self._device = device = Device(ordinal)
        try:
            self.band, size = device.segment, len(join.query.values)
            self._state = new_state(device, join)
            self._lent = device.allocate(self._state.slots * size, np.int32)
            self._strips = device.allocate(2 * self._blocks(size), np.int32)
            self._heats = device.allocate(SPREAD_BLOCKS, LEADER)
            self._winner = device.allocate(1, LEADER)
            self._tiles = device.allocate(4 * MOST_BLOCKS, np.int32)
            self._finds = device.allocate(self.band * MOST_BLOCKS, FIND)
            self._cells = device.upload(np.zeros(1, dtype=np.uint64))
        except BaseException:
            device.close()
            raise

    def close(self) -> None:
        self._device.close()

    @property
    def cells(self) -> int:
        return int(self._device.download(self._cells, 1, np.uint64)[0])

    def _blocks(self, windows: int) -> int:
        return -(-windows // self.band)

    def _each(self, kernel: str, rows: range, *args: Any, cost: int = 1) -> None:
        """Run a thread for each window, in launches of bounded work."""
        step = self.band * max(LAUNCH_WORK // (cost + 16) // self.band, 1)
        for first in range(rows.start, rows.stop, step):
            if first > rows.start:
                self._device.wait()
            self.checkpoint()
            stop = min(first + step, rows.stop)
            self._device.launch(kernel, self._blocks(stop - first), self._state, first, stop, *args)

    def advance(self, length: int, *, carry: bool = True) -> None:
        is_first, self._carries = self.length == 0, carry
        grows = not is_first and length - self.length <= _LONGEST_GROWTH
        state = self._state
        for step in range(self.length + 1 if grows else length, length + 1):
            self.length, self._count = step, self.join.shape(step)[0]
            state.length, state.unit = step, 0.5 / (step * self.join.variance)
            kernel, cost = ("grow_windows", 1) if grows else ("measure_windows", 2 * step)
            for windows in [state.rows] if self.join.is_self else [state.rows, state.columns]:
                self._each(kernel, range(windows.size - step + 1), windows, cost=cost)
            self._carry(FORGET if is_first or not carry else GROW if grows else RECOMPUTE)

    def rescore(self, starts: np.ndarray, neighbors: np.ndarray) -> np.ndarray:
        return pair_scores(self.join, starts, neighbors, self.length)

    def reset(self) -> None:
        self._carry(FORGET)

    def _carry(self, how: int) -> None:
        cost = self._state.slots * (self.length if how == RECOMPUTE else 1)
        self._each("carry_matches", range(self._count), how, cost=cost)
        self._has_borrowed = how == FORGET

    def pursue_leaders(self, wanted: int, floor: float, budget: int) -> Progress:
        taken, limit = list[Window](), self.cells + budget
        while len(taken) < wanted:
            if budget and not self._has_borrowed:
                self._borrow(floor)
            bound, start, neighbor, exact = self._leader()
            if exact and bound >= TIE:
                taken.append(Window(start, bound, neighbor))
                overlapping = start - self.length + 1, start + self.length
                self._each(
                    "exclude", range(max(overlapping[0], 0), min(overlapping[1], self._count))
                )
            elif bound < floor or self.cells >= limit:
                return pause_at(taken, start, bound, floor)
            elif (score := self._probe(start, floor)) >= floor:
                return Progress(taken, Pause.VERIFIED, start, score)
        return Progress(taken, Pause.ENOUGH)

    def _leader(self) -> tuple[float, int, int, int]:
        device, state, heats = self._device, self._state, c_void_p(self._heats)
        blocks = min(self._blocks(self._count), SPREAD_BLOCKS)
        device.launch("find_leader", blocks, state, self._count, c_void_p(), heats)
        device.launch("find_leader", 1, state, blocks, heats, c_void_p(self._winner))
        return device.download(self._winner, 1, LEADER).item()[:4]

    def _borrow(self, floor: float) -> None:
        state, self._has_borrowed = self._state, True
        state.floor = floor
        self._device.copy(self._lent, state.match, 4 * state.slots * state.rows.size)
        cost = 2 * state.slots * self.length * self.length.bit_length()
        self._each("borrow_matches", range(self._count), c_void_p(self._lent), cost=cost)

    def _probe(self, start: int, floor: float) -> float:
        """PD3 on a few rows, with all their chunks under way at once."""
        self._nominate(floor, start - _PROBE_REACH, start + _PROBE_REACH + 1)
        self._probing = True
        settle(self, prunes=True, first_bands=SPREAD_BLOCKS)
        self._probing = self._has_borrowed = False
        return float(self._device.download(self._state.bound, 1, np.float64, start)[0])

    def sweep_cost(self, floor: float) -> float:
        self.nominate(floor)
        strips = self.strips()
        # Most candidates die well before the end of their row.
        return float((strips[:, 1] - strips[:, 0]).sum() * self.join.shape(self.length)[1] / 4)

    def look_ahead(self, lengths: np.ndarray) -> None:
        """Growing single pairs does not suit a GPU; it scans each length."""

    def nominate(self, floor: float | np.ndarray) -> None:
        self._nominate(floor, 0, self._count)

    def _nominate(self, floor: float | np.ndarray, low: int, high: int) -> None:
        if isinstance(floor, np.ndarray):
            if self._floors is None:
                self._floors = self._device.allocate(self._state.rows.size, np.float64)
            self._state.floor, self._state.floors = 0.0, self._device.upload(floor, self._floors)
        else:
            self._state.floor, self._state.floors = floor, None
        self._each("nominate", range(self._count), low, high)

    def strips(self) -> np.ndarray:
        segments = self._blocks(self._count)
        self._device.launch(
            "find_strips", segments, self._state, self._count, c_void_p(self._strips)
        )
        strips = self._device.download(self._strips, 2 * segments, np.int32).reshape(-1, 2)
        return strips[strips[:, 0] < strips[:, 1]].astype(np.int64)

    def scan(self, tiles: np.ndarray) -> None:
        device, state = self._device, self._state
        prunes_columns = self.join.is_self and state.rank < 0 and state.floor > 0
        selects = prunes_columns and (self._probing or tiles[0, 2] > 0)
        kernel = "select_candidates" if selects else "refine_candidates"
        for blocks in plan_launches(tiles, self.length, self.band, spread=self._carries):
            self.checkpoint()
            shared = state, c_void_p(device.upload(blocks, self._tiles)), c_void_p(self._finds)
            device.launch(kernel, len(blocks), *shared, c_void_p(self._cells))
            device.launch("merge_finds", len(blocks), *shared)
            device.wait()
        if selects:
            self._each("conjoin", range(self._count), cost=self.length)

    def begin_rank(self, rank: int) -> None:
        self._state.rank = rank
        self._each("begin_rank", range(self._count))

    def confirm(self) -> None:
        self._state.rank = -1
        self._each("confirm", range(self._count))

    def exact_scores(self) -> tuple[np.ndarray, np.ndarray]:
        state, count, download = self._state, self._count, self._device.download
        exact = download(state.exact, count, np.uint8)
        neighbors = download(state.match, count, np.int32, (state.slots - 1) * state.rows.size)
        scores = np.where(exact, download(state.bound, count, np.float64), -inf)
        return scores, neighbors.astype(np.int64)
