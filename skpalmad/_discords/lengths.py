"""Choosing the window lengths to search.

Without a `length_range`, the lengths run from the series' period to one and a half times it. Views
and the default flags look for faults of any size, and take a geometric ladder of lengths.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from statistics import median_low

import numpy as np

from .._common import runs
from .._parameters import SHORTEST_LENGTH, Settings
from .._signal.period import dominant_period, isolated_outliers

_FALLBACK_LENGTH = 64
# Shorter windows have so few shapes that noise matches anything.
_SHORTEST_AUTO = 8
_AUTO_STRETCH = 1.5
_LADDER_STEP = 2**0.25
# The default flags take every other length of that ladder, which finds as much in half the time.
_FLAG_STEP = 2**0.5
_LADDER_TOP = 512
# An automatic length takes less than this share of the series, so that it can stand out.
_MOST_SHARE = 0.1


def stream_length_choices(past: np.ndarray, settings: Settings) -> Iterator[np.ndarray]:
    """Yield a stream's lengths, and then others for a past with too few periods to judge by."""
    yield choose_lengths(
        past, settings, lambda x: dominant_period(np.where(isolated_outliers(x), np.nan, x))
    )
    if settings.length_range is None:
        yield choose_lengths(past, settings, lambda _: None)


def choose_lengths(
    channels: np.ndarray,
    settings: Settings,
    period_of: Callable[[np.ndarray], int | None] = dominant_period,
) -> np.ndarray:
    """Choose the window lengths: those of `length_range`, or from the dominant period."""
    size = channels.shape[1]
    if size < 2 * SHORTEST_LENGTH:
        raise ValueError(
            f"X is too short: {size} sample(s), but a window and its match need "
            f"{2 * SHORTEST_LENGTH}. Pass a longer series, with time down the rows."
        )
    step, shortest = settings.length_step, (settings.length_range or [SHORTEST_LENGTH])[0]
    if 1 <= size // shortest < settings.n_neighbors:
        raise ValueError(
            f"n_neighbors={settings.n_neighbors} is too many: matches may not overlap, and X has "
            f"room for {size // shortest} of length {shortest}. Lower it or pass a longer series."
        )
    if settings.length_range is not None:
        check_fit(settings.length_range[1], size, is_self=not settings.may_be_short)
        return ladder(*settings.length_range, step)

    periods = [p for p in map(period_of, channels) if p is not None]
    period = median_low(periods) if periods else _FALLBACK_LENGTH
    roomy = max(int(np.ceil(_MOST_SHARE * size)) - 1, min(_SHORTEST_AUTO, size // 4))
    if periods:
        roomy = max(roomy, period)
    cap = max(min(roomy, size // (settings.n_neighbors + 2), usual_run(channels)), SHORTEST_LENGTH)
    if settings.calibration == "contrast":
        longest = min(max(_LADDER_TOP, 2 * period), cap)
        step = _LADDER_STEP if step == 1 else step
        return ladder(min(_SHORTEST_AUTO, longest), longest, step)
    shortest = period * -(-_SHORTEST_AUTO // period)
    longest = min(int(_AUTO_STRETCH * shortest), cap)
    if shortest > longest:
        shortest = max(int(longest / _AUTO_STRETCH), SHORTEST_LENGTH)
    return ladder(shortest, longest, step)


def flag_lengths(channels: np.ndarray, settings: Settings) -> np.ndarray:
    """Choose the ladder of lengths that the default flags come from."""
    settings = replace(settings, calibration="contrast", length_step=_FLAG_STEP)
    lengths = choose_lengths(channels, replace(settings, n_neighbors=settings.flag_neighbors))
    # A series of a panel may be unlike the others, and needs room for both neighbours by itself.
    return lengths[lengths <= max(usual_run(channels) // 2, lengths[0])]


def longest_possible(size: int, *, is_self: bool) -> int:
    """Return the longest window that has room for a match."""
    return size // 2 if is_self else size


def check_fit(longest: int, size: int, *, is_self: bool) -> None:
    """Raise ValueError unless the longest length fits a series of `size` points."""
    possible = longest_possible(size, is_self=is_self)
    if longest > possible:
        reason = "a window needs room for a match beside it, so " if is_self else ""
        raise ValueError(
            f"length_range goes up to {longest}, but X has only {size} points: {reason}the "
            f"longest possible length is {possible}. Lower the range or pass a longer series."
        )


def ladder(shortest: int, longest: int, step: int | float) -> np.ndarray:
    """List the lengths from `shortest` to `longest`: an int step adds, and a float multiplies."""
    if isinstance(step, int):
        return np.arange(shortest, longest + 1, min(step, longest), dtype=np.int64)
    if longest * (step - 1) < 1:  # no step reaches a whole point
        return ladder(shortest, longest, 1)
    rungs = np.arange(int(np.log((longest + 0.5) / shortest) / np.log(step)) + 1)
    lengths = np.unique(np.rint(shortest * step**rungs).astype(np.int64))
    return lengths[lengths <= longest]


def usual_run(channels: np.ndarray) -> int:
    """Return half the run between gaps that the median point lies in, in the fullest channel."""
    best = 0
    for present in np.isfinite(channels):
        if present.all():
            return len(present)
        first, stop = runs(present)
        sizes = np.sort(stop - first)
        if len(sizes):
            best = max(best, int(sizes[np.searchsorted(sizes.cumsum(), sizes.sum() / 2)]) // 2)
    return best
