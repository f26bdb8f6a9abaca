"""Why an interval of a whole series is anomalous: as one of the views, and in words."""

import numpy as np

from ..channel import Channel
from ..description import describe_direction, describe_season
from ..detectors.base import Aspect
from ..detectors.table import DETECTORS, view_and_wording
from ..scalers import ZScaler
from .run_detectors import ChannelScores

_WIDEST_SPIKE = 2
_FEWEST_STUCK = 5
# A z-score of this many deviations says as much as a tail score of 1.
_Z_PER_TAIL_SCORE = 3.0


def strongest_detectors(scores: ChannelScores, places: np.ndarray) -> list[str]:
    """Name, at each place, the detector with a wording whose windows stand out most."""
    names, strengths = ["statistics"], [np.full(len(places), -np.inf)]
    for key, scaler in scores.scalers.items():
        starts, values, length = scores.windows[key]
        if length > 1 and DETECTORS[key.name].wording:
            ends = np.searchsorted(starts, places[:, None] + [1 - length, 1])
            best = np.maximum.reduceat(np.append(values, 0.0), ends.ravel())[::2] + 1e-300
            if isinstance(scaler, ZScaler):
                strength = scaler.z_score(best) / _Z_PER_TAIL_SCORE
            else:
                strength = scaler.tail_score(np.log(best))
            names.append(key.name)
            strengths.append(np.where(ends[:, 0] < ends[:, 1], strength, -np.inf))
    return [names[index] for index in np.argmax(strengths, axis=0)]


def explain(
    channel: Channel, extent: slice, worst: int, strongest: str | None, half_width: float
) -> tuple[str, str]:
    """Return an anomaly's view and reason: the `strongest` detector's, unless there is a plainer.

    `strongest` is None for an anomaly that the joint detectors have found.
    """
    x, z, off = channel.x[extent], channel.z_residuals[extent], channel.z_residuals[worst]
    is_far, is_one_sided = abs(off) > half_width, abs(z.sum()) >= 0.8 * np.abs(z).sum()
    season = describe_season(channel.seasonal_models, channel.timeline, worst)
    direction = describe_direction(off / half_width) + season
    if len(x) >= _FEWEST_STUCK and (x == x[0]).all():
        return (
            ("level", f"stuck {direction}")
            if is_far and is_one_sided
            else view_and_wording("stuck")
        )
    if len(x) <= _WIDEST_SPIKE and (rise := _rise(channel, extent, worst)):
        return "spike", f"a spike {direction}" if rise * off > 0 else "a spike"
    aspect = DETECTORS[strongest].aspect if strongest else Aspect.OTHER
    is_level = aspect is Aspect.LEVEL
    is_shifted = (is_far and is_level) or (is_one_sided and (is_far or is_level))
    if is_shifted and aspect is not Aspect.RELATION:
        return "level", direction
    view, wording = view_and_wording(strongest)
    if aspect is Aspect.NOISE:
        noise = np.nansum(np.abs(channel.local_residuals.x[extent]))
        if not noise > len(x) * channel.usual_local_residual:
            return view, view_and_wording("calm")[1]
    return view, wording


def _rise(channel: Channel, extent: slice, worst: int) -> float:
    """Return 1 for a point above those on both sides, -1 for one below, and otherwise 0.

    A step is 0, and so is an expected peak that did not come.
    """
    beside = [at for at in (extent.start - 1, extent.stop) if 0 <= at < len(channel.x)]
    rises = channel.x[worst] - channel.x[beside]
    rises = rises[np.isfinite(rises)]
    miss = abs(channel.z_residuals[worst]) * channel.expectation.deviation[worst]
    least = max(np.abs(rises).max(initial=0), miss) / 4
    return float((rises > least).all()) - float((rises < -least).all())
