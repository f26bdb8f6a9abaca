"""The combiner's inputs: features for each point, and meta-features for the series."""

from collections import Counter
from functools import cache

import numpy as np

from ..._common import max_over_intervals
from ..combiner import (
    BASIC_META_FEATURES,
    Combiner,
    basic_meta_features,
    load_combiner,
    stored_weights,
)
from ..detectors.base import DetectorKey
from ..detectors.calibration import fit_z_scores
from ..detectors.table import BATCH
from ..scalers import ExtremeValueScaler, ZScaler
from ..windows import spread_over_points, window_reach
from .run_detectors import ChannelScores

# Beyond this many deviations a z-score grows only as a logarithm, so that no one length rules.
_LOG_ONSET = 3.0
_Z_SCORED = [name for name, batch in BATCH.items() if batch.fit_scaler is fit_z_scores]


def _feature_name(detector: str, feature: str) -> str:
    return f"{BATCH[detector].feature_prefix or detector} {feature}"


FEATURES = tuple(
    dict.fromkeys(
        _feature_name(name, own) for name, batch in BATCH.items() for own in batch.features
    )
)
IS_POINTWISE = np.isin(
    [name.split()[0] for name in FEATURES],
    [batch.feature_prefix or name for name, batch in BATCH.items() if batch.is_pointwise],
)
META_FEATURES = "novelty", *BASIC_META_FEATURES, "memory", *_Z_SCORED


@cache
def batch_combiner() -> Combiner:
    """Load the weights that `benchmarks.train` has fitted to these features."""
    return load_combiner(__package__, FEATURES, META_FEATURES)


def with_window_features(features: np.ndarray, meta: np.ndarray) -> np.ndarray:
    """Fill in the features that a lone point gives the windows around it, from its pointwise ones.

    They come from a linear regression over the lone faults that were planted in training.
    """
    own, series = np.split(_lone_point_weights(), [IS_POINTWISE.sum()], axis=1)
    windows = own @ features[IS_POINTWISE] + (series @ np.append(meta, 1))[:, None]
    features[~IS_POINTWISE] = np.maximum(windows, 0)
    return features


@cache
def _lone_point_weights() -> np.ndarray:
    return np.array(stored_weights(__package__)["lone_point_weights"])


def point_features(scores: ChannelScores) -> np.ndarray:
    """Compute the `FEATURES` of a channel, shape (features, n_samples). 0 is ordinary."""
    features = np.zeros((len(FEATURES), len(scores.channel.x)), np.float32)
    named = dict(zip(FEATURES, features, strict=True))
    for name in _Z_SCORED:
        named[f"{name} mean"][:], named[f"{name} highest"][:] = _z_scores(scores, name)
    n_lengths = Counter(key.name for key in scores.scalers)
    for key, scaler in scores.scalers.items():
        if isinstance(scaler, ExtremeValueScaler) and len(scores.windows[key].starts):
            (places, logs), batch = _highest_nearby(scores, key, scaler), BATCH[key.name]
            for feature in batch.features:
                above = np.log1p(np.maximum(getattr(scaler, feature)(logs), 0))
                own = named[_feature_name(key.name, feature)]
                if batch.takes_highest:
                    own[places] = np.maximum(own[places], above)
                else:
                    own[places] += above / n_lengths[key.name]
    return features


def _highest_nearby(
    scores: ChannelScores, key: DetectorKey, scaler: ExtremeValueScaler
) -> tuple[np.ndarray, np.ndarray]:
    """Find the points in or near a detector's high windows, and its highest log score at each."""
    starts, values, length = scores.windows[key]
    if length == 1:
        return starts, np.log(values)
    reach = window_reach(length)
    first, stop = np.maximum(starts - reach, 0), starts + length + reach
    excess = max_over_intervals(len(scores.channel.x), first, stop, np.log(values) - scaler.low)
    places = np.flatnonzero(excess)
    return places, excess[places] + scaler.low


def _z_scores(scores: ChannelScores, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return each point's mean and highest z-score over a detector's lengths.

    At each length, a point takes the mean of the windows that cover it.
    """
    size = len(scores.channel.x)
    highest, total = np.full(size, np.nan, np.float32), np.zeros(size, np.float32)
    count = np.zeros(size, np.int8)
    for key, scaler in scores.scalers.items():
        if isinstance(scaler, ZScaler) and key.name == name:
            starts, values, length = scores.windows[key]
            z = spread_over_points(starts, scaler.z_score(values) / _LOG_ONSET, length, size)
            is_covered = np.isfinite(np.arcsinh(z, out=z))
            np.fmax(highest, z, out=highest)
            np.add(total, z, out=total, where=is_covered)
            count += is_covered
    return total / np.maximum(count, 1), np.nan_to_num(highest)


def meta_features(scores: ChannelScores) -> np.ndarray:
    """Compute the `META_FEATURES`, which say what kind of series the reference is."""
    channel, scalers = scores.channel, scores.scalers
    model, local, _ = channel.baseline.model
    extremes = {key.name: s for key, s in scalers.items() if isinstance(s, ExtremeValueScaler)}
    spike = extremes.get("spike", ExtremeValueScaler(0, 0, 0, 0))
    band = ExtremeValueScaler(*np.maximum(extremes["above"], extremes["below"]))
    noise = model.band.deviations.mean()
    season = max((p.std() for p in model.profiles.values()), default=0.0)
    # How well windows match: closely in a regular series, and badly in noise.
    means = ([s[0] for key, s in scalers.items() if key.name == name] for name in _Z_SCORED)
    return np.array(
        [
            not channel.detrended.is_self,
            *basic_meta_features(channel.reference_size, season, noise, spike, band),
            np.clip(-np.log(local.deviation), 0, 4) / 1.5 - 0.5,
            *(3 * (np.minimum(np.mean(own or 0.7), 1.5) - 0.6) for own in means),
        ],
        np.float32,
    )
