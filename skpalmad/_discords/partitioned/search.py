"""DRAG's two phases over a Dask array: list each partition's discords, then refine the best.

Each partition is searched against itself, which bounds the scores of its windows from above. The
client keeps only the leading candidates, so no process ever holds the whole series.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._input.recording import ALL_MISSING, read_values
from ..._parallel.progress import progress_bar
from ..._parameters import Execution, Settings
from ..backend import Discords
from ..cpu.bounds.rescore import measure_pair
from ..heatmap import DiscordResult
from ..lengths import choose_lengths
from ..run.job import Job
from ..search import result_from
from ..views import Views
from . import tasks
from .candidates import CandidateTable
from .partitions import Partitions
from .refinement import refine
from .tasks import ScoreSettings

# A worker's thread needs about 100 bytes for each point of a partition.
_MOST_POINTS = 2**20
_MOST_VALUES = 2**23
# In multiples of the discords wanted: listing more costs far less than listing again.
_FIRST_DEPTH = 2
# Automatic lengths come from this many points at the start.
_HEAD = 2**22
# The points, and the windows for each discord, from which the first cuts are guessed.
_SAMPLE, _SAMPLED_WINDOWS, _STANDS_OUT = 2**15, 16, 1.5


def unsupported(settings: Settings, execution: Execution) -> list[str]:
    """List the options in use that only a search in memory has."""
    in_use = {
        "n_neighbors": settings.n_neighbors > 1,
        "views": bool(settings.views),
        "calibration": settings.calibration is not None and not settings.views,
        "algorithm": execution.algorithm != "auto",
        "backend": execution.backend == "cuda",
    }
    return [name for name, is_used in in_use.items() if is_used]


def find_in_parts(x: Any, settings: Settings, execution: Execution) -> DiscordResult:
    """Find the top discords of a Dask array by DRAG's two phases (Algorithm 2)."""
    if x.ndim not in (1, 2) or x.dtype.kind not in "biufO":
        read_values(np.zeros((1,) * x.ndim, x.dtype))  # raises as for an array in memory
    if np.isnan(x.shape).any():
        x = x.copy().compute_chunk_sizes()
    with progress_bar(None, execution.verbose, "task") as tick:
        parts = Partitions(x, tick)
        # Stands in for the channels where only their shape is read.
        shape = np.broadcast_to(0.0, (parts.n_channels, parts.size))
        if settings.length_range is None and parts.size:
            (lengths,) = parts.map(tasks.lengths_for, [(0, min(parts.size, _HEAD))], settings)
        else:
            lengths = choose_lengths(shape, replace(settings, may_be_short=False))
        found = _Search(parts, lengths, settings).run()
    return result_from(
        found, Job(shape, None, lengths, Views.from_settings(settings), execution), settings.top_k
    )


def partition_size(parts: Partitions) -> int:
    """Choose as many whole chunks as a worker can search: the more, the fewer candidates remain."""
    most, chunk = min(_MOST_POINTS, _MOST_VALUES // parts.n_channels), max(parts.usual_chunk, 1)
    return most if parts.size <= most else most // chunk * chunk or most


class _Search:
    def __init__(self, parts: Partitions, lengths: np.ndarray, settings: Settings) -> None:
        self._parts, self._top_k, longest = parts, settings.top_k, int(lengths[-1])
        size = max(partition_size(parts), 4 * longest)
        firsts, deviations = range(0, parts.size, size), np.zeros(parts.n_channels)
        self._extents = [(first, min(first + size + longest - 1, parts.size)) for first in firsts]
        if settings.metric == "euclidean":
            apart = [(first, min(first + size, parts.size)) for first in firsts]
            deviations[:] = list(
                map(tasks.deviation_from, np.stack(parts.map(tasks.moments, apart), 1))
            )
        self._terms = ScoreSettings(lengths, settings.scoring, deviations)
        self._tables = [
            CandidateTable(length, parts.size - length + 1, settings.top_k)
            for _ in deviations
            for length in lengths.tolist()
        ]
        self._depths = np.full(len(self._extents), _FIRST_DEPTH * (settings.top_k + 1))

    def run(self) -> list[list[Discords]]:
        self._list(range(len(self._extents)), self._first_cuts())
        while True:
            plans, wanted = zip(*(table.plan() for table in self._tables), strict=True)
            if any(len(chosen) for chosen, _ in plans):
                refine(self._parts, self._extents, self._terms, self._tables, plans)
            # Only now, because refining raises the floors, and so may spare it.
            elif shallow := sorted(set().union(*wanted)):
                cuts = [table.last_score for table in self._tables]
                self._list(shallow, np.reshape(cuts, (self._parts.n_channels, -1)))
            else:
                self._require_values()
                return self._discords()

    def _require_values(self) -> None:
        if not any(table.has_matches or len(table.discords()) for table in self._tables):
            counts = np.array(self._parts.map(tasks.moments, self._extents))[..., 0]
            if not counts.any():
                raise ValueError(ALL_MISSING)

    def _first_cuts(self) -> np.ndarray:
        """Guess cuts well above a sample's discords; if enough reach them, the rest is spared."""
        cuts = np.zeros((self._parts.n_channels, len(self._terms.lengths)))
        size = max(_SAMPLE, _SAMPLED_WINDOWS * (self._top_k + 1) * int(self._terms.lengths[-1]))
        if size > min(self._extents[0][1], self._parts.size // 8):
            return cuts
        shared = self._terms, self._top_k + 1, cuts
        (sample,) = self._parts.map(tasks.list_discords, [(0, size)], *shared)
        return _STANDS_OUT * np.reshape([listing.rest for listing in sample], cuts.shape)

    def _list(self, partitions: Sequence[int], cuts: np.ndarray) -> None:
        for depth in np.unique(self._depths[partitions])[::-1].tolist():
            self._list_to([p for p in partitions if self._depths[p] == depth], depth, cuts)

    def _list_to(self, partitions: list[int], depth: int, cuts: np.ndarray) -> None:
        extents = [self._extents[partition] for partition in partitions]
        results = self._parts.map(tasks.list_discords, extents, self._terms, depth, cuts)
        for partition, listings in zip(partitions, results, strict=True):
            for table, listing in zip(self._tables, listings, strict=True):
                table.note(partition, listing)
            if any(len(listing.starts) == depth for listing in listings):
                self._depths[partition] = 4 * depth

    def _discords(self) -> list[list[Discords]]:
        best, terms = [table.discords() for table in self._tables], self._terms
        extents = [
            (start, start + table.length)
            for table, windows in zip(self._tables, best, strict=True)
            for start in np.column_stack([windows["start"], windows["neighbor"]]).ravel().tolist()
        ]
        values, found = iter(self._parts.fetch(extents)), []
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
            rest_is_zero = self._tables[index].has_matches and len(windows) < self._top_k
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
