"""The local model, which predicts a point from its neighbours, beyond the level and the seasons.

In a smooth series, a spike may be small against the seasonal band and still far from the points
beside it. The model is a regression of each residual on those before and after it.
"""

from math import nan
from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._jit.decorators import kernel, plain_array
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
        before, after = before - before.mean(), after - after.mean()
        correlation = before @ after / (np.sqrt((before @ before) * (after @ after)) + 1e-20)
        if correlation < _LEAST_CORRELATION + 2 * np.sqrt(_REACH / len(known)):
            return model
        return model._replace(usual_error=usual, volatility_power=2 - 2 / (1 + correlation))

    @classmethod
    def _autoregression(cls, y: np.ndarray, expectation: Expectation, places: np.ndarray) -> Self:
        residuals = y - expectation.value
        z = residuals[places] / expectation.deviation[places]
        found = _regressors(residuals, expectation, places)
        sides, terms = found[:2], np.concatenate([(found[0] + found[1]) / 2, found[2]]).T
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
        one_sided = errors + weights[: len(_LAGS)] @ (sides[1] - sides[0]) / 2
        return cls(weights, _deviation(errors), _deviation(one_sided))

    def predict(
        self, y: np.ndarray, expectation: Expectation, left_out: np.ndarray | None = None
    ) -> LocalExpectation:
        """Predict each point from its neighbours, other than those that the mask leaves out."""
        value, deviation = expectation.value, expectation.deviation
        slack, y = np.zeros(len(y)), y if left_out is None else np.where(left_out, np.nan, y)
        if self.weights is not None:
            before, after, curvatures = _regressors(y - value, expectation, np.arange(len(y)))
            weights, of_curvatures = self.weights[: len(_LAGS)], self.weights[len(_LAGS) :]
            is_known = np.concatenate([[False], np.isfinite(y), [False]])
            n_sides = is_known[:-2].astype(np.int8) + is_known[2:]
            offsets = weights @ (before + after) / 2 + of_curvatures @ curvatures
            value = value + deviation * offsets * (n_sides > 0)
            slack = deviation * (np.abs(weights) @ np.abs(before - after)) / 2
            deviation = deviation * np.array([1, self.one_sided_deviation, self.deviation])[n_sides]
        if self.volatility_power:
            means = _side_means(np.abs(y - value) / deviation, self.usual_error).mean(axis=0)
            volatility = np.maximum(means / self.usual_error, _LEAST_VOLATILITY)
            deviation = deviation * volatility**self.volatility_power
        return LocalExpectation(value, slack, np.maximum(deviation, expectation.narrowest))


def _regressors(residuals: np.ndarray, expectation: Expectation, places: np.ndarray) -> np.ndarray:
    """Gather, in deviations, three tables of shape (lags, points).

    The first two hold the residuals before and after. A missing one is replaced by the nearer on
    its side, or else by the other side, or else by 0. The third is the season against its
    neighbours' mean, with which the regression can undo a season that only adds noise.
    """
    found = np.empty((3, len(_LAGS), len(places)))
    deviation, season = plain_array(expectation.deviation), plain_array(expectation.season)
    _fill_regressors(residuals, deviation, season, places, found)
    return found


@kernel
def _fill_regressors(
    residuals: np.ndarray,
    deviation: np.ndarray,
    season: np.ndarray,
    places: np.ndarray,
    found: np.ndarray,
) -> None:
    """Fill `found`, shape (3, lags, n_places), as `_regressors` describes.

    `residuals`, `deviation` and `season` have shape (n_samples,), and `places` are positions in
    them.
    """
    for k in range(len(places)):
        at = places[k]
        for lag in range(len(_LAGS)):
            mean = 0.0
            for side in range(2):
                other = at + (2 * side - 1) * _LAGS[lag]
                held = min(max(other, 0), len(residuals) - 1)
                z = residuals[held] / max(deviation[held], deviation[at]) if held == other else nan
                nearer = found[side, 0, k] if lag else z
                found[side, lag, k] = z if z == z and nearer == nearer else nearer
                mean += season[held] / 2
            found[2, lag, k] = (season[at] - mean) / deviation[at]
        for lag in range(len(_LAGS)):
            before, after = found[0, lag, k], found[1, lag, k]
            either = before if before == before else after if after == after else 0.0
            found[0, lag, k], found[1, lag, k] = either, after if after == after else either


def _deviation(errors: np.ndarray) -> float:
    return max(robust_deviation(np.abs(errors)), float(np.abs(errors).mean()), 1e-6)


def _side_means(errors: np.ndarray, usual: float) -> np.ndarray:
    """Average the clipped errors before and after each point's own neighbours: shape (2, n)."""
    clipped = np.where(np.isnan(errors), usual, np.minimum(errors, _ERROR_CLIP))
    margin, half = _REACH + _LAGS[-1], _REACH // 2
    beyond = np.full(margin, usual)
    means = uniform_filter1d(np.concatenate([beyond, clipped, beyond]), _REACH)
    starts = half, margin + _LAGS[-1] + 1 + half
    return np.array([means[start : start + len(errors)] for start in starts]) + usual / 100
