"""The table of detectors. To add one, add a row and train the weights again.

The order of the rows is that of the batch features in `batch/weights.json`.
"""

from functools import partial
from typing import Any

import numpy as np

from . import calibration, direct, exact, online, sampled
from . import rolling_kernel as kernel
from .base import Aspect, Batch, Detector, DetectorKey, Online
from .lengths import LengthLimits

_POINTS = LengthLimits.points


def _exact_search(
    view: str, thinnings: dict[int, int], features: tuple[str, ...], **options: Any
) -> Batch:
    """Make the batch form of one of `PALMADDetector`'s views, thinned by so much at each length."""
    score = partial(exact.discord_scores, view, thinnings)
    lengths = partial(LengthLimits.for_exact_search, wanted=thinnings)
    return Batch(score, lengths, features, fit_scaler=calibration.fit_discords, **options)


# fmt: off
DETECTORS = {
    "statistics": Detector(
        Batch(sampled.nearest_statistics, LengthLimits.all, ("mean", "highest"),
              fit_scaler=calibration.fit_z_scores),
        Online(online.distance_by_statistics, {4: 0.02}, priority=10, in_units=True,
               unused_features=("4 over_record",)),
        "an unusual pattern of values", Aspect.LEVEL,
    ),
    "outline": Detector(
        Batch(sampled.nearest_outline, LengthLimits.from_16, ("mean", "highest"),
              fit_scaler=calibration.fit_z_scores),
        Online(online.distance_by_outline, {32: 0.02}, priority=9, in_units=True),
        "an unusual shape",
    ),
    "band": Detector(
        Batch(direct.squared_z_residuals, _POINTS, ("quartile_score", "tail_score"),
              min_score=3.0**2, fit_scaler=calibration.fit_padded_maxima),
        Online(online.rolling(kernel.BAND), {1: 3.0}, priority=1),
        wording=None,
    ),
    "drift": Detector(
        Batch(direct.mean_squared_residuals, LengthLimits.just_16_and_64,
              ("log_ratio", "quartile_score"), min_score=0.05**2, in_units=True),
        Online(online.rolling(kernel.DRIFT), {16: 0.05}, priority=8),
        wording=None,
    ),
    "sustained": Detector(
        Batch(direct.mean_squared_z_residuals, LengthLimits.just_16_and_64,
              ("log_ratio", "quartile_score"), min_score=1.5**2),
        Online(online.rolling(kernel.SUSTAINED), {4: 1.5}, priority=7,
               unused_features=("4 over_record",)),
        wording=None,
    ),
    "spike": Detector(
        # Only about one point in nine has a score, and each block needs one.
        Batch(direct.local_peaks, _POINTS, ("quartile_score", "tail_score"), in_units=True,
              fit_scaler=partial(calibration.fit_block_maxima, shortest_block=12)),
        Online(online.rolling(kernel.SPIKE), {1: 3.0}, priority=4,
               unused_features=("1 log_ratio",)),
        wording=None,
    ),
    "high": Detector(
        Batch(direct.above_median, _POINTS, ("log_ratio", "quartile_score"),
              min_score=0.5**2, in_units=True, feature_prefix="value"),
        Online(online.rolling(kernel.HIGH), {1: 0.5}, priority=2, in_units=True),
        wording=None,
    ),
    "low": Detector(
        Batch(direct.below_median, _POINTS, ("log_ratio", "quartile_score"),
              min_score=0.5**2, in_units=True, feature_prefix="value"),
        Online(online.rolling(kernel.LOW), {1: 0.5}, priority=3, in_units=True,
               unused_features=("1 over_recent",)),
        wording=None,
    ),
    "stuck": Detector(
        Batch(direct.run_lengths, _POINTS, ("log_ratio",),
              min_score=4.0**2, fit_scaler=calibration.fit_run_lengths),
        Online(online.rolling(kernel.STUCK), {1: 4.0}, priority=0),
        "stuck at one value", view="noise",
    ),
    "noise": Detector(
        Batch(direct.noise_ratios, LengthLimits.for_noise, ("quartile_score",)),
        Online(online.rolling({16: kernel.NOISE_16, 64: kernel.NOISE_64}), {16: 0.43, 64: 0.22},
               priority=5),
        "noisier than usual", Aspect.NOISE,
    ),
    "calm": Detector(
        None,  # in a batch, "noise" is two-sided
        Online(online.rolling({16: kernel.CALM_16, 64: kernel.CALM_64}), {16: 0.43, 64: 0.22},
               priority=6, unused_features=(
                   "16 log_ratio", "16 quartile_score", "16 over_recent", "64 over_record")),
        "calmer than usual", Aspect.NOISE, view="noise",
    ),
    "texture": Detector(
        Batch(sampled.nearest_texture, LengthLimits.for_texture, ("tail_score",), min_score=1e-2),
        None,
        "noisier than usual", Aspect.NOISE,
    ),
    "shape": Detector(
        _exact_search("shape", {64: 1, 128: 2, 256: 4, 512: 8}, ("quartile_score", "tail_score"),
                      min_score=1e-6),
        None,
        "an unusual shape",
    ),
    "level": Detector(
        _exact_search("level", {64: 2, 128: 4}, ("tail_score",), in_units=True),
        None,
        "an unusual pattern of values", Aspect.LEVEL,
    ),
    "roughness": Detector(
        _exact_search("roughness", {16: 4, 64: 8, 256: 16}, ("quartile_score", "tail_score"),
                      min_score=1e-3),
        None,
        "noisier than usual", Aspect.NOISE,
    ),
    "relation": Detector(
        Batch(direct.mean_squared_relation_residuals, LengthLimits.for_relation, ("tail_score",),
              in_units=True),
        None,
        "out of step with the other channels", Aspect.RELATION,
    ),
}
# fmt: on

BATCH = {name: detector.batch for name, detector in DETECTORS.items() if detector.batch}
_ONLINE = ((name, detector.online) for name, detector in DETECTORS.items() if detector.online)
ONLINE = dict(sorted(_ONLINE, key=lambda item: item[1].priority))
ONLINE_KEYS = [DetectorKey(name, m) for name, form in ONLINE.items() for m in form.min_scores]


def batch_keys(channels: np.ndarray) -> list[DetectorKey]:
    """Choose the detectors and lengths for channels of shape (n_channels, n_samples)."""
    limits = LengthLimits.of(channels)
    # The exact searches, at the end of the table, take the longest and should start first.
    return [DetectorKey(name, m) for name in reversed(BATCH) for m in BATCH[name].lengths(limits)]


def view_and_wording(name: str | None) -> tuple[str, str]:
    """Return a detector's entries for ``view`` and ``reason``; None names the joint detectors."""
    if name is None:
        return "joint", "unusual together with other channels"
    return DETECTORS[name].view or name, DETECTORS[name].wording or ""
