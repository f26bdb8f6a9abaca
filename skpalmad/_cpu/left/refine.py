"""Candidates from one part of a series against the windows of another, by the left search.

A stretch of candidates is laid after a block of columns, which so become its past.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from ..._search import Checkpoint, Scoring
from ..._search.join import TIE, prepare
from ..plumbing.jit import by_pointer, kernel
from .bands import Memory, margin_for, new_memory, search_back, set_limit
from .sums import WIDTH, Track, is_flat_at, slide_pair

# Columns at a time: their bands stay in the cache while the candidates slide over them.
_BLOCK = 2**14
# The largest value is scaled to this power of two: products of squares neither overflow nor vanish.
_TOP_EXPONENT = 200
# A bound that came without its match is raised by this much, so that the match is found again.
_HEADROOM = 1e-6


class Stretch(NamedTuple):
    """Neighbouring windows of one channel, sorted by their end."""

    values: np.ndarray
    first: int  # the position of the values in the series
    end: np.ndarray  # exclusive
    level: np.ndarray  # the position of its length among all
    floor: np.ndarray  # a window is dropped once its bound is no higher
    bound: np.ndarray
    neighbor: np.ndarray  # -1 if unknown


@by_pointer
class _Requests(NamedTuple):
    last: np.ndarray  # as an entry of the track
    level: np.ndarray
    floor: np.ndarray
    bound: np.ndarray
    lag: np.ndarray  # out, where the bound has fallen


def refine(
    stretch: Stretch,
    x: np.ndarray,
    first: int,
    lengths: np.ndarray,
    scoring: Scoring,
    deviation: float,
    checkpoint: Checkpoint,
) -> tuple[np.ndarray, np.ndarray]:
    """The bounds and neighbours after meeting `x`, which starts at `first`.

    A window that takes no part gets the bound -inf. `deviation` is the unit of Euclidean scores.
    """
    longest, neighbor = int(lengths[-1]), stretch.neighbor.copy()
    bound = np.where(neighbor < 0, stretch.bound * (1 + _HEADROOM) + _HEADROOM, stretch.bound)
    margin, block = margin_for(longest), max(_BLOCK, 8 * longest)
    own = lengths[stretch.level]
    gaps = np.append(0, np.isnan(stretch.values).cumsum())
    bound[gaps[stretch.end - stretch.first] > gaps[stretch.end - stretch.first - own]] = -inf
    memory = new_memory(len(lengths), min(block, len(x)) + len(stretch.values) + 3 * margin)
    for at in range(0, len(x), block):
        checkpoint()
        if not len(live := np.flatnonzero(bound > stretch.floor)):
            break
        columns = x[at : at + block + longest - 1]
        track = _track(columns, stretch.values, margin, lengths, scoring, deviation)
        own_first = len(track.values) - len(stretch.values)
        track = track._replace(apart=(stretch.first - own_first) - (first + at - margin))
        last = stretch.end[live] - 1 - stretch.first + own_first
        requests = _Requests(
            last, stretch.level[live], stretch.floor[live], bound[live], np.zeros_like(live)
        )
        memory.visited[:] = -(2**60)
        _refine(track, memory, requests, len(live))
        bound[live], found = requests.bound, requests.lag > 0
        neighbor[live[found]] = (stretch.end[live] - own[live] - requests.lag - track.apart)[found]
    return bound, neighbor


def _track(
    columns: np.ndarray,
    own: np.ndarray,
    margin: int,
    lengths: np.ndarray,
    scoring: Scoring,
    deviation: float,
) -> Track:
    gap = np.full(margin, np.nan)
    laid_out = np.concatenate([gap, columns, gap[: lengths[-1]], own])
    shift = _TOP_EXPONENT - int(np.frexp(np.nanmax(np.abs(laid_out), initial=0.0))[1])
    series = prepare(laid_out, shift, scoring.min_std)
    entries = np.arange(len(laid_out))
    run = entries - np.maximum.accumulate(np.where(np.isnan(laid_out), entries, 0))
    run[margin + len(columns) :] = 0
    with np.errstate(over="ignore"):
        unit = max(0.5 / np.square(np.ldexp(deviation, shift)), 1e-300) if deviation else 0.0
    flats = scoring.flat == "match", scoring.flat == "ignore"
    return Track(
        series.values,
        run,
        lengths,
        len(lengths),
        -margin,
        2**60,
        float(unit),
        series.noise_variance,
        *flats,
    )


@kernel
def _refine(track: Track, memory: Memory, requests: _Requests, count: int) -> None:
    first = 0
    while first < count:
        t, stop = requests.last[first], first
        for level in range(track.depth):
            memory.limit[level] = -1.0
        while stop < count and requests.last[stop] == t:
            level = requests.level[stop]
            length, at = track.lengths[level], level * WIDTH
            slide_pair(track.values, memory.pairs, at, t, 0, length, True)
            memory.best[level], memory.lag[level] = requests.bound[stop], 0
            memory.enough[level] = requests.floor[stop]
            if track.flats_missing and is_flat_at(track, memory.pairs, at, t, length):
                memory.best[level] = -inf
            elif requests.bound[stop] > TIE:
                set_limit(track, memory, level)
            stop += 1
        search_back(track, memory, t)
        for k in range(first, stop):
            requests.bound[k], requests.lag[k] = (
                memory.best[requests.level[k]],
                memory.lag[requests.level[k]],
            )
        first = stop
