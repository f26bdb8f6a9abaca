"""The band around a channel's expected values, which holds a share of it or matches its flags.

A band has shape (3, n_samples): the expected value, the lower edge and the upper edge.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import stdtrit

from .._signal.medians import quantile
from .._signal.seasonal_model import Expectation
from .baseline import Baseline, Signals, describe_series
from .channel import ChannelFeatures, inputs_for
from .combiner import shipped_combiner
from .detectors import DETECTORS, Key
from .features import N_ROWS, add_windows, score_grid
from .user_limits import ChangeLimits

_SIDES = np.array([[-1], [1]])
# An edge is sought from 1 to this many local deviations out, by halving the logarithms' range.
_FARTHEST, _HALVINGS = 4096.0, 9
# A lone point's effect on windows is measured at this spacing, among so many of the first points.
_PROBE_SPACING, _PROBED = 67, 2048
# Quantiles that the points are too few for follow Student's t, with so many degrees of freedom.
_FREEDOM = 6
# In deviations of the series: more than converting an edge to its own units rounds it by.
_ROUNDING = 2e-6


def signals_without(
    baseline: Baseline, values: np.ndarray, expected: Expectation, flagged: np.ndarray
) -> Signals:
    """Compute the signals again, with no flagged point used to predict another.

    Within a flagged stretch, the expected value is the seasonal model's alone.
    """
    signals, is_in_stretch = baseline.signals(values, expected, flagged), _in_stretches(flagged)
    signals.local_value[is_in_stretch] = signals.value[is_in_stretch]
    signals.slack[is_in_stretch] = 0.0
    signals.local_deviation[is_in_stretch] = signals.deviation[is_in_stretch]
    return signals


def coverage_edges(
    baseline: Baseline, signals: Signals, flagged: np.ndarray, coverage: float
) -> np.ndarray:
    """Find the residuals between which that share of a reference's unflagged points lies.

    Returns the lower and upper one, in deviations: first of the local, then of the seasonal model.
    """
    y = baseline.seasonal.scale.transform(signals.x)
    residuals = (y - signals.local_value) / _spread(signals), signals.z
    ordinary = [own[np.isfinite(own) & ~flagged] for own in residuals]
    tail = (1 - coverage) / 2
    return np.array([[side * _upper_edge(side * z, tail) for side in (-1, 1)] for z in ordinary])


def band_of_coverage(
    baseline: Baseline, signals: Signals, flagged: np.ndarray, edges: np.ndarray
) -> np.ndarray:
    """Lay the `coverage_edges` around the expected values."""
    scale = baseline.seasonal.scale
    reach = np.where(_in_stretches(flagged), edges[1][:, None], edges[0][:, None])
    band = signals.local_value + np.vstack([0 * flagged, reach]) * _spread(signals)
    band = scale.inverse_transform(band)
    band[1:] = np.maximum(band[1:] + _SIDES * _ROUNDING, scale.zero)
    return baseline.scale.inverse_transform(band)


def band_of_flags(
    found: ChannelFeatures, signals: Signals, flagged: np.ndarray, spikes: np.ndarray, cut: float
) -> np.ndarray:
    """Find the values at which each point, changed alone, would reach the evidence `cut`.

    Its effect on the windows around it is measured on a few points. Where the real windows decided
    otherwise, an edge is moved to agree: unflagged points lie inside, and the `spikes` outside.
    """
    baseline, x = found.model.baseline, signals.x
    scale = baseline.seasonal.scale
    band = [scale.inverse_transform(signals.local_value)]

    def values_at(side: int, logs: np.ndarray) -> np.ndarray:
        reach = signals.slack + np.exp(logs) * signals.local_deviation
        return scale.inverse_transform(signals.local_value + side * reach)

    for side in -1, 1:
        logs, step = np.zeros(len(x)), np.log(_FARTHEST)
        for _ in range(_HALVINGS):
            step /= 2
            features = _with_lone_points(found, signals, values_at(side, logs + step))
            logs += step * (shipped_combiner().evidence(features, found.meta) <= cut)
        edge = values_at(side, logs + step / 2)
        is_moved = ~flagged & (side * (x - edge) > -_ROUNDING)
        edge[is_moved] = np.maximum(x[is_moved] + side * _ROUNDING, scale.zero)
        own = spikes[side * (x - band[0])[spikes] > 0]
        edge[own] = side * np.minimum(side * edge[own], side * (0.98 * x + 0.02 * band[0])[own])
        band.append(edge)
    return baseline.scale.inverse_transform(np.array(band))


def widened(band: np.ndarray, index: int, limits: ChangeLimits) -> np.ndarray:
    """Move the edges of a channel's band out to where the user's limits allow a flag."""
    expected, side = band[0], limits.sides[index]
    least = limits.least_change(index, expected)
    lower = np.minimum(band[1], expected - (np.inf if side > 0 else least))
    upper = np.maximum(band[2], expected + (np.inf if side < 0 else least))
    return np.array([expected, lower, upper])


def _with_lone_points(found: ChannelFeatures, signals: Signals, x: np.ndarray) -> np.ndarray:
    """Compute the features of each point if it alone had its value in `x`."""
    features = _features_of(found, signals, x, lambda key: key.length == 1)
    is_probe = np.arange(min(len(x), _PROBED)) % _PROBE_SPACING == min(_PROBE_SPACING, len(x)) // 2
    probed = np.where(is_probe, x[: len(is_probe)], signals.x[: len(is_probe)])
    windows = _features_of(found, signals, probed, lambda key: key.length > 1)
    return features + np.median(windows[:, is_probe], axis=1, keepdims=True)


def _features_of(
    found: ChannelFeatures, signals: Signals, x: np.ndarray, is_wanted: Callable[[Key], bool]
) -> np.ndarray:
    """Compute the features of the first points with the values `x`, and the same baseline.

    Only the detectors whose key `is_wanted` are run.
    """
    baseline, detectors = found.model.baseline, found.model.detectors
    changed = Signals.of(x, *(own[: len(x)] for own in signals[1 : Signals._fields.index("z")]))
    describe_series(baseline.settings, changed, len(x))
    changed.run[:] = 1.0
    features = np.zeros((N_ROWS, len(x)), np.float32)
    for k, key in enumerate(detectors.by_key()):
        if is_wanted(key) and DETECTORS[key.name].score and key.length <= _PROBE_SPACING / 2:
            inputs = inputs_for(key, baseline, changed, found.model.shape)
            add_windows(detectors, k, score_grid(inputs, key), features)
    return features


def _in_stretches(flagged: np.ndarray) -> np.ndarray:
    padded = np.pad(flagged, 1)
    return flagged & (padded[:-2] | padded[2:])


def _spread(signals: Signals) -> np.ndarray:
    return np.hypot(signals.local_deviation, signals.slack / 2)


def _upper_edge(z: np.ndarray, tail: float) -> float:
    """Estimate the value that a share `tail` of new ones exceeds."""
    if len(z) < 8:
        return float(stdtrit(_FREEDOM, 1 - tail))
    seen = max(tail, 2 / (len(z) + 1))
    edge = max(quantile(z, ((1 - seen) * (len(z) + 1) - 1) / (len(z) - 1)), 0.0)
    return edge * float(stdtrit(_FREEDOM, 1 - tail) / stdtrit(_FREEDOM, 1 - seen))
