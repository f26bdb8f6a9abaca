"""Whole searches: from a job to its discords, highest scores or dense heatmap.

Each public function pairs a search of one back end, the private functions below, with the code that
gathers its results, and hands both to `runner.run`.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from ..._parallel.memory import allocate_heatmap
from .. import dense, upper_bounds
from ..backend import Backend, Discords, Seeds
from ..heatmap import DiscordResult
from ..lengths import longest_possible
from ..merlin import merlin
from .job import Job, Search
from .runner import run

NOTHING = Discords(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0), False)


def top_discords(job: Job, top_k: int) -> tuple[list[list[Discords]], str]:
    """Find the top-k discords by track and length; also return the back end used."""
    cache = job.execution.cache
    if cache is not None and top_k <= cache.depth:
        return cache.top_discords(job, top_k, _search_top)
    return _search_top(job, top_k)


def _search_top(job: Job, top_k: int) -> tuple[list[list[Discords]], str]:
    search = partial(_discords_of_task, job.execution.algorithm, job.lengths, top_k, job.seeds)
    return _collect(job, search, tiled=False)


def discords_over(job: Job, cuts: np.ndarray, share: float) -> list[list[Discords]]:
    """Find every discord that reaches the cut of its track and length, and perhaps more.

    A length may end once its discords cover a `share` of the series.
    """
    most = int(share * job.channels.shape[1])
    return _collect(job, partial(_over_cuts, job.lengths, cuts, most), tiled=False)[0]


def discords_beyond(job: Job, radius: float) -> list[list[Discords]]:
    """Find every window of the job's one length whose nearest match is `radius` away or more."""
    return _collect(job, partial(_beyond_radius, int(job.lengths[0]), radius), tiled=True)[0]


def _collect(job: Job, search: Search, *, tiled: bool) -> tuple[list[list[Discords]], str]:
    size, longest = job.channels.shape[1], int(job.lengths.max(initial=1))
    count = -(-size // (job.partition or size))
    found, backend = [[NOTHING] * len(job.lengths) for _ in job.tracks], ""

    def receive(first: int, stop: int, track: int, index: int, discords: Discords) -> None:
        parts[track, index] = (
            discords if count == 1 else _merged(found[track][index], discords, first, stop)
        )

    for first, stop in pairwise(np.linspace(0, size, count + 1).astype(int).tolist()):
        parts: dict[tuple[int, int], Discords] = {}
        views = replace(job.views, partition=(first, stop + longest - 1) if count > 1 else None)
        part = _that_fits(replace(job, views=views))
        backend = run(part, search, partial(receive, first, stop), tiled=tiled)
        for (track, index), discords in parts.items():
            found[track][index] = discords
    return found, backend


def _merged(earlier: Discords, own: Discords, first: int, stop: int) -> Discords:
    """Add a partition's discords to those before it, less the ones that start in the next."""
    columns = own.starts + first, own.neighbors + first, own.scores, own.distances
    starts, neighbors, scores, distances = (
        np.append(known, column[columns[0] < stop])
        for known, column in zip(earlier[:4], columns, strict=True)
    )
    order = np.argsort(-scores, kind="stable")
    is_zero = own.rest_is_zero and (earlier.rest_is_zero or not len(earlier.starts))
    return Discords(starts[order], neighbors[order], scores[order], distances[order], is_zero)


def dense_max_scores(job: Job, baselines: np.ndarray) -> np.ndarray:
    """Find each window's highest score over channels and lengths."""
    return _highest(job, partial(_max_scores, job.lengths, baselines), tiled=True)


def bounded_max_scores(job: Job, top: DiscordResult, top_k: int) -> np.ndarray:
    """Bound each window's highest score from above, given the top-k discords."""
    return _highest(job, partial(_bounded_scores, job.lengths, top, top_k), tiled=False)


def _highest(job: Job, search: Search, *, tiled: bool) -> np.ndarray:
    max_scores = np.zeros(job.channels.shape[1])

    def receive(track: int, index: int, own: np.ndarray | None) -> None:
        if own is not None:
            np.maximum(max_scores, own, out=max_scores)

    run(_that_fits(job), search, receive, tiled=tiled)
    return max_scores


def dense_heatmap(job: Job, find_baselines: Callable[[], np.ndarray]) -> np.ndarray:
    """Score every window, shape (lengths, n). One too large is refused before any search."""
    heatmap = allocate_heatmap(len(job.lengths), job.channels.shape[1])
    baselines = find_baselines()

    def receive(track: int, index: int, scores: np.ndarray) -> None:
        row = heatmap[index, : len(scores)]
        np.maximum(row, scores / baselines[track, index], out=row)

    run(_that_fits(job), partial(_profiles, job.lengths), receive, tiled=True)
    return heatmap


def _discords_of_task(
    algorithm: str,
    lengths: np.ndarray,
    top_k: int,
    seeds: list[Seeds] | None,
    backend: Backend,
    track: int,
    part: slice,
) -> Iterator[Discords]:
    if algorithm == "merlin":
        return merlin(backend, lengths[part], top_k)
    return backend.best_first(lengths[part], top_k, seeds=seeds[track] if seeds else None)


def _over_cuts(
    lengths: np.ndarray, cuts: np.ndarray, most: int, backend: Backend, track: int, part: slice
) -> Iterator[Discords]:
    return backend.best_first(lengths[part], most // int(lengths[part][0]) + 1, cuts[track, part])


def _beyond_radius(
    length: int, radius: float, backend: Backend, track: int, part: slice
) -> Iterator[Discords]:
    yield dense.beyond_radius(backend, length, radius)


def _max_scores(
    lengths: np.ndarray, baselines: np.ndarray, backend: Backend, track: int, part: slice
) -> Iterator[np.ndarray | None]:
    return dense.max_scores(backend, lengths[part], baselines[track, part])


def _bounded_scores(
    lengths: np.ndarray, top: DiscordResult, top_k: int, backend: Backend, track: int, part: slice
) -> Iterator[np.ndarray | None]:
    is_own = top.cells(lengths)[0] == track
    own = upper_bounds.TopDiscords(top.length[is_own], top.start[is_own], top.score[is_own], top_k)
    return upper_bounds.bounded_max_scores(backend, lengths[part], top.baselines[track, part], own)


def _profiles(
    lengths: np.ndarray, backend: Backend, track: int, part: slice
) -> Iterator[np.ndarray]:
    return dense.profiles(backend, lengths[part])


def _that_fits(job: Job) -> Job:
    longest = longest_possible(job.channels.shape[1], is_self=job.reference is None)
    return replace(job, lengths=job.lengths[job.lengths <= longest])
