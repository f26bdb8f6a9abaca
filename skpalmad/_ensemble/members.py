"""The members: which there are, and what each makes of a channel.

A *grader* gives every window a score. A *witness* speaks only of the few windows that stand out
from its own extremes, and the false-alarm rule pools what the witnesses say.
"""

from statistics import median_low
from typing import NamedTuple

import numpy as np

from .._plan import dominant_period, usual_run
from .._search import Checkpoint
from . import direct, sampled, searched
from .scaling import Pair
from .windows import Curve

FEWEST_POINTS = 10
_SHORTEST = 4
_LADDER = 8, 16, 32, 64, 128, 256, 512
# Lengths, and by how much the series is thinned for them.
_SEARCHED = {
    "shape": {64: 1, 128: 2, 256: 4, 512: 8},
    "level": {32: 2, 64: 2, 128: 4},
    "roughness": {16: 4, 64: 8, 256: 16},
}
SEARCH_DEPTH = 8
GRADERS = "statistics", "outline", "joint"


class Member(NamedTuple):
    view: str
    length: int

    @property
    def is_searched(self) -> bool:
        return self.view in _SEARCHED


class Channel(NamedTuple):
    """What the members read. For the joint view, `values` holds all the channels."""

    values: Pair
    blurred: Pair  # for the witnesses
    residuals: Pair | None = None
    relation: np.ndarray | None = None


def choose_members(channels: np.ndarray) -> list[Member]:
    size = channels.shape[1]
    if size < FEWEST_POINTS:
        raise ValueError(
            f"X is too short: {size} sample(s), but the ensemble needs {FEWEST_POINTS}. Pass a "
            "longer series, with time down the rows."
        )
    periods = [period for period in map(dominant_period, channels) if period is not None]
    longest = max(min(size // 4, usual_run(channels)), _SHORTEST)
    lengths = sorted({*_LADDER, *([median_low(periods)] if periods else [])})
    lengths = [length for length in lengths if length <= longest] or [longest]

    def between(low: int, high: float) -> list[int]:
        return [length for length in lengths if low <= length <= high] or lengths[-1:]

    # A witness needs several windows to compare, or one for each fault and a few more.
    witnessed = between(16, min(size // 8, max([256, *periods])))
    plan = {
        **{
            view: [m for m in chosen if m <= min(size // 10, longest)]
            for view, chosen in _SEARCHED.items()
        },
        "statistics": lengths,
        "outline": between(16, np.inf),
        "texture": witnessed if size >= 128 else lengths[:1],
        "noise": [m for m in between(16, 128) if m in _LADDER] if size >= 128 else lengths[:1],
        "spike": [1],
    }
    if len(channels) > 1:
        plan |= {
            "relation": [m for m in between(8, 128) if m in _LADDER],
            "joint": between(16, 128),
        }
    return [Member(view, length) for view, chosen in plan.items() for length in chosen]


def measure(
    member: Member, channel: Channel, cut: float | None, checkpoint: Checkpoint
) -> Curve | None:
    """None if the member has nothing to say of this channel. Scores up to `cut` may be left out."""
    view, length = member
    if member.is_searched:
        return searched.discords(
            view, channel.blurred, length, _SEARCHED[view][length], SEARCH_DEPTH, cut, checkpoint
        )
    if view == "relation" and channel.relation is not None:
        return direct.disagreements(channel.relation, length)
    if view in ("spike", "noise") and channel.residuals is not None:
        residuals = channel.residuals
        return (
            direct.spikes(residuals) if view == "spike" else direct.noise_levels(residuals, length)
        )
    return sampled.nearest_in_sample(
        view, channel.values if view in GRADERS else channel.blurred, length, checkpoint
    )
