"""DRAG's second phase for a Dask array: comparing candidates with every partition.

Candidates are sent to a few partitions first, and then to waves of ever more. Most meet a match
under their floor early, and so are not sent on.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..cpu.dense.visits import Candidates
from . import tasks
from .candidates import CandidateTable, Plan
from .chunks import Extent
from .partitions import Partitions
from .tasks import ScoreSettings

# Keeps the tiles of a stretch short enough for their rounding errors to stay small.
_LONGEST_STRETCH = 2**12


def refine(
    parts: Partitions,
    extents: list[Extent],
    terms: ScoreSettings,
    tables: list[CandidateTable],
    plans: Sequence[Plan],
) -> None:
    """Make each planned window exact, or bring it down to its floor."""
    owner = np.repeat(np.arange(len(plans)), [len(chosen) for chosen, *_ in plans])
    windows = np.concatenate(
        [table.windows[plan[0]] for table, plan in zip(tables, plans, strict=True)]
    )
    floor, bound, neighbor = (
        np.concatenate([p[1] for p in plans]),
        windows["bound"],
        windows["neighbor"],
    )
    channel, which = np.divmod(owner, len(terms.lengths))
    stretches = _Stretches(parts, channel, windows["start"], terms.lengths[which])

    def pack(live: np.ndarray) -> tuple[list[np.ndarray], dict[int, Candidates]]:
        groups = {own: live[channel[live] == own] for own in np.unique(channel[live]).tolist()}
        return list(groups.values()), {
            own: Candidates(*stretches.around(rows), floor[rows], bound[rows], neighbor[rows])
            for own, rows in groups.items()
        }

    homes = np.searchsorted([first for first, _ in extents], windows["start"], "right") - 1
    for wave in _waves(homes, len(extents), parts.workers):
        visited, packs = [], []
        for partitions, is_sent in wave:
            if len(live := np.flatnonzero(is_sent & (bound > floor))):
                visited += [extents[partition] for partition in partitions]
                packs += [pack(live)] * len(partitions)
        own = [candidates for _, candidates in packs]
        results = parts.map(tasks.refine_candidates, visited, terms, own=own)
        for (groups, _), result in zip(packs, results, strict=True):
            for rows, (bounds, neighbors) in zip(groups, result, strict=True):
                is_better = (bounds < bound[rows]) | ((neighbors >= 0) & (neighbor[rows] < 0))
                bound[rows[is_better]] = bounds[is_better]
                neighbor[rows[is_better]] = neighbors[is_better]
    windows["exact"] = bound > floor
    bound[windows["exact"] & (neighbor < 0)] = -np.inf  # no match, no score
    for index, (table, plan) in enumerate(zip(tables, plans, strict=True)):
        table.update(plan[0], windows[owner == index])


def _waves(
    homes: np.ndarray, count: int, workers: int
) -> Iterator[list[tuple[Sequence[int], np.ndarray | bool]]]:
    """Yield each wave's partitions, with a mask of the windows that go to them.

    At first a window visits just one, and not its home, where it is known to match badly.
    """
    done = min(max(workers, 2), count)
    first = (homes + 1) % done
    yield [([partition], first == partition) for partition in range(done)]
    wave: list[tuple[Sequence[int], np.ndarray | bool]] = [
        ([partition], first != partition) for partition in range(done)
    ]
    while wave or done < count:
        coming = range(done, min(8 * done, count))
        yield [*wave, (coming, True)] if coming else wave
        wave, done = [], done + len(coming)


class _Stretches:
    """The values of windows, read once for those that lie close together."""

    def __init__(
        self, parts: Partitions, channel: np.ndarray, start: np.ndarray, length: np.ndarray
    ) -> None:
        order, longest = np.lexsort((start, channel)), int(length.max())
        is_apart = (np.diff(start[order]) > longest) | (np.diff(channel[order]) != 0)
        is_apart |= np.diff(start[order] // max(_LONGEST_STRETCH, 4 * longest)) != 0
        heads = np.flatnonzero(np.append(True, is_apart))
        self._start, self._length, self._stretch = start, length, np.zeros(len(start), np.int64)
        self._stretch[order[1:]] = is_apart.cumsum()
        self._first, stop = start[order[heads]], np.maximum.reduceat((start + length)[order], heads)
        values = parts.fetch(list(zip(self._first.tolist(), stop.tolist(), strict=True)))
        self._values = [
            np.append(channels[own], np.nan)
            for channels, own in zip(values, channel[order[heads]], strict=True)
        ]

    def around(self, windows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return the `values`, `row`, `start` and `length` of `Candidates` for some windows."""
        used, which = np.unique(self._stretch[windows], return_inverse=True)
        pieces, start = [self._values[stretch] for stretch in used], self._start[windows]
        shifts = np.cumsum([0, *map(len, pieces)])[:-1] - self._first[used]
        return np.concatenate(pieces), start + shifts[which], start, self._length[windows]
