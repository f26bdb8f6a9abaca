"""Running tasks on threads that stop when the caller is interrupted."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from threading import Event
from typing import TypeVar

import joblib
from joblib.parallel import get_active_backend

from .._search import Checkpoint
from .interrupts import ctrl_c_deferred

Task = TypeVar("Task")
# On Windows a wait without a timeout cannot be interrupted.
_POLL_SECONDS = 0.1


def thread_count(n_jobs: int | None) -> int:
    """Negative counts are taken from the cores that an outer parallel loop has left to us."""
    backend, configured = get_active_backend()
    n_jobs = n_jobs or configured or 1
    if n_jobs > 0:
        return n_jobs
    cores = joblib.cpu_count()
    # joblib's process pools set this to each worker's share.
    share = os.environ.get("OMP_NUM_THREADS", "").split(",")[0]
    if share.isdigit() and int(share) > 0:
        cores = min(cores, int(share))
    elif backend.nesting_level:
        cores = 1
    return max(cores + 1 + n_jobs, 1)


def run_threaded(
    work: Callable[[Task, Checkpoint], None],
    tasks: Sequence[Task],
    threads: int,
    outer: Checkpoint = lambda: None,
) -> None:
    """`outer` is the caller's own checkpoint. A lone task may share its work among the threads."""
    if threads <= 1:
        for task in tasks:
            work(task, outer)
        return
    with ctrl_c_deferred() as interrupts:

        def checkpoint() -> None:
            if interrupts:
                raise InterruptedError
            outer()

        if len(tasks) == 1:
            work(tasks[0], checkpoint)
        else:
            _run_on_pool(work, tasks, threads, checkpoint)


def _run_on_pool(
    work: Callable[[Task, Checkpoint], None], tasks: Sequence[Task], threads: int, outer: Checkpoint
) -> None:
    stop = Event()

    def checkpoint() -> None:
        if stop.is_set():
            raise InterruptedError
        outer()

    pool = ThreadPoolExecutor(threads, "skpalmad")
    try:
        pending = {pool.submit(work, task, checkpoint) for task in tasks}
        while pending:
            checkpoint()
            done, pending = wait(pending, _POLL_SECONDS, FIRST_EXCEPTION)
            for future in done:
                future.result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
