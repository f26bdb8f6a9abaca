"""Threads that share the work of one length.

Kernels release the GIL, so plain threads run them in parallel. Numba's own parallel layers abort
under concurrent callers or after a fork.
"""

from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from .threads import Checkpoint

Task = TypeVar("Task")
Result = TypeVar("Result")


class ThreadPool:
    """An ordered map over the caller's thread and `threads - 1` others."""

    def __init__(self, threads: int, checkpoint: Checkpoint) -> None:
        self.threads, self._checkpoint, self._is_closed = threads, checkpoint, False
        self._executor = ThreadPoolExecutor(threads - 1, "skpalmad-pool") if threads > 1 else None

    def map(self, work: Callable[[Task], Result], tasks: Iterable[Task]) -> list[Result]:
        """Return the tasks' results in order. No task may read what another writes."""
        if self._executor is None:
            return [self._run(work, task) for task in tasks]
        left, results = deque(enumerate(tasks)), dict[int, Result]()

        def serve() -> None:
            while True:
                try:
                    index, task = left.popleft()
                except IndexError:
                    return
                results[index] = self._run(work, task)

        helpers = range(min(self.threads, len(left)) - 1)
        others = [self._executor.submit(serve) for _ in helpers]
        serve()
        for other in others:
            other.result()
        return [results[index] for index in range(len(results))]

    def _run(self, work: Callable[[Task], Result], task: Task) -> Result:
        self.checkpoint()
        return work(task)

    def checkpoint(self) -> None:
        if self._is_closed:
            raise InterruptedError
        self._checkpoint()

    def close(self) -> None:
        self._is_closed = True
        if self._executor:
            self._executor.shutdown()
