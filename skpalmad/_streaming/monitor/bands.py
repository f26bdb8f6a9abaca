"""The search back from the present, a band of lags at a time.

A band keeps its sums at the shortest length, and slides them on if it was visited lately. Only a
band with a lane that may still win is grown through the longer lengths: see `misfit_at`.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from ..._discords.cpu.bounds.pairs import misfit_at
from ..._discords.join import MAX_DRIFT, TIE
from ..._jit.decorators import by_pointer, helper, inlined
from ..._jit.vectors import LANES, any_negative, load, lowest_lane, negative_lanes, store
from .sums import (
    DRIFT,
    MATCH,
    PIVOT,
    PRODUCTS,
    SQUARES,
    SUM,
    WIDTH,
    Channel,
    is_stale,
    pair_score,
    scatter_of,
)

_ALL_LANES = 2**LANES - 1
# A band's sums: the window's side, padded to a vector, then a vector for each of the rest.
_PIVOTS, _SUMS, _SQUARES, _DRIFTS, _PRODUCTS = range(LANES, 6 * LANES, LANES)
_BAND = 6 * LANES


@by_pointer
class SearchCache(NamedTuple):
    """What one point leaves for the next. It only saves work, and may be dropped at any time."""

    pairs: np.ndarray  # for each length, the sums of the window and its latest match
    lag: np.ndarray  # of that match
    bands: np.ndarray
    visited: np.ndarray  # the position at which each band, and last of all `pairs`, was current
    streak: np.ndarray  # how many points in a row had a window over its threshold; their peak
    # For each length, during a search:
    best: np.ndarray
    enough: np.ndarray  # the score at which it may stop
    limit: np.ndarray  # the misfit from which a match is of no use; -1 if it has stopped
    grown: np.ndarray  # one band at a longer length, and then one of its lanes as a pair
    band_count: int


def new_cache(lengths: int, most_lag: int) -> SearchCache:
    bands = most_lag // LANES + 1
    visited, (best, enough, limit) = np.full(bands + 1, -(2**60)), np.zeros((3, lengths))
    pairs, lag = np.zeros(lengths * WIDTH), np.zeros(lengths, dtype=np.int64)
    return SearchCache(
        pairs,
        lag,
        np.zeros(bands * _BAND),
        visited,
        np.zeros(2),
        best,
        enough,
        limit,
        np.zeros(_BAND + WIDTH),
        bands,
    )


@inlined
def set_limit(channel: Channel, cache: SearchCache, index: int) -> None:
    score, length = cache.best[index] - TIE, channel.lengths[index]
    scatter = scatter_of(cache.pairs, index * WIDTH, length)
    is_ranked = channel.unit or score <= 1 - 2 * TIE  # misfits rank only positive correlations
    cache.limit[index] = misfit_at(score, scatter, channel.unit / length) if is_ranked else inf


@helper
def search_back(channel: Channel, cache: SearchCache, t: int) -> int:
    """Search the past for matches of the windows that end at t; return the work done.

    At each length that needs it, `cache.best` is lowered until it is under `cache.enough`, or
    exact.
    """
    shortest, seen = channel.lengths[0], channel.origin + t + 1
    most_lag = (seen if seen < channel.history else channel.history) - shortest
    work, limit, open_count = 0, inf, channel.depth
    for band in range((most_lag - shortest) // LANES + 1):
        lag = shortest + band * LANES + LANES - 1  # that of lane 0
        work += _bring_up(channel, cache, band, t, lag)
        if not _hits(channel, cache.bands, band * _BAND, shortest, limit):
            continue
        work += _grow(channel, cache, band, t, lag, open_count)
        limit = -1.0
        for index in range(channel.depth):
            if cache.limit[index] >= 0:
                open_count = index + 1
                limit = cache.limit[index] if cache.limit[index] > limit else limit
        if limit < 0:
            break
    return work


@inlined
def _bring_up(channel: Channel, cache: SearchCache, band: int, t: int, lag: int) -> int:
    x, sums, at, length = channel.values, cache.bands, band * _BAND, channel.lengths[0]
    behind = channel.origin + t - cache.visited[band]
    cache.visited[band] = channel.origin + t
    if 2 * behind < length:
        pivots, drifts = load(sums, at + _PIVOTS), load(sums, at + _DRIFTS)
        totals, squares, products = (
            load(sums, at + _SUMS),
            load(sums, at + _SQUARES),
            load(sums, at + _PRODUCTS),
        )
        for end in range(t - behind + 1, t + 1):
            a, old_a = x[end] - sums[at + PIVOT], x[end - length] - sums[at + PIVOT]
            b, old_b = load(x, end - lag) - pivots, load(x, end - lag - length) - pivots
            sums[at + DRIFT] += sums[at + SQUARES] + a * a
            sums[at + SUM] += a - old_a
            sums[at + SQUARES] += a * a - old_a * old_a
            squares = squares + b * b
            drifts = drifts + squares
            totals, squares = totals + (b - old_b), squares - old_b * old_b
            products = products + b * a - old_b * old_a
        _keep(sums, at, totals, squares, products)
        store(sums, at + _DRIFTS, drifts)
        slack = (squares - totals * totals * (1.0 / length)) * MAX_DRIFT - drifts
        if not (any_negative(slack) or is_stale(sums, at, length)):
            return behind + 1
    for entry in range(_BAND):
        sums[at + entry] = 0.0
    sums[at + PIVOT] = x[t]
    store(sums, at + _PIVOTS, load(x, t - lag))
    _extend(x, sums, at, t, lag, length)
    return length


@inlined
def _extend(x: np.ndarray, sums: np.ndarray, at: int, newest: int, lag: int, count: int) -> None:
    """Add `count` points, from `newest` back, to a band."""
    pivot, pivots, total, square = sums[at + PIVOT], load(sums, at + _PIVOTS), 0.0, 0.0
    totals, squares, products = (
        load(sums, at + _SUMS),
        load(sums, at + _SQUARES),
        load(sums, at + _PRODUCTS),
    )
    for back in range(count):
        a, b = x[newest - back] - pivot, load(x, newest - back - lag) - pivots
        total, square = total + a, square + a * a
        totals, squares, products = totals + b, squares + b * b, products + b * a
    sums[at + SUM] += total
    sums[at + SQUARES] += square
    _keep(sums, at, totals, squares, products)


@inlined
def _keep(sums: np.ndarray, at: int, totals: Any, squares: Any, products: Any) -> None:
    store(sums, at + _SUMS, totals)
    store(sums, at + _SQUARES, squares)
    store(sums, at + _PRODUCTS, products)


@inlined
def _hits(channel: Channel, sums: np.ndarray, at: int, length: int, limit: float) -> int:
    """Return the lanes whose misfit is below `limit`."""
    own, totals, share = scatter_of(sums, at, length), load(sums, at + _SUMS), 1.0 / length
    if limit == inf or (limit >= own and not channel.unit):
        return _ALL_LANES
    others = load(sums, at + _SQUARES) - totals * totals * share
    covariances = load(sums, at + _PRODUCTS) - totals * (sums[at + SUM] * share)
    if channel.unit:
        gaps = (load(sums, at + _PIVOTS) - sums[at + PIVOT]) + (totals - sums[at + SUM]) * share
        return negative_lanes(
            others + own - covariances * 2.0 + gaps * gaps * float(length) - limit
        )
    slack = others * (own - limit) - covariances * covariances
    return negative_lanes(slack) & ~negative_lanes(covariances) if any_negative(slack) else 0


@helper
def _grow(
    channel: Channel, cache: SearchCache, band: int, t: int, lag: int, open_count: int
) -> int:
    grown, size = cache.grown, channel.lengths[0]
    for entry in range(0, _BAND, LANES):
        store(grown, entry, load(cache.bands, band * _BAND + entry))
    for index in range(open_count):
        if cache.limit[index] < 0:
            continue
        length = channel.lengths[index]
        _extend(channel.values, grown, 0, t - size, lag, length - size)
        size, lanes = length, _hits(channel, grown, 0, length, cache.limit[index])
        while lanes:
            lane = lowest_lane(lanes)
            lanes &= lanes - 1
            _lane_as_pair(grown, lane)
            score = pair_score(channel, grown, _BAND, t, lag - lane, length)
            if score < cache.best[index] - TIE:
                cache.best[index], cache.lag[index] = score, lag - lane
                for entry in range(WIDTH):
                    cache.pairs[index * WIDTH + entry] = grown[_BAND + entry]
                set_limit(channel, cache, index)
        if cache.best[index] <= cache.enough[index]:
            cache.limit[index] = -1.0
    return size - channel.lengths[0] + 4 * open_count


@inlined
def _lane_as_pair(grown: np.ndarray, lane: int) -> None:
    for entry in range(MATCH):
        grown[_BAND + entry] = grown[entry]
        grown[_BAND + MATCH + entry] = grown[_PIVOTS + entry * LANES + lane]
    grown[_BAND + PRODUCTS] = grown[_PRODUCTS + lane]
