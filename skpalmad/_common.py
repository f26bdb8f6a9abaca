"""Constants, warnings and interval helpers that every layer may use."""

import os
import sys
import warnings

import numpy as np
from numpy.typing import ArrayLike

# A window is flat when its deviation is at most this share of its magnitude: a few last bits.
FLAT_ROUNDING = 4 * float(np.finfo(np.float64).eps)
# Positions are 32-bit integers in the kernels.
MAX_POINTS = 2**30
_PACKAGE = os.path.dirname(__file__) + os.sep


def runs(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each run of True starts, and where it stops (exclusive)."""
    padded = np.zeros(len(mask) + 2, dtype=bool)
    padded[1:-1] = mask
    (edges,) = (padded[1:] != padded[:-1]).nonzero()
    return edges[::2], edges[1::2]


def covered(size: int, start: ArrayLike, stop: ArrayLike) -> np.ndarray:
    """Mark the points that intervals cover. This inverts `runs`, but they may overlap."""
    edges = np.zeros(size + 1, np.int32)
    np.add.at(edges, np.asarray(start), 1)
    np.add.at(edges, np.asarray(stop), -1)
    return edges.cumsum(out=edges)[:-1] > 0


def warn(message: str) -> None:
    """Issue a UserWarning that points at the first caller outside the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def max_over_intervals(
    size: int, start: np.ndarray, end: np.ndarray, value: np.ndarray
) -> np.ndarray:
    """Give each point the highest value of an interval that covers it; 0 without any."""
    painted, order = np.zeros(size), np.argsort(value)
    stretches = (column[order].tolist() for column in (start, end, value))
    for first, stop, height in zip(*stretches, strict=True):
        painted[first:stop] = height
    return painted
