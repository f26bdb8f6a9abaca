"""The chunks of a Dask array, and how they reach the task that needs them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import dask
import numpy as np
from dask.core import istask
from dask.delayed import Delayed
from dask.optimization import cull

from ..._input.recording import read_values

Extent = tuple[int, int]
Graph = dict[Any, Any]
Piece = tuple[Any, slice]  # a chunk's key, and the rows wanted of it


class Chunks:
    """The graph of an array with all its channels in each chunk."""

    def __init__(self, x: Any, is_persisted: bool) -> None:
        # Plain floats before anything moves: a masked array may not survive the journey.
        (x,) = dask.optimize(x.map_blocks(_as_floats, dtype=float, meta=np.zeros((0, 0))))
        self._name, self._edges = x.name, np.cumsum([0, *x.chunks[0]])
        keys = [(x.name, chunk, 0) for chunk in range(x.numblocks[0])]
        self._graph, dependencies = cull(dict(x.__dask_graph__()), keys)
        uses = Counter(chain(keys, *dependencies.values()))
        shared = {key: value for key, value in self._graph.items() if uses[key] > 1}
        # Chunks that share no work, like those of a store, can be read by the task itself.
        self.are_independent = not is_persisted and not any(map(istask, shared.values()))
        self.sources: Graph = shared if self.are_independent else {}

    def delayed(self, extent: Extent) -> list[Delayed]:
        """Cut an extent's chunks where they lie, so that an overlap does not move all of one."""
        # With only what it needs, or every round would send the graph of the whole array.
        blocks = [
            (Delayed(key, cull(self._graph, [key])[0]), rows) for key, rows in self._of(extent)
        ]
        return [
            block if rows == slice(None) else dask.delayed(_cut)(block, rows.start, rows.stop)
            for block, rows in blocks
        ]

    def reader(self, extents: Sequence[Extent]) -> "Reader":
        """Pack what it takes, besides `sources`, to read some extents."""
        pieces = [self._of(extent) for extent in extents]
        graph = cull(self._graph, [key for key, _ in chain(*pieces)])[0]
        return Reader({key: graph[key] for key in graph.keys() - self.sources.keys()}, pieces)

    def _of(self, extent: Extent) -> list[Piece]:
        (first, stop), edges, pieces = extent, self._edges, []
        for chunk in range(
            np.searchsorted(edges, first, "right") - 1, np.searchsorted(edges, stop)
        ):
            low, high = edges[chunk : chunk + 2].tolist()
            is_whole = first <= low and high <= stop
            rows = slice(None) if is_whole else slice(max(first - low, 0), stop - low)
            pieces.append(((self._name, int(chunk), 0), rows))
        return pieces


class Reader:
    """Reader of extents within one task."""

    def __init__(self, graph: Graph, pieces: list[list[Piece]]) -> None:
        self._graph, self._pieces = graph, pieces

    def read(self, sources: Graph) -> Iterator[np.ndarray]:
        """Yield the channels of each extent. A chunk that the next one starts in is read once."""
        graph, last = sources | self._graph, dict[Any, np.ndarray]()
        for pieces in self._pieces:
            blocks = []
            for key, rows in pieces:
                if key not in last:
                    last = {key: dask.get(cull(graph, [key])[0], key, callbacks=[])}
                blocks.append(last[key][rows])
            yield as_channels(blocks)


def as_channels(blocks: Sequence[np.ndarray]) -> np.ndarray:
    """Join blocks of rows into an array of shape (channels, n)."""
    return np.ascontiguousarray(np.concatenate([block.T for block in blocks], axis=1))


def _as_floats(block: np.ndarray) -> np.ndarray:
    return read_values(block).T


def _cut(block: np.ndarray, first: int, stop: int) -> np.ndarray:
    return block[first:stop].copy()
