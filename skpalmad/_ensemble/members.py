"""The members: which there are, and what each makes of a channel.

A *grader* gives every window a grade. A *witness* speaks only of the few windows that stand above
its own ordinary extremes.
"""

from statistics import median_low
from typing import NamedTuple

import numpy as np

from .._plan import dominant_period, usual_run
from .._search import Checkpoint
from . import direct, sampled, searched
from .channel import Channel
from .norms import FEWEST_BLOCKS, Extremes, Moments, Norm, block_maxima
from .windows import Curve

FEWEST_POINTS = 10
_SHORTEST = 4
_LADDER = 8, 16, 32, 64, 128, 256, 512
# Over the number of channels, this is the longest length. Among many, the wide skirts that long
# windows put around one channel's fault would bury the faults of the others.
_SHARED_LENGTH = 2048
# Lengths, and by how much the series is thinned for them.
_SEARCHED = {
    "shape": {64: 1, 128: 2, 256: 4, 512: 8},
    "level": {64: 2, 128: 4},
    "roughness": {16: 4, 64: 8, 256: 16},
}
_SEARCH_DEPTH = 8
_GRADERS = "statistics", "outline"
# Up to these scores a witness sees nothing but rounding, chance, or windows that are all alike.
_LEAST_SCORES = {
    "band": 3.0**2,
    "strain": 1.5**2,
    "drift": 0.05**2,
    "stuck": 4.0**2,
    "high": 0.5**2,
    "low": 0.5**2,
    "texture": 1e-2,
    "roughness": 1e-3,
    "shape": 1e-6,
}
_LEAST_SCORE = 1e-8
# A series that mostly rests for longer than one such part does not show how long it may rest.
_FEWEST_RUNS = 8
_TAME = 10.0  # deviations: one wild point does not strain a window


class Member(NamedTuple):
    view: str
    length: int

    @property
    def reach(self) -> int:
        """How far beyond a window it speaks. An anomaly often lies at the edge of its discord."""
        return self.length // 4 + 8 * (self.length > 8)


def choose_members(channels: np.ndarray) -> list[Member]:
    size = channels.shape[1]
    if size < FEWEST_POINTS:
        raise ValueError(
            f"X is too short: {size} sample(s), but the ensemble needs {FEWEST_POINTS}. Pass a "
            "longer series, with time down the rows."
        )
    periods = [period for period in map(dominant_period, channels) if period is not None]
    affordable = max(_SHARED_LENGTH // len(channels), 64) if len(channels) > 4 else size
    longest = max(min(size // 4, usual_run(channels), affordable), _SHORTEST)
    lengths = sorted({*_LADDER, *([median_low(periods)] if periods else [])})
    lengths = [length for length in lengths if length <= longest] or [longest]

    def between(low: int, high: float) -> list[int]:
        return [length for length in lengths if low <= length <= high] or lengths[-1:]

    longest_texture = min(size // 8, max([256, *periods]))
    plan: dict[str, list[int]] = {
        **{
            view: [m for m in chosen if m <= min(size // 10, longest)]
            for view, chosen in _SEARCHED.items()
        },
        "statistics": lengths,
        "outline": between(16, np.inf),
        "texture": between(16, longest_texture) if size >= 128 else lengths[:1],
        "noise": [m for m in between(16, 128) if m in _LADDER] if size >= 128 else lengths[:1],
        **{view: [m for m in (16, 64) if m in lengths] for view in ("drift", "strain")},
        **{view: [1] for view in ("spike", "band", "high", "low", "stuck")},
    }
    if len(channels) > 1:
        plan["relation"] = [m for m in between(8, 128) if m in _LADDER]
    return [Member(view, length) for view, chosen in plan.items() for length in chosen]


def measure(
    member: Member, channel: Channel, norm: Norm | None, checkpoint: Checkpoint
) -> Curve | None:
    """None if the member has nothing to say. Given a `norm`, ordinary scores may be left out."""
    view, length = member
    if view in _SEARCHED:
        cut = float(np.exp(norm.low)) if isinstance(norm, Extremes) else None
        thinning = _SEARCHED[view][length]
        return searched.discords(
            view, channel.blurred, length, thinning, _SEARCH_DEPTH, cut, checkpoint
        )
    match view:
        case "statistics" | "outline":
            return sampled.nearest_in_sample(view, channel.values, length, checkpoint)
        case "texture":
            return sampled.nearest_in_sample(view, channel.blurred, length, checkpoint)
        case "noise":
            return direct.noise_levels(channel.jitter, length)
        case "stuck":
            return direct.repeats(channel.x)
        case "spike":
            return direct.spikes(channel.surprises)
        case "band":
            return direct.squares(channel.deviations)
        case "drift":
            return direct.mean_squares(channel.x - channel.expectation.value, length)
        case "strain":
            return direct.mean_squares(np.clip(channel.deviations, -_TAME, _TAME), length)
        case "high":
            return direct.squares(np.maximum(channel.values.x, 0))
        case "low":
            return direct.squares(np.minimum(channel.values.x, 0))
    return None if channel.relation is None else direct.mean_squares(channel.relation, length)


def norm_of(member: Member, curve: Curve, channel: Channel) -> Norm | None:
    """None if the channel is too short for the member to know what is ordinary."""
    (view, length), size = member, channel.reference_size
    if view in _GRADERS:
        return Moments.of(curve.scores)
    if view in _SEARCHED:  # it leaves out the windows that have a perfect match
        room = min(size // (2 * length), _SEARCH_DEPTH)
        extremes = np.sort(np.append(curve.scores, np.zeros(room)))[::-1][:room]
    else:
        # Only about one point in nine has a score as a spike, and each block needs one.
        extremes = block_maxima(curve, size, 12 if view == "spike" else 4)
    if view == "stuck" and 2 * np.sum(curve.scores > (size / _FEWEST_RUNS) ** 2) > size:
        return None
    if view == "band":  # it has a scale of its own, however short the series
        extremes = np.pad(extremes, (0, max(FEWEST_BLOCKS - len(extremes), 0)))
    least = _LEAST_SCORES.get(view, _LEAST_SCORE)
    if view in ("spike", "level", "relation", "drift", "high", "low"):  # one step is no anomaly
        least = max(least, channel.step**2 / length)
    return Extremes.of(extremes, least)
