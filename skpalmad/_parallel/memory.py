"""Refusing results that cannot fit in memory, before any work is done."""

import os
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_SEARCH_BYTES = 100  # a point, on one thread


def allocate_heatmap(lengths: int, points: int) -> np.ndarray:
    """Allocate a dense heatmap, or raise a MemoryError that names the remedies."""
    size = 8 * lengths * points
    message = (
        f"A dense heatmap of {lengths:,} lengths × {points:,} points takes {_in_units(size)}, more "
        "than the memory available. Use score_samples, which keeps only the maximum, or "
        "dense=False, or fewer lengths (length_step)."
    )
    # Overcommitting systems grant the allocation and kill the process later, so ask first.
    if size > _memory_limit():
        raise MemoryError(message)
    try:
        return np.zeros((lengths, points))
    except MemoryError:
        raise MemoryError(message) from None


def fits_in_memory(points: int) -> bool:
    return _SEARCH_BYTES * points <= _memory_limit()


def check_loadable(points: int) -> None:
    """Raise MemoryError if a Dask array is too large to load and search."""
    if not fits_in_memory(points):
        raise MemoryError(
            f"Loading and searching this Dask array takes {_in_units(_SEARCH_BYTES * points)}, "
            "more than the memory available. Pass it to find_discords, which searches it in parts."
        )


def check_chunk(points: int) -> None:
    """Raise MemoryError if one chunk is too large to read and copy as floats."""
    if 16 * points > _memory_limit():
        raise MemoryError(
            f"One chunk of this Dask array takes {_in_units(16 * points)} to read, more than the "
            "memory available. Open it with smaller chunks, such as chunks=2**20."
        )


def _in_units(size: int) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.0f} MB"


def _memory_limit() -> int:
    limits = [sys.maxsize]
    with suppress(AttributeError, ValueError, OSError):  # Windows does not overcommit
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)
