"""The band around a channel's expected values, which holds a share of it or matches its flags.

A band has shape (3, n_samples): the expected value, the lower edge and the upper edge.
"""

from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from ..._signal.local_model import LocalExpectation
from ..._signal.medians import quantile
from ..baseline import Baseline
from ..change_limits import ChangeLimits
from ..channel import Channel
from ..detectors.base import ScoringTask
from ..detectors.table import BATCH
from ..scalers import ExtremeValueScaler
from .features import batch_combiner, meta_features, point_features, with_window_features
from .run_detectors import ChannelScores

_SIDES = np.array([[-1], [1]])
# An edge is sought from 1 to this many local deviations out, by halving the logarithms' range.
_FARTHEST, _HALVINGS = 4096.0, 9
# Quantiles that the points are too few for follow Student's t, with so many degrees of freedom.
_FREEDOM = 6
# In deviations of the series: more than converting an edge to its own units rounds it by.
_ROUNDING = 2e-6


def coverage_edges(channel: Channel, flagged: np.ndarray, coverage: float) -> np.ndarray:
    """Find the residuals between which that share of a reference's unflagged points lies.

    Returns the lower and upper one, in deviations: first of the local, then of the seasonal model.
    """
    local = _baseline_without(channel, flagged).local
    y = channel.baseline.model.scale.transform(channel.x)
    residuals = (y - local.value) / _spread(local), channel.residuals.z
    ordinary = [own[np.isfinite(own) & ~flagged] for own in residuals]
    tail = (1 - coverage) / 2
    return np.array([[side * _upper_edge(side * z, tail) for side in (-1, 1)] for z in ordinary])


def band_of_coverage(channel: Channel, flagged: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Lay the `coverage_edges` around the expected values."""
    baseline = _baseline_without(channel, flagged)
    reach = np.where(_in_stretches(flagged), edges[1][:, None], edges[0][:, None])
    band = baseline.local.value + np.vstack([0 * flagged, reach]) * _spread(baseline.local)
    band = baseline.model.scale.inverse_transform(band)
    band[1:] = np.maximum(band[1:] + _SIDES * _ROUNDING, baseline.model.scale.zero)
    return channel.in_own_units(band)


def band_of_flags(
    scores: ChannelScores, flagged: np.ndarray, spikes: np.ndarray, threshold: float
) -> np.ndarray:
    """Find the values at which each point, changed alone, would reach the evidence `threshold`.

    Its effect on the windows around it is estimated. Where the real ones decided otherwise, an edge
    is moved to agree: unflagged points lie inside, and those at the places `spikes` outside.
    """
    channel, baseline = scores.channel, _baseline_without(scores.channel, flagged)
    scale, local, x = baseline.model.scale, baseline.local, scores.channel.x
    meta = meta_features(scores)
    band = [scale.inverse_transform(local.value)]
    for side in -1, 1:
        logs, step = np.zeros(len(x)), np.log(_FARTHEST)
        for _ in range(_HALVINGS):
            step /= 2
            reach = local.slack + np.exp(logs + step) * local.deviation
            values = scale.inverse_transform(local.value + side * reach)
            features = with_window_features(_pointwise_features(scores, baseline, values), meta)
            logs += step * (batch_combiner().evidence(features, meta) <= threshold)
        reach = local.slack + np.exp(logs + step / 2) * local.deviation
        edge = scale.inverse_transform(local.value + side * reach)
        is_moved = ~flagged & (side * (x - edge) > -_ROUNDING)
        edge[is_moved] = np.maximum(x[is_moved] + side * _ROUNDING, scale.zero)
        own = spikes[side * (x - band[0])[spikes] > 0]
        edge[own] = side * np.minimum(side * edge[own], side * (0.98 * x + 0.02 * band[0])[own])
        band.append(edge)
    return channel.in_own_units(np.array(band))


def widened(band: np.ndarray, channel: Channel, index: int, limits: ChangeLimits) -> np.ndarray:
    """Move the edges of a band out to where the user's limits allow a flag."""
    expected, side = band[0], limits.sides[index]
    least = limits.least_change(index, expected - channel.offsets)
    lower = np.minimum(band[1], expected - (np.inf if side > 0 else least))
    upper = np.maximum(band[2], expected + (np.inf if side < 0 else least))
    return np.array([expected, lower, upper])


def _baseline_without(channel: Channel, flagged: np.ndarray) -> Baseline:
    """Predict again, with no say for flagged points. In a stretch, the seasonal model is all."""
    baseline, seasonal = channel.baseline, channel.baseline.expectation
    y = baseline.model.scale.transform(channel.x)
    local = baseline.model.local_model.predict(y, seasonal, left_out=flagged)
    is_in_stretch = _in_stretches(flagged)
    local = LocalExpectation(
        np.where(is_in_stretch, seasonal.value, local.value),
        np.where(is_in_stretch, 0.0, local.slack),
        np.where(is_in_stretch, seasonal.deviation, local.deviation),
    )
    return replace(baseline, local=local)


def _in_stretches(flagged: np.ndarray) -> np.ndarray:
    padded = np.pad(flagged, 1)
    return flagged & (padded[:-2] | padded[2:])


def _spread(local: LocalExpectation) -> np.ndarray:
    return np.hypot(local.deviation, local.slack / 2)


def _upper_edge(z: np.ndarray, tail: float) -> float:
    """Estimate the value that a share `tail` of new ones exceeds."""
    if len(z) < 8:
        return float(stdtrit(_FREEDOM, 1 - tail))
    seen = max(tail, 2 / (len(z) + 1))
    edge = max(quantile(z, ((1 - seen) * (len(z) + 1) - 1) / (len(z) - 1)), 0.0)
    return edge * float(stdtrit(_FREEDOM, 1 - tail) / stdtrit(_FREEDOM, 1 - seen))


def _pointwise_features(scores: ChannelScores, baseline: Baseline, x: np.ndarray) -> np.ndarray:
    channel = replace(scores.channel, residuals=baseline.residuals(x))
    scalers = {key: own for key, own in scores.scalers.items() if BATCH[key.name].is_pointwise}
    windows = {}
    for key, scaler in scalers.items():
        found = BATCH[key.name].score(ScoringTask(channel, key.length, scaler, lambda: None))
        assert found is not None
        assert isinstance(scaler, ExtremeValueScaler)
        windows[key] = found.above(scaler.low)
    return point_features(ChannelScores(channel, dict(scalers), windows))
