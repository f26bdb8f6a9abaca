"""The client's table of candidate discords of a Dask array, for one channel at one length.

A partition's own discords bound the scores of all its windows. The table takes in the windows under
the highest of those bounds, and plans which to refine, until no bound that is left can beat the
k-th exact score.
"""

import numpy as np

from ..join import TIE
from .tasks import PartitionDiscords

WINDOW = np.dtype([("start", np.int64), ("bound", float), ("neighbor", np.int64), ("exact", bool)])
Plan = tuple[np.ndarray, np.ndarray]  # windows to refine, and their floors
# Each round enters this many times as many listed discords as the last.
_GROWTH = 4


class CandidateTable:
    """The windows of one channel and length that may still be discords, with their bounds.

    Every other window is under the bound of a listed discord, or of the rest of its partition.
    """

    def __init__(self, length: int, count: int, top_k: int) -> None:
        self.length, self._count, self._top_k = length, count, top_k
        self.windows = np.zeros(0, WINDOW)
        self._listed: dict[int, list[tuple[float, int]]] = {}  # by partition: bound and start
        self._rests: dict[int, float] = {}
        self._opened: set[tuple[int, float]] = set()
        self._batch = top_k
        self.has_matches = False  # whether any window is known to have one

    def note(self, partition: int, listing: PartitionDiscords) -> None:
        self._listed[partition] = list(
            zip(listing.bounds.tolist(), listing.starts.tolist(), strict=True)
        )
        self._rests[partition] = listing.rest
        self.has_matches |= listing.has_matches

    def update(self, chosen: np.ndarray, refined: np.ndarray) -> None:
        self.windows[chosen] = refined
        self.has_matches |= bool((refined["neighbor"] >= 0).any())

    @property
    def last_score(self) -> float:
        """What a window must beat to be among the best exact ones."""
        return self._last_of(self.discords())

    def _last_of(self, best: np.ndarray) -> float:
        return float(best["bound"][-1]) if len(best) == self._top_k else 0.0

    def discords(self) -> np.ndarray:
        """Return the best exact windows: the true discords, once `plan` finds nothing to do."""
        return self.windows[
            self._greedy(np.flatnonzero(self.windows["exact"]), self.length, self._top_k)
        ]

    def plan(self) -> tuple[Plan, list[int]]:
        """Choose the windows to refine next, and the partitions that must list more."""
        best = self._drop_hopeless()
        lowest = self._last_of(best) + TIE
        while True:
            shallow, has_opened = self._open(lowest)
            chosen, floors = self._above_floors(best)
            is_listed = np.isin(self.windows["start"][chosen], [start for start, _ in self._opened])
            # Until there is a last discord to beat, a few leaders go ahead and set the floor.
            is_free = (floors == lowest) & (len(best) < self._top_k)
            most = max(self._top_k, self._batch // _GROWTH**2)
            leaders = self._greedy(chosen[is_free & is_listed], self.length, most)
            is_enough = len(chosen) and len(best) + len(leaders) >= self._top_k
            if is_enough or shallow or not has_opened:
                break
        if is_free.any():
            if not len(leaders):
                leaders = self._greedy(chosen[is_free], self.length, self._batch // _GROWTH)
            return (leaders, np.full(len(leaders), lowest)), shallow
        # The windows around a listed discord are many, so they wait while the floor may yet rise.
        is_urgent = is_listed | (floors > lowest) if is_listed.any() else slice(None)
        return (chosen[is_urgent], floors[is_urgent]), shallow

    def _drop_hopeless(self) -> np.ndarray:
        """Drop the windows that cannot be discords, and return the best exact ones."""
        sure = self._greedy(np.flatnonzero(self.windows["exact"]), 2 * self.length - 1, self._top_k)
        # No discord overlaps two of these, so the last discord scores at least as much as they do.
        least = self.windows["bound"][sure[-1]] if len(sure) == self._top_k else TIE
        self.windows = self.windows[self.windows["bound"] >= least]
        return self.discords()

    def _above_floors(self, best: np.ndarray) -> Plan:
        """Choose the inexact windows that may beat the last discord, or one that they overlap."""
        windows, floors = self.windows, np.full(len(self.windows), self._last_of(best) + TIE)
        for start, bound, *_ in best[::-1].tolist():
            floors[np.abs(windows["start"] - start) < self.length] = bound + TIE
        chosen = np.flatnonzero(~windows["exact"] & (windows["bound"] > floors))
        return chosen, floors[chosen]

    def _open(self, lowest: float) -> tuple[list[int], bool]:
        """Add the windows that overlap the highest listed discords, more of them in each round.

        Returns the partitions whose unlisted windows may reach `lowest`, and whether anything
        waited.
        """
        waiting = [
            (bound, -rank, partition, start)
            for partition, listed in self._listed.items()
            for rank, (bound, start) in enumerate([*listed, (self._rests[partition], -1)])
            if bound > lowest and (start, bound) not in self._opened
        ]
        chosen, self._batch = (
            sorted(waiting, reverse=True)[: self._batch],
            min(_GROWTH * self._batch, 2**20),
        )
        entered = []
        for bound, _, _, start in (entry for entry in chosen if entry[3] >= 0):
            self._opened.add((start, bound))
            starts = np.arange(
                max(start - self.length + 1, 0), min(start + self.length, self._count)
            )
            # On a tie the discord itself leads, and then those nearest to it.
            entered.append((starts[np.argsort(np.abs(starts - start), kind="stable")], bound))
        self._enter(entered)
        return [partition for _, _, partition, start in chosen if start < 0], bool(chosen)

    def _enter(self, groups: list[tuple[np.ndarray, float]]) -> None:
        """Add groups of starts that share a bound, except for those that are here already."""
        if not groups:
            return
        starts, bounds = zip(*groups, strict=True)
        new = np.zeros(sum(map(len, starts)), WINDOW)
        new["start"], new["neighbor"] = np.concatenate(starts), -1
        new["bound"] = np.repeat(bounds, list(map(len, starts)))
        windows = np.concatenate([self.windows, new])
        self.windows = windows[np.sort(np.unique(windows["start"], return_index=True)[1])]

    def _greedy(self, among: np.ndarray, reach: int, most: int) -> np.ndarray:
        starts, picked = self.windows["start"], list[int]()
        among = among[np.argsort(-self.windows["bound"][among], kind="stable")]
        while len(among) and len(picked) < most:
            picked.append(among[0])
            among = among[np.abs(starts[among] - starts[among[0]]) >= reach]
        return np.array(picked, dtype=np.int64)
