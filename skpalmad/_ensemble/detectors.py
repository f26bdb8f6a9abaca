"""The table of detectors. To add one, write its function, add a row, and train the weights again.

A detector's function scores the window of some length that ends at a point `t`, and reads no later
point, so it serves files and streams alike. It is compiled: it may use numbers, loops and the
arrays of its `Inputs`. Higher is more anomalous, on any scale, and NaN is no score.
"""

from collections.abc import Callable
from functools import reduce
from math import log, nan
from typing import Any, NamedTuple, cast

import numpy as np

from .._jit.decorators import by_pointer, for_fixed_types, helper, inlined, kernel
from .baseline import LEAST_EXTREME, Signals
from .matching import OUTLINE, STATISTICS, Samples, log_distance

# A stream runs the detectors with windows up to this long.
CONTEXT = 64
_MATCHED_ON_A_STREAM = {STATISTICS: 8, OUTLINE: 32}


@by_pointer
class Inputs(NamedTuple):
    """What a detector reads."""

    signals: Signals
    samples: Samples
    coarseness: float  # as in `Baseline`


_Score = Callable[[Inputs, int, int], float]  # given the last point, and the length


class Detector(NamedTuple):
    """One way of looking at a channel."""

    score: _Score | None  # None for the views of `exact.py`
    lengths: tuple[int, ...]
    least: float  # of its ordinary extreme: smaller excesses are chance or rounding
    features: str  # those of `features.KINDS` that the combiner weighs
    wording: str | None = None  # None: "above the usual" or "below the usual"
    group: str | None = None  # shares its features with the detector for the other side
    view: str | None = None  # in the tables, in place of its name
    in_units: bool = False  # if so, `least` is at least the resolution of the values
    averages: bool = False  # if so, `least` falls with the root of the length
    marks_points: bool = False  # whether the points that it finds far out are an anomaly's extent
    sufficiency: float = 0.0  # the share of its tail score that counts in the rule for plain faults
    description: int | None = None  # by which it matches windows, as in `matching.py`

    @property
    def stream_lengths(self) -> tuple[int, ...]:
        """Its lengths on a stream: just one if it matches windows, since samples take memory."""
        if self.description is not None:
            return (_MATCHED_ON_A_STREAM[self.description],)
        return tuple(m for m in self.lengths if m <= CONTEXT and self.score is not None)


class Key(NamedTuple):
    """One detector at one window length."""

    name: str
    length: int


def run_length(inputs: Inputs, t: int, length: int) -> float:
    return inputs.signals.run[t]


def z_above(inputs: Inputs, t: int, length: int) -> float:
    return inputs.signals.z[t]


def z_below(inputs: Inputs, t: int, length: int) -> float:
    return -inputs.signals.z[t]


def local_z_above(inputs: Inputs, t: int, length: int) -> float:
    return inputs.signals.local_z[t]


def local_z_below(inputs: Inputs, t: int, length: int) -> float:
    return -inputs.signals.local_z[t]


def log_fall(inputs: Inputs, t: int, length: int) -> float:
    return inputs.signals.fall[t]


def absolute_error(inputs: Inputs, t: int, length: int) -> float:
    return abs(inputs.signals.error[t])


def absolute_local_error(inputs: Inputs, t: int, length: int) -> float:
    return abs(inputs.signals.local_error[t])


def height(inputs: Inputs, t: int, length: int) -> float:
    return inputs.signals.height[t]


def depth(inputs: Inputs, t: int, length: int) -> float:
    return -inputs.signals.height[t]


def mean_shift(inputs: Inputs, t: int, length: int) -> float:
    """Score a window by the size of its mean residual."""
    return abs(_total(inputs.signals.clipped_z, t, length)) / length


def step_size(inputs: Inputs, t: int, length: int) -> float:
    """Score a window by the step from the mean of its first half to that of its second."""
    x, deviation, half = inputs.signals.without_seasons, inputs.signals.local_deviation, length // 2
    step = (_total(x, t, half) - _total(x, t - half, half)) / half
    return abs(step) / max(deviation[t], deviation[t - length + 1])


def plateau_height(inputs: Inputs, t: int, length: int) -> float:
    """Score a window by how far the mean of its middle third lies beyond those of both others."""
    x, third = inputs.signals.without_seasons, length // 3
    before, own, after = (
        _total(x, t - 2 * third, third),
        _total(x, t - third, third),
        _total(x, t, third),
    )
    # This is twice the distance to the nearer side, or 0 between them, and NaN if any is.
    beyond = abs(own - before) + abs(own - after) - abs(before - after)
    return beyond / (2 * third * inputs.signals.local_deviation[t - length // 2])


def log_noise(inputs: Inputs, t: int, length: int) -> float:
    return _log_noise(inputs, t, length)


def log_calm(inputs: Inputs, t: int, length: int) -> float:
    return -_log_noise(inputs, t, length)


def distance_by_outline(inputs: Inputs, t: int, length: int) -> float:
    return log_distance(inputs.samples, inputs.signals.shape, OUTLINE, t, length)


def distance_by_statistics(inputs: Inputs, t: int, length: int) -> float:
    return log_distance(inputs.samples, inputs.signals.shape, STATISTICS, t, length)


@inlined
def _total(x: np.ndarray, end: int, length: int) -> float:
    total = 0.0
    for t in range(end - length + 1, end + 1):
        total += x[t]
    return total


@helper
def _log_noise(inputs: Inputs, end: int, length: int) -> float:
    """Take the logarithm of the residuals' mean absolute second difference."""
    z, total = inputs.signals.clipped_z, 0.0
    for t in range(end - length + 3, end + 1):
        total += abs(z[t] - 2 * z[t - 1] + z[t - 2])
    return log(total / (length - 2) + inputs.coarseness + 0.01)


_LADDER = 8, 16, 32, 64, 128, 256, 512


def _residual(score: _Score, features: str, group: str, sufficiency: float) -> Detector:
    """Make the row for one side of a residual that is given in deviations."""
    options: dict[str, Any] = {"group": group, "marks_points": True, "sufficiency": sufficiency}
    return Detector(score, (1,), LEAST_EXTREME, features, **options)


# Of the detectors that speak for an anomaly about equally, the first gives its reason.
# fmt: off
DETECTORS = {
    "stuck": Detector(run_length, (1,), 3.0, "mean recent record", "stuck at one value",
                      view="noise", marks_points=True),
    # Each side has its own ordinary extreme, or a skewed series' spikes would hide its dips.
    # These two only find plain faults: training gave their features no weight beside the others.
    "above": _residual(z_above, "", "residual", 1.0),
    "below": _residual(z_below, "", "residual", 1.0),
    "noise": Detector(log_noise, (16, 64), 1.8, "tail recent", "noisier than usual",
                      averages=True),
    "calm": Detector(log_calm, (16, 64), 1.8, "highest recent", "calmer than usual", view="noise",
                     averages=True),
    # These two never suffice: a smooth signal is predicted so closely that any kink is far out.
    "peak": _residual(local_z_above, "mean", "local", 0.0),
    "trough": _residual(local_z_below, "mean", "local", 0.0),
    "fall": Detector(log_fall, (1,), 0.3, "mean recent record", sufficiency=0.7),
    "error": Detector(absolute_error, (1,), 0.01, "mean record", in_units=True),
    "spike": Detector(absolute_local_error, (1,), 0.01, "mean recent", in_units=True),
    "high": Detector(height, (1,), 0.5, "mean", in_units=True),
    "low": Detector(depth, (1,), 0.5, "mean", in_units=True),
    "shift": Detector(mean_shift, (4, 16, 64), 1.8, "tail", averages=True),
    "step": Detector(step_size, (2, 8, 32), 3.6, "highest tail recent record", averages=True),
    "plateau": Detector(plateau_height, (6, 12, 24, 48, 96), 4.3, "tail", averages=True),
    "outline": Detector(distance_by_outline, _LADDER[1:], 0.25, "mean highest",
                        "an unusual shape", description=OUTLINE),
    "statistics": Detector(distance_by_statistics, _LADDER, 0.25, "mean highest recent",
                           "an unusual pattern of values", description=STATISTICS),
    "shape": Detector(None, (64, 128, 256, 512), 1e-3, "highest", "an unusual shape"),
    "level": Detector(None, (64, 128), 1e-3, "mean", "an unusual pattern of values", in_units=True),
    "roughness": Detector(None, (16, 64, 256), 0.03, "mean tail", "rougher or smoother than usual"),
}
# fmt: on

NAMES = list(DETECTORS)
_Scorer = Callable[[int, Inputs, int, int], float]


def _with_detector(earlier: _Scorer, row: int) -> _Scorer:
    """Compile one more row of the table in, since a kernel cannot index a list of functions."""
    if (function := DETECTORS[NAMES[row]].score) is None:
        return earlier
    score = inlined(function)

    def score_by_these(wanted: int, inputs: Inputs, t: int, length: int) -> float:
        return score(inputs, t, length) if wanted == row else earlier(wanted, inputs, t, length)

    return inlined(score_by_these)


@inlined
def _score_by_none(wanted: int, inputs: Inputs, t: int, length: int) -> float:
    return nan


# Given a row of the table, the inputs, a window's last point and its length.
score_window = reduce(_with_detector, range(len(NAMES)), cast(_Scorer, _score_by_none))


@for_fixed_types
@kernel
def score_windows(
    row: int, inputs: Inputs, ends: np.ndarray, length: int, scores: np.ndarray
) -> None:
    """Fill `scores` with what the detector in `row` gives the windows whose last points are `ends`.

    Both arrays have shape (n_windows,).
    """
    for at in range(len(ends)):
        scores[at] = score_window(row, inputs, ends[at], length)
