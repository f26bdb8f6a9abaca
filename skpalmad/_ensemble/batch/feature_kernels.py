"""The kernels that bring the scores of one detector's windows to the points."""

from math import asinh, log1p

import numpy as np

from ..._jit.decorators import kernel


@kernel
def add_z_scores(
    starts: np.ndarray,
    z: np.ndarray,
    length: int,
    totals: np.ndarray,
    highest: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Give each point the compressed mean of the windows that cover it, as one more length."""
    begun = ended = 0
    total = value = 0.0
    for at in range(len(totals)):
        before = begun + ended
        if begun < len(starts) and starts[begun] == at:
            total, begun = total + z[begun], begun + 1
        if ended < begun and starts[ended] + length == at:
            total, ended = total - z[ended], ended + 1
        if begun > ended:
            value = asinh(total / (begun - ended)) if begun + ended > before else value
            highest[at] = max(highest[at], value) if counts[at] else value
            totals[at] += value
            counts[at] += 1


@kernel
def add_excess(
    starts: np.ndarray,
    logs: np.ndarray,
    origin: float,
    unit: float,
    length: int,
    reach: int,
    share: float,
    scratch: np.ndarray,
    feature: np.ndarray,
) -> None:
    """Give each point the highest compressed excess over `origin` of the windows within `reach`.

    That `share` of it is added to the `feature` or, with 0, the higher stays. `scratch` is zeros.
    """
    for window in range(len(starts)):
        if logs[window] > origin:
            value, start = log1p((logs[window] - origin) / unit), starts[window]
            for at in range(max(start - reach, 0), min(start + length + reach, len(feature))):
                if value > scratch[at]:
                    rise, scratch[at] = value - scratch[at], value
                    feature[at] = feature[at] + share * rise if share else max(feature[at], value)
    for at in range(len(feature)):
        scratch[at] = 0.0
