"""The unit of parallel work: one track at some consecutive lengths."""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._search import Backend, Checkpoint
from .backends import open_backend
from .job import Joiner

# Called with a back end, the track and the task's place among all lengths. Yields once a length.
Search = Callable[[Backend, int, slice], Iterator[Any]]


@dataclass(frozen=True)
class Task:
    search: Search
    joiner: Joiner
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
    columns = None if reference is None else reference[task.channel]
    join = task.joiner.join(task.view, channels[task.channel], columns)
    backend = open_backend(task.backend, join, task.threads, task.device, checkpoint)
    with closing(backend):
        yield from task.search(backend, task.track, task.lengths)


def collect_task(
    task: Task,
    channels: np.ndarray,
    reference: np.ndarray | None,
    checkpoint: Checkpoint = lambda: None,
) -> list[Any]:
    """`run_task` for another process."""
    return list(run_task(task, channels, reference, checkpoint))
