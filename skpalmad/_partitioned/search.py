"""DRAG's two phases over a Dask array: list each partition's discords, then refine the best."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._cpu.bounds.rescore import measure_pair
from .._cpu.left.refine import Stretch
from .._input import read_values
from .._plan import Settings, choose_lengths
from .._results import Findings, findings_from
from .._run import Execution, Job, progress_bar
from .._search import Discords
from . import tasks
from .ledger import Ledger
from .parts import Parts, Span
from .tasks import Terms

# A worker's thread needs about 100 bytes for each point of a partition.
_MOST_POINTS = 2**20
_MOST_VALUES = 2**23
_FEWEST_PARTITIONS = 16
# Automatic lengths come from this many points at the start.
_HEAD = 2**22
_LONGEST_STRETCH = 2**12


def unsupported(settings: Settings, execution: Execution) -> list[str]:
    """The options in use that only a search in memory has."""
    in_use = {
        "n_neighbors": settings.n_neighbors > 1,
        "views": bool(settings.views),
        "calibration": settings.calibration is not None and not settings.views,
        "algorithm": execution.algorithm != "auto",
        "backend": execution.backend == "cuda",
    }
    return [name for name, is_used in in_use.items() if is_used]


def find_in_parts(x: Any, settings: Settings, execution: Execution) -> Findings:
    if x.ndim not in (1, 2) or x.dtype.kind not in "biufO":
        read_values(np.zeros((1,) * x.ndim, x.dtype))  # raises as for an array in memory
    if np.isnan(x.shape).any():
        x = x.copy().compute_chunk_sizes()
    with progress_bar(None, execution.verbose, "task") as tick:
        parts = Parts(x, tick)
        # Stands in for the channels where only their shape is read.
        shape = np.broadcast_to(0.0, (parts.n_channels, parts.size))
        if settings.length_range is None and parts.size:
            (lengths,) = parts.map(tasks.lengths_for, [(0, min(parts.size, _HEAD))], settings)
        else:
            lengths = choose_lengths(shape, replace(settings, novelty=False))
        found = _Search(parts, lengths, settings).run()
    return findings_from(
        found, Job(shape, None, lengths, settings.tracks, execution), settings.top_k
    )


class _Search:
    def __init__(self, parts: Parts, lengths: np.ndarray, settings: Settings) -> None:
        self._parts, self._top_k, longest = parts, settings.top_k, int(lengths[-1])
        size = max(parts.usual_chunk, parts.size // _FEWEST_PARTITIONS)
        size = max(min(size, _MOST_POINTS, _MOST_VALUES // parts.n_channels), 4 * longest)
        firsts, deviations = range(0, parts.size, size), np.zeros(parts.n_channels)
        self._spans = [(first, min(first + size + longest - 1, parts.size)) for first in firsts]
        if settings.metric == "euclidean":
            apart = [(first, min(first + size, parts.size)) for first in firsts]
            deviations[:] = list(
                map(tasks.deviation_from, np.stack(parts.map(tasks.moments, apart), 1))
            )
        self._terms = Terms(lengths, settings.scoring, deviations)
        self._ledgers = [
            Ledger(length, parts.size - length + 1, settings.top_k)
            for _ in deviations
            for length in lengths.tolist()
        ]
        self._has_matches = np.zeros(len(self._ledgers), dtype=bool)

    def run(self) -> list[list[Discords]]:
        shallow, depths = set(range(len(self._spans))), np.full(len(self._spans), self._top_k + 1)
        while True:
            for depth in np.unique(depths[list(shallow)]).tolist():
                self._list(sorted(p for p in shallow if depths[p] == depth), depth)
            depths[list(shallow)] *= 4
            plans = [ledger.plan() for ledger in self._ledgers]
            shallow = {partition for *_, partitions in plans for partition in partitions}
            if any(len(chosen) for chosen, *_ in plans):
                self._refine(plans)
            elif not shallow:
                return self._discords()

    def _list(self, partitions: list[int], depth: int) -> None:
        spans = [self._spans[partition] for partition in partitions]
        results = self._parts.map(tasks.list_discords, spans, self._terms, depth)
        for partition, listings in zip(partitions, results, strict=True):
            for ledger, listing in zip(self._ledgers, listings, strict=True):
                ledger.note(partition, listing)
            self._has_matches |= [listing.has_matches for listing in listings]

    def _refine(self, plans: list[tuple[np.ndarray, np.ndarray, list[int]]]) -> None:
        """Pass the chosen windows by the partitions in growing waves: most drop out early."""
        owner = np.repeat(np.arange(len(plans)), [len(chosen) for chosen, *_ in plans])
        windows = np.concatenate(
            [ledger.windows[plan[0]] for ledger, plan in zip(self._ledgers, plans, strict=True)]
        )
        floor, bound, neighbor = (
            np.concatenate([plan[1] for plan in plans]),
            windows["bound"],
            windows["neighbor"],
        )
        channel, level = np.divmod(owner, len(self._terms.lengths))
        end = windows["start"] + self._terms.lengths[level]
        groups, spans = self._stretches(channel, end)
        values, done, wave = self._parts.fetch(spans), 0, self._parts.workers
        while done < len(self._spans) and (bound > floor).any():
            live = [
                (k, rows)
                for k, group in enumerate(groups)
                if len(rows := group[bound[group] > floor[group]])
            ]
            stretches = [
                (
                    int(channel[rows[0]]),
                    Stretch(
                        values[k][channel[rows[0]]],
                        spans[k][0],
                        end[rows],
                        level[rows],
                        floor[rows],
                        bound[rows],
                        neighbor[rows],
                    ),
                )
                for k, rows in live
            ]
            for result in self._parts.map(
                tasks.refine_stretches, self._spans[done : done + wave], self._terms, stretches
            ):
                for (_, rows), (bounds, neighbors) in zip(live, result, strict=True):
                    is_better = (bounds < bound[rows]) | ((neighbors >= 0) & (neighbor[rows] < 0))
                    bound[rows[is_better]], neighbor[rows[is_better]] = (
                        bounds[is_better],
                        neighbors[is_better],
                    )
            done, wave = done + wave, 8 * wave
        windows["exact"] = bound > floor
        bound[windows["exact"] & (neighbor < 0)] = -np.inf  # no match, no score
        self._has_matches[owner[neighbor >= 0]] = True
        for index, (ledger, plan) in enumerate(zip(self._ledgers, plans, strict=True)):
            ledger.windows[plan[0]] = windows[owner == index]

    def _stretches(
        self, channel: np.ndarray, end: np.ndarray
    ) -> tuple[list[np.ndarray], list[Span]]:
        """Windows that lie close together, and the rows of the series that they need."""
        order, longest = np.lexsort((end, channel)), int(self._terms.lengths[-1])
        is_apart = (np.diff(end[order]) > longest) | (np.diff(channel[order]) != 0)
        is_apart |= np.diff(end[order] // max(_LONGEST_STRETCH, 4 * longest)) != 0
        groups = np.split(order, np.flatnonzero(is_apart) + 1)
        return groups, [
            (max(int(end[rows[0]]) - longest, 0), int(end[rows[-1]])) for rows in groups
        ]

    def _discords(self) -> list[list[Discords]]:
        best, terms = [ledger.discords() for ledger in self._ledgers], self._terms
        spans = [
            (start, start + ledger.length)
            for ledger, windows in zip(self._ledgers, best, strict=True)
            for start in np.column_stack([windows["start"], windows["neighbor"]]).ravel().tolist()
        ]
        values, found = iter(self._parts.fetch(spans)), []
        for index, windows in enumerate(best):
            channel = index // len(terms.lengths)
            measured = [
                measure_pair(
                    next(values)[channel],
                    next(values)[channel],
                    terms.scoring,
                    terms.deviations[channel],
                )
                for _ in windows
            ]
            scores, distances = np.array(measured).reshape(-1, 2).T
            rest_is_zero = bool(self._has_matches[index]) and len(windows) < self._top_k
            found.append(
                Discords(
                    windows["start"].copy(),
                    windows["neighbor"].copy(),
                    scores,
                    distances,
                    rest_is_zero,
                )
            )
        return [
            found[first : first + len(terms.lengths)]
            for first in range(0, len(found), len(terms.lengths))
        ]
