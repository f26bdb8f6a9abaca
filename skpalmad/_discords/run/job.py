"""The description of a search, a `Job`, and of its unit of parallel work, a `Task`.

A track is one view of one channel. A task searches one track at some consecutive lengths, on a back
end of its own, and can be sent to another process.
"""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._parallel.threads import Checkpoint
from ..._parameters import Execution
from ..backend import Backend, Seeds
from ..join import Join
from ..views import Views

# Called with a back end, the track and the task's place among all lengths. Yields once a length.
Search = Callable[[Backend, int, slice], Iterator[Any]]


@dataclass(frozen=True)
class Job:
    """A search of channels, shape (channels, n), against themselves or against `reference`."""

    channels: np.ndarray
    reference: np.ndarray | None
    lengths: np.ndarray
    views: Views
    execution: Execution
    seeds: list[Seeds] | None = None  # by track
    partition: int | None = None  # if set, windows match only within this many places at most

    @property
    def tracks(self) -> list[tuple[int, int]]:
        """The channel and the view of each track."""
        views = range(len(self.views.names) or 1)
        return [(channel, view) for channel in range(len(self.channels)) for view in views]


@dataclass(frozen=True)
class Task:
    """One track's search at some consecutive lengths, and where it runs."""

    search: Search
    views: Views
    track: int
    channel: int
    view: int
    lengths: slice
    backend: str
    device: int
    threads: int


def run_task(
    task: Task, channels: np.ndarray, reference: np.ndarray | None, checkpoint: Checkpoint
) -> Generator[Any, None, None]:
    """Open a back end for a task, and yield its result for each length."""
    columns = None if reference is None else reference[task.channel]
    join = task.views.join(task.view, channels[task.channel], columns)
    backend = open_backend(task.backend, join, task.threads, task.device, checkpoint)
    with closing(backend):
        yield from task.search(backend, task.track, task.lengths)


def collect_task(
    task: Task,
    channels: np.ndarray,
    reference: np.ndarray | None,
    checkpoint: Checkpoint = lambda: None,
) -> list[Any]:
    """Run a task to its end, for another process."""
    return list(run_task(task, channels, reference, checkpoint))


def choose_backend(execution: Execution) -> str:
    """Name the back end: until a GPU has been timed, "auto" is the CPU.

    A GPU must first pass its self-check.
    """
    if execution.backend != "cuda":
        return "cpu"
    from ..cuda.self_check import self_check

    self_check(execution.device)
    return "cuda"


def open_backend(
    name: str, join: Join, threads: int, device: int, checkpoint: Checkpoint
) -> Backend:
    """Create the CPU or CUDA back end for one join."""
    if name == "cuda":
        from ..cuda.backend import CudaBackend

        return CudaBackend(join, device, checkpoint)
    from ..cpu.backend import CpuBackend

    return CpuBackend(join, threads, checkpoint)
