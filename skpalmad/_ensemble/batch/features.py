"""The combiner's inputs: features for each point, and meta-features for the series."""

from collections import Counter
from functools import cache
from statistics import fmean

import numpy as np

from ..._common import covered, runs
from ..combiner import (
    BASIC_META_FEATURES,
    Combiner,
    basic_meta_features,
    load_combiner,
    stored_weights,
)
from ..detectors.calibration import fit_z_scores
from ..detectors.lengths import SHORTEST_WINDOW
from ..detectors.table import BATCH
from ..scalers import ExtremeValueScaler, ZScaler
from ..windows import window_reach
from .feature_kernels import add_excess, add_z_scores
from .run_detectors import ChannelScores

# Beyond this many deviations a z-score grows only as a logarithm, so that no one length rules.
_LOG_ONSET = 3.0
_Z_SCORED = [name for name, batch in BATCH.items() if batch.fit_scaler is fit_z_scores]


@cache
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


def with_lone_points_filled(features: np.ndarray, meta: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Give the points that no window holds, as in a batch of one row, the windows' features too."""
    first, stop = runs(np.isfinite(x))
    is_short = stop - first < SHORTEST_WINDOW
    if is_short.any():
        own = features[:, is_lone := covered(len(x), first[is_short], stop[is_short])]
        features[:, is_lone] = np.maximum(own, with_window_features(own.copy(), meta))
    return features


@cache
def _lone_point_weights() -> np.ndarray:
    return np.array(stored_weights(__package__)["lone_point_weights"])


def point_features(scores: ChannelScores) -> np.ndarray:
    """Compute the `FEATURES` of a channel, shape (features, n_samples). 0 is ordinary."""
    features = np.zeros((len(FEATURES), len(scores.channel.x)), np.float32)
    named, size = dict(zip(FEATURES, features, strict=True)), features.shape[1]
    n_lengths, scratch = Counter(key.name for key in scores.scalers), np.zeros(size)
    n_covering = {name: np.zeros(size, np.float32) for name in _Z_SCORED}
    for key, scaler in scores.scalers.items():
        (starts, values, length), name = scores.windows[key], key.name
        if isinstance(scaler, ZScaler):
            own = named[f"{name} mean"], named[f"{name} highest"], n_covering[name]
            add_z_scores(starts, scaler.z_score(values) / _LOG_ONSET, length, *own)
        elif len(starts):
            reach, logs = window_reach(length), np.log(values)
            share = 0.0 if BATCH[name].takes_highest else 1 / n_lengths[name]
            for feature in BATCH[name].features:
                out, (origin, unit) = named[_feature_name(name, feature)], getattr(scaler, feature)
                add_excess(starts, logs, origin, unit, length, reach, share, scratch, out)
    for name, counts in n_covering.items():
        named[f"{name} mean"] /= np.maximum(counts, 1)
    return features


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
            min(max(-np.log(local.deviation), 0), 4) / 1.5 - 0.5,
            *(3 * (min(fmean(own or [0.7]), 1.5) - 0.6) for own in means),
        ],
        np.float32,
    )
