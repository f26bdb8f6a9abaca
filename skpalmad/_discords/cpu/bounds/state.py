"""The named tuples of arrays that the CPU's kernels take, and their allocation.

`Windows` is one series, `Grid` the distance matrix between two of them, and `Matches` what the
search has found so far. Their arrays have an entry for each point, and some padding for vector
loads, unless a comment says otherwise.
"""

from typing import NamedTuple

import numpy as np

from ...._common import runs
from ...._jit.decorators import by_pointer
from ...._jit.vectors import LANES, aligned
from ...join import NO_MATCH, Join, Series

# Rows per step when matches are carried: their gathered values stay in the L1 cache.
CHUNK = 256
BLOCK_BITS = LANES.bit_length() - 1


@by_pointer
class Windows(NamedTuple):
    """A series and the statistics of its windows at the current length."""

    values: np.ndarray  # followed by LANES readable entries
    room: np.ndarray
    # Relative to the window's first value, so that a large offset costs no precision.
    mean: np.ndarray
    scatter: np.ndarray  # sum of squared deviations
    # NaN if the window takes no part. Otherwise 1 / sqrt(scatter), or 0 if it is flat;
    # under the Euclidean metric, its mean's distance from the series' centre.
    weight: np.ndarray
    residual: np.ndarray  # the newest point's deviation from the mean before it joined
    measured: np.ndarray  # by block of LANES windows: the length that the above are of
    size: int
    noise_variance: float


class Grid(NamedTuple):
    """The distance matrix of one length. Kernels get a copy, and so can make the next length's."""

    rows: Windows
    columns: Windows
    length: int
    unit: float  # a squared Euclidean distance times this is a score; 0 under z-normalisation
    centre: float
    is_self: bool
    is_aligned: bool  # whether overlapping windows may not match
    euclidean: bool
    several: bool  # more than one neighbour
    flats_match: bool
    flats_missing: bool


@by_pointer
class Matches(NamedTuple):
    """Each row's best matches so far, as one thread sees them.

    Slot s of row i is at `s * stride + i`.
    """

    match: np.ndarray
    covariance: np.ndarray  # sum of products of deviations, for the row and its match
    bound: np.ndarray
    exact: np.ndarray  # uint8; exact rows refuse offers
    slots: int
    stride: int
    # The rest is the thread's own.
    owned: np.ndarray  # uint8, by block: whether it may read and write those rows
    share: float  # of all blocks, those that it owns
    tree: np.ndarray  # their highest bounds: the root is 1, and block b is `leaves + b`
    leaves: int
    gathered: np.ndarray  # scratch for three values of CHUNK matches


@by_pointer
class Runs(NamedTuple):
    """Runs of rows, each of whole blocks."""

    first: np.ndarray
    stop: np.ndarray
    size: int


def runs_of(blocks: np.ndarray) -> Runs:
    """Return the rows of the blocks that a mask picks, as runs."""
    first, stop = runs(blocks)
    return Runs(LANES * first, LANES * stop, len(first))


def new_windows(series: Series) -> Windows:
    size = len(series.values)
    mean, scatter, weight, residual = (aligned(size + LANES) for _ in range(4))
    measured = np.zeros(size // LANES + 1, dtype=np.int32)
    statistics = mean, scatter, weight, residual, measured
    return Windows(series.values, series.room, *statistics, size, series.noise_variance)


def new_grid(join: Join) -> Grid:
    """Allocate a join's distance matrix, before its first length."""
    rows, flat = new_windows(join.query), join.scoring.flat
    return Grid(
        rows,
        rows if join.is_self else new_windows(join.reference),
        length=0,
        unit=0.0,
        centre=join.centre,
        is_self=join.is_self,
        is_aligned=join.is_aligned,
        euclidean=join.euclidean,
        several=join.scoring.n_neighbors > 1,
        flats_match=flat == "match" and not join.euclidean,
        flats_missing=flat == "ignore",
    )


def at_length(grid: Grid, join: Join, length: int) -> Grid:
    """Move a grid to a length. Statistics follow when a kernel reads them, or with `measure`."""
    return Grid(grid.rows, grid.columns, length, join.unit(length) * grid.euclidean, *grid[4:])


def new_matches(size: int, slots: int) -> Matches:
    stride = size + LANES
    match, bound = np.full(slots * stride, NO_MATCH, np.int32), aligned(stride)
    bound[:] = -np.inf
    rows = match, aligned(slots * stride), bound, np.zeros(stride, np.uint8), slots, stride
    return Matches(*rows, *_own_part(np.ones(stride // LANES, bool)))


def owning(matches: Matches, blocks: np.ndarray) -> Matches:
    """Return a view of the same matches, for a thread that has only these blocks."""
    return Matches._make((*matches[:6], *_own_part(blocks)))


def _own_part(blocks: np.ndarray) -> tuple[np.ndarray, float, np.ndarray, int, np.ndarray]:
    leaves = 1 << len(blocks).bit_length()
    owned = np.zeros(leaves, np.uint8)[: len(blocks)]  # a stale node may lead to any leaf
    owned[:] = blocks
    return owned, float(owned.mean()), np.full(2 * leaves, -np.inf), leaves, np.zeros(3 * CHUNK)
