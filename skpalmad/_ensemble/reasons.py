"""Why a stretch is odd: as one of the views, and in words."""

import numpy as np

from .._expectation import occasion
from .channel import Channel
from .norms import Moments
from .survey import Reading

_WIDEST_SPIKE = 2
_FEWEST_STUCK = 5
# A grade of this many deviations says as much as one spread of a witness's tail.
_GRADES_TO_A_SPREAD = 3.0
WORDS = {
    "statistics": "an unusual pattern of values",
    "noise": "noisier than usual",
    "calm": "calmer than usual",
    "stuck": "stuck at one value",
    "shape": "an unusual shape",
    "outline": "an unusual shape",
    "relation": "out of step with the other channels",
    "joint": "unusual together with other channels",
}


def loudest_views(reading: Reading, places: np.ndarray) -> list[str]:
    """At each place, the view whose windows stand out most."""
    views, voices = ["statistics"], [np.full(len(places), -np.inf)]
    for member, norm in reading.norms.items():
        starts, scores, length = reading.curves[member]
        if length > 1 and member.view not in ("drift", "strain"):
            ends = np.searchsorted(starts, places[:, None] + [1 - length, 1])
            best = np.maximum.reduceat(np.append(scores, 0.0), ends.ravel())[::2] + 1e-300
            if isinstance(norm, Moments):
                voice = norm.grade(best) / _GRADES_TO_A_SPREAD
            else:
                voice = norm.excess(np.log(best))
            views.append(member.view)
            voices.append(np.where(ends[:, 0] < ends[:, 1], voice, -np.inf))
    return [views[index] for index in np.argmax(voices, axis=0)]


def explain(
    channel: Channel, extent: slice, worst: int, view: str, width: float
) -> tuple[str, str]:
    """The loudest `view` stands unless there is a plainer account. `width` is the band's."""
    x, deviations, off = channel.x[extent], channel.deviations[extent], channel.deviations[worst]
    is_far, is_one_sided = abs(off) > width, abs(deviations.sum()) >= 0.8 * np.abs(deviations).sum()
    usual = beside_the_usual(off / width) + occasion(channel.routines, channel.timeline, worst)
    if len(x) >= _FEWEST_STUCK and (x == x[0]).all():
        is_off = is_far and is_one_sided
        return ("level", f"stuck {usual}") if is_off else ("noise", WORDS["stuck"])
    if len(x) <= _WIDEST_SPIKE and (rise := _rise(channel, extent, worst)):
        return "spike", f"a spike {usual}" if rise * off > 0 else "a spike"
    is_level = view in ("level", "statistics")
    if view != "relation" and ((is_far and is_level) or (is_one_sided and (is_far or is_level))):
        return "level", usual
    if view in ("noise", "texture", "roughness"):
        is_wild = np.nansum(np.abs(channel.jitter.x[extent])) > len(x) * channel.usual_jitter
        return view, WORDS["noise" if is_wild else "calm"]
    return view, WORDS.get(view, WORDS["statistics"])


def beside_the_usual(offness: float) -> str:
    """`offness` is 1 at the band's upper edge, and -1 at its lower."""
    return f"{'far ' if abs(offness) > 1 else ''}{'above' if offness > 0 else 'below'} the usual"


def _rise(channel: Channel, extent: slice, worst: int) -> float:
    """1 if it stands above the points on both sides, -1 if below, and 0 for a step or a no-show."""
    beside = [at for at in (extent.start - 1, extent.stop) if 0 <= at < len(channel.x)]
    rises = channel.x[worst] - channel.x[beside]
    rises = rises[np.isfinite(rises)]
    miss = abs(channel.deviations[worst]) * channel.expectation.deviation[worst]
    least = max(np.abs(rises).max(initial=0), miss) / 4
    return float((rises > least).all()) - float((rises < -least).all())
