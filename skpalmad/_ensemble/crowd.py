"""Several channels: what kind each is, which are copies, and what they say together."""

import numpy as np

from .._plan import steadied
from .joint import JOINT_LENGTHS, Joint, present
from .scaling import Pair, Units
from .windows import grid, sample, spread_over_points

# A counter rises this often at least, and falls, as when it is reset, at most once in as many.
_FEWEST_RISES = 20
# Commands and switches change for good reasons, so it takes an unheard-of change to flag one.
_STATE_VOTE = 0.05
# Channels count as copies by this power of their steps' correlation: 0.9 is less than half.
_LIKENESS = 8
_COMPARED = 2048  # points
_KNEE = 3.0  # deviations, beyond which a value counts as its logarithm


class Crowd:
    """Of a reference. With one channel it changes nothing."""

    def __init__(self, reference: np.ndarray, *, steadies: bool = False) -> None:
        """It `steadies` only a reference that is judged against itself."""
        self.joints: list[Joint] = []
        self.members = np.zeros(0, np.int64)  # the channels of the joint view
        self._is_counter = self._is_state = self.is_constant = np.zeros(len(reference), dtype=bool)
        self.chances = 1.0  # of a false alarm, against those of one channel
        if len(reference) == 1:
            return
        rises = (reference[:, 1:] > reference[:, :-1]).sum(axis=1)
        falls = (reference[:, 1:] < reference[:, :-1]).sum(axis=1)
        self._is_counter = rises >= _FEWEST_RISES * np.maximum(falls, 1)
        self._levels = np.array([np.fmin.reduce(reference, 1), np.fmax.reduce(reference, 1)]).T
        low, high = self._levels.T[:, :, None]
        is_state = ~((low < reference) & (reference < high)).any(axis=1)
        self._is_state = is_state & ~is_state.all()
        self.is_constant = self._is_state & (low == high).ravel()

        rates = self.rates(reference)
        rates = np.array(list(map(steadied, rates))) if steadies else rates
        self._units = list(map(Units.of, rates))
        self.members = np.arange(len(rates))
        weights = _independence(x := self.joined(rates))
        self.chances = max(weights.sum(), 1.0)
        self.members = np.flatnonzero((weights > 0) & ~self._is_state)
        x, weights = x[self.members], weights[self.members]
        if len(x) > 1:
            self.joints = [Joint(x, weights, m) for m in JOINT_LENGTHS if Joint.fits(x, m)]
        self.chances *= np.exp(sum(joint.by_chance for joint in self.joints))

    def bases(self, channels: np.ndarray) -> np.ndarray:
        """What is taken off each value before it is judged: of a counter, the value before."""
        if not self._is_counter.any():
            return np.zeros(channels.shape)  # which takes no memory until it is written to
        previous = np.pad(channels[:, :-1], ((0, 0), (1, 0)), constant_values=np.nan)
        return np.where(self._is_counter[:, None], previous, 0.0)

    def rates(self, channels: np.ndarray) -> np.ndarray:
        return channels - self.bases(channels) if self._is_counter.any() else channels

    def votes(self, index: int, values: np.ndarray) -> np.ndarray | float:
        """By how much the sums of one channel count. A state is one of only two values."""
        if not self._is_state[index]:
            return 1.0
        return np.where(np.isin(values, self._levels[index]), _STATE_VOTE, 1.0)

    def lifts(self, channels: Pair) -> np.ndarray:
        """What the joint view adds to each channel's sum at each point."""
        lifts = np.zeros(channels.x.shape, np.float32)
        x = self.joined(self.rates(channels.x))
        for joint in self.joints:
            if len(starts := grid(present(x), joint.length)):
                found = joint.own if channels.is_self else joint.lifts(x, starts)
                found = spread_over_points(starts, found, joint.length, x.shape[1])
                lifts[self.members] += np.nan_to_num(found)
        return lifts

    def joined(self, rates: np.ndarray) -> np.ndarray:
        """The `members`, without units."""
        x = np.array([self._units[index].removed(rates[index]) for index in self.members])
        return _KNEE * np.arcsinh(x / _KNEE)


def _independence(x: np.ndarray) -> np.ndarray:
    """For each channel, one over the number of its copies; 0 if it never changes."""
    steps = np.nan_to_num(np.diff(x))
    is_moving = steps.any(axis=1)
    steps = steps[:, sample(steps[0], 1, _COMPARED)]
    steps /= np.linalg.norm(steps, axis=1, keepdims=True) + 1e-300
    return is_moving / np.maximum(((steps @ steps.T) ** _LIKENESS).sum(axis=1), 1)
