"""What is expected of each point of a channel, and the ways in which a value can miss it."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .._signal.decomposition import decompose
from .._signal.local_model import LocalExpectation, LocalModel
from .._signal.power_scale import PowerScale
from .._signal.seasonal_model import Expectation, SeasonalModel, fit_seasonal_model
from .._signal.timeline import Timeline
from .scalers import usual_maximum


class PointResiduals(NamedTuple):
    """How far each point is off, by measures that depend on no other point's value.

    All have shape (n_samples,), and are positive above the expected value.
    """

    z: np.ndarray  # from the level and the seasons, in the usual deviations there
    local_z: np.ndarray  # likewise, from what the points beside it say
    plain: np.ndarray  # as `z`, but in deviations of the series
    local_plain: np.ndarray  # as `local_z`, likewise
    log_ratio: np.ndarray  # of observed to expected; 0 if the series can be negative
    from_median: np.ndarray  # leaving out a trend, and seasonal peaks that are rare


class BaselineModel(NamedTuple):
    """What is learnt of a channel's reference in order to predict any series."""

    seasonal_model: SeasonalModel
    local_model: LocalModel
    usual_season: tuple[float, float]  # the range that the seasons reach in most blocks

    @property
    def scale(self) -> PowerScale:
        return self.seasonal_model.scale


@dataclass(frozen=True)
class Baseline:
    """The expected values of one channel, which is in deviations from its reference's median."""

    model: BaselineModel
    expectation: Expectation  # on the power scale, as is the next
    local: LocalExpectation
    expected: np.ndarray  # `expectation.value` as plain values
    rare_peaks: np.ndarray | None  # what the seasons add beyond their usual range; None if trending

    @classmethod
    def of(
        cls,
        x: np.ndarray,
        zero: float,
        timeline: Timeline,
        model: BaselineModel | None,
        *,
        is_trendless: bool,
    ) -> Self:
        """Predict a series by its reference's `model` or, without one, fit one to it."""
        if model is None:
            rough = decompose(x, zero, timeline)
            y = (scale := rough.scale).transform(x)
            seasonal_model, expectation = fit_seasonal_model(y, timeline, rough)
        else:
            y = (scale := model.scale).transform(x)
            expectation = model.seasonal_model.predict(y, timeline)
        expected = scale.inverse_transform(expectation.value)
        season = expected - scale.inverse_transform(expectation.value - expectation.season)
        if model is None:
            usual_season = -usual_maximum(-season), usual_maximum(season)
            model = BaselineModel(seasonal_model, LocalModel.fit(y, expectation), usual_season)
        rare_peaks = season - np.clip(season, *model.usual_season) if is_trendless else None
        local = model.local_model.predict(y, expectation)
        return cls(model, expectation, local, expected, rare_peaks)

    def expected_in(self, start: int, end: int, at: slice | int) -> np.ndarray:
        """Return the expected values at places of an anomaly with this extent."""
        if end - start == 1:  # the points beside it are sound, and know more
            return self.model.scale.inverse_transform(self.local.value[at])
        return self.expected[at]

    def residuals(self, x: np.ndarray) -> PointResiduals:
        """Measure each value against its expectation, as if the other points were unchanged."""
        scale, local = self.model.scale, self.local
        y = scale.transform(x)
        residuals = y - self.expectation.value
        beside = (scale.inverse_transform(local.value + side * local.slack) for side in (-1, 1))
        return PointResiduals(
            residuals / self.expectation.deviation,
            local.z_residuals(y),
            x - self.expected,
            x - np.clip(x, *beside),
            scale.log_ratio(x, self.expected),
            residuals if self.rare_peaks is None else x - self.rare_peaks,
        )
