"""Channels without units, and what is left of them once the predictable part is taken out."""

from collections.abc import Callable
from functools import cached_property
from math import ldexp
from typing import NamedTuple, Self

import numpy as np

from .._common import FLAT_ROUNDING
from .._jit.decorators import by_pointer, helper, kernel
from .._signal.period import dominant_period
from .._signal.trend import Trend
from .windows import sample

# Values are kept within this many deviations, so that a fill value leaves the rest its precision.
_FARTHEST = 1e6
# Below this share of a deviation, a difference is rounding.
FINEST = 1e-6
_NEIGHBORS = 4  # on each side of a point
_FITTED = 8192
# A counter rises this often at least, and falls, as when it is reset, at most once in as many.
_FEWEST_RISES = 20
_MOST_MEMORY = 0.3  # the correlation of random counts with their predecessors
_BLUR = 0.4  # steps


class Pair(NamedTuple):
    """A series to score and the one that sets its scale, which may be the same array."""

    x: np.ndarray
    reference: np.ndarray

    @property
    def is_self(self) -> bool:
        return self.x is self.reference

    def map(self, change: Callable[[np.ndarray], np.ndarray]) -> "Pair":
        """Apply a function to both, once if they are the same array."""
        reference = change(self.reference)
        return Pair(reference if self.is_self else change(self.x), reference)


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
        usual = np.sort(offsets)[int(0.9 * (len(known) - 1))]
        if usual > FLAT_ROUNDING * abs(centre):
            offsets = np.minimum(offsets, 10 * usual)
        deviation = np.sqrt(np.mean(offsets**2))
        if deviation <= FLAT_ROUNDING * abs(centre):  # constant: any change at all is large
            deviation = 1e8 * FLAT_ROUNDING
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
    for at in range(len(values)):
        values[at] = to_deviations(scale, values[at])


@helper
def to_deviations(scale: RobustScale, value: float) -> float:
    """Convert one value, as `RobustScale.transform` does."""
    x = (ldexp(value, -scale.exponent) - scale.centre) / scale.deviation
    x = -_FARTHEST if x < -_FARTHEST else _FARTHEST if x > _FARTHEST else x
    # Equal values must stay equal to the last bit, whatever the channel's units were.
    return np.rint(x * 2.0**24) / 2.0**24


class ChannelScaler:
    """Scaler for all channels of a series, fitted on a reference of shape (n_channels, n_samples).

    Among several channels, a counter is first replaced by its increments. `detrends` also takes a
    steady rise or fall out of the values in which windows are matched.
    """

    def __init__(self, reference: np.ndarray, *, detrends: bool = False) -> None:
        self._is_counter, self._detrends = np.zeros(len(reference), dtype=bool), detrends
        if len(reference) > 1:
            rises = (reference[:, 1:] > reference[:, :-1]).sum(axis=1)
            falls = (reference[:, 1:] < reference[:, :-1]).sum(axis=1)
            self._is_counter = rises >= _FEWEST_RISES * np.maximum(falls, 1)
        self.has_counters = bool(self._is_counter.any())
        self._reference = self.increments(reference)

    def offsets(self, channels: np.ndarray, before: np.ndarray | None = None) -> np.ndarray:
        """Return what is taken off each value: of a counter the value before, and otherwise 0.

        A counter's rise over a gap spans several steps and counts as missing, but its fall is a
        reset. `before` holds the last value ahead of each channel that is not missing.
        """
        if not self.has_counters:
            return np.zeros(channels.shape)  # which takes no memory until it is written to
        previous = np.pad(channels[:, :-1], ((0, 0), (1, 0)), constant_values=np.nan)
        known = previous if before is None else np.column_stack([before, previous[:, 1:]])
        known = last_known(known)
        return np.where(self._is_counter[:, None], np.where(channels < known, known, previous), 0.0)

    def increments(self, channels: np.ndarray) -> np.ndarray:
        """Return the channels, with each counter replaced by its increments."""
        return channels - self.offsets(channels) if self.has_counters else channels

    @cached_property
    def scales(self) -> list[RobustScale]:
        """The median and deviation of each channel of the reference."""
        return list(map(RobustScale.fit, self._reference))

    @cached_property
    def scaled(self) -> list[np.ndarray]:
        """Each channel of the reference, in deviations from its median."""
        return list(map(RobustScale.transform, self.scales, self._reference))

    @cached_property
    def detrended(self) -> list[np.ndarray]:
        """Each channel without its trend and scaled anew; without one, its entry of `scaled`."""
        return [
            scaled if own is None else own[1].transform(own[0].remove(x))
            for x, scaled, own in zip(self._reference, self.scaled, self._trends, strict=True)
        ]

    def detrend_new(
        self, increments: np.ndarray, scaled: list[np.ndarray], offset: int
    ) -> list[np.ndarray]:
        """Do as `detrended` does for a new series, which starts `offset` places later."""
        channels = zip(increments, scaled, self._reference, self._trends, strict=True)
        return [
            plain if own is None else own[1].transform(own[0].remove_from_new(x, offset, fitted))
            for x, plain, fitted, own in channels
        ]

    @cached_property
    def _trends(self) -> list[tuple[Trend, RobustScale] | None]:
        """Each channel's trend, if it has one, with the scale of what that leaves."""
        trends = [Trend.fit(x) if self._detrends else None for x in self._reference]
        return [
            None if trend is None else (trend, RobustScale.fit(trend.remove(x)))
            for x, trend in zip(self._reference, trends, strict=True)
        ]


def last_known(x: np.ndarray) -> np.ndarray:
    """Fill each channel's gaps with its last value; those at its start stay."""
    latest = np.maximum.accumulate(np.isfinite(x) * np.arange(x.shape[1]), axis=1)
    return np.take_along_axis(x, latest, 1)


def standardised(pair: Pair) -> Pair:
    """Convert one channel to deviations of the reference from its median."""
    return pair.map(RobustScale.fit(pair.reference).transform)


def dithered(pair: Pair, step: float) -> Pair:
    """Add noise to random counts a `step` apart, so that a 2 among 0s and 1s does not stand out."""
    if not step:
        return pair
    known = pair.reference[np.isfinite(pair.reference)]
    known = known - known.mean()
    if known[1:] @ known[:-1] > _MOST_MEMORY * (known @ known) or dominant_period(pair.reference):
        return pair
    step = np.copysign(step, (known**3).sum())  # so that a mirrored series is mirrored still
    return pair.map(lambda x: x + step * np.random.default_rng(0).normal(0, _BLUR, len(x)))


def local_residuals(pair: Pair) -> Pair:
    """Subtract from each point its linear prediction from both sides, or near a gap from one."""
    width = 2 * _NEIGHBORS + 1
    starts = sample(pair.reference, width, _FITTED)
    if len(starts) < 3 * width:
        return pair.map(lambda x: np.append(np.nan, np.diff(x)))
    windows = pair.reference[starts[:, None] + np.arange(width)]
    windows = np.column_stack([windows, np.ones(len(windows))])
    products = windows.T @ windows
    fits = {place: _regression(windows, products, place) for place in (0, _NEIGHBORS, width - 1)}
    scale = fits[_NEIGHBORS][2]

    def residuals(x: np.ndarray) -> np.ndarray:
        found = np.full(len(x), np.nan)
        if len(x) < width:
            return found
        for place in (_NEIGHBORS, width - 1, 0):
            weights, offset, deviation = fits[place]
            part = found[place:][: len(x) - width + 1]
            if place == _NEIGHBORS:
                part[:] = np.correlate(x, weights) - offset
            else:
                at = np.flatnonzero(np.isnan(part) & np.isfinite(x[place:][: len(part)]))
                part[at] = (x[at[:, None] + np.arange(width)] @ weights - offset) * (
                    scale / deviation
                )
        return found

    return pair.map(residuals)


def relation_residuals(channels: Pair) -> Pair:
    """Subtract from each channel its linear prediction from the others at the same moment."""
    rows = channels.reference[:, sample(channels.reference.sum(axis=0), 1, _FITTED)].T
    if len(rows) < 4 * len(channels.x):
        return channels.map(lambda x: np.full(x.shape, np.nan))
    kept = np.ones(len(rows), dtype=bool)
    for _ in range(3):  # a fault in the reference must not become part of the relation
        centre = rows[kept].mean(axis=0)
        precision = np.linalg.inv(np.cov(rows[kept].T) + FINEST * np.eye(len(centre)))
        distances = np.einsum("pc,pc->p", (rows - centre) @ precision, rows - centre)
        kept = distances <= max(np.quantile(distances, 0.8), 6 * np.median(distances))
    weights = precision / np.diag(precision)[:, None]
    return channels.map(lambda x: weights @ (x - centre[:, None]))


def _regression(
    windows: np.ndarray, products: np.ndarray, place: int
) -> tuple[np.ndarray, float, float]:
    """Fit weights that turn a window into the error at `place`; also its mean and size.

    The last column of `windows` is 1, and `products` are those of its columns.
    """
    is_other, weights = np.arange(len(products)) != place, np.ones(len(products))
    own = products[is_other][:, is_other]
    ridge = FINEST**2 * (own.trace() + len(windows)) * np.eye(len(own))
    weights[is_other] = -np.linalg.solve(own + ridge, products[is_other, place])
    error = np.abs(windows @ weights).sum() / len(windows)
    return weights[:-1], -float(weights[-1]), float(error) + FINEST
