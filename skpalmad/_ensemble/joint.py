"""The `joint` view: windows of all channels at once, so that small moves in several add up."""

import numpy as np

from .._signal.nearest import as_points, nearest
from .._signal.window_statistics import DEVIATION, MEAN, describe_windows
from .scalers import FEWEST_BLOCKS, block_maxima
from .scaling import last_known
from .windows import WindowScores, grid, sample

JOINT_LENGTHS = 4, 16, 64
_SAMPLED = 1024
_BATCH = 2**17  # windows times channels
# In a channel's deviations: a number that hardly varies must not be magnified without end.
_LEAST_SCALE = 0.05
_NEAREST = 0.1  # added to a distance, so that perfect matches are not infinitely near
_LEAST_SPREAD = 0.05  # of the distances' logarithms
# A window as far as the usual extreme adds this to the evidence, if it does so at every length.
# Beyond the onset the gain grows only as a logarithm.
_GAIN, _LOG_ONSET = 5.0, 3.0
# A channel's own harmless extremes come with about this share of that gain.
_CHANCE_LEVEL = 0.6


class JointDetector:
    """Nearest-neighbour detector over all channels at once, at one length.

    A window is described by each channel's mean and deviation, and matched among a sample.
    """

    def __init__(self, x: np.ndarray, weights: np.ndarray, length: int) -> None:
        """Fit to a scaled reference, shape (n_channels, n_samples), and its channels' weights."""
        self.length, self._weights = length, weights
        # Copies of one signal have nothing to add to each other.
        self._gain = _GAIN / len(JOINT_LENGTHS) * max(1 - 1 / weights.sum(), 0)
        self.by_chance = _CHANCE_LEVEL * self._gain
        chosen, starts = sample(places := any_channel(x), length, _SAMPLED), grid(places, length)
        known = self._described(forward_fill(x), chosen)
        self._scale = np.sqrt(weights)[:, None] / (known.std(axis=0) + _LEAST_SCALE)
        self._known = known * self._scale
        self._sample = as_points(self._known.reshape(len(chosen), -1), chosen)
        logs, shares = self._matched(x, starts, length)
        extremes = block_maxima(WindowScores(starts, logs, length), np.isfinite(places).sum(), 4)
        self._usual = np.median(logs)
        self._spread = np.median(extremes) - self._usual + _LEAST_SPREAD
        self.own = self._contributions(logs, shares)  # of the reference's own grid

    @staticmethod
    def fits(x: np.ndarray, length: int) -> bool:
        return len(sample(any_channel(x), length, _SAMPLED)) >= FEWEST_BLOCKS * length

    def contributions(self, x: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Return what each new window adds to each channel's evidence: (channels, windows)."""
        return self._contributions(*self._matched(x, starts, 0))

    def _contributions(self, logs: np.ndarray, shares: np.ndarray) -> np.ndarray:
        excess = np.maximum(logs - self._usual, 0) / self._spread
        return (self._gain * _LOG_ONSET * np.arcsinh(excess / _LOG_ONSET)).astype(
            np.float32
        ) * shares.T

    def _matched(self, x: np.ndarray, starts: np.ndarray, zone: int) -> tuple[np.ndarray, ...]:
        """Return each window's log distance, and each channel's share of the largest part."""
        logs, shares = np.empty(len(starts)), np.empty((len(starts), len(x)), np.float32)
        gaps, x = (
            np.pad(np.isnan(x), ((0, 0), (1, 0))).cumsum(axis=1, dtype=np.int32),
            forward_fill(x),
        )
        for first in range(0, len(starts), batch := max(_BATCH // len(x), 64)):
            part = slice(first, first + batch)
            own = self._described(x, starts[part]) * self._scale
            queries = as_points(own.reshape(len(own), -1), starts[part])
            distances, matches = nearest(queries, self._sample, zone)
            best = np.arange(len(own)), distances.argmin(axis=1)
            logs[part] = np.log(distances[best] + _NEAREST)
            squares = np.square(own - self._known[matches[best]]).sum(axis=2) / self._weights
            shares[part] = np.sqrt(squares / (squares.max(axis=1, keepdims=True) + 1e-12))
        # A channel that was held through a gap only seems calm.
        return logs, shares * (gaps[:, starts + self.length] - gaps[:, starts] <= self.length / 4).T

    def _described(self, x: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Return each window's mean and deviation, shape (windows, channels, 2)."""
        places = starts[:, None] + x.shape[1] * np.arange(len(x))
        statistics = describe_windows(x.ravel(), places.ravel(), self.length, 1).statistics
        return statistics[:, [MEAN, DEVIATION]].reshape(*places.shape, 2)


def any_channel(x: np.ndarray) -> np.ndarray:
    """Return a series that is missing only where every channel is."""
    return np.fmax.reduce(x)


def forward_fill(x: np.ndarray) -> np.ndarray:
    """Fill each channel's gaps with its last value, or with 0 before its first."""
    return x if np.isfinite(x).all() else np.nan_to_num(last_known(x))
