"""A channel's values as deviations from their median, so that its units change nothing.

Every later stage works on these deviations. They are rounded, so that a series in other units gives
the same numbers to the last bit.
"""

from math import ldexp
from typing import NamedTuple, Self

import numpy as np

from .._common import FLAT_ROUNDING
from .._jit.decorators import by_pointer, helper, kernel

# Values are kept within this many deviations, so that a fill value leaves the rest its precision.
_FARTHEST = 1e6
# The deviation comes from this quantile, which faults in a tenth of the points do not reach, and
# which normal noise has at so many deviations.
_BULK, _BULK_IN_DEVIATIONS = 0.85, 1.44


@by_pointer
class RobustScale(NamedTuple):
    """A channel's median and deviation, each over a power of two so that nothing overflows."""

    exponent: int
    centre: float
    deviation: float

    @classmethod
    def fit(cls, x: np.ndarray) -> Self:
        known = x[np.isfinite(x)]
        if not len(known):
            return cls(0, np.nan, 1.0)
        exponent = int(np.frexp(np.abs(known).max())[1])
        known = np.ldexp(known, -exponent)
        centre = np.sort(known)[(len(known) - 1) // 2]
        offsets = np.abs(known - centre)
        offsets.sort()
        rounding = FLAT_ROUNDING * abs(centre)
        deviation = offsets[int(_BULK * (len(known) - 1))] / _BULK_IN_DEVIATIONS
        if deviation <= rounding:
            # A series that mostly rests has its smaller moves for a unit. Of a constant, any
            # change at all is large.
            moves = offsets[offsets > rounding]
            deviation = moves[len(moves) // 4] if len(moves) else 1e8 * FLAT_ROUNDING
        return cls(exponent, centre, deviation)

    @property
    def zero(self) -> float:
        """Where the channel's own 0 lies after `transform`."""
        return float(self.transform(np.zeros(1))[0])

    def transform(self, x: np.ndarray) -> np.ndarray:
        """Convert values to deviations from the median."""
        values = np.array(x, float)
        _scale_in_place(self, values)
        return values

    def inverse_transform(self, x: np.ndarray) -> np.ndarray:
        """Convert back, to six digits of a deviation, which hides `transform`'s rounding."""
        digits = 6 - int(np.ceil(np.log10(self.deviation) + self.exponent * np.log10(2)))
        with np.errstate(over="ignore"):
            is_zero = (x == self.zero) & (np.abs(x) < _FARTHEST)
            x = np.where(is_zero, 0.0, np.ldexp(x * self.deviation + self.centre, self.exponent))
        return np.round(x, digits)[()] if abs(digits) < 16 else x[()]


@kernel
def _scale_in_place(scale: RobustScale, values: np.ndarray) -> None:
    """Apply `to_deviations` to `values`, shape (n,), in place."""
    for at in range(len(values)):
        values[at] = to_deviations(scale, values[at])


@helper
def to_deviations(scale: RobustScale, value: float) -> float:
    """Convert one value, as `RobustScale.transform` does."""
    x = (ldexp(value, -scale.exponent) - scale.centre) / scale.deviation
    x = -_FARTHEST if x < -_FARTHEST else _FARTHEST if x > _FARTHEST else x
    # Equal values must stay equal to the last bit, whatever the channel's units were.
    return np.rint(x * 2.0**24) / 2.0**24
