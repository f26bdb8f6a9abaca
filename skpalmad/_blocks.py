"""The unit of parallel work: one track at a block of consecutive lengths."""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._backends import open_backend
from ._search.backend import Backend, Checkpoint
from ._search.join import Scoring
from ._views import join_of

# Called with a back end, the track and the block's place among all lengths. Yields once a length.
Search = Callable[[Backend, int, slice], Iterator[Any]]


@dataclass(frozen=True)
class Block:
    search: Search
    scoring: Scoring
    track: int
    channel: int
    view: str | None
    lengths: slice
    backend: str
    device: int
    threads: int


def search_block(
    block: Block, channels: np.ndarray, reference: np.ndarray | None, checkpoint: Checkpoint
) -> Generator[Any, None, None]:
    columns = None if reference is None else reference[block.channel]
    join = join_of(block.view, channels[block.channel], columns, block.scoring)
    backend = open_backend(block.backend, join, block.threads, block.device, checkpoint)
    with closing(backend):
        yield from block.search(backend, block.track, block.lengths)


def collect_block(block: Block, channels: np.ndarray, reference: np.ndarray | None) -> list[Any]:
    """`search_block` for another process."""
    return list(search_block(block, channels, reference, lambda: None))
