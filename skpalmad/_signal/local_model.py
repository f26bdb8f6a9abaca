"""The local model: what the points beside a point say of it, beyond the level and the seasons."""

from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from .band import robust_deviation
from .medians import subsample
from .seasonal_model import Expectation

_LAGS = 1, 2
_FEWEST_POINTS, _SAMPLED = 48, 4096
# The fit leaves out points beyond this many deviations, and must explain this share of the rest.
_FARTHEST, _LEAST_EXPLAINED = 5.0, 0.1
# The volatility is the mean error of this many points on each side, each clipped at a few usual.
_REACH, _ERROR_CLIP = 24, 5.0
_LEAST_VOLATILITY, _LEAST_CORRELATION = 0.3, 0.3


class LocalExpectation(NamedTuple):
    """Each point's expected value given its neighbours, all of shape (n_samples,)."""

    value: np.ndarray
    slack: np.ndarray  # how far it is from what one side alone would say
    deviation: np.ndarray

    def z_residuals(self, y: np.ndarray) -> np.ndarray:
        """Measure how far each point sticks out from both sides, so that a step scores 0."""
        residuals = y - self.value
        return (residuals - np.clip(residuals, -self.slack, self.slack)) / self.deviation


class LocalModel(NamedTuple):
    """A two-sided autoregression of the seasonal model's residuals, with a rolling volatility.

    The default adds nothing to the seasonal model.
    """

    # For each lag, of the neighbours' residuals; then for each lag, of the season's curvature.
    weights: np.ndarray | None = None
    deviation: float = 1.0  # as a share of the seasonal model's
    one_sided_deviation: float = 1.0  # likewise, at an end or beside a gap
    usual_error: float = 1.0  # the mean absolute one, in those deviations
    volatility_power: float = 0.0  # from 0 to 1, as calm and rough stretches last

    @classmethod
    def fit(cls, y: np.ndarray, expectation: Expectation) -> Self:
        """Fit to a series on its power scale."""
        z = (y - expectation.value) / expectation.deviation
        if len(known := np.flatnonzero(np.isfinite(z))) < _FEWEST_POINTS:
            return cls()
        model = cls._autoregression(y, expectation, subsample(known, _SAMPLED))
        errors = np.abs(y - (local := model.predict(y, expectation)).value) / local.deviation
        usual = float(np.minimum(errors[known], _ERROR_CLIP).mean()) or 1.0
        before, after = np.log(_side_means(errors, usual)[:, subsample(known, _SAMPLED)])
        correlation = np.corrcoef(before, after)[0, 1] if min(before.std(), after.std()) else 0.0
        if correlation < _LEAST_CORRELATION + 2 * np.sqrt(_REACH / len(known)):
            return model
        return model._replace(usual_error=usual, volatility_power=2 - 2 / (1 + correlation))

    @classmethod
    def _autoregression(cls, y: np.ndarray, expectation: Expectation, places: np.ndarray) -> Self:
        residuals = y - expectation.value
        z = residuals[places] / expectation.deviation[places]
        sides = _neighbors(residuals, expectation, places)
        terms = np.concatenate([sides.mean(axis=0), _curvatures(expectation, places)]).T
        is_kept = np.abs(sides).max(axis=(0, 1)) + np.abs(z) < 2 * _FARTHEST
        if is_kept.sum() < _FEWEST_POINTS // 2:
            return cls()
        z, sides, terms = z[is_kept], sides[:, :, is_kept], terms[is_kept]
        products = terms.T @ terms + np.eye(terms.shape[1]) * 1e-6 * len(z)
        weights = np.linalg.solve(products, terms.T @ z)
        errors = z - terms @ weights
        least = _LEAST_EXPLAINED + 4 * len(weights) / len(z)
        if errors @ errors >= (1 - least) * (z @ z):
            return cls()
        one_sided = errors + weights[: len(_LAGS)] @ (sides.mean(axis=0) - sides[0])
        return cls(weights, _deviation(errors), _deviation(one_sided))

    def predict(
        self, y: np.ndarray, expectation: Expectation, left_out: np.ndarray | None = None
    ) -> LocalExpectation:
        """Predict each point from its neighbours, other than those that the mask leaves out."""
        value, deviation = expectation.value, expectation.deviation
        slack, y = np.zeros(len(y)), y if left_out is None else np.where(left_out, np.nan, y)
        if self.weights is not None:
            (before, after), count = _neighbors(y - value, expectation, None), len(_LAGS)
            weights, of_curvatures = self.weights[:count], self.weights[count:]
            is_known = np.pad(np.isfinite(y), 1)
            n_sides = is_known[:-2].astype(np.int8) + is_known[2:]
            offsets = weights @ (before + after) / 2 + of_curvatures @ _curvatures(
                expectation, None
            )
            value = value + deviation * offsets * (n_sides > 0)
            slack = deviation * (np.abs(weights) @ np.abs(before - after)) / 2
            deviation = deviation * np.array([1, self.one_sided_deviation, self.deviation])[n_sides]
        if self.volatility_power:
            means = _side_means(np.abs(y - value) / deviation, self.usual_error).mean(axis=0)
            volatility = np.maximum(means / self.usual_error, _LEAST_VOLATILITY)
            deviation = deviation * volatility**self.volatility_power
        return LocalExpectation(value, slack, np.maximum(deviation, expectation.narrowest))


def _shifted(x: np.ndarray, places: np.ndarray | None, **padding: object) -> list[list[np.ndarray]]:
    """Return the values before and after `places`, or every point, at each lag."""
    reach = _LAGS[-1]
    padded = np.pad(x, reach, **padding)  # type: ignore[call-overload]
    at = slice(len(x)) if places is None else places
    return [[padded[reach + side * lag :][at] for lag in _LAGS] for side in (-1, 1)]


def _neighbors(
    residuals: np.ndarray, expectation: Expectation, places: np.ndarray | None
) -> np.ndarray:
    """Gather the neighbours' residuals in deviations, shape (2 sides, lags, points).

    A missing one is replaced by the nearer on its side, or else by the other side, or else by 0.
    """
    deviation = expectation.deviation
    own = deviation if places is None else deviation[places]
    sides = np.array(_shifted(residuals, places, constant_values=np.nan))
    sides /= np.maximum(_shifted(deviation, places, mode="edge"), own)
    at = np.flatnonzero(np.isnan(sides.sum(axis=(0, 1))))
    gaps = sides[:, :, at]
    gaps[:, 1] = np.where(np.isnan(gaps).any(axis=1), gaps[:, 0], gaps[:, 1])
    sides[:, :, at] = np.nan_to_num(np.where(np.isnan(gaps), gaps[::-1], gaps))
    return sides


def _curvatures(expectation: Expectation, places: np.ndarray | None) -> np.ndarray:
    """Measure the season against its neighbours' mean, in deviations: shape (lags, points).

    With these, the regression can undo a season that only adds noise to a smooth series.
    """
    at = slice(None) if places is None else places
    before, after = _shifted(expectation.season, places, mode="edge")
    return (expectation.season[at] - np.add(before, after) / 2) / expectation.deviation[at]


def _deviation(errors: np.ndarray) -> float:
    return max(robust_deviation(np.abs(errors)), float(np.abs(errors).mean()), 1e-6)


def _side_means(errors: np.ndarray, usual: float) -> np.ndarray:
    """Average the clipped errors before and after each point's own neighbours: shape (2, n)."""
    clipped = np.where(np.isnan(errors), usual, np.minimum(errors, _ERROR_CLIP))
    margin, half = _REACH + _LAGS[-1], _REACH // 2
    means = uniform_filter1d(np.pad(clipped, margin, constant_values=usual), _REACH)
    starts = half, margin + _LAGS[-1] + 1 + half
    return np.array([means[start : start + len(errors)] for start in starts]) + usual / 100
