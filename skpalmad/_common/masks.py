"""Boolean masks as runs."""

import numpy as np
from numpy.typing import ArrayLike


def runs(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each run of True starts, and where it stops (exclusive)."""
    padded = np.zeros(len(mask) + 2, dtype=bool)
    padded[1:-1] = mask
    (edges,) = (padded[1:] != padded[:-1]).nonzero()
    return edges[::2], edges[1::2]


def covered(size: int, start: ArrayLike, stop: ArrayLike) -> np.ndarray:
    """The inverse of `runs`, for runs that may overlap."""
    edges = np.zeros(size + 1, np.int32)
    np.add.at(edges, np.asarray(start), 1)
    np.add.at(edges, np.asarray(stop), -1)
    return edges.cumsum(out=edges)[:-1] > 0
