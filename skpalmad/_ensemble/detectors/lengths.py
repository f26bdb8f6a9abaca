"""The window lengths at which each detector looks at a whole series."""

from collections.abc import Iterable
from statistics import median_low
from typing import NamedTuple, Self

import numpy as np

from ..._discords.lengths import usual_run
from ..._signal.period import dominant_period

FEWEST_POINTS = 10
SHORTEST_WINDOW = 4
_LADDER = 8, 16, 32, 64, 128, 256, 512
# Over the number of channels, this is the longest length. Among many, the wide flanks that long
# windows put around one channel's fault would bury the faults of the others.
_SHARED_LENGTH = 2048
_SHORT_SERIES = 128  # points


class LengthLimits(NamedTuple):
    """The lengths that fit a series. Each method is one way for a detector to choose among them."""

    size: int
    n_channels: int
    longest: int
    ladder: list[int]  # the powers of two and the period, up to `longest`

    @classmethod
    def of(cls, channels: np.ndarray) -> Self:
        """Work out the limits for channels of shape (n_channels, n_samples)."""
        count, size = channels.shape
        if size < FEWEST_POINTS:
            raise ValueError(
                f"X is too short: {size} sample(s), but the ensemble needs {FEWEST_POINTS}. Pass a "
                "longer series, with time down the rows."
            )
        periods = [period for period in map(dominant_period, channels) if period is not None]
        affordable = max(_SHARED_LENGTH // count, 64) if count > 4 else size
        longest = max(min(size // 4, usual_run(channels), affordable), SHORTEST_WINDOW)
        ladder = sorted({*_LADDER, *([median_low(periods)] if periods else [])})
        return cls(size, count, longest, [m for m in ladder if m <= longest] or [longest])

    def points(self) -> list[int]:
        return [1]

    def all(self) -> list[int]:
        return self.ladder

    def from_16(self) -> list[int]:
        return self._between(16, np.inf)

    def just_16_and_64(self) -> list[int]:
        return [length for length in (16, 64) if length in self.ladder]

    def pairs(self) -> list[int]:
        return [2]

    def for_plateau(self) -> list[int]:
        return [m for m in (2, 4, 8, 16, 32, 64, 128) if m <= min(self.size // 16, self.longest)]

    def for_noise(self) -> list[int]:
        return self._powers_of_two(16, 128) if self.size >= _SHORT_SERIES else self.ladder[:1]

    def for_relation(self) -> list[int]:
        return self._powers_of_two(8, 128) if self.n_channels > 1 else []

    def for_exact_search(self, wanted: Iterable[int]) -> list[int]:
        return [length for length in wanted if length <= min(self.size // 10, self.longest)]

    def _between(self, low: int, high: float) -> list[int]:
        return [length for length in self.ladder if low <= length <= high] or self.ladder[-1:]

    def _powers_of_two(self, low: int, high: int) -> list[int]:
        return [length for length in self._between(low, high) if length in _LADDER]
