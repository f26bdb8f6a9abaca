"""The host's part in the best-first search: it starts launches, and reads what they have logged.

The kernel `search_lengths` makes all decisions itself. It pauses when a launch has done its share
of work, or to let the host switch to PD3, and goes on from the `Search` that it has left.
"""

from collections.abc import Callable, Iterator
from ctypes import c_void_p, sizeof
from math import inf
from typing import NamedTuple

import numpy as np

from ..._parallel.threads import Checkpoint
from . import launches
from .compiler import MOST_PROBES, PROBE_BLOCKS, PROBE_ROWS
from .driver import Device
from .state import (
    ANCHOR,
    FIND,
    FINISHED,
    LEADER,
    REVIEW,
    RUNNING,
    STANDING,
    Plan,
    Probes,
    Search,
    State,
    Step,
    StepKind,
)

_MOST_ANCHORS, _ANCHOR_BYTES = 64, 2**29
_LOG_SIZE = 4096
# One thread keeps the list of verified windows, so a search for more discords goes without it.
_MOST_VERIFIED = 1024
# In cells: the microseconds between two steps, at the rate that `LAUNCH_WORK` assumes.
_LEAST_STEP_WORK = 2**16


class Outcome(NamedTuple):
    """One length's discords, as `LEADER`s, and the bound of the rest, or -inf."""

    discords: np.ndarray
    rest: float


class DeviceSearch:
    """Runner of the kernel `search_lengths` on a device's state."""

    def __init__(self, device: Device, state: State, unit: float, checkpoint: Checkpoint) -> None:
        self._device, self._state, self._checkpoint = device, state, checkpoint
        rows = state.rows.size
        self._plan = Plan(
            log=device.allocate(_LOG_SIZE, LEADER),
            verified=device.allocate(_MOST_VERIFIED, LEADER),
            heats=device.allocate(rows // device.segment + 1, STANDING),
            lent=device.allocate(state.slots * rows, np.int32),
            unit_at_length_one=unit,
            step_work=device.launch_work // 2,
            block_work=launches.BLOCK_WORK,
            least_step_work=_LEAST_STEP_WORK,
            log_size=_LOG_SIZE,
            most_verified=_MOST_VERIFIED,
        )
        self._address = device.allocate(sizeof(Search), np.uint8)
        self._search = Search(step=Step(busy=1, turns=1, rank=-1, restarts=1))

    @property
    def cells(self) -> int:
        """The pairs that probes have evaluated."""
        return self._search.cells

    @property
    def steps_and_items(self) -> tuple[int, int]:
        """The steps so far, each of which ends with one block's decisions, and their items."""
        return self._search.steps, self._search.items

    def take_leaders(self, wanted: int) -> Outcome:
        """Take up to `wanted` discords at the state's length, while the leader is exact."""
        search = self._search
        self._plan.length_count, self._plan.top_k = 0, wanted
        search.cut = search.floor = inf
        (outcome,) = self._run(StepKind.RESUME, lambda floor, cells: False)
        return outcome

    def best_first(
        self,
        lengths: np.ndarray,
        top_k: int,
        cuts: np.ndarray,
        sweep: Callable[[float, int], bool],
    ) -> Iterator[Outcome]:
        """Search each length. `sweep(floor, cells probed)` may run PD3, and says if it did."""
        device, plan, columns = self._device, self._plan, self._state.columns.size
        plan.lengths = device.upload(lengths.astype(np.int32))
        plan.cuts = device.upload(cuts.astype(float))
        plan.length_count, plan.top_k = len(lengths), min(top_k, self._state.rows.size)
        if not self._search.probes.anchor_count:
            count = int(np.clip(_ANCHOR_BYTES // (8 * columns), 1, _MOST_ANCHORS))
            self._search.probes = Probes(
                anchors=device.upload(np.zeros(count, ANCHOR)),
                sums=device.allocate(count * columns, np.float64),
                finds=device.allocate(MOST_PROBES * PROBE_BLOCKS * PROBE_ROWS, FIND),
                anchor_count=count,
            )
        return self._run(StepKind.NEXT_LENGTH, sweep)

    def _run(self, first: int, sweep: Callable[[float, int], bool]) -> Iterator[Outcome]:
        search, pending = self._search, np.zeros(0, LEADER)
        search.step.kind, search.step.items, search.step.length = first, 1, self._state.length
        search.index, search.taken, search.pause = -1, 0, RUNNING
        while search.pause != FINISHED:
            if search.pause == REVIEW:
                search.step.kind, search.step.items = StepKind.RESUME, 1
                if sweep(search.floor, search.spent):
                    search.is_cold = search.spent = 0
                else:
                    search.review = 2 * search.spent
            pending = np.concatenate([pending, self._launch()])
            *finished, pending = np.split(pending, np.flatnonzero(pending["start"] < 0) + 1)
            yield from (Outcome(entries[:-1], float(entries[-1]["bound"])) for entries in finished)

    def _launch(self) -> np.ndarray:
        """Run the search until it pauses, and return what it has logged."""
        device, search, state = self._device, self._search, self._state
        self._checkpoint()
        search.unclaimed = search.unfinished = search.step.items
        search.pause, search.logged, search.work = RUNNING, 0, 0
        as_bytes = np.frombuffer(memoryview(search), np.uint8)
        device.upload(as_bytes, self._address)
        device.launch(
            "search_lengths", device.processors, state, self._plan, c_void_p(self._address)
        )
        as_bytes[:] = device.download(self._address, len(as_bytes), np.uint8)
        state.length = search.step.length
        state.unit = self._plan.unit_at_length_one / state.length
        if not search.logged:
            return np.zeros(0, LEADER)
        return device.download(self._plan.log, search.logged, LEADER)
