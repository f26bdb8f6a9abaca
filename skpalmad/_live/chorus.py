"""The joint view on a stream: of the windows that end at each point."""

import numpy as np

from .._ensemble import JOINT_LENGTHS, Crowd, held, new_normal

_LONGEST = max(JOINT_LENGTHS)
_LATELY = np.array([96, 176, 256])  # the points before that set the new normal


class Chorus:
    def __init__(self, crowd: Crowd, past: np.ndarray) -> None:
        """`past` is the crowd's reference."""
        self._crowd, x = crowd, crowd.joined(crowd.rates(past))
        self._latest = _ending(x[:, np.isfinite(x).any(axis=0)])
        self._said = np.zeros((len(x), _LATELY[-1]), np.float32)

    def lifts(self, rates: np.ndarray) -> np.ndarray:
        """What it adds to each channel's sum at each of the next points."""
        lifts, new = np.zeros(rates.shape), self._crowd.joined(rates)
        if not len(places := np.flatnonzero(np.isfinite(new).any(axis=0))):
            return lifts
        x = np.concatenate([self._latest, new[:, places]], axis=1)
        ends = np.arange(x.shape[1] - len(places), x.shape[1]) + 1
        found = np.sum([joint.lifts(x, ends - joint.length) for joint in self._crowd.joints], 0)
        said = np.concatenate([self._said, found], axis=1)
        lasting = new_normal(said, _LATELY[-1] + np.arange(len(places)), _LATELY)
        lifts[np.ix_(self._crowd.members, places)] = np.maximum(found - lasting, 0)
        self._latest, self._said = _ending(x), said[:, -_LATELY[-1] :]
        return lifts


def _ending(x: np.ndarray) -> np.ndarray:
    """The last window, after the values that its gaps are filled with."""
    return np.concatenate([held(x[:, :-_LONGEST]), x[:, -_LONGEST:]], axis=1)[:, -_LONGEST - 1 :]
