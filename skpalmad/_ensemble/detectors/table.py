"""The table of detectors. To add one, add a row and train the weights again.

The order of the rows is that of the batch features in `batch/weights.json`.
"""

from functools import partial
from typing import Any

import numpy as np

from ..._signal.power_scale import NARROWEST
from . import calibration, direct, exact, online, sampled
from .base import Aspect, Batch, Detector, DetectorKey, Online
from .lengths import LengthLimits

_POINTS = LengthLimits.points
_RATIO_AND_QUARTILE = "log_ratio", "quartile_score"


def _exact_search(
    view: str, thinnings: dict[int, int], features: tuple[str, ...], **options: Any
) -> Batch:
    """Make the batch form of one of `PALMADDetector`'s views, thinned by so much at each length."""
    score = partial(exact.discord_scores, view, thinnings)
    lengths = partial(LengthLimits.for_exact_search, wanted=thinnings)
    fit = calibration.fit_discords
    return Batch(score, lengths, features, fit_scaler=fit, is_matching=True, **options)


def _pointwise(residuals: str, side: int, features: tuple[str, ...], **options: Any) -> Batch:
    """Make the batch form of one of the `PointResiduals`, on one side or with 0 on both."""
    score = direct.point_residuals(residuals, side)
    return Batch(score, _POINTS, features, is_pointwise=True, **options)


_in_deviations = partial(_pointwise, min_score=3.0**2, fit_scaler=calibration.fit_padded_maxima)
_off_band = partial(
    _in_deviations, "z", features=("log_ratio", "tail_score"), feature_prefix="band"
)
_off_sides = partial(
    _in_deviations, "local_z", features=_RATIO_AND_QUARTILE, feature_prefix="local"
)
_off_median = partial(
    _pointwise,
    "from_median",
    features=("log_ratio",),
    min_score=0.5**2,
    in_units=True,
    feature_prefix="value",
)

# fmt: off
DETECTORS = {
    "statistics": Detector(
        Batch(sampled.nearest_statistics, LengthLimits.all, ("mean", "highest"),
              fit_scaler=calibration.fit_z_scores, is_matching=True),
        Online(online.distance_by_statistics, {online.STATISTICS_LENGTH: 0.02},
               ("log_ratio", "over_recent"), priority=8, in_units=True),
        "an unusual pattern of values", Aspect.LEVEL,
    ),
    "outline": Detector(
        Batch(sampled.nearest_outline, LengthLimits.from_16, ("mean", "highest"),
              fit_scaler=calibration.fit_z_scores, is_matching=True),
        Online(online.distance_by_outline, {online.OUTLINE_LENGTH: 0.02},
               ("log_ratio",), priority=7, in_units=True),
        "an unusual shape",
    ),
    # Each side has its own usual extreme, or a skewed series' spikes would hide its dips.
    "above": Detector(_off_band(1), None, wording=None),
    "below": Detector(_off_band(-1), None, wording=None),
    "band": Detector(
        None,
        Online(online.absolute_z_residual, {1: 3.0},
               ("quartile_score", "over_recent"), priority=1),
        wording=None,
    ),
    "peak": Detector(_off_sides(1), None, wording=None),
    "trough": Detector(_off_sides(-1), None, wording=None),
    "fall": Detector(
        _pointwise("log_ratio", -1, ("quartile_score",), min_score=0.2**2,
                   fit_scaler=calibration.fit_padded_maxima),
        Online(online.log_fall, {1: 0.2},
               ("over_record", "over_recent"), priority=9),
        wording=None,
    ),
    "jump": Detector(
        Batch(direct.squared_jumps, LengthLimits.pairs, _RATIO_AND_QUARTILE, min_score=3.0**2),
        None,
        wording=None,
    ),
    "plateau": Detector(
        Batch(direct.plateau_heights, LengthLimits.for_plateau, ("log_ratio",),
              min_score=0.01**2, in_units=True, takes_highest=True),
        None,
        wording=None,
    ),
    "sustained": Detector(
        Batch(direct.mean_squared_z_residuals, LengthLimits.just_16_and_64, ("quartile_score",),
              min_score=1.5**2),
        None,
        wording=None,
    ),
    "spike": Detector(
        _pointwise("local_plain", 0, ("log_ratio",), min_score=(3 * NARROWEST) ** 2,
                   in_units=True),
        Online(online.spike_size, {1: 3.0},
               ("over_record",), priority=4),
        wording=None,
    ),
    "high": Detector(
        _off_median(1),
        Online(online.height, {1: 0.5},
               ("log_ratio", "over_recent"), priority=2, in_units=True),
        wording=None,
    ),
    "low": Detector(
        _off_median(-1),
        Online(online.depth, {1: 0.5},
               ("log_ratio",), priority=3, in_units=True),
        wording=None,
    ),
    "stuck": Detector(
        Batch(direct.run_lengths, _POINTS, ("log_ratio",),
              min_score=4.0**2, fit_scaler=calibration.fit_run_lengths),
        Online(online.run_length, {1: 4.0},
               ("quartile_score", "over_record", "over_recent"), priority=0),
        "stuck at one value", view="noise",
    ),
    "noise": Detector(
        Batch(direct.noise_ratios, LengthLimits.for_noise, ("quartile_score",)),
        Online(online.noise_rise, {16: 0.43, 64: 0.22},
               ("quartile_score", "over_recent"), priority=5),
        "noisier than usual", Aspect.NOISE,
    ),
    "calm": Detector(
        None,  # in a batch, "noise" is two-sided
        Online(online.noise_fall, {16: 0.43, 64: 0.22},
               ("over_recent",), priority=6),
        "calmer than usual", Aspect.NOISE, view="noise",
    ),
    "shape": Detector(
        _exact_search("shape", {64: 1, 128: 2, 256: 4, 512: 8}, ("tail_score",), min_score=1e-6),
        None,
        "an unusual shape",
    ),
    "level": Detector(
        _exact_search("level", {64: 2, 128: 4}, ("tail_score",), in_units=True),
        None,
        "an unusual pattern of values", Aspect.LEVEL,
    ),
    "roughness": Detector(
        _exact_search("roughness", {16: 4, 64: 8, 256: 16}, ("quartile_score",), min_score=1e-3),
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


def batch_keys(channels: np.ndarray, series_size: int) -> list[DetectorKey]:
    """Choose the detectors and lengths for channels of shape (n_channels, n_samples).

    In a panel, `series_size` is that of a usual series.
    """
    whole = LengthLimits.of(channels)
    limits = {True: whole, False: whole._replace(size=series_size)}
    # The exact searches, at the end of the table, take the longest and should start first.
    return [
        DetectorKey(name, length)
        for name, batch in reversed(BATCH.items())
        for length in batch.lengths(limits[batch.is_matching])
    ]


def view_and_wording(name: str | None) -> tuple[str, str]:
    """Return a detector's entries for ``view`` and ``reason``; None names the joint detectors."""
    if name is None:
        return "joint", "unusual together with other channels"
    return DETECTORS[name].view or name, DETECTORS[name].wording or ""
