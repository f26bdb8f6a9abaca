"""The records that kernels work on."""

from typing import NamedTuple

import numpy as np

from ..._common import runs
from ..._search.join import NO_MATCH, Join, Series
from ..plumbing.jit import Static, by_pointer, static
from ..plumbing.vectors import LANES

# Rows per step when matches are carried: their gathered values stay in the L1 cache.
CHUNK = 256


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
    measured: np.ndarray  # for each block of LANES windows, the length that the above are of
    size: int
    noise_variance: float


@by_pointer
class Grid(NamedTuple):
    """The distance matrix of one length."""

    rows: Windows
    columns: Windows
    length: int
    is_self: bool
    euclidean: Static
    several: Static  # more than one neighbour
    flats_match: bool
    flats_missing: bool
    centre: float
    unit: float  # a squared Euclidean distance times this is a score


@by_pointer
class Matches(NamedTuple):
    """Each row's best matches so far. Slot s of row i is at `s * stride + i`."""

    match: np.ndarray
    covariance: np.ndarray  # sum of products of deviations, for the row and its match
    bound: np.ndarray
    exact: np.ndarray  # uint8; exact rows refuse offers
    gathered: np.ndarray  # scratch for three values of CHUNK matches
    slots: int
    stride: int


@by_pointer
class Spans(NamedTuple):
    """Runs of rows, each of whole blocks of LANES."""

    first: np.ndarray
    stop: np.ndarray
    size: int


def spans_of(blocks: np.ndarray) -> Spans:
    """The rows of the blocks that a mask picks."""
    first, stop = runs(blocks)
    return Spans(LANES * first, LANES * stop, len(first))


def new_windows(series: Series) -> Windows:
    size = len(series.values)
    mean, scatter, weight, residual = np.zeros((4, size + LANES))
    measured = np.zeros(size // LANES + 1, dtype=np.int32)
    statistics = mean, scatter, weight, residual, measured
    return Windows(series.values, series.room, *statistics, size, series.noise_variance)


def new_grid(join: Join) -> Grid:
    """Before its first length."""
    rows, flat = new_windows(join.query), join.scoring.flat
    return Grid(
        rows,
        rows if join.is_self else new_windows(join.reference),
        length=0,
        is_self=join.is_self,
        euclidean=static(join.euclidean),
        several=static(join.scoring.n_neighbors > 1),
        flats_match=flat == "match" and not join.euclidean,
        flats_missing=flat == "ignore",
        centre=join.centre,
        unit=1.0,
    )


def new_matches(size: int, slots: int) -> Matches:
    stride = size + LANES
    return Matches(
        match=np.full(slots * stride, NO_MATCH, dtype=np.int32),
        covariance=np.zeros(slots * stride),
        bound=np.full(stride, -np.inf),
        exact=np.zeros(stride, dtype=np.uint8),
        gathered=np.zeros(3 * CHUNK),
        slots=slots,
        stride=stride,
    )
