"""The best-first search's rounds: one launch finds the leaders, and two more probe them."""

from math import inf

import numpy as np

from ..._parallel.threads import Checkpoint
from ..backend import Pause, Progress, Window, pause_at
from ..join import TIE
from .compiler import MOST_LEADERS, MOST_PROBES, PROBE_ROWS
from .driver import Device
from .launches import BLOCK_WORK, SPREAD_BLOCKS, busy_threads
from .state import COUNTS, FIND, LEADER, REPORT, STANDING, TALLY, Probe, Probes, State, Tournament

_MOST_ANCHORS = 64
_ANCHOR_BYTES = 2**29
# Only rows within this share of the leader's bound borrow; the rest may never matter.
_NEAR_LEADER = 0.8


class Prober:
    """Runner of `Probes.resolve_leaders` on a device's state."""

    def __init__(self, device: Device, state: State, checkpoint: Checkpoint) -> None:
        self._device, self._state, self._checkpoint = device, state, checkpoint
        self.cells = 0
        rows, columns = state.rows.size, state.columns.size
        self._tournament = Tournament(
            heats=device.allocate(rows // device.segment + 1, STANDING),
            tally=device.upload(np.zeros(1, TALLY)),
            report=device.allocate(1 + MOST_PROBES + MOST_LEADERS, LEADER),
            lent=device.allocate(state.slots * rows, np.int32),
            launch_work=device.launch_work,
            block_work=BLOCK_WORK,
        )
        self._finds = device.allocate(MOST_PROBES * SPREAD_BLOCKS * PROBE_ROWS, FIND)
        self._anchors: list[Probe] = []  # the one used last comes last
        self._most_anchors = int(np.clip(_ANCHOR_BYTES // (8 * columns), 1, _MOST_ANCHORS))
        self._slid: dict[int, int] = {}  # by an anchor's memory, the products a column so far
        self._open: list[Window] = []  # the leaders of a report that still holds
        self._verified: list[Window] = []
        self._probed = 0  # the leaders whose exact scores the next report gives
        self._top, self._is_cold = inf, True

    def forget(self, *, is_cold: bool = False) -> None:
        """Drop the last report, as the bounds have changed; if `is_cold`, no matches are left."""
        self._open, self._verified, self._top, self._is_cold = [], [], 0.0, is_cold
        self._probed = 0

    def resolve_leaders(self, wanted: int, floor: float, budget: int) -> Progress:
        taken, limit = list[Window](), self.cells + budget
        while True:
            while not self._open and len(taken) < wanted:
                taken += self._find_leaders(wanted - len(taken), floor if budget else inf)
            if len(taken) == wanted:
                return Progress(taken, Pause.ENOUGH)
            bound = self._open[0].score
            if bound < floor or bound < TIE or self.cells >= limit:
                return pause_at(taken, bound, floor)
            if self._verified:
                verified, self._verified = [(w.score, w.start) for w in self._verified], []
                return Progress(taken, Pause.VERIFIED, verified=verified)
            starts = [leader.start for leader in self._open if leader.score >= floor]
            self._probe(starts)
            self._tournament.starts[: len(starts)] = starts
            # A floor that the last length has set is good enough, and needs no more downloads.
            self._open, self._top, self._probed = [], bound, len(starts)

    def _find_leaders(self, wanted: int, floor: float) -> list[Window]:
        device, state, tournament = self._device, self._state, self._tournament
        tournament.lowest = max(floor, _NEAR_LEADER * self._top) if self._is_cold else floor
        tournament.wanted = min(wanted, MOST_LEADERS)
        tournament.most_open = (
            1 if floor == inf else min(wanted + 5, MOST_PROBES, self._most_anchors)
        )
        tournament.probed = self._probed
        device.copy(tournament.lent, state.match, 4 * state.slots * state.rows.size)
        most = min(
            self._probed + tournament.wanted + tournament.most_open, MOST_PROBES + MOST_LEADERS
        )
        is_early = True
        while is_early:
            device.each(
                "find_leaders", state, self._rows, tournament, cost=1, checkpoint=self._checkpoint
            )
            report = device.download(tournament.report, 1 + most, LEADER)
            overruns, is_early, taken, still_open = report[:1].view(REPORT).item()
        if overruns:
            allow_more_restarts(device, state)
        elif self._probed:
            state.restarts = max(state.restarts // 2, 1)
        leaders = [Window(start, bound, neighbor) for bound, start, neighbor in report[1:].tolist()]
        self._verified, leaders = leaders[: self._probed], leaders[self._probed :]
        self._verified = [] if overruns else self._verified
        self._open, self._probed = leaders[taken : taken + still_open], 0
        return leaders[:taken]

    @property
    def _rows(self) -> int:
        return self._state.rows.size - self._state.length + 1

    def _probe(self, starts: list[int]) -> None:
        device, state = self._device, self._state
        # Leaders are a length apart, so their probes do not overlap.
        height = min(PROBE_ROWS, state.length)
        probes, used = Probes(finds=self._finds, count=len(starts)), list[Probe]()
        for start in starts:
            used.append(probe := self._anchor_for(max(start - height // 2, 0)))
            # The leader need not be in the middle, and each row nearer the anchor saves a step.
            probe.first = max(min(probe.anchor, start - height // 4), start - 3 * height // 4, 0)
            probe.stop = min(probe.first + height, self._rows)
        self._anchors += used
        columns, reach = state.columns.size - state.length + 1, state.length // 4 + 2 * PROBE_ROWS
        work = state.length * (2 + state.restarts) + reach
        busy = int(busy_threads(work, device.segment))
        step = max(device.launch_work // (len(starts) * work), busy)
        for rank in range(state.slots):
            state.rank = rank if state.slots > 1 else -1
            probes.each[: len(used)] = used
            for low in range(-reach, columns + reach, step):
                probes.low, probes.high = low, min(low + step, columns + reach)
                probes.blocks = min(-(-(probes.high - low) // busy), SPREAD_BLOCKS)
                state.busy = busy
                opens, is_last = low == -reach, probes.high == columns + reach
                self._checkpoint()
                device.launch("probe_rows", len(starts) * probes.blocks, state, probes)
                closes = is_last and rank == state.slots - 1
                device.each(
                    "merge_probes",
                    state,
                    self._rows,
                    probes,
                    opens,
                    closes,
                    cost=2 * state.length,
                    checkpoint=self._checkpoint,
                    by_few=True,  # only the columns that this part has met
                )
                if not is_last:
                    device.wait()
            for anchor in used:
                anchor.summed = state.length
        state.rank = -1
        self.cells += state.slots * columns * sum(probe.stop - probe.first for probe in used)

    def _anchor_for(self, row: int) -> Probe:
        """Take out the anchor from which `row` is cheapest to reach, or make one there."""
        length = self._state.length
        usable = [
            (length - anchor.summed + 2 * abs(anchor.anchor - row), index)
            for index, anchor in enumerate(self._anchors)
            if abs(anchor.anchor - row) <= length // 4 and anchor.anchor < self._rows
        ]
        if usable and min(usable)[0] < length:
            anchor = self._anchors.pop(min(usable)[1])
            # Once sliding from it has cost half as much as a new one, it moves.
            self._slid[anchor.sums] += 2 * max(abs(anchor.anchor - row) - PROBE_ROWS // 4, 0)
            if 2 * self._slid[anchor.sums] < length:
                return anchor
            sums = anchor.sums
        elif len(self._slid) < self._most_anchors:
            sums = self._device.allocate(self._state.columns.size, np.float64)
        else:
            sums = self._anchors.pop(0).sums
        self._slid[sums] = 0
        return Probe(anchor=row, sums=sums)


def allow_more_restarts(device: Device, state: State) -> None:
    """Make room for more restarts after blocks have overrun; launches then hold fewer cells."""
    state.restarts *= 4
    device.upload(np.zeros(1, np.uint64), state.counts + COUNTS.fields["overruns"][1])  # type: ignore[index]
