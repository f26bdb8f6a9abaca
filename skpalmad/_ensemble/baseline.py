"""What is expected of each point of a channel, and the signals that the detectors read.

The models are those of `_signal`. A whole series predicts each point from both sides, and a stream
from earlier points alone; from there on, both get their signals from `describe_point`.
"""

from collections.abc import Iterable
from math import inf, log
from typing import NamedTuple, Self

import numpy as np

from .._jit.decorators import by_pointer, helper, kernel
from .._signal.decomposition import decompose
from .._signal.local_model import LocalModel
from .._signal.medians import quantile, subsample
from .._signal.power_scale import PowerScale, from_power_scale, slope_at, to_power_scale
from .._signal.seasonal_model import Expectation, SeasonalModel, fit_seasonal_model, shortest_cycle
from .._signal.timeline import Timeline
from .scaler import GAP, Scaler, gap_for
from .units import RobustScale

# In deviations: the least ordinary extreme of residuals, which a few thousand normal ones reach.
LEAST_EXTREME = 2.5
# Residuals are clipped at this many ordinary extremes, where they must not outweigh others.
_CLIP = 2.5
# In deviations: seasonal peaks beyond this are rare ones, such as paydays.
_USUAL_SEASON = 2.0
_SHORTEST_BLOCK = 16


@by_pointer
class Signals(NamedTuple):
    """Arrays with an entry for each point of one channel, which is NaN where that is missing."""

    x: np.ndarray  # in deviations of the series from its median
    # What is expected, on the power scale, from the level and the seasons:
    value: np.ndarray
    season: np.ndarray
    deviation: np.ndarray
    # and from the points nearby, as in `LocalExpectation`.
    local_value: np.ndarray
    slack: np.ndarray
    local_deviation: np.ndarray
    drift: np.ndarray  # as in `Expectation`
    # The rest follow from those. Residuals are positive above the expected value.
    z: np.ndarray  # the residual, in the usual deviations there
    local_z: np.ndarray
    error: np.ndarray  # in the units of `x`, but scaled down where the deviation is unusually wide
    local_error: np.ndarray
    fall: np.ndarray  # the log ratio of expected to observed; 0 if the series can be negative
    height: np.ndarray  # `x` less any rare seasonal peak or, with a steady slope, `error`
    run: np.ndarray  # the length of the run of equal values
    shape: np.ndarray  # `x` or, with a steady slope, the values on the power scale less the level
    # With the residuals clipped:
    clipped_z: np.ndarray
    clipped_shape: np.ndarray
    without_seasons: np.ndarray  # on the power scale, and without a level that has a steady slope

    @classmethod
    def of(cls, *inputs: np.ndarray) -> Self:
        """Copy the first few arrays, and make room for the rest."""
        rows = np.full((len(cls._fields), len(inputs[0])), np.nan)
        rows[cls._fields.index("drift")], rows[: len(inputs)] = 0.0, inputs
        return cls(*rows)


@by_pointer
class SignalSettings(NamedTuple):
    """What `describe_point` must know of a channel."""

    scale: PowerScale
    has_slope: bool
    lowest_z: float  # where residuals are clipped
    highest_z: float
    # A series that rests for a quarter of its length does not show how long it may rest.
    longest_run: float
    usual_deviation: float  # in the units of `Signals.x`
    fall_offset: float  # added before a logarithm, so that a fall to the next value is no outage

    @classmethod
    def fit(
        cls, model: SeasonalModel, x: np.ndarray, value: np.ndarray, deviation: np.ndarray
    ) -> Self:
        """Fit to the reference, and to what was expected of it."""
        blocks, scale = most_blocks(model, len(x)), model.scale
        z, at = (scale.transform(x) - value) / deviation, subsample(np.arange(len(x)), 1024)
        usual = quantile(deviation[at] / scale.slope(scale.inverse_transform(value[at])), 0.6)
        low, high = (
            Scaler.fit(side * z, LEAST_EXTREME, blocks, gap_for(coarseness_of(model))).extreme
            for side in (-1, 1)
        )
        spacing = quantile(np.diff(np.unique(x[at][x[at] == x[at]])), 0.1)
        offset = max(2 * scale.resolution, 2 * spacing, scale.offset / 20)
        return cls(scale, model.slope != 0, -_CLIP * low, _CLIP * high, len(z) / 4, usual, offset)

    def is_off(self, z: np.ndarray) -> np.ndarray:
        """Mark the residuals that lie beyond a gap."""
        return (z < self.lowest_z * (GAP / _CLIP)) | (z > self.highest_z * (GAP / _CLIP))


class Baseline(NamedTuple):
    """What is learnt of one channel of the reference, in order to predict any series."""

    scale: RobustScale
    seasonal: SeasonalModel
    local: LocalModel
    settings: SignalSettings
    coarseness: float  # 0 for continuous values, and 1 where the noise is within their resolution

    @classmethod
    def fit(cls, values: np.ndarray, timeline: Timeline) -> tuple[Self, Expectation]:
        """Fit to a channel; also return what the level and the seasons expect of its points."""
        scale = RobustScale.fit(values)
        rough = decompose(x := scale.transform(values), scale.zero, timeline)
        seasonal, expected = fit_seasonal_model(y := rough.scale.transform(x), timeline, rough)
        settings = SignalSettings.fit(seasonal, x, expected.value, expected.deviation)
        z = (y - expected.value) / expected.deviation
        local = LocalModel.fit(np.where(settings.is_off(z), np.nan, y), expected)
        return cls(scale, seasonal, local, settings, coarseness_of(seasonal)), expected

    def signals(
        self, values: np.ndarray, expected: Expectation, left_out: np.ndarray | None = None
    ) -> Signals:
        """Describe a whole series. The points that are `left_out` predict no neighbour."""
        y = self.seasonal.scale.transform(x := self.scale.transform(values))
        # A new level must not hide the faults on top of it.
        moved = expected._replace(value=expected.value + expected.drift)
        local: Iterable[np.ndarray] = self.local.predict(y, moved, left_out)
        is_off = self.settings.is_off((y - moved.value) / moved.deviation)
        if left_out is None and self.local.weights is not None and is_off.any():
            # A sound point between two faults must not look like a third.
            local = np.where(is_off, np.array(local), self.local.predict(y, moved, is_off))
        signals = Signals.of(x, *expected[:3], *local)
        signals.drift[:] = expected.drift
        describe_series(self.settings, signals, len(x))
        return signals


def coarseness_of(model: SeasonalModel) -> float:
    return min(model.scale.resolution / 2 / float(model.band.deviations.mean()), 1.0)


def most_blocks(model: SeasonalModel, size: int, length: int = 1) -> int:
    """Count the blocks that each hold a window, and a whole cycle with its noisiest part."""
    return size // max(shortest_cycle(model.profiles), length, _SHORTEST_BLOCK)


@kernel
def describe_series(settings: SignalSettings, signals: Signals, size: int) -> None:
    """Fill in the `signals` from `z` on, in place, for the first `size` points.

    Each point in a run of equal values gets the length of the whole run.
    """
    for t in range(size):
        if signals.x[t] == signals.x[t]:
            describe_point(settings, signals, t)
    for t in range(size - 2, -1, -1):
        if signals.x[t] == signals.x[t + 1]:
            signals.run[t] = signals.run[t + 1]


@helper
def describe_point(settings: SignalSettings, signals: Signals, t: int) -> None:
    """Fill in the signals from `z` on, at a point that is not missing."""
    scale, x, value, deviation = (
        settings.scale,
        signals.x[t],
        signals.value[t],
        signals.deviation[t],
    )
    y, expected = to_power_scale(scale, x), from_power_scale(scale, value)
    # Large errors are no news at a daily peak, but small ones at night are no emergency.
    widening = max(deviation / slope_at(scale, expected) / settings.usual_deviation, 1.0)
    signals.z[t], signals.error[t] = (y - value) / deviation, (x - expected) / widening
    level = value - signals.season[t]
    season = expected - from_power_scale(scale, level)
    rare_peak = season - min(max(season, -_USUAL_SEASON), _USUAL_SEASON)
    signals.height[t] = signals.error[t] + (0.0 if settings.has_slope else expected - rare_peak)

    # Only what lies beyond both guesses counts, so that the neighbours of a step are not off.
    local, slack = signals.local_value[t], signals.slack[t]
    nearest = min(max(y, local - slack), local + slack)
    signals.local_z[t] = (y - nearest) / signals.local_deviation[t]
    signals.local_error[t] = (
        (x - from_power_scale(scale, nearest)) / widening if nearest != y else 0.0
    )

    offset, signals.fall[t] = settings.fall_offset, 0.0
    if scale.zero > -inf:
        signals.fall[t] = log((expected - scale.zero + offset) / (max(x - scale.zero, 0) + offset))
    is_same = t > 0 and x == signals.x[t - 1]
    signals.run[t] = min(signals.run[t - 1] + 1 if is_same else 1.0, settings.longest_run)

    low, high, drift = settings.lowest_z, settings.highest_z, signals.drift[t] / deviation
    own = min(max(signals.z[t] - drift, low), high)
    signals.clipped_z[t], clipped = own + min(max(drift, low), high), own + drift
    if settings.has_slope:
        signals.shape[t], signals.without_seasons[t] = y - level, clipped * deviation
        signals.clipped_shape[t] = signals.season[t] + clipped * deviation
    else:
        signals.shape[t] = signals.clipped_shape[t] = x
        signals.without_seasons[t] = level + clipped * deviation
        if own != signals.z[t] - drift:
            signals.clipped_shape[t] = from_power_scale(scale, value + clipped * deviation)
