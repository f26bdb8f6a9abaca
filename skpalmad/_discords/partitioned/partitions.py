"""A Dask array as stretches of rows, and running a task on each."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, groupby
from typing import Any

import dask
import numpy as np
from dask.callbacks import Callback

from ..._parallel.dask_futures import StopSignal, finishing
from ..._parallel.memory import check_chunk
from ..._parallel.threads import Checkpoint
from .chunks import Chunks, Extent, Graph, Reader, as_channels

# Each task costs the client and the scheduler milliseconds, so one takes up to this many extents,
# as long as that leaves each worker several tasks.
_MOST_EXTENTS, _TASKS_PER_WORKER = 8, 4


class Partitions:
    """A Dask array whose stretches of rows can be read, or worked on where they lie."""

    def __init__(self, x: Any, tick: Callable[[], object]) -> None:
        x = x[:, None] if x.ndim == 1 else x.rechunk({1: -1})
        self.size, self.n_channels = map(int, x.shape)
        self.usual_chunk = int(np.median(x.chunks[0]))
        check_chunk(max(x.chunks[0]) * self.n_channels)
        self._tick = tick
        # A client's scheduler is one of its methods.
        scheduler = getattr(dask.base.get_scheduler(collections=[x]), "__self__", None)
        self._client: Any = scheduler if hasattr(scheduler, "nthreads") else None
        self.workers = (
            max(sum(self._client.nthreads().values()), 1) if self._client else dask.system.CPU_COUNT
        )
        self._chunks = Chunks(x, is_persisted=bool(self._client and self._client.futures_of(x)))

    def map(
        self,
        work: Callable[..., Any],
        extents: Sequence[Extent],
        *shared: Any,
        own: Sequence[Any] | None = None,
    ) -> list[Any]:
        """Run `work(channels, first, checkpoint, *shared)` on each extent, where its rows lie.

        `own` has one more argument for each extent.
        """
        if not extents:
            return []
        stop = StopSignal(self._client) if self._client else _LocalSignal()
        tasks, sizes, done = list[Any](), list[int](), 0
        for _, group in groupby(own or [None] * len(extents), id):
            last = list(group)
            arguments = shared if own is None else (*shared, last[0])
            # One task holds what many share, and keeps Dask from looking inside it.
            holder = _SharedArguments(work, arguments, stop, self._chunks.sources)
            held = dask.delayed(holder, traverse=False)
            for task, size in self._tasks(held, extents[done : done + len(last)]):
                tasks.append(task)
                sizes.append(size)
            done += len(last)
        return list(chain(*self._compute(tasks, sizes, stop)))

    def _tasks(self, held: Any, extents: Sequence[Extent]) -> Iterator[tuple[Any, int]]:
        """Yield tasks that cover the extents in order, each with its number of them."""
        if not self._chunks.are_independent:
            for extent in extents:
                yield dask.delayed(_on_extent)(held, extent[0], *self._chunks.delayed(extent)), 1
            return
        size = min(max(len(extents) // (_TASKS_PER_WORKER * self.workers), 1), _MOST_EXTENTS)
        for run in (extents[k : k + size] for k in range(0, len(extents), size)):
            firsts = np.array([first for first, _ in run])
            yield dask.delayed(_on_extents)(held, firsts, self._chunks.reader(run)), len(run)

    def _compute(self, tasks: list[Any], sizes: list[int], stop: Any) -> list[Any]:
        size_of = {task.key: size for task, size in zip(tasks, sizes, strict=True)}

        def report(key: Any, *_: Any) -> None:
            for _extent in range(size_of.get(key, 0)):
                self._tick()

        if self._client:
            results: list[Any] = [None] * len(tasks)
            with finishing(self._client, self._client.compute(tasks), stop) as finished:
                for position, result in finished:
                    results[position] = result
                    report(tasks[position].key)
            return results
        try:
            with Callback(posttask=report):
                return list(dask.compute(*tasks))
        except BaseException:
            stop.is_set = True
            raise

    def fetch(self, extents: Sequence[Extent]) -> list[np.ndarray]:
        """Fetch the channels of short extents, reading those that touch together."""
        merged: list[list[int]] = []
        for first, stop in sorted(extents):
            if merged and first <= merged[-1][1]:
                merged[-1][1] = max(merged[-1][1], stop)
            else:
                merged.append([first, stop])
        values = self.map(_as_they_are, [(first, stop) for first, stop in merged])
        owners = (
            np.searchsorted(
                [first for first, _ in merged], [first for first, _ in extents], "right"
            )
            - 1
        )
        return [
            values[k][:, first - merged[k][0] : stop - merged[k][0]]
            for k, (first, stop) in zip(owners, extents, strict=True)
        ]


class _LocalSignal:
    is_set = False

    def __call__(self) -> None:
        if self.is_set:
            raise InterruptedError


class _SharedArguments:
    def __init__(
        self,
        work: Callable[..., Any],
        shared: tuple[Any, ...],
        checkpoint: Checkpoint,
        sources: Graph,
    ) -> None:
        self.work, self.shared, self.checkpoint, self.sources = work, shared, checkpoint, sources

    def apply(self, channels: np.ndarray, first: int) -> Any:
        self.checkpoint()
        return self.work(channels, first, self.checkpoint, *self.shared)


def _on_extent(held: _SharedArguments, first: int, *blocks: np.ndarray) -> list[Any]:
    return [held.apply(as_channels(blocks), first)]


def _on_extents(held: _SharedArguments, firsts: np.ndarray, reader: Reader) -> list[Any]:
    return list(map(held.apply, reader.read(held.sources), firsts.tolist()))


def _as_they_are(channels: np.ndarray, first: int, checkpoint: Checkpoint) -> np.ndarray:
    return channels
