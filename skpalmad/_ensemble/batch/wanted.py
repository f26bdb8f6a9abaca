"""The user's limits on a change, applied to the anomalies of a whole series."""

import numpy as np

from ..change_limits import ChangeLimits
from ..channel import Channel
from .reasons import is_one_sided


class WantedChanges:
    """Judge of one channel's intervals, by their direction and size."""

    def __init__(
        self, channel: Channel, index: int, limits: ChangeLimits, scaled_residuals: np.ndarray
    ) -> None:
        self._channel, self._index, self._limits = channel, index, limits
        self._is_outside = scaled_residuals > 1
        self.is_allowed = self._allows(slice(None), channel.baseline.expected)  # of each point

    def part_of(self, start: int, end: int) -> tuple[int, int, np.ndarray]:
        """Return the extent that is wanted, which may be empty, and the places that make it so.

        Points outside the band decide if there are any. A shift is judged by those on its side,
        and a shape or noise by all.
        """
        extent, side = slice(start, end), self._limits.sides[self._index]
        z, is_judged = self._channel.residuals.z[extent], self._is_outside[extent]
        is_opposite = is_judged & (side * z < 0)
        if not is_judged.any():
            is_shift = end - start > 1 and is_one_sided(z)
            is_judged = z * np.nansum(z) > 0 if is_shift else np.isfinite(z)
        expected = self._channel.baseline.expected_in(start, end, extent)
        places = start + np.flatnonzero(is_judged & self._allows(extent, expected))
        if not len(places):
            return start, start, places
        if is_opposite.any() and places[-1] - places[0] + 1 < end - start:
            return self.part_of(places[0], places[-1] + 1)
        return start, end, places

    def _allows(self, at: slice, expected: np.ndarray) -> np.ndarray:
        unscaled = self._channel.scale.inverse_transform
        return self._limits.allows(self._index, unscaled(self._channel.x[at]), unscaled(expected))
