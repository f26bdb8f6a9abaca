"""Running tasks on threads that stop when the caller is interrupted.

A kernel cannot be interrupted, so work is cut into short calls with a checkpoint between them: a
function that raises once the caller has been interrupted or another task has failed.
"""

import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from threading import Event
from types import FrameType
from typing import TypeVar

import joblib
from joblib.parallel import get_active_backend

# Called between bounded pieces of work; raises when the search is to stop.
Checkpoint = Callable[[], None]
Task = TypeVar("Task")
# On Windows a wait without a timeout cannot be interrupted.
_POLL_SECONDS = 0.1


def thread_count(n_jobs: int | None) -> int:
    """Turn `n_jobs` into threads; a negative one counts from the cores left by an outer loop."""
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
    """Run `work` on each task, on threads that stop at their checkpoints after Ctrl-C.

    `outer` is the caller's own checkpoint. A lone task may share its work among the threads.
    """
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


@contextmanager
def ctrl_c_deferred() -> Iterator[Sequence[BaseException]]:
    """Defer Ctrl-C: its handler runs at once, but what that raises is listed until the end.

    Python raises it between any two steps. Inside `threading` or `concurrent.futures`, that can
    lose a thread that has just started, or leave a lock held, on which the pool then waits for
    ever.
    """
    handler, deferred = signal.getsignal(signal.SIGINT), list[BaseException]()
    if not callable(handler):
        yield deferred
        return

    def defer(number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            if deferred:  # whoever presses twice will not wait
                raise
            deferred.append(error)

    with suppress(ValueError):  # only the main thread gets signals
        signal.signal(signal.SIGINT, defer)
    try:
        yield deferred
    finally:
        if signal.getsignal(signal.SIGINT) is defer:
            signal.signal(signal.SIGINT, handler)
        if deferred:
            raise deferred[0] from None
