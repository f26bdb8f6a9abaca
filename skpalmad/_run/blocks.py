"""The unit of parallel work: one track at a block of consecutive lengths."""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._search import Backend, Checkpoint
from .backends import open_backend
from .job import Joiner

# Called with a back end, the track and the block's place among all lengths. Yields once a length.
Search = Callable[[Backend, int, slice], Iterator[Any]]


@dataclass(frozen=True)
class Block:
    search: Search
    joiner: Joiner
    track: int
    channel: int
    view: int
    lengths: slice
    backend: str
    device: int
    threads: int


def search_block(
    block: Block, channels: np.ndarray, reference: np.ndarray | None, checkpoint: Checkpoint
) -> Generator[Any, None, None]:
    columns = None if reference is None else reference[block.channel]
    join = block.joiner.join(block.view, channels[block.channel], columns)
    backend = open_backend(block.backend, join, block.threads, block.device, checkpoint)
    with closing(backend):
        yield from block.search(backend, block.track, block.lengths)


def collect_block(
    block: Block,
    channels: np.ndarray,
    reference: np.ndarray | None,
    checkpoint: Checkpoint = lambda: None,
) -> list[Any]:
    """`search_block` for another process."""
    return list(search_block(block, channels, reference, checkpoint))
