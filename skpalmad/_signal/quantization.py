"""The resolution of a series that takes only a few values, such as counts, or that often rests."""

import numpy as np

from .._common import runs
from .medians import quantile

_MOST_LEVELS = 64
# With this many separate moves, they are how the series behaves, and no longer its faults.
_USUAL_MOVES = 32


def quantization_step(x: np.ndarray) -> float:
    """Find the step of the grid that all values lie on, if few levels are in use; else 0."""
    head = np.sort(x[: 4 * _MOST_LEVELS])
    if np.count_nonzero(head[1:] > head[:-1]) >= _MOST_LEVELS:
        return 0.0
    levels = np.unique(x[np.isfinite(x)])
    # Two levels are on a grid whatever they are, so the rarer must be more than one glitch.
    if not 2 <= len(levels) <= _MOST_LEVELS or np.count_nonzero(np.diff(x)) < 6:
        return 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.diff(levels)
        multiples = steps / steps.min()
        is_grid = multiples.max() < 1e6 and np.allclose(multiples, np.rint(multiples), 0, 1e-4)
    return float(steps.min()) if is_grid else 0.0


def resting_step(x: np.ndarray, errors: np.ndarray, least: float) -> float:
    """Find the usual move of a series that often repeats its value, such as rain or a queue.

    Its expected values are then often exact, so a median of the absolute `errors` would be 0, and
    every move a fault. Errors up to `least` are no moves. The fewer repeats, the smaller the step.
    """
    if (
        not (n_repeats := np.count_nonzero(x[1:] == x[:-1]))
        or not (is_move := errors > least).any()
    ):
        return 0.0
    support = min(len(runs(is_move)[0]) / _USUAL_MOVES, 1.0) ** 2
    return quantile(errors[is_move], 0.5) * support * n_repeats / np.count_nonzero(x == x)
