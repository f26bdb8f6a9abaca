"""The joint detectors on a stream, over the windows that end at each point."""

import numpy as np

from ..joint import JOINT_LENGTHS, forward_fill
from ..multivariate import MultivariateModel
from ..scalers import lasting_excess

_LONGEST = max(JOINT_LENGTHS)
_RECENT_LAGS = np.array([96, 176, 256])  # the points before that set the new normal
# The online model gives a small move less evidence than the batch one, which the joint detectors
# were set for. Of nine made moves in ten channels this finds all, and 1 finds four.
_GAIN = 1.5


class OnlineMultivariateScorer:
    """Scorer of all channels at once, which carries the last window from batch to batch."""

    def __init__(self, model: MultivariateModel, past: np.ndarray) -> None:
        """Start after `past`, the model's reference."""
        self._model, x = model, model.joint_input(model.scaler.increments(past))
        self._latest = _last_window(x[:, np.isfinite(x).any(axis=0)])
        self._earlier = np.zeros((len(x), _RECENT_LAGS[-1]), np.float32)

    def joint_contributions(self, increments: np.ndarray) -> np.ndarray:
        """Score the next points, and share the result out: shape (n_channels, n_points)."""
        contributions, new = np.zeros(increments.shape), self._model.joint_input(increments)
        if not len(places := np.flatnonzero(np.isfinite(new).any(axis=0))):
            return contributions
        x = np.concatenate([self._latest, new[:, places]], axis=1)
        ends = np.arange(x.shape[1] - len(places), x.shape[1]) + 1
        detectors = self._model.joint_detectors
        found = np.sum([each.contributions(x, ends - each.length) for each in detectors], 0)
        found *= _GAIN
        levels = np.concatenate([self._earlier, found], axis=1)
        lasting = lasting_excess(levels, _RECENT_LAGS[-1] + np.arange(len(places)), 0, _RECENT_LAGS)
        contributions[np.ix_(self._model.joint_channels, places)] = np.maximum(found - lasting, 0)
        self._latest, self._earlier = _last_window(x), levels[:, -_RECENT_LAGS[-1] :]
        return contributions


def _last_window(x: np.ndarray) -> np.ndarray:
    """Return the last window, after the values that its gaps are filled with."""
    before = forward_fill(x[:, :-_LONGEST])
    return np.concatenate([before, x[:, -_LONGEST:]], axis=1)[:, -_LONGEST - 1 :]
