"""The channels of a series, prepared in the several forms that the detectors read."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._signal.quantization import quantization_step
from .._signal.timeline import Timeline
from .baseline import Baseline, BaselineModel, PointResiduals
from .joint import forward_fill
from .multivariate import MultivariateModel
from .recurring_faults import recurring_faults
from .scaling import Pair, RobustScale, dithered, local_residuals, relation_residuals


@dataclass(frozen=True)
class MatchedValues:
    """The forms of a channel in which windows are matched, within a series or across a panel."""

    detrended: Pair  # without a steady rise or fall, unless that counts as news
    dithered: Pair  # the same, with the steps of random counts blurred
    step: float  # between the levels of a coarse series, or 0
    reference_size: int  # its points that are not missing

    @classmethod
    def of(cls, detrended: Pair) -> "MatchedValues":
        step = quantization_step(detrended.reference)
        size = int(np.count_nonzero(np.isfinite(detrended.reference)))
        return cls(detrended, dithered(detrended, step), step, size)


@dataclass(frozen=True)
class Channel(MatchedValues):
    """One channel's values and residuals, in deviations of the reference from its median."""

    scale: RobustScale
    offsets: np.ndarray  # what was taken off each value first, in its own units
    x: np.ndarray
    baseline: Baseline
    residuals: PointResiduals
    recurring_faults: np.ndarray  # their places, if the series is its own reference
    local_residuals: Pair  # what a linear filter of the points beside each point leaves
    is_trendless: bool  # whether no trend was taken out
    relation_residuals: np.ndarray | None  # what the other channels do not predict
    timeline: Timeline

    @cached_property
    def without_seasons(self) -> np.ndarray:
        """The values on their power scale, less what the seasons add."""
        return self.baseline.model.scale.transform(self.x) - self.baseline.expectation.season

    @cached_property
    def running_totals(self) -> np.ndarray:
        """The sums of `without_seasons` before each place, with its gaps filled."""
        return np.append(0.0, forward_fill(self.without_seasons[None])[0].cumsum())

    @cached_property
    def usual_local_residual(self) -> float:
        """The mean absolute local residual of the reference."""
        known = self.local_residuals.reference[np.isfinite(self.local_residuals.reference)]
        return float(np.abs(known).mean()) if len(known) else 0.0

    def in_own_units(self, x: np.ndarray, at: slice | int = slice(None)) -> np.ndarray:
        """Convert scaled values for the places `at` back to the channel's own units."""
        return self.scale.inverse_transform(x) + self.offsets[at]


class ScaledSeries:
    """A series on its reference's scale, whose channels can be prepared on any thread."""

    def __init__(
        self, raw: Pair, multivariate: MultivariateModel, timeline: Timeline, offset: int = 0
    ) -> None:
        """Scale a series that starts `offset` places after its reference does."""
        self.raw, self.multivariate, self._timeline = raw, multivariate, timeline
        self.n_channels, self.size = raw.x.shape
        scaler = multivariate.scaler
        self._offsets, self._scales = scaler.offsets(raw.x), scaler.scales
        if raw.is_self:
            self._scaled, detrended = scaler.scaled, scaler.detrended
        else:
            increments = scaler.increments(raw.x)
            self._scaled = list(map(RobustScale.transform, self._scales, increments))
            detrended = scaler.detrend_new(increments, self._scaled, offset)
        self._detrended = list(map(Pair, detrended, scaler.detrended))
        self._relations = _relations(self._detrended)

    def joint_contributions(self) -> np.ndarray:
        """Score all channels at once, and share the result out: shape (n_channels, n_samples)."""
        new = None if self.raw.is_self else [pair.x for pair in self._detrended]
        return self.multivariate.joint_contributions(new, self.size)

    def matched_values(self, index: int) -> MatchedValues:
        return MatchedValues.of(self._detrended[index])

    def channel(self, index: int, model: BaselineModel | None) -> Channel:
        """Compute one channel's expected values and residuals.

        `model` is that of the reference; None fits one to the series itself.
        """
        x, matched, scale = self._scaled[index], self.matched_values(index), self._scales[index]
        is_trendless = matched.detrended.x is x
        baseline = Baseline.of(x, scale.zero, self._timeline, model, is_trendless=is_trendless)
        residuals = baseline.residuals(x)
        return Channel(
            **vars(matched),
            scale=scale,
            offsets=self._offsets[index],
            x=x,
            baseline=baseline,
            residuals=residuals,
            recurring_faults=np.zeros(0, np.int64) if model else recurring_faults(residuals.z),
            local_residuals=local_residuals(matched.dithered),
            is_trendless=is_trendless,
            relation_residuals=self._relations[index],
            timeline=self._timeline,
        )


def _relations(channels: list[Pair]) -> list[np.ndarray | None]:
    """Predict each channel from the others, leaving out any that is mostly missing."""
    is_usable = [min(np.isfinite(part).mean() for part in pair) > 0.5 for pair in channels]
    usable = [pair for pair, is_it in zip(channels, is_usable, strict=True) if is_it]
    if len(usable) < 2:
        return [None] * len(channels)
    found = iter(relation_residuals(Pair(*map(np.array, zip(*usable, strict=True)))).x)
    return [next(found) if is_it else None for is_it in is_usable]
