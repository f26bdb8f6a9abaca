"""What is learnt of several channels together: their types, their copies, and their joint moves."""

import numpy as np

from .joint import JOINT_LENGTHS, JointDetector, any_channel
from .scaling import ChannelScaler
from .windows import grid, sample, spread_over_points

# Commands and switches change for good reasons, so it takes an unheard-of change to flag one.
_STATE_WEIGHT = 0.05
# A constant that drops this often at most, for this share of the time, is at fault and no state.
_MOST_DROPS, _LONGEST_DROP = 3, 0.25
# Channels count as copies by this power of their steps' correlation: 0.9 is less than half.
_CORRELATION_POWER = 8
_COMPARED = 2048  # points
_LOG_ONSET = 3.0  # deviations, beyond which a value counts as its logarithm


class MultivariateModel:
    """Multivariate nearest-neighbour model with channel types and redundancy weights.

    Fitted on `reference`, shape (n_channels, n_samples). With one channel it only holds the
    `scaler`, and adds nothing to any score.
    """

    def __init__(self, reference: np.ndarray, *, detrends: bool = False) -> None:
        self.scaler = ChannelScaler(reference, detrends=detrends)
        self.joint_detectors: list[JointDetector] = []  # one for each length
        self.joint_channels = np.zeros(0, np.int64)  # those that they read
        self._is_state = self.is_constant = np.zeros(len(reference), dtype=bool)
        self.n_tests = 1.0  # the chances of a false alarm, against those of one channel
        if len(reference) == 1:
            return
        self._levels = np.array([np.fmin.reduce(reference, 1), np.fmax.reduce(reference, 1)]).T
        low, high = self._levels.T[:, :, None]
        is_state = ~((low < reference) & (reference < high)).any(axis=1)
        is_state &= ~is_state.all()
        # A flag rests at its low value, and an availability at its high one.
        is_low = reference == low
        n_drops = (is_low[:, 1:] & ~is_low[:, :-1]).sum(axis=1)
        has_dropped = is_state & (n_drops <= _MOST_DROPS) & (is_low.mean(axis=1) < _LONGEST_DROP)
        has_dropped &= is_low.any(axis=1)
        self._is_state = is_state & ~has_dropped
        self.is_constant = has_dropped | (is_state & (low == high).ravel())

        weights = _redundancy_weights(x := _compressed(self.scaler.detrended))
        self.n_tests = max(weights.sum(), 1.0)
        self.joint_channels = np.flatnonzero((weights > 0) & ~is_state)
        x, weights = x[self.joint_channels], weights[self.joint_channels]
        if len(x) > 1:
            lengths = [length for length in JOINT_LENGTHS if JointDetector.fits(x, length)]
            self.joint_detectors = [JointDetector(x, weights, length) for length in lengths]
            self._reference_presence = any_channel(x)
        self.n_tests *= np.exp(sum(detector.by_chance for detector in self.joint_detectors))

    def state_weights(self, index: int, values: np.ndarray) -> np.ndarray | float:
        """Weigh down the evidence of a channel with only two values, while it has one of them."""
        if not self._is_state[index]:
            return 1.0
        return np.where(np.isin(values, self._levels[index]), _STATE_WEIGHT, 1.0)

    def joint_contributions(self, new: list[np.ndarray] | None, size: int) -> np.ndarray:
        """Score `new` scaled and detrended channels of `size` points, or else the reference."""
        contributions = np.zeros((len(self.is_constant), size), np.float32)
        if not self.joint_detectors:
            return contributions
        x = None if new is None else _compressed([new[k] for k in self.joint_channels])
        presence = self._reference_presence if x is None else any_channel(x)
        for detector in self.joint_detectors:
            if len(starts := grid(presence, detector.length)):
                found = detector.own if x is None else detector.contributions(x, starts)
                found = spread_over_points(starts, found, detector.length, len(presence))
                contributions[self.joint_channels] += np.nan_to_num(found)
        return contributions

    def joint_input(self, increments: np.ndarray) -> np.ndarray:
        """Scale the `joint_channels` of new points, as the joint detectors take them."""
        scales = self.scaler.scales
        return _compressed([scales[k].transform(increments[k]) for k in self.joint_channels])


def _compressed(scaled: list[np.ndarray]) -> np.ndarray:
    return _LOG_ONSET * np.arcsinh(np.array(scaled) / _LOG_ONSET)


def _redundancy_weights(x: np.ndarray) -> np.ndarray:
    """Weigh each channel by one over the number of its copies; 0 if it never changes."""
    steps = np.nan_to_num(np.diff(x))
    is_moving = steps.any(axis=1)
    steps = steps[:, sample(steps[0], 1, _COMPARED)]
    steps /= np.linalg.norm(steps, axis=1, keepdims=True) + 1e-300
    return is_moving / np.maximum(((steps @ steps.T) ** _CORRELATION_POWER).sum(axis=1), 1)
