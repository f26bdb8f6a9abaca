"""The points that a monitor remembers."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._cpu.left.bands import margin_for

NO_TIME = np.iinfo(np.int64).min
_FEWEST_SPARE = 1024
# Values are kept within this many times the fitted ones, so that products of squares stay finite.
_LARGEST = 2.0**200


@dataclass(frozen=True)
class History:
    """Entries from `used` on are spare: a longer history may fill them, and be dropped again."""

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
        margin = margin_for(longest)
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
        """In the caller's units, with NaN where a value is missing."""
        return np.where(
            self.run[:, entries] > 0, np.ldexp(self.values[:, entries], self.exponents), np.nan
        )

    def trimmed(self, spare: int = 0) -> Self:
        """A copy without what has been forgotten."""
        kept = slice(self.remembered.start - self.margin, self.used)
        values, run = (
            np.pad(part[:, kept], ((0, 0), (0, spare))) for part in (self.values, self.run)
        )
        ticks = np.pad(self.ticks[kept], (0, spare))
        return replace(self, values=values, run=run, ticks=ticks, used=kept.stop - kept.start)

    def extended(
        self, batch: np.ndarray, ticks: np.ndarray | None, breaks: np.ndarray | None
    ) -> Self:
        """`breaks` marks the points that follow missing rows."""
        size, grown = batch.shape[1], self
        if not size:
            return self
        if self.used + size > len(self.ticks):
            grown = self.trimmed(size + max(min(self.seen, self.limit), _FEWEST_SPARE))
        first, stop = grown.used, grown.used + size
        values, run = grown.values[:, first - 1 : stop], grown.run[:, first - 1 : stop]
        with np.errstate(over="ignore"):
            values[:, 1:] = np.minimum(
                np.maximum(np.ldexp(batch, -self.exponents), -_LARGEST), _LARGEST
            )
        steps, is_missing = np.arange(1, size + 1), np.isnan(batch)
        run[:, 1:] = run[:, :1] + steps
        if breaks is not None or is_missing.any():
            source = np.maximum.accumulate(np.where(is_missing, 0, steps), axis=1)
            values[:, 1:] = np.take_along_axis(values, source, axis=1)
            before = np.where(
                is_missing,
                steps,
                np.where(False if breaks is None else breaks, steps - 1, -run[:, :1]),
            )
            run[:, 1:] = steps - np.maximum.accumulate(before, axis=1)
        grown.ticks[first:stop] = NO_TIME if ticks is None else ticks
        return replace(grown, used=stop, seen=self.seen + size)
