"""A pair of windows as running sums, which slide in O(1) and know when to start afresh.

Sums are taken around a pivot, a recent value of each window, so that an offset costs no precision.
A side's drift adds up the squares that have gone through it, and bounds its rounding error.
"""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from ..._discords.cpu.bounds.windows import is_flat
from ..._discords.join import MAX_DRIFT
from ..._jit.decorators import by_pointer, inlined

# A window's entries, and then those of its match, in a row of sums.
PIVOT, SUM, SQUARES, DRIFT = range(4)
MATCH, PRODUCTS, WIDTH = 4, 8, 9


@by_pointer
class Channel(NamedTuple):
    """One channel of a stream. Windows are named by their last point."""

    values: np.ndarray  # gaps hold the previous value; `padding_for` entries precede the oldest
    run: np.ndarray  # how many points up to here are present and unbroken
    lengths: np.ndarray
    depth: int  # the number of lengths
    origin: int  # the stream's position of entry 0
    history: int
    unit: float  # a mean squared difference times this is a score; 0 under z-normalisation
    noise_variance: float
    flats_match: bool
    flats_missing: bool


@inlined
def scatter_of(sums: np.ndarray, side: int, length: int) -> float:
    return sums[side + SQUARES] - sums[side + SUM] * sums[side + SUM] / length


@inlined
def is_stale(sums: np.ndarray, side: int, length: int) -> bool:
    return sums[side + DRIFT] > MAX_DRIFT * scatter_of(sums, side, length)


@inlined
def is_flat_at(channel: Channel, sums: np.ndarray, side: int, end: int, length: int) -> bool:
    first = channel.values[end - length + 1]
    return is_flat(first, scatter_of(sums, side, length), length, channel.noise_variance)


@inlined
def add_point(x: np.ndarray, sums: np.ndarray, at: int, t: int, lag: int, sign: float) -> None:
    a, b = x[t] - sums[at + PIVOT], x[t - lag] - sums[at + MATCH + PIVOT]
    sums[at + SUM] += sign * a
    sums[at + SQUARES] += sign * a * a
    sums[at + MATCH + SUM] += sign * b
    sums[at + MATCH + SQUARES] += sign * b * b
    sums[at + PRODUCTS] += sign * a * b


@inlined
def slide_pair(
    x: np.ndarray, sums: np.ndarray, at: int, t: int, lag: int, length: int, is_fresh: bool
) -> None:
    """Move a pair on by one point, so that its window ends at t."""
    if not is_fresh:
        add_point(x, sums, at, t, lag, 1.0)
        sums[at + DRIFT] += sums[at + SQUARES]
        sums[at + MATCH + DRIFT] += sums[at + MATCH + SQUARES]
        add_point(x, sums, at, t - length, lag, -1.0)
    if is_fresh or is_stale(sums, at, length) or is_stale(sums, at + MATCH, length):
        for entry in range(WIDTH):
            sums[at + entry] = 0.0
        sums[at + PIVOT], sums[at + MATCH + PIVOT] = x[t], x[t - lag]
        for back in range(length):
            add_point(x, sums, at, t - back, lag, 1.0)


@inlined
def pair_score(channel: Channel, sums: np.ndarray, at: int, t: int, lag: int, length: int) -> float:
    """Score the window that ends at t against that `lag` points back; inf if it may not match."""
    if not length <= lag <= channel.history - length or channel.run[t - lag] < length:
        return inf
    is_match_flat = is_flat_at(channel, sums, at + MATCH, t - lag, length)
    if is_match_flat and channel.flats_missing:
        return inf
    own, other = scatter_of(sums, at, length), scatter_of(sums, at + MATCH, length)
    covariance = sums[at + PRODUCTS] - sums[at + SUM] * sums[at + MATCH + SUM] / length
    if channel.unit:
        gap = sums[at + PIVOT] - sums[at + MATCH + PIVOT]
        gap += (sums[at + SUM] - sums[at + MATCH + SUM]) / length
        return ((own + other - 2 * covariance) / length + gap * gap) * channel.unit
    is_own_flat = is_flat_at(channel, sums, at, t, length)
    if is_own_flat or is_match_flat:
        return 0.0 if is_own_flat and is_match_flat and channel.flats_match else 1.0
    return 1.0 - covariance / sqrt(own * other)
