"""Taking steady growth out of a series, so that its newest stretch is not unlike all before it."""

import numpy as np

from .._common import FLAT_ROUNDING
from .medians import row_medians

_BLOCKS = 12
_FEWEST_POINTS = 8 * _BLOCKS
# A random walk seldom rises in every block and keeps this close to a cubic.
_LEAST_TREND_FIT = 0.98
# A step in the noise, which is an anomaly, is explained by a straight line to 0.75 at most.
_LEAST_SPREAD_FIT = 0.85
_LEAST_SPREAD_GROWTH = 1.5
_MOST_FITTED = 2**14


def detrend_and_rescale(x: np.ndarray) -> np.ndarray:
    """Remove a steady rise or fall in level and spread; return `x` itself if it has none."""
    places = np.flatnonzero(np.isfinite(x))
    if len(places) < _FEWEST_POINTS:
        return x
    exponent = np.frexp(np.abs(x[places]).max())[1]
    values = np.ldexp(x, -exponent)
    values -= values[places[0]]
    size, spare = divmod(len(places), _BLOCKS)
    longer, shorter = places[: spare * (size + 1)], places[spare * (size + 1) :]
    blocks = longer.reshape(-1, size + 1), shorter.reshape(-1, size)
    time = np.linspace(-1, 1, len(x))
    middles = np.concatenate([time[rows].mean(axis=1) for rows in blocks])
    spreads = np.concatenate([_usual_steps(values[rows]) for rows in blocks])
    levels = np.concatenate([row_medians(values[rows]) for rows in blocks])

    gain = np.ones(len(x))
    if _spreads_out(middles, spreads):
        gain = np.exp(np.polyval(np.polyfit(middles, np.log(spreads / spreads.mean()), 2), time))
    elif not _rises(middles, levels):
        return x
    residuals = values / gain
    terms = [(power, divisor) for power in range(4) for divisor in (gain, np.ones(1))]
    sample = places[:: len(places) // _MOST_FITTED + 1]
    basis = np.column_stack([(time**power / divisor)[sample] for power, divisor in terms])
    # Fitted twice, the second time without what stands out, so that a spike does not bend it.
    kept = np.ones(len(sample), dtype=bool)
    for _ in range(2):
        weights = np.linalg.lstsq(basis[kept], residuals[sample][kept], rcond=1e-8)[0]
        errors = np.abs(residuals[sample] - basis @ weights)
        kept = errors <= 6 * np.median(errors)
    for weight, (power, divisor) in zip(weights, terms, strict=True):
        residuals -= weight * time**power / divisor
    if np.median(errors) <= 1e6 * FLAT_ROUNDING:  # a clean curve leaves only rounding behind
        residuals[np.abs(residuals) <= 1e8 * FLAT_ROUNDING] = 0.0
    return np.ldexp(residuals, min(exponent, 1000))  # the largest floats would overflow


def _usual_steps(blocks: np.ndarray) -> np.ndarray:
    steps = blocks[:, 1:] - blocks[:, :-1]
    steps = np.sort(np.abs(steps - row_medians(steps)[:, None]))
    below, weight = divmod(0.9 * (steps.shape[1] - 1), 1)
    low, high = steps[:, int(below), None], steps[:, int(below) + 1, None]
    return np.minimum(steps, low + weight * (high - low)).mean(axis=1)


def _spreads_out(middles: np.ndarray, spreads: np.ndarray) -> bool:
    if spreads.min() <= 1e3 * FLAT_ROUNDING:
        return False
    logs = np.log(spreads)
    change = abs(logs[-1] - logs[0])
    is_gradual = change > max(np.log(_LEAST_SPREAD_GROWTH), 2 * np.abs(np.diff(logs)).max())
    return bool(is_gradual and _explained(middles, logs, 1) > _LEAST_SPREAD_FIT)


def _rises(middles: np.ndarray, levels: np.ndarray) -> bool:
    steps = np.diff(levels)
    is_monotone = (steps > 0).all() or (steps < 0).all()
    return bool(is_monotone and _explained(middles, levels, 3) > _LEAST_TREND_FIT)


def _explained(time: np.ndarray, values: np.ndarray, degree: int) -> float:
    values = (values - values[0]) / np.ptp(values)
    fit = np.polyval(np.polyfit(time, values, degree), time)
    return float(1 - (values - fit).var() / values.var())
