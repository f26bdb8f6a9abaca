"""The monitor's loop over new points, which searches the past only for windows that may alert.

If the last window matched at some lag, the next one mostly does too, which costs O(1) to check. A
window with such a match under its threshold cannot alert, and needs no search.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from ..._discords.join import TIE
from ..._jit.decorators import by_pointer, inlined, kernel
from .bands import SearchCache, search_back, set_limit
from .sums import WIDTH, Channel, is_flat_at, pair_score, slide_pair

# Vector steps before a pause, in which interrupts are served: some tens of milliseconds.
_SLICE = 5_000_000
# A search starts this far above the latest match's score, so that it alone decides between ties.
_HEADROOM = 1e-6
_COUNT, _PEAK = range(2)


@by_pointer
class Report(NamedTuple):
    """For each point from `first` on, the windows that end there and are over their threshold."""

    longest: np.ndarray  # 0 without any
    # Of the one with the highest score:
    score: np.ndarray
    length: np.ndarray
    lag: np.ndarray
    covering: np.ndarray  # the highest score among all such windows that hold the point
    first: int
    is_whole: bool  # if not, it may leave out windows that change no event


@kernel
def scan_points(
    channel: Channel, cache: SearchCache, thresholds: np.ndarray, report: Report, t: int, stop: int
) -> int:
    """Fill the `report` for the points from t on; return `stop`, or the point at which it paused.

    `thresholds` has shape (n_lengths,), and `cache` is changed. Once windows have been over their
    thresholds for as long as the longest length, an event's start is settled. The shortest window
    is then enough to extend the event, and the others are searched only above its peak.
    """
    work, streak = 0, cache.streak
    while t < stop and work < _SLICE:
        row = t - report.first
        is_settled = streak[_COUNT] >= channel.lengths[channel.depth - 1] and not report.is_whole
        for attempt in range(0 if is_settled else 1, 2):
            least = -inf if attempt else streak[_PEAK]
            if not report.longest[row] and _carry(channel, cache, thresholds, least, t):
                work += search_back(channel, cache, t)
                _note(channel, cache, thresholds, least, report, t)
        streak[_COUNT] = streak[_COUNT] + 1 if report.longest[row] else 0.0
        if report.score[row] > streak[_PEAK] or not report.longest[row]:
            streak[_PEAK] = report.score[row]
        work += channel.depth
        t += 1
    return t


@inlined
def _threshold(thresholds: np.ndarray, least: float, index: int) -> float:
    """Return a length's threshold, which `least` raises for all but the shortest."""
    return least if index and least > thresholds[index] else thresholds[index]


@inlined
def _carry(
    channel: Channel, cache: SearchCache, thresholds: np.ndarray, least: float, t: int
) -> bool:
    """Slide each length's latest match on to point t; tell whether any length needs a search.

    A length does if that match scores above its threshold.
    """
    is_fresh = cache.visited[cache.band_count] != channel.origin + t - 1
    cache.visited[cache.band_count] = channel.origin + t
    is_open = False
    for index in range(channel.depth):
        length, lag, at = channel.lengths[index], cache.lag[index], index * WIDTH
        slide_pair(channel.values, cache.pairs, at, t, lag, length, is_fresh)
        cache.best[index], cache.limit[index] = -inf, -1.0
        enough = _threshold(thresholds, least, index)
        enough = enough if enough > TIE else TIE
        score = pair_score(channel, cache.pairs, at, t, lag, length)
        if score <= enough or channel.run[t] < length:
            continue
        if is_flat_at(channel, cache.pairs, at, t, length):
            if channel.flats_missing:
                continue
            if not (channel.unit or channel.flats_match) and enough < 1:
                enough = 1.0  # every match scores just that
        cache.best[index], cache.enough[index] = score + _HEADROOM * (1 + score), enough
        set_limit(channel, cache, index)
        is_open = True
    return is_open


@inlined
def _note(
    channel: Channel,
    cache: SearchCache,
    thresholds: np.ndarray,
    least: float,
    report: Report,
    t: int,
) -> None:
    """Write the windows that end at t and are over their thresholds to the `report`."""
    row, highest = t - report.first, 0.0
    for index in range(channel.depth - 1, -1, -1):
        score, length = cache.best[index], channel.lengths[index]
        if _threshold(thresholds, least, index) < score < inf and score > TIE:
            if not report.longest[row]:
                report.longest[row] = length
            if score > report.score[row] + TIE:  # on a tie the longer wins
                report.score[row], report.length[row] = score, length
                report.lag[row] = cache.lag[index]
            highest = score if score > highest else highest
        shorter = channel.lengths[index - 1] if index else 0
        for back in range(shorter, (length if length <= row else row + 1) if highest else 0):
            if highest > report.covering[row - back]:
                report.covering[row - back] = highest
