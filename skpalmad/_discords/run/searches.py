"""Whole searches: from a job to its discords, peaks or dense heatmap."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..._parallel.memory import allocate_heatmap
from .. import dense
from ..backend import Backend, Discords
from ..best_first import Ranges, Seeds, best_first
from ..lengths import longest_possible
from ..merlin import merlin
from .job import Job, Search
from .runner import is_small, run

# The kernel for whole ranges is compiled only for this many searches, tracks times lengths.
_FEWEST_WHOLE = 2000
# It has no tiles to turn to, which many discords need.
_DEEPEST_WHOLE = 16
_NOTHING = Discords(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0), False)


def top_discords(job: Job, top_k: int) -> tuple[list[list[Discords]], str]:
    """Find the top-k discords by track and length; also return the back end used."""
    cache = job.execution.cache
    if cache is not None and top_k <= cache.depth:
        return cache.top_discords(job, top_k, _search_top)
    return _search_top(job, top_k)


def _search_top(job: Job, top_k: int) -> tuple[list[list[Discords]], str]:
    algorithm = job.execution.algorithm
    if algorithm != "merlin" and _suits_whole_ranges(job, top_k):
        return _collect(job, partial(_whole_range, job.lengths, top_k), tiled=False, whole=True)
    search = partial(_top_discords, algorithm, job.lengths, top_k, job.seeds)
    return _collect(job, search, tiled=False)


def _suits_whole_ranges(job: Job, top_k: int) -> bool:
    is_plain = top_k <= _DEEPEST_WHOLE and job.views.scoring.n_neighbors == 1
    is_many = len(job.tracks) * len(job.lengths) >= _FEWEST_WHOLE and len(job.tracks) > 1
    return is_small(job) and is_plain and is_many and np.diff(job.lengths).max(initial=0) <= 3


def discords_over(job: Job, cuts: np.ndarray) -> list[list[Discords]]:
    """Find every discord that reaches the cut of its track and length, and perhaps more."""
    return _collect(job, partial(_over_cuts, job.lengths, cuts), tiled=False)[0]


def discords_beyond(job: Job, radius: float) -> list[list[Discords]]:
    """Find every window of the job's one length whose nearest match is `radius` away or more."""
    return _collect(job, partial(_beyond_radius, int(job.lengths[0]), radius), tiled=True)[0]


def _collect(
    job: Job, search: Search, *, tiled: bool, whole: bool = False
) -> tuple[list[list[Discords]], str]:
    found = [[_NOTHING] * len(job.lengths) for _ in job.tracks]

    def receive(track: int, index: int, discords: Discords) -> None:
        found[track][index] = discords

    return found, run(_that_fits(job), search, receive, tiled=tiled, whole=whole)


def dense_max_scores(job: Job, baselines: np.ndarray) -> tuple[np.ndarray, str]:
    """Find each window's highest score over channels and lengths, and the back end used."""
    max_scores = np.zeros(job.channels.shape[1])

    def receive(track: int, index: int, own: np.ndarray | None) -> None:
        if own is not None:
            np.maximum(max_scores, own, out=max_scores)

    backend = run(
        _that_fits(job), partial(_max_scores, job.lengths, baselines), receive, tiled=True
    )
    return max_scores, backend


def dense_heatmap(job: Job, find_baselines: Callable[[], np.ndarray]) -> np.ndarray:
    """Score every window, shape (lengths, n). One too large is refused before any search."""
    heatmap = allocate_heatmap(len(job.lengths), job.channels.shape[1])
    baselines = find_baselines()

    def receive(track: int, index: int, scores: np.ndarray) -> None:
        row = heatmap[index, : len(scores)]
        np.maximum(row, scores / baselines[track, index], out=row)

    run(_that_fits(job), partial(_profiles, job.lengths), receive, tiled=True)
    return heatmap


def _top_discords(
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
    return best_first(backend, lengths[part], top_k, seeds=seeds[track] if seeds else None)


def _whole_range(
    lengths: np.ndarray, top_k: int, backend: Backend, track: int, part: slice
) -> Iterator[Discords]:
    if isinstance(backend, Ranges):
        return backend.search_range(lengths[part], top_k)
    return best_first(backend, lengths[part], top_k)


def _over_cuts(
    lengths: np.ndarray, cuts: np.ndarray, backend: Backend, track: int, part: slice
) -> Iterator[Discords]:
    return best_first(backend, lengths[part], len(backend.join.query.values), cuts[track, part])


def _beyond_radius(
    length: int, radius: float, backend: Backend, track: int, part: slice
) -> Iterator[Discords]:
    yield dense.beyond_radius(backend, length, radius)


def _max_scores(
    lengths: np.ndarray, baselines: np.ndarray, backend: Backend, track: int, part: slice
) -> Iterator[np.ndarray | None]:
    return dense.max_scores(backend, lengths[part], baselines[track, part])


def _profiles(
    lengths: np.ndarray, backend: Backend, track: int, part: slice
) -> Iterator[np.ndarray]:
    return dense.profiles(backend, lengths[part])


def _that_fits(job: Job) -> Job:
    longest = longest_possible(job.channels.shape[1], is_self=job.reference is None)
    return replace(job, lengths=job.lengths[job.lengths <= longest])
