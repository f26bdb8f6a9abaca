"""Taking steady growth out of a series, so that its newest stretch is not unlike all before it.

The level and roughness views of the detector search what is left.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import exprel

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
# Beyond its ends, a trend goes on as over this share of its length, at this much of that rate.
_LATEST_SHARE, _RATES = 0.2, (0.5, 2.0)
# In its own lengths, how far a trend is followed.
_FARTHEST = 8


class Trend(NamedTuple):
    """A smooth level and gain from place `first` to `last`, for values over 2**exponent."""

    first: int
    last: int
    exponent: int
    origin: float
    log_gain: np.ndarray  # polynomials in a time that runs from -1 to 1, highest power first
    level: np.ndarray
    level_in_gains: np.ndarray
    is_clean: bool  # whether it leaves only rounding behind

    @classmethod
    def fit(cls, x: np.ndarray) -> Self | None:
        """Fit a steady rise or fall in level and spread; None if there is none."""
        places = np.flatnonzero(np.isfinite(x))
        if len(places) < _FEWEST_POINTS:
            return None
        exponent = int(np.frexp(np.abs(x[places]).max())[1])
        origin = float(np.ldexp(x[places[0]], -exponent))
        values = np.ldexp(x[places], -exponent) - origin
        time = 2 * (places - places[0]) / (places[-1] - places[0]) - 1
        size, spare = divmod(len(places), _BLOCKS)

        def blocks(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            longer, shorter = np.split(series, [spare * (size + 1)])
            return longer.reshape(-1, size + 1), shorter.reshape(-1, size)

        middles = np.concatenate([rows.mean(axis=1) for rows in blocks(time)])
        spreads = np.concatenate(list(map(_usual_steps, blocks(values))))
        log_gain = np.zeros(1)
        if _spreads_out(middles, spreads):
            log_gain = np.polyfit(middles, np.log(spreads / spreads.mean()), 2)
        elif not _rises(middles, np.concatenate(list(map(row_medians, blocks(values))))):
            return None
        stride = len(places) // _MOST_FITTED + 1
        gain, powers = np.exp(np.polyval(log_gain, time[::stride])), np.vander(time[::stride], 4)
        basis, target = np.hstack([powers / gain[:, None], powers]), values[::stride] / gain
        # Fitted twice, the second time without what stands out, so that a spike does not bend it.
        kept = np.ones(len(target), dtype=bool)
        for _ in range(2):
            weights = np.linalg.lstsq(basis[kept], target[kept], rcond=1e-8)[0]
            errors = np.abs(target - basis @ weights)
            kept = errors <= 6 * np.median(errors)
        is_clean = bool(np.median(errors) <= 1e6 * FLAT_ROUNDING)
        ends = int(places[0]), int(places[-1])
        return cls(*ends, exponent, origin, log_gain, weights[:4], weights[4:], is_clean)

    def remove(self, x: np.ndarray) -> np.ndarray:
        """Take the trend out of the series that it was fitted to."""
        return self._residuals(x, self._curves(np.arange(len(x))))

    def remove_from_new(self, x: np.ndarray, offset: int, fitted: np.ndarray) -> np.ndarray:
        """Take the trend out of a series that starts `offset` places after the `fitted` one.

        Beyond its ends the trend goes on. If x fits it better as another run from the start, it
        is taken as that.
        """
        reach = _FARTHEST * len(fitted)
        offsets = dict.fromkeys([int(np.clip(offset, -reach, reach)), 0])
        options = [self._residuals(x, self._continued(x, own, fitted)) for own in offsets]
        errors = [np.sort(np.abs(own[np.isfinite(x)])) for own in options]
        return options[np.argmin([own[len(own) // 2] if len(own) else 0 for own in errors])]

    def _curves(self, places: np.ndarray) -> np.ndarray:
        """Return the level and the gain's logarithm, shape (2, n); constant beyond the ends."""
        time = np.clip(2 * (places - self.first) / (self.last - self.first) - 1, -1, 1)
        log_gain = np.polyval(self.log_gain, time)
        in_gains = np.exp(log_gain) * np.polyval(self.level_in_gains, time)
        return np.array([np.polyval(self.level, time) + in_gains, log_gain])

    def _continued(self, x: np.ndarray, offset: int, fitted: np.ndarray) -> np.ndarray:
        """Extend the `_curves` over a new series, at about the rates that they end with."""
        places = offset + np.arange(len(x))
        inside, span = np.clip(places, self.first, self.last), self.last - self.first
        held, way = self._curves(inside), np.sign(places - inside)
        if not way[np.isfinite(x)].any():
            return held
        rises = held - self._curves(inside - way * _LATEST_SHARE * span)
        rises *= np.abs(places - inside) / (_LATEST_SHARE * span)
        # A level whose spread grows in proportion is compounding.
        growth = np.clip(rises[1], -_FARTHEST, _FARTHEST)
        rises = np.array([rises[0] * exprel(growth), growth])
        # Errors of the rates add up, so a fit to both series corrects them, if it is steady.
        origin = min(offset, 0)
        both = np.full(max(len(fitted), places[-1] + 1) - origin, np.nan)
        both[-origin:][: len(fitted)] = fitted
        both[places[way != 0] - origin] = x[way != 0]
        if (joint := Trend.fit(both)) is None:
            return held + rises
        found = joint._curves(places - origin)
        found[0] = np.ldexp(found[0] + joint.origin, joint.exponent - self.exponent)
        found -= [self.origin + held[0], joint._curves(inside - origin)[1]]
        return held + np.clip(found, *np.sort([rate * rises for rate in _RATES], axis=0))

    def _residuals(self, x: np.ndarray, curves: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            residuals = (np.ldexp(x, -self.exponent) - self.origin - curves[0]) / np.exp(curves[1])
            if self.is_clean:
                residuals[np.abs(residuals) <= 1e8 * FLAT_ROUNDING] = 0.0
            return np.ldexp(residuals, min(self.exponent, 1000))  # the largest would overflow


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
