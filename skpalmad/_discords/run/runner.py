"""Cutting a job into tasks, and running them on threads or a cluster.

Tracks are shared out first, as they have nothing in common. Then each track's lengths are split,
although a task starts without bounds. Workers that are still left share a length's rows.
"""

from collections.abc import Callable
from contextlib import closing
from itertools import pairwise
from threading import Lock
from typing import Any

import numpy as np

from ..._parallel.cluster import cluster_size
from ..._parallel.progress import progress_bar
from ..._parallel.threads import Checkpoint, run_threaded, thread_count
from ..backend import FAR_APART
from .cluster import run_on_cluster
from .job import Job, Search, Task, choose_backend, run_task

# Takes the track, the index of the length, and what the search yielded for it. Calls come one at
# a time, in any order, and may be repeated.
Receiver = Callable[[int, int, Any], None]

# A task starts without bounds, which must be repaid by at least the first number of lengths. With
# the second, threads do better on tasks of their own than by sharing each length.
_FEWEST_LENGTHS, _AMPLE_LENGTHS = 4, 24
_TASKS_IF_APART = 3  # for each worker
_FEWEST_POINTS = 4096
# With fewer each, threads that share a length mostly wait for one another.
_POINTS_PER_THREAD = 2**17


def run(job: Job, search: Search, receive: Receiver, *, tiled: bool) -> str:
    """Search every track at every length, and return the back end that did it.

    `tiled` searches spend their time in tiles, which threads share well within one length.
    """
    backend = choose_backend(job.execution)
    if not len(job.lengths):
        return backend
    n_tracks = len(job.tracks)
    cluster = cluster_size() if backend == "cpu" else 0
    workers = cluster or (thread_count(job.execution.n_jobs) if backend == "cpu" else 1)
    size = max(series.shape[1] for series in (job.channels, job.reference) if series is not None)
    is_small = size < _FEWEST_POINTS and (n_tracks == 1 or len(job.lengths) < _AMPLE_LENGTHS)
    if is_small and not (
        cluster or tiled
    ):  # its kernels take less time than the Python around them
        workers = 1
    parts = _parts_of_a_track(job, workers, tiled, may_share=not cluster)
    threads = 1 if cluster else max(workers // (parts * n_tracks), 1)
    where = backend, job.execution.device, threads
    tasks = [
        Task(search, job.views, track, channel, view, part, *where)
        for track, (channel, view) in enumerate(job.tracks)
        for part in _split(job.lengths, parts)
    ]

    lock = Lock()
    with progress_bar(n_tracks * len(job.lengths), job.execution.verbose) as tick:

        def deliver(task: Task, results: Any) -> None:
            for index, result in enumerate(results, task.lengths.start):
                with lock:
                    receive(task.track, index, result)
                    tick()

        def work(task: Task, checkpoint: Checkpoint) -> None:
            with closing(run_task(task, job.channels, job.reference, checkpoint)) as results:
                deliver(task, results)

        if cluster:
            run_on_cluster(tasks, job.channels, job.reference, cluster, deliver)
        else:
            run_threaded(work, tasks, workers)
    return backend


def _parts_of_a_track(job: Job, workers: int, tiled: bool, may_share: bool) -> int:
    """Decide how many tasks a track's lengths make; other workers share rows as `shards`."""
    count, sharers = len(job.lengths), max(job.channels.shape[1] // _POINTS_PER_THREAD, 1)
    if may_share and tiled:
        return 1
    if workers > 1 and (job.lengths[1:] >= FAR_APART * job.lengths[:-1]).all():
        # Such lengths lose little by starting afresh, and many tasks keep all workers busy.
        return min(count, -(-_TASKS_IF_APART * workers // len(job.tracks)))
    workers = -(-workers // len(job.tracks))
    if may_share:
        workers = max(-(-workers // sharers), min(workers, count // _AMPLE_LENGTHS))
    return max(min(workers, count // _FEWEST_LENGTHS), 1)


def _split(lengths: np.ndarray, parts: int) -> list[slice]:
    """Split lengths into parts of about equal cost.

    Short windows outgrow their matches sooner, so they cost more.

    The split is fixed in advance because it decides ties, which must fall the same way each time.
    """
    if parts == len(lengths):
        return [slice(index, index + 1) for index in range(parts)]
    costs = np.cumsum(1 / lengths)
    cuts = np.searchsorted(costs, costs[-1] * np.arange(1, parts) / parts) + 1
    return [slice(*part) for part in pairwise(sorted({0, *cuts.tolist(), len(lengths)}))]
