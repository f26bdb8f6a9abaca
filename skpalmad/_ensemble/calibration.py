"""A witness's tail: what it takes for one of its windows to count as evidence."""

import numpy as np

from .._results import DEPTH, fit_tails
from .direct import is_steady
from .members import SEARCH_DEPTH, Channel, Member
from .windows import Curve, highest_apart

# Up to these scores a witness sees nothing but rounding, or windows that are all alike.
_LEAST_SCORES = {"texture": 1e-2, "roughness": 1e-3, "shape": 1e-6}
LEAST_SCORE = 1e-8
# The tail of one witness among many is trusted less than the detector's.
_EXTRA_SPREAD = 0.26
# Only the shape sees what it sees, while the residuals mostly repeat the texture.
WEIGHTS = {"shape": 2.0, "noise": 0.5, "spike": 0.5}
# A fault that recurs is its own neighbour, which silences most witnesses. So in steady noise, a
# group of spikes or noise levels that stands apart counts this many times over.
_GROUP_WEIGHT, _GROUP_CHANCE, _SMALLEST_GROUP = 3.5, 1e-2, 3


def calibrate(member: Member, curve: Curve, channel: Channel, step: float) -> tuple[float, float]:
    """Base and spread; NaN with too few windows. `step` is that of a coarse series, or 0."""
    extremes = highest_apart(curve, SEARCH_DEPTH if member.is_searched else DEPTH).scores
    if member.is_searched:  # it leaves out the windows that have a perfect match
        room = min(np.isfinite(channel.values.x).sum() // (2 * member.length), SEARCH_DEPTH)
        extremes = np.pad(extremes, (0, max(room - len(extremes), 0)))
    least = np.array([_LEAST_SCORES.get(member.view, LEAST_SCORE)])
    if member.view in ("spike", "level", "relation"):
        least = np.maximum(least, step**2 / member.length)

    if member.view in ("spike", "noise") and channel.residuals is not None:
        tail = fit_tails([extremes], least, _GROUP_CHANCE)
        # The base lies two ranks under a group.
        if (
            tail.gaps[0]
            and (tail.excess(extremes) > 1e-6).sum() > _SMALLEST_GROUP
            and is_steady(channel.residuals)
        ):
            return tail.base[0], tail.spread[0] / _GROUP_WEIGHT
    tail = fit_tails([extremes], least)
    if not tail.gaps[0]:
        return np.nan, np.nan
    # What a witness says of many windows counts for less at each.
    crowding = max(np.count_nonzero(tail.excess(extremes) > 1e-6) / 2, 1.0) ** 0.5
    return tail.base[0], (tail.spread[0] + _EXTRA_SPREAD) * crowding / WEIGHTS.get(member.view, 1.0)
