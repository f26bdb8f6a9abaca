"""The points that a stream remembers.

An update makes a new `History` that shares the old one's arrays. So it costs only as much as its
batch, and a failed update leaves the old history intact.
"""

from dataclasses import dataclass, replace
from math import ldexp
from typing import Self

import numpy as np

from .._jit.decorators import kernel
from .._jit.vectors import LANES

NO_TIME = np.iinfo(np.int64).min
_FEWEST_SPARE = 256
_NO_BREAKS = np.zeros(0, dtype=bool)
# Values are kept within this many times the fitted ones, so that products of squares stay finite.
_LARGEST = 2.0**200


def padding_for(longest: int) -> int:
    """Count the entries that a search may read before the oldest point."""
    return 2 * longest + 2 * LANES


@dataclass(frozen=True)
class History:
    """The remembered points of a stream, in arrays that grow without being copied.

    Entries from `used` on are spare: a longer history may fill them, and be dropped again.
    """

    values: np.ndarray  # shape (channels, entries), times 2**-exponents; gaps hold the previous one
    run: np.ndarray  # how many points up to each entry are present and unbroken
    ticks: np.ndarray  # times, or NO_TIME
    exponents: np.ndarray  # shape (channels, 1)
    used: int
    seen: int  # points since the start of the stream
    limit: int  # the most that are matched against
    margin: int

    @classmethod
    def empty(cls, past: np.ndarray, limit: int | None, longest: int) -> Self:
        largest = np.abs(past).max(axis=1, initial=0.0, where=np.isfinite(past), keepdims=True)
        margin = padding_for(longest)
        values, run = np.zeros((len(past), margin)), np.zeros((len(past), margin), dtype=np.int64)
        return cls(
            values,
            run,
            np.full(margin, NO_TIME),
            np.frexp(largest)[1],
            margin,
            0,
            limit or 2**60,
            margin,
        )

    @property
    def origin(self) -> int:
        """The stream's position of entry 0."""
        return self.seen - self.used

    @property
    def remembered(self) -> slice:
        return slice(self.used - min(self.seen, self.limit), self.used)

    def channels(self, entries: slice) -> np.ndarray:
        """Return some entries in the caller's units, with NaN where a value is missing."""
        return np.where(
            self.run[:, entries] > 0, np.ldexp(self.values[:, entries], self.exponents), np.nan
        )

    def between(self, start: int, end: int) -> slice:
        """Return the entries of these positions in the stream."""
        return slice(max(start, 0) - self.origin, end - self.origin)

    def stamp(self, events: np.ndarray) -> None:
        """Give events the ticks of their first and last point, unless those are forgotten."""
        for name, positions in ("start_tick", events["start"]), ("end_tick", events["end"] - 1):
            is_held = positions >= self.origin + self.margin
            events[name][is_held] = self.ticks[positions[is_held] - self.origin]

    def trimmed(self, spare: int = 0) -> Self:
        """Return a copy without what has been forgotten."""
        kept = slice(self.remembered.start - self.margin, self.used)
        values, run = (
            np.pad(part[:, kept], ((0, 0), (0, spare))) for part in (self.values, self.run)
        )
        ticks = np.pad(self.ticks[kept], (0, spare))
        return replace(self, values=values, run=run, ticks=ticks, used=kept.stop - kept.start)

    def extended(
        self, batch: np.ndarray, ticks: np.ndarray | None, breaks: np.ndarray | None
    ) -> Self:
        """Return the history after a batch. `breaks` marks the points that follow missing rows."""
        size, grown = batch.shape[1], self
        if not size:
            return self
        if self.used + size > len(self.ticks):
            grown = self.trimmed(size + max(min(self.seen, self.limit) // 4, _FEWEST_SPARE))
        first, stop = grown.used, grown.used + size
        breaks = _NO_BREAKS if breaks is None else breaks
        arrays = grown.values, grown.run, grown.ticks, grown.exponents
        take_in(grown.values, grown.run, self.exponents, first, np.ascontiguousarray(batch), breaks)
        grown.ticks[first:stop] = NO_TIME if ticks is None else ticks
        # `replace` would take a tenth of the time of a call for one point.
        return type(self)(*arrays, stop, self.seen + size, self.limit, self.margin)


@kernel
def take_in(
    values: np.ndarray,
    run: np.ndarray,
    exponents: np.ndarray,
    first: int,
    batch: np.ndarray,
    breaks: np.ndarray,
) -> None:
    """Write a `batch`, shape (channels, n_rows), to a `History`'s arrays from entry `first` on.

    `values` gets each value over 2**exponent, or the value before where one is missing. `run` gets
    the number of points since the last gap. `breaks`, shape (n_rows,) or empty, marks the rows that
    follow missing ones.
    """
    for channel in range(batch.shape[0]):
        for step in range(batch.shape[1]):
            at, value = first + step, batch[channel, step]
            if value == value:
                scaled = ldexp(value, -exponents[channel, 0])
                values[channel, at] = min(max(scaled, -_LARGEST), _LARGEST)
                run[channel, at] = 1 if len(breaks) and breaks[step] else run[channel, at - 1] + 1
            else:
                values[channel, at], run[channel, at] = values[channel, at - 1], 0
