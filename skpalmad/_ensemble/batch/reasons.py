"""Why an interval of a whole series is anomalous: as one of the views, and in words."""

import numpy as np

from ..._signal.seasonal_model import shortest_cycle
from ..channel import Channel
from ..description import describe_direction, describe_season
from ..detectors.base import Aspect
from ..detectors.table import DETECTORS, view_and_wording
from ..scalers import ZScaler
from ..windows import window_reach
from .run_detectors import ChannelScores
from .scaled_residuals import half_widths

_WIDEST_SPIKE = 2
_FEWEST_STUCK, _FEWEST_MOVED = 5, 16
_CLEAR_SHIFT = 2.0  # deviations, on average
# A z-score of this many deviations says as much as a tail score of 1.
_Z_PER_TAIL_SCORE = 3.0


def strongest_detectors(scores: ChannelScores, places: np.ndarray) -> list[str]:
    """Name, at each place, the detector with a wording whose windows stand out most."""
    names, strengths = ["statistics"], [np.full(len(places), -np.inf)]
    for key, scaler in scores.scalers.items():
        starts, values, length = scores.windows[key]
        if length > 1 and DETECTORS[key.name].wording:
            reach = 0 if isinstance(scaler, ZScaler) else window_reach(length)
            ends = np.searchsorted(starts, places[:, None] + [1 - length - reach, 1 + reach])
            best = np.maximum.reduceat(np.append(values, 0.0), ends.ravel())[::2] + 1e-300
            if isinstance(scaler, ZScaler):
                strength = scaler.z_score(best) / _Z_PER_TAIL_SCORE
            else:
                strength = scaler.in_tail(best)
            names.append(key.name)
            strengths.append(np.where(ends[:, 0] < ends[:, 1], strength, -np.inf))
    return [names[index] for index in np.argmax(strengths, axis=0)]


def explain(
    scores: ChannelScores, extent: slice, worst: int, strongest: str | None
) -> tuple[str, str]:
    """Return an anomaly's view and reason: the `strongest` detector's, unless there is a plainer.

    `strongest` is None for an anomaly that the joint detectors have found.
    """
    channel = scores.channel
    x, z, is_lone = channel.x[extent], channel.residuals.z[extent], extent.stop - extent.start == 1
    off = channel.residuals.z[worst]
    if is_lone:  # as in the table, whose expected value for it is the local one
        y = channel.baseline.model.scale.transform(x[0])
        off = (y - channel.baseline.local.value[worst]) / channel.baseline.local.deviation[worst]
    off /= half_widths(scores, is_local=is_lone)[int(off > 0)]
    is_far, has_side = abs(off) > 1, is_one_sided(z)
    season = describe_season(channel.baseline.model.seasonal_model, channel.timeline, worst)
    direction = describe_direction(off) + season
    if len(x) >= _FEWEST_STUCK and (x == x[0]).all():
        return ("level", f"stuck {direction}") if is_far and has_side else view_and_wording("stuck")
    if len(x) <= _WIDEST_SPIKE and (rise := _rise(channel, extent, worst)):
        return "spike", f"a spike {direction}" if rise * off > 0 else "a spike"
    aspect = DETECTORS[strongest].aspect if strongest else Aspect.OTHER
    is_level = aspect is Aspect.LEVEL
    is_clear = is_far or (strongest is not None and abs(z.mean()) > _CLEAR_SHIFT)
    is_shifted = (is_far and is_level) or (has_side and (is_clear or is_level))
    if is_shifted and aspect is not Aspect.RELATION:
        return "level", direction
    if strongest and aspect is not Aspect.RELATION and _has_moved(channel, extent, np.sign(off)):
        return "level", describe_direction(2 * np.sign(off))
    view, wording = view_and_wording(strongest)
    if aspect is Aspect.NOISE:
        noise = np.nansum(np.abs(channel.local_residuals.x[extent]))
        if not noise > len(x) * channel.usual_local_residual:
            return view, view_and_wording("calm")[1]
    return view, wording


def is_one_sided(z: np.ndarray) -> bool:
    """Tell whether residuals lie nearly all on one side of their expected values."""
    return bool(abs(z.sum()) >= 0.8 * np.abs(z).sum())


def _has_moved(channel: Channel, extent: slice, side: float) -> bool:
    """Tell whether whole cycles lie far to one side of the median, even if the level followed."""
    x, cycle = channel.x[extent], shortest_cycle(channel.baseline.model.seasonal_model.profiles)
    is_long = channel.is_trendless and len(x) >= max(2 * cycle, _FEWEST_MOVED)
    return is_long and bool(np.mean(side * x > 1) > 0.9)


def _rise(channel: Channel, extent: slice, worst: int) -> float:
    """Return 1 for a point above those on both sides, -1 for one below, and otherwise 0.

    A step is 0, and so is an expected peak that did not come.
    """
    beside = [at for at in (extent.start - 1, extent.stop) if 0 <= at < len(channel.x)]
    rises = channel.x[worst] - channel.x[beside]
    rises = rises[np.isfinite(rises)]
    miss = abs(channel.residuals.local_plain[worst])
    least = max(np.abs(rises).max(initial=0), miss) / 4
    return float((rises > least).all()) - float((rises < -least).all())
