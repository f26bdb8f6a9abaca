"""What shows only in several channels together: small moves in many, and relations that break.

Both are scaled as any detector is, and give evidence by the combiner's rule for plain faults.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._signal.medians import quantile, subsample
from .channel import ChannelScores
from .combiner import shipped_combiner, softly_capped
from .detectors import CONTEXT
from .scaler import Scaler

_JOINT_LENGTHS, _RELATION_LENGTH = (1, 8, CONTEXT), 16
# In its own deviations: what a channel adds to the joint score at most.
_LARGEST_MOVE = 4.0
# A relation counts if it leaves at most this share of a channel's variance.
_MOST_LEFT = 0.25
# It must also leave at most this share of its changes, over a few points or such a part of all.
_MOST_CHANGE_LEFT, _CHANGES_IN_SERIES = 0.7, 50
_LEAST_RESIDUAL, _FITTED = 0.03, 8192


class JointModel(NamedTuple):
    """Detector of small moves in several channels: the sum of their windows' squared residuals."""

    weights: np.ndarray  # as in `ChannelTypes`
    deviations: dict[int, np.ndarray]  # by length: of each channel's mean residual in a window
    scalers: dict[int, Scaler]

    @classmethod
    def fit(cls, clipped_z: np.ndarray, weights: np.ndarray) -> Self | None:
        """Fit to residuals of shape (n_channels, n_samples); None for too few distinct channels."""
        if (freedom := weights.sum() - 1) < 0.5:
            return None
        model = cls(weights, {}, {})
        for length in (m for m in _JOINT_LENGTHS if 8 * m <= clipped_z.shape[1]):
            sizes = np.abs(_trailing_means(clipped_z, length))
            usual = np.array([quantile(subsample(own, _FITTED), 0.75) / 1.15 for own in sizes])
            model.deviations[length] = np.maximum(usual, length**-0.5)
            # At the plain cut, this floor is what a chi-squared passes once in ten million times.
            least = 2.2 * (2 * freedom) ** 0.5 + 6
            model.scalers[length] = Scaler.fit(
                model._scores(clipped_z, length)[0], least, clipped_z.shape[1] // max(length, 16)
            )
        return model

    def evidence(self, clipped_z: np.ndarray, *, is_centred: bool) -> np.ndarray:
        """Give each channel its share of the evidence of the windows around each point."""
        total = np.zeros(clipped_z.shape, np.float32)
        for length, scaler in self.scalers.items():
            scores, squares = self._scores(clipped_z, length)
            found = shipped_combiner().plain_evidence(scaler.tail_scores(scores))
            if found.any():
                found = found * squares / np.maximum(squares.max(axis=0), 1)
                np.maximum(total, _centred(found, length * is_centred), out=total)
        return total

    def _scores(self, clipped_z: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
        """Sum the channels' squared residuals, less the largest, which its own detectors judge."""
        moves = _trailing_means(clipped_z, length) / self.deviations[length][:, None]
        squares = np.minimum(moves**2, _LARGEST_MOVE**2) * (self.weights > 0)[:, None]
        return self.weights @ squares - squares.max(axis=0), squares


class RelationModel(NamedTuple):
    """Detector of channels that stop agreeing, by the residuals of a regression on the others."""

    channels: np.ndarray  # those that take part
    centre: np.ndarray
    weights: np.ndarray  # a row for each channel that takes part, which gives its residual
    scalers: dict[int, Scaler]  # by the rows of those that the others predict well

    @classmethod
    def fit(cls, found: Sequence[ChannelScores], weights: np.ndarray) -> Self | None:
        """Fit to the channels that vary and are mostly there; None if none predicts another."""
        is_there = [np.isfinite(own.x).mean() > 0.5 for own in found]
        if len(channels := np.flatnonzero(is_there & (weights > 0))) < 2:
            return None
        x = _sound_values(found, channels)
        rows = x[:, subsample(np.flatnonzero(np.isfinite(x.sum(axis=0))), _FITTED)].T.astype(float)
        if len(rows) < 8 * max(len(channels), _RELATION_LENGTH):
            return None
        kept = np.ones(len(rows), dtype=bool)
        for _ in range(3):  # a fault in the reference must not become part of the relation
            centre, covariance = rows[kept].mean(axis=0), np.cov(rows[kept].T)
            precision = np.linalg.inv(covariance + 1e-6 * np.eye(len(centre)))
            distances = np.einsum("pc,pc->p", (rows - centre) @ precision, rows - centre)
            kept = distances <= max(np.quantile(distances, 0.8), 6 * np.median(distances))
        model = cls(channels, centre, precision / np.diag(precision)[:, None], {})
        scores = model._scores(residuals := model.weights @ (x - centre[:, None]))
        is_related = np.diag(precision) * np.diag(covariance) > 1 / _MOST_LEFT
        for row in np.flatnonzero(is_related & _holds_for_changes(x, residuals)).tolist():
            step = found[channels[row]].model.baseline.seasonal.scale.resolution
            least = max(_LEAST_RESIDUAL, step, quantile(scores[row], 0.5) / 2)
            model.scalers[row] = Scaler.fit(scores[row], least, x.shape[1] // _RELATION_LENGTH)
        return model if model.scalers else None

    def evidence(self, found: Sequence[ChannelScores]) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """Give, by channel, the evidence at each point and the residual of its `shape`."""
        residuals = self.weights @ (_sound_values(found, self.channels) - self.centre[:, None])
        scores, combiner = self._scores(residuals), shipped_combiner()

        def evidence(tail_scores: np.ndarray) -> np.ndarray:
            # A relation that is plainly broken is so all along, not just where it is worst.
            return softly_capped(
                combiner.plain_evidence(tail_scores), 2 * float(combiner.threshold)
            )

        return {
            self.channels[row]: (evidence(scaler.tail_scores(scores[row])), residuals[row])
            for row, scaler in self.scalers.items()
        }

    def _scores(self, residuals: np.ndarray) -> np.ndarray:
        squares = _trailing_means(residuals**2, _RELATION_LENGTH)
        return _centred(np.sqrt(np.maximum(squares, 0)), _RELATION_LENGTH)


def _holds_for_changes(x: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Mark the channels whose changes the others predict too. Random walks agree by chance."""

    def usual_change(rows: np.ndarray, lag: int) -> np.ndarray:
        changes = np.nan_to_num(np.abs(rows[:, lag:] - rows[:, :-lag]))
        return np.quantile(changes[:, subsample(np.arange(changes.shape[1]), _FITTED)], 0.8, axis=1)

    lags = _RELATION_LENGTH // 2, max(x.shape[1] // _CHANGES_IN_SERIES, 1)
    return np.any(
        [usual_change(residuals, m) < _MOST_CHANGE_LEFT * usual_change(x, m) for m in lags], 0
    )


def _sound_values(found: Sequence[ChannelScores], channels: np.ndarray) -> np.ndarray:
    """Leave out the points that are plainly off, or each would be blamed on the other channels."""
    return np.array([np.where(found[k].off > 1, np.nan, found[k].clipped_shape) for k in channels])


def _trailing_means(x: np.ndarray, length: int) -> np.ndarray:
    """Average each row over the window that ends at each point, with 0 for what is missing."""
    x = np.where(x == x, x, 0.0)
    return uniform_filter1d(x, length, output=float, mode="constant", origin=(length - 1) // 2)


def _centred(scores: np.ndarray, length: int) -> np.ndarray:
    """Move the score of each window from its last point to its middle."""
    return scores.take(np.arange(scores.shape[-1]) + length // 2, axis=-1, mode="clip")
