"""Faults that recur so often that they would set the usual extreme."""

import numpy as np

from .._common import runs
from .._signal.medians import quantile

# Recurring faults lie this many deviations out, and most of them this many times as far as nearly
# all the rest.
_FAR, _GAP = 12.0, 4.0
_FEWEST_FAULTS, _MOST_FAULTY = 4, 0.12  # stretches, and a share of the points


def recurring_faults(z: np.ndarray) -> np.ndarray:
    """Find the places of far values that recur off schedule, as -9999 or a dropout to 0 does.

    Harmless spikes recur too, but come in all sizes, with no gap between them and the noise.
    """
    sizes = np.abs(z)
    far = np.flatnonzero(is_far := sizes > _FAR)
    if len(far) > _MOST_FAULTY * len(z) or len(runs(is_far)[0]) < _FEWEST_FAULTS:
        return far[:0]
    rest = sizes[sizes <= _FAR]
    # Without any noise, these are the events of a series that mostly rests.
    has_noise = quantile(rest, 0.5) > 0.2
    is_apart = quantile(sizes[far], 0.25) > _GAP * max(quantile(rest, 0.99), _FAR / 3)
    return far if has_noise and is_apart else far[:0]
