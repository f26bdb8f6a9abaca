"""What kind each of several channels is: a counter, a state, a constant, or a copy of another.

A table of several channels often holds some that are no measurements. Counters are judged by their
rises, states and constants count for less, and copies count as one test.
"""

from typing import NamedTuple, Self

import numpy as np

from .._signal.medians import quantile, subsample
from .combiner import softly_capped
from .units import RobustScale

# A counter rises this often at least, and falls, as when it is reset, at most once in as many.
_FEWEST_RISES = 20
# A channel with two values is a state if it switches this often, or is one of so many such.
_FEWEST_SWITCHES, _FEWEST_STATES = 7, 4
# Commands and switches change for good reasons, so it takes an unheard-of change to flag one.
_STATE_WEIGHT = 0.05
# Any change in a constant has huge evidence, which would outrank the faults of every other channel.
# Beyond this margin it grows only as a logarithm.
_CONSTANT_MARGIN = 2.0
# Channels count as copies by this power of their steps' correlation: 0.9 is less than half.
_CORRELATION_POWER = 8
_COMPARED, _LARGEST_STEP = 2048, 3.0  # points, and deviations


class ChannelTypes(NamedTuple):
    """The kinds of the reference's channels. A lone channel is of no special kind."""

    usual_rises: dict[int, tuple[float, float]]  # of each counter: their range, for one step
    levels: dict[int, np.ndarray]  # of each channel that has at most two values
    states: frozenset[int]  # the others of those are constants, with perhaps a few faults
    weights: np.ndarray  # one over the number of a channel's copies; 0 for the `levels`

    @classmethod
    def fit(cls, channels: np.ndarray, steps: np.ndarray) -> Self:
        """Fit to channels of shape (n_channels, n_samples), at the steps of a `Timeline`."""
        if len(channels) == 1:
            return cls({}, {}, frozenset(), np.ones(1))
        rises, levels, n_switches = {}, {}, {}
        for index, x in enumerate(channels):
            known = x[x == x]
            n_up, n_down = np.sum(known[1:] > known[:-1]), np.sum(known[1:] < known[:-1])
            if n_up >= _FEWEST_RISES * max(n_down, 1):
                rates = _rises(x, steps)[0]
                low, high = (quantile(rates[rates == rates], share) for share in (0.05, 0.95))
                rises[index] = 2 * low - high, 2 * high - low
            elif not len(known) or np.isin(known, [known.min(), known.max()]).all():
                levels[index], n_switches[index] = np.unique(known), n_up + n_down
        are_many = np.count_nonzero(list(n_switches.values())) >= _FEWEST_STATES
        states = {k for k, count in n_switches.items() if are_many or count >= _FEWEST_SWITCHES}
        types = cls(rises, levels, frozenset(states if len(states) < len(channels) else ()), steps)
        weights = _redundancy_weights(types.increments(channels, steps))
        weights[list(levels)] = 0.0
        return types._replace(weights=weights)

    @property
    def n_tests(self) -> float:
        """The chances of a false alarm, against those of one channel."""
        return max(float(self.weights.sum()), 1.0)

    def increments(self, channels: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Replace each counter by its rise for one step of the clock.

        Over a gap that is a mean, which no season predicts, so it is missing unless it is unusual.
        """
        channels = channels.copy() if self.usual_rises else channels
        for index, (low, high) in self.usual_rises.items():
            rates, strides = _rises(channels[index], steps)
            is_usual = (strides > 1) & (low <= rates) & (rates <= high)
            channels[index] = np.where(is_usual, np.nan, rates)
        return channels

    def weighed(
        self, index: int, values: np.ndarray, evidence: np.ndarray, threshold: float
    ) -> np.ndarray:
        """Lower the evidence of a state while it has one of its values, and that of a constant."""
        if index not in self.levels:
            return evidence
        if index in self.states:
            evidence = evidence * np.where(np.isin(values, self.levels[index]), _STATE_WEIGHT, 1.0)
        return softly_capped(evidence, threshold + _CONSTANT_MARGIN)


def _rises(x: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each value's rise for one step since the last one, and the number of those steps."""
    rates, strides, known = np.full(len(x), np.nan), np.ones(len(x)), np.flatnonzero(x == x)
    strides[known[1:]] = np.maximum(np.rint(np.diff(steps[known])), 1)
    with np.errstate(over="ignore"):
        rates[known[1:]] = np.diff(x[known]) / strides[known[1:]]
    return np.where(np.isinf(rates), np.nan, rates), strides


def _redundancy_weights(channels: np.ndarray) -> np.ndarray:
    at = subsample(np.arange(1, channels.shape[1]), _COMPARED)
    scaled = (RobustScale.fit(x).transform(x) for x in channels)
    steps = np.nan_to_num([x[at] - x[at - 1] for x in scaled]).clip(-_LARGEST_STEP, _LARGEST_STEP)
    steps /= np.linalg.norm(steps, axis=1, keepdims=True) + 1e-300
    return 1 / np.maximum(((steps @ steps.T) ** _CORRELATION_POWER).sum(axis=1), 1)
