"""The second phase: candidates visit the partitions in growing waves, and most drop out early."""

import numpy as np

from ..cpu.dense.visits import Candidates
from . import tasks
from .candidates import CandidateTable, Plan
from .partitions import Extent, Partitions
from .tasks import ScoreSettings

# Keeps the tiles of a stretch short enough for their rounding errors to stay small.
_LONGEST_STRETCH = 2**12


def refine(
    parts: Partitions,
    extents: list[Extent],
    terms: ScoreSettings,
    tables: list[CandidateTable],
    plans: list[Plan],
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
    done, wave = 0, parts.workers
    while done < len(extents) and len(live := np.flatnonzero(bound > floor)):
        groups = {own: live[channel[live] == own] for own in np.unique(channel[live]).tolist()}
        candidates = {
            own: Candidates(*stretches.around(rows), floor[rows], bound[rows], neighbor[rows])
            for own, rows in groups.items()
        }
        for result in parts.map(tasks.refine_candidates, extents[done:][:wave], terms, candidates):
            for rows, (bounds, neighbors) in zip(groups.values(), result, strict=True):
                is_better = (bounds < bound[rows]) | ((neighbors >= 0) & (neighbor[rows] < 0))
                bound[rows[is_better]] = bounds[is_better]
                neighbor[rows[is_better]] = neighbors[is_better]
        done, wave = done + wave, 8 * wave
    windows["exact"] = bound > floor
    bound[windows["exact"] & (neighbor < 0)] = -np.inf  # no match, no score
    for index, (table, plan) in enumerate(zip(tables, plans, strict=True)):
        table.update(plan[0], windows[owner == index])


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
