"""Whole searches: from channels and lengths to findings, peaks or a dense heatmap."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ._findings import Findings
from ._lengths import describe, longest_possible
from ._memory import allocate_heatmap
from ._runner import Job, run
from ._search import dense
from ._search.backend import Backend
from ._search.best_first import best_first
from ._search.discords import Discords
from ._search.merlin import merlin
from ._warn import warn

# Contrast is a score over that of this discord of the same length: far enough down to be
# ordinary when there are a few anomalies, and still one of the extremes.
BASELINE_RANK = 10
# On noise-free data the baseline is 0, and contrast must stay finite.
_LEAST_BASELINE = 1e-6
_NOTHING = Discords(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0), False)


def find(job: Job, top_k: int, baselines: np.ndarray | None) -> tuple[Findings, str]:
    """The top-k discords over `baselines` (None: the series' own), and the back end used."""
    found = [[_NOTHING] * len(job.lengths) for _ in job.tracks]

    def receive(track: int, index: int, discords: Discords) -> None:
        found[track][index] = discords

    depth = max(top_k, BASELINE_RANK) if baselines is None else top_k
    algorithm = job.execution.algorithm
    search = partial(_top_discords, algorithm, job.lengths, depth)
    backend = run(_that_fits(job), search, receive, tiled=algorithm == "merlin")
    _warn_of_empty_lengths(found, job)
    if baselines is None:
        baselines = np.array([[_baseline(discords) for discords in row] for row in found])
    return _gather(found, job, top_k, baselines), backend


def find_beyond(job: Job, radius: float) -> Findings:
    """Every window of the job's one length whose nearest match is at least `radius` away."""
    found = [[_NOTHING] for _ in job.tracks]

    def receive(track: int, index: int, discords: Discords) -> None:
        found[track][index] = discords

    run(job, partial(_beyond_radius, int(job.lengths[0]), radius), receive, tiled=True)
    return _gather(found, job, job.channels.shape[1], np.ones((len(found), 1)))


def dense_peaks(job: Job, baselines: np.ndarray) -> tuple[np.ndarray, str]:
    """Each window's highest score over channels and lengths, and the back end used."""
    peaks = np.zeros(job.channels.shape[1])

    def receive(track: int, index: int, block_peaks: np.ndarray | None) -> None:
        if block_peaks is not None:
            np.maximum(peaks, block_peaks, out=peaks)

    backend = run(_that_fits(job), partial(_peaks, job.lengths, baselines), receive, tiled=True)
    return peaks, backend


def dense_heatmap(job: Job, find_baselines: Callable[[], np.ndarray]) -> np.ndarray:
    """Every window's score. One too large is refused before any search, the baselines' too."""
    heatmap = allocate_heatmap(len(job.lengths), job.channels.shape[1])
    baselines = find_baselines()

    def receive(track: int, index: int, scores: np.ndarray) -> None:
        row = heatmap[index, : len(scores)]
        np.maximum(row, scores / baselines[track, index], out=row)

    run(_that_fits(job), partial(_profiles, job.lengths), receive, tiled=True)
    return heatmap


def _top_discords(
    algorithm: str, lengths: np.ndarray, top_k: int, backend: Backend, track: int, block: slice
) -> Iterator[Discords]:
    return (merlin if algorithm == "merlin" else best_first)(backend, lengths[block], top_k)


def _beyond_radius(
    length: int, radius: float, backend: Backend, track: int, block: slice
) -> Iterator[Discords]:
    yield dense.beyond_radius(backend, length, radius)


def _peaks(
    lengths: np.ndarray, baselines: np.ndarray, backend: Backend, track: int, block: slice
) -> Iterator[np.ndarray | None]:
    return dense.peaks(backend, lengths[block], baselines[track, block])


def _profiles(
    lengths: np.ndarray, backend: Backend, track: int, block: slice
) -> Iterator[np.ndarray]:
    return dense.profiles(backend, lengths[block])


def _that_fits(job: Job) -> Job:
    longest = longest_possible(job.channels.shape[1], is_self=job.reference is None)
    return replace(job, lengths=job.lengths[job.lengths <= longest])


def _baseline(discords: Discords) -> float:
    scores = discords.scores[:BASELINE_RANK]
    if len(scores) < BASELINE_RANK and discords.rest_is_zero:
        return _LEAST_BASELINE
    return max(float(scores[-1]), _LEAST_BASELINE) if len(scores) else 1.0


def _gather(found: list[list[Discords]], job: Job, top_k: int, baselines: np.ndarray) -> Findings:
    flat = [discords for row in found for discords in row]
    counts = np.array([min(len(discords.starts), top_k) for discords in flat])
    track, index = np.divmod(np.repeat(np.arange(len(flat)), counts), len(job.lengths))
    channel, view = np.divmod(track, len(job.views) or 1)
    start, neighbor, score, distance = (
        np.concatenate([getattr(discords, name)[:top_k] for discords in flat])
        for name in ("starts", "neighbors", "scores", "distances")
    )
    return Findings(
        size=job.channels.shape[1],
        views=job.views,
        channel=channel,
        view=view,
        length=job.lengths[index],
        rank=np.arange(1, len(start) + 1) - np.repeat(counts.cumsum() - counts, counts),
        start=start,
        score=score / baselines[track, index],
        distance=distance,
        neighbor=neighbor,
        baselines=baselines,
    )


def _warn_of_empty_lengths(found: list[list[Discords]], job: Job) -> None:
    is_empty = np.array([[not (len(d.starts) or d.rest_is_zero) for d in row] for row in found])
    by_channel = [np.min(views, axis=0) for views in np.split(is_empty, len(job.channels))]
    places = [
        describe(empty, job.lengths) + (f" of channel {channel}" if len(by_channel) > 1 else "")
        for channel, empty in enumerate(by_channel)
        if empty.any()
    ]
    if places:
        warn(
            f"No window has a score at lengths {'; '.join(places)}: X is too short, or has too "
            "many gaps or ignored flats, to hold a complete window and its matches. Use shorter "
            "lengths or fill the gaps."
        )
