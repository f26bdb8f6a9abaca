"""The scale on which a series' seasons add up: plain values, their roots or their logarithms.

Counts and rates vary more when they are high. On the right scale, their seasons and noise have the
same size at every level, and one additive model serves.
"""

from math import exp, log, sqrt
from typing import NamedTuple

import numpy as np

from .._jit.decorators import by_pointer, helper, inlined, kernel
from .medians import quantile, subsample

# Of the series' own deviation: a clean curve is not predicted to the last digit either.
NARROWEST = 2e-3
# Added before a root or a logarithm, as a share of the median positive value.
_OFFSET = 0.02
# Where zero is more deviations below the median than this, all powers are alike.
_FARTHEST_ZERO = 30.0
# Another scale must predict better by this log-likelihood: in all, and for each point.
_LEAST_GAIN, _LEAST_GAIN_EACH = 1.0, 0.01
# Of the errors by which a scale is chosen. A counter's are far under `NARROWEST`.
_LEAST_VARIANCE = 1e-10
_FAULT_LOSS = 5.0  # what a point counts at most, beyond the median one
_SAMPLED = 4096
# With fewer values above 0 than this, they are faults and show no resolution.
_FEWEST_POSITIVE = 8
_TRANSFORM, _INVERSE, _SLOPE, _NARROWEST = range(4)


@by_pointer
class PowerScale(NamedTuple):
    """A Box-Cox transform of a series that is given in deviations from its median.

    The result is in about the same units. Below zero it goes on as a straight line.
    """

    power: float = 1.0  # 0 is the logarithm
    zero: float = -np.inf  # where the series' own 0 lies; -inf if it can be negative
    offset: float = 1.0
    unit: float = 1.0
    resolution: float = 0.0  # the smallest step, of a series that is coarse or often 0

    def transform(self, x: np.ndarray) -> np.ndarray:
        """Convert values to this scale."""
        return x if self.power == 1 else self._map(_TRANSFORM, x)

    def inverse_transform(self, y: np.ndarray) -> np.ndarray:
        """Convert back, to values that are never below zero."""
        return self._map(_INVERSE, y)

    def slope(self, x: np.ndarray) -> np.ndarray:
        """Return the derivative of `transform`."""
        return self._map(_SLOPE, x)

    def narrowest(self, y: np.ndarray) -> np.ndarray:
        """Return the least deviation around expected values, all on this scale."""
        return self._map(_NARROWEST, y)

    def _map(self, function: int, x: np.ndarray) -> np.ndarray:
        values = np.array(x, float, order="C")
        _map_in_place(self, function, values.reshape(-1))
        return values[()]


@kernel
def _map_in_place(scale: PowerScale, function: int, values: np.ndarray) -> None:
    """Apply the conversion with the code `function` to `values`, shape (n,), in place."""
    for at in range(len(values)):
        if function == _TRANSFORM:
            values[at] = to_power_scale(scale, values[at])
        elif function == _INVERSE:
            values[at] = from_power_scale(scale, values[at])
        elif function == _SLOPE:
            values[at] = slope_at(scale, values[at])
        else:
            values[at] = narrowest_at(scale, values[at])


@helper
def to_power_scale(scale: PowerScale, x: float) -> float:
    """Convert one value, as `PowerScale.transform` does."""
    if scale.power == 1:
        return x
    curve = log(_ratio(scale, x)) if scale.power == 0 else 2 * (sqrt(_ratio(scale, x)) - 1)
    below_zero = (x - scale.zero) * slope_at(scale, x) if x < scale.zero else 0.0
    return scale.unit * curve + below_zero


@helper
def from_power_scale(scale: PowerScale, y: float) -> float:
    """Convert one value back, as `PowerScale.inverse_transform` does."""
    if scale.power != 1:
        curve, lowest = y / scale.unit, -2.0 if scale.power else -50.0
        curve = lowest if curve < lowest else 50.0 if curve > 50.0 else curve
        ratio = exp(curve) if scale.power == 0 else (curve / 2 + 1) * (curve / 2 + 1)
        y = (ratio - 1) * (scale.offset - scale.zero)
    return scale.zero if y < scale.zero else y


@helper
def narrowest_at(scale: PowerScale, y: float) -> float:
    """Return the least deviation around one expected value."""
    plain = scale.resolution / 2 if scale.resolution / 2 > NARROWEST else NARROWEST
    return plain * slope_at(scale, from_power_scale(scale, y))


@inlined
def slope_at(scale: PowerScale, x: float) -> float:
    """Return the derivative of `to_power_scale` at one value."""
    if scale.power == 1:
        return 1.0
    ratio = _ratio(scale, x) if scale.power == 0 else sqrt(_ratio(scale, x))
    return scale.unit / (scale.offset - scale.zero) / ratio


@inlined
def _ratio(scale: PowerScale, x: float) -> float:
    amount = 0.0 if x < scale.zero else x - scale.zero
    return (amount + scale.offset) / (scale.offset - scale.zero)


def candidate_scales(x: np.ndarray, zero: float, step: float) -> list[PowerScale]:
    """List the scales that a series can take, the plain one first.

    `zero` is where its own 0 lies, and `step` is that between its levels if it has few, or 0.
    """
    amounts = x[np.isfinite(x)] - zero
    negative, positive = amounts[amounts < 0], subsample(amounts[amounts > 0], _SAMPLED)
    # Fill values, such as -9999, do not make it a series that can be negative.
    if len(negative) and (10 * len(negative) > len(x) or -negative.max() < quantile(positive, 0.9)):
        return [PowerScale(resolution=step)]
    if not len(positive):
        return [PowerScale(zero=zero, resolution=step)]
    is_often_zero = np.mean(amounts == 0) > 0.1 and len(positive) >= _FEWEST_POSITIVE
    resolution = step or float(positive.min() * is_often_zero)
    resolution = min(resolution, step or quantile(positive, 0.5) / 4)
    offset = max(_OFFSET * quantile(positive, 0.5), resolution)
    scales = [PowerScale(1.0, zero, offset, 1.0, resolution)]
    if not step and zero > -_FARTHEST_ZERO:
        sample = subsample(x[x >= zero], _SAMPLED)
        for power in 0.5, 0.0:
            sizes = np.abs(scales[0]._replace(power=power).transform(sample))
            spread = np.sqrt(np.mean(np.minimum(sizes, 10 * quantile(sizes, 0.9) or np.inf) ** 2))
            scales.append(scales[0]._replace(power=power, unit=1 / (float(spread) or 1.0)))
    return scales


def best_scale(
    scales: list[PowerScale], x: np.ndarray, expected: np.ndarray, default: int, n_bins: int = 1
) -> int:
    """Find the scale whose row of `expected`, given on that scale, makes `x` the most likely.

    The `default` stays unless another is clearly better. The errors may have their own size in
    each of `n_bins` ranges of the expected value.
    """
    counted = np.flatnonzero((x > scales[0].zero) & np.isfinite(expected).all(axis=0))
    if len(counted) < 8 * n_bins:
        return default
    counted = counted[np.argsort(expected[default, counted], kind="stable")]
    counted = counted[: len(counted) - len(counted) % n_bins]
    x, expected = x[counted], expected[:, counted]
    errors = np.array([scale.transform(x) for scale in scales]) - expected
    if quantile(errors[default] ** 2, 0.9) < _LEAST_VARIANCE:  # without noise, none does better
        return default
    losses = _student_loss(errors.reshape(len(scales), n_bins, -1) ** 2).reshape(errors.shape)
    losses -= np.log([scale.slope(x) for scale in scales])
    # A fault is unlikely on every scale, and it must not matter on which it is more so.
    losses = np.minimum(losses, np.median(losses, axis=1).min() + _FAULT_LOSS).mean(axis=1)
    losses[default] -= _LEAST_GAIN / len(x) + _LEAST_GAIN_EACH
    return int(losses.argmin())


def _student_loss(squares: np.ndarray) -> np.ndarray:
    """Fit Student's t to each row of squared errors, and return their negative log-likelihoods.

    It has four degrees of freedom, so that faults count little.
    """
    variances = np.sort(squares)[..., [squares.shape[-1] // 2]] * 2 + _LEAST_VARIANCE
    for _ in range(3):
        terms = 5 * squares / (4 + squares / variances)
        variances = terms.mean(axis=-1, keepdims=True) + _LEAST_VARIANCE
    return np.log(variances) / 2 + 2.5 * np.log1p(squares / variances / 4)
