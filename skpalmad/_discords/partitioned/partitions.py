"""A Dask array as stretches of rows, and running a task on each."""

from collections.abc import Callable, Sequence
from typing import Any

import dask
import numpy as np
from dask.callbacks import Callback
from dask.delayed import Delayed
from dask.optimization import cull

from ..._input.recording import read_values
from ..._parallel.dask_futures import StopSignal, finishing
from ..._parallel.memory import check_chunk
from ..._parallel.threads import Checkpoint

Extent = tuple[int, int]


class Partitions:
    """A Dask array whose stretches of rows can be read, or worked on where they lie."""

    def __init__(self, x: Any, tick: Callable[[], object]) -> None:
        x = x[:, None] if x.ndim == 1 else x.rechunk({1: -1})
        self.size, self.n_channels = map(int, x.shape)
        self.usual_chunk = int(np.median(x.chunks[0]))
        check_chunk(max(x.chunks[0]) * self.n_channels)
        # Plain floats before anything moves: a masked array may not survive the journey.
        (x,) = dask.optimize(x.map_blocks(_as_floats, dtype=float, meta=np.zeros((0, 0))))
        self._graph, self._name = dict(x.__dask_graph__()), x.name
        self._edges = np.cumsum([0, *x.chunks[0]])
        self._tick = tick
        # A client's scheduler is one of its methods.
        scheduler = getattr(dask.base.get_scheduler(collections=[x]), "__self__", None)
        self._client: Any = scheduler if hasattr(scheduler, "nthreads") else None
        self.workers = (
            max(sum(self._client.nthreads().values()), 1) if self._client else dask.system.CPU_COUNT
        )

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

        def hold(*last: Any) -> Delayed:
            # One task holds what many share, and keeps Dask from looking inside it.
            return dask.delayed(_SharedArguments(work, (*shared, *last), stop), traverse=False)

        distinct = {id(argument): argument for argument in own or ()}
        holders = {key: hold(argument) for key, argument in distinct.items()}
        held = [hold()] * len(extents) if own is None else [holders[id(each)] for each in own]
        tasks = [
            dask.delayed(_on_extent)(arguments, extent[0], *self._pieces(*extent))
            for arguments, extent in zip(held, extents, strict=True)
        ]
        if not isinstance(stop, _LocalSignal):
            results: list[Any] = [None] * len(tasks)
            with finishing(self._client, self._client.compute(tasks), stop) as finished:
                for position, result in finished:
                    results[position] = result
                    self._tick()
            return results
        keys = {task.key for task in tasks}
        try:
            with Callback(posttask=lambda key, *_: key in keys and self._tick()):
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

    def _pieces(self, first: int, stop: int) -> list[Any]:
        """Cut an extent's chunks where they lie, so that an overlap does not move all of one."""
        pieces = []
        for chunk in range(
            np.searchsorted(self._edges, first, "right") - 1, np.searchsorted(self._edges, stop)
        ):
            low, high = self._edges[chunk : chunk + 2].tolist()
            # With only what it needs, or every round would send the graph of the whole array.
            key, is_whole = (self._name, int(chunk), 0), first <= low and high <= stop
            block = Delayed(key, cull(self._graph, [key])[0])
            pieces.append(
                block if is_whole else dask.delayed(_cut)(block, max(first - low, 0), stop - low)
            )
        return pieces


class _LocalSignal:
    is_set = False

    def __call__(self) -> None:
        if self.is_set:
            raise InterruptedError


class _SharedArguments:
    def __init__(
        self, work: Callable[..., Any], shared: tuple[Any, ...], checkpoint: Checkpoint
    ) -> None:
        self.work, self.shared, self.checkpoint = work, shared, checkpoint


def _as_floats(block: np.ndarray) -> np.ndarray:
    return read_values(block).T


def _cut(block: np.ndarray, first: int, stop: int) -> np.ndarray:
    return block[first:stop].copy()


def _on_extent(held: _SharedArguments, first: int, *pieces: np.ndarray) -> Any:
    channels = np.ascontiguousarray(np.concatenate([piece.T for piece in pieces], axis=1))
    return held.work(channels, first, held.checkpoint, *held.shared)


def _as_they_are(channels: np.ndarray, first: int, checkpoint: Checkpoint) -> np.ndarray:
    return channels
