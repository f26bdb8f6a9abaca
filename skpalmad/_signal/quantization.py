"""The smallest step of a series that takes only a few values, such as counts."""

import numpy as np

_MOST_LEVELS = 64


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
