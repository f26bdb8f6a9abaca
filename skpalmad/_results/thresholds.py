"""Which intervals of a series are flagged, and the thresholds and margins that say so.

The false-alarm rule has a cut for each length and view, while scikit-learn expects one threshold
and a margin. This module derives those two so that they agree with the rule's flags.
"""

from dataclasses import dataclass

import numpy as np

from .._common import covered, max_over_intervals, warn


@dataclass(frozen=True)
class FlaggedIntervals:
    """The intervals that score above their own cut, which differs by length, view and channel."""

    start: np.ndarray
    end: np.ndarray
    excess: np.ndarray  # over the cut, and positive
    lowest_cut: float  # in the units of the point scores; inf if the series is too short to judge

    def threshold(self, points: np.ndarray) -> float:
        """Return the lowest cut, raised above every point that is not flagged."""
        unflagged = float(points[self._excesses(len(points)) == 0].max(initial=0.0))
        return max(self.lowest_cut, unflagged) if np.isfinite(self.lowest_cut) else unflagged

    def mask(self, points: np.ndarray, threshold: float | None) -> np.ndarray:
        """Mark the flagged points: those above `threshold` or, without one, in these intervals."""
        if threshold is not None:
            return points > threshold
        return covered(len(points), self.start, self.end)

    def margins(self, points: np.ndarray, threshold: float) -> np.ndarray:
        """Return `threshold - points`, corrected where one threshold cannot stand for all cuts."""
        excesses = self._excesses(len(points))
        margins = max(threshold, points[excesses == 0].max(initial=0.0)) - points
        return np.where((excesses > 0) & (margins >= 0), -excesses, margins)

    def _excesses(self, size: int) -> np.ndarray:
        return max_over_intervals(size, self.start, self.end, self.excess)


def threshold_for_share(points: np.ndarray, share: float, *, warns: bool = True) -> float:
    """Return the lowest threshold that flags at most `share` of the points."""
    count, scored = int(share * len(points) + 1e-9), np.sort(points[points > 0])
    threshold = float(scored[-1 - count]) if count < len(scored) else 0.0
    if warns and len(scored) and threshold == scored[-1]:
        tied = int((scored == threshold).sum())
        warn(
            f"contamination={share} allows {count} point(s), but the best anomaly covers {tied}, "
            f"so it can flag nothing here. Raise it above {tied / len(points):.3g}, or use 'auto'."
        )
    return threshold
