"""Laying new points after those that a stream remembers."""

from math import ldexp

import numpy as np

from ..plumbing.jit import kernel

# Values are kept within this many times the fitted ones, so that products of squares stay finite.
_LARGEST = 2.0**200


@kernel
def take_in(
    values: np.ndarray,
    run: np.ndarray,
    exponents: np.ndarray,
    first: int,
    batch: np.ndarray,
    breaks: np.ndarray,
) -> None:
    """Fill a `History` from entry `first` on. `breaks` may be empty."""
    for channel in range(batch.shape[0]):
        for step in range(batch.shape[1]):
            at, value = first + step, batch[channel, step]
            if value == value:
                scaled = ldexp(value, -exponents[channel, 0])
                values[channel, at] = min(max(scaled, -_LARGEST), _LARGEST)
                run[channel, at] = 1 if len(breaks) and breaks[step] else run[channel, at - 1] + 1
            else:
                values[channel, at], run[channel, at] = values[channel, at - 1], 0
