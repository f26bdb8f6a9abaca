"""Which stretches of a series are flagged, and the margins that say so."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Verdict:
    """The stretches that score above their own cut, which differs by length, view and channel."""

    start: np.ndarray
    end: np.ndarray
    excess: np.ndarray  # over the cut, and positive
    lowest_cut: float  # in the units of the point scores; inf if the series is too short to judge

    def threshold(self, points: np.ndarray) -> float:
        """The lowest cut, raised above every point that is not flagged."""
        unflagged = float(points[self._excesses(len(points)) == 0].max(initial=0.0))
        return max(self.lowest_cut, unflagged) if np.isfinite(self.lowest_cut) else unflagged

    def margins(self, points: np.ndarray, threshold: float) -> np.ndarray:
        """`threshold - points`, corrected where one threshold cannot stand for all the cuts."""
        excesses = self._excesses(len(points))
        margins = max(threshold, points[excesses == 0].max(initial=0.0)) - points
        return np.where((excesses > 0) & (margins >= 0), -excesses, margins)

    def _excesses(self, size: int) -> np.ndarray:
        return paint(size, self.start, self.end, self.excess)


def paint(size: int, start: np.ndarray, end: np.ndarray, value: np.ndarray) -> np.ndarray:
    """For each point the highest value of a stretch that covers it; 0 without any."""
    painted, order = np.zeros(size), np.argsort(value)
    stretches = (column[order].tolist() for column in (start, end, value))
    for first, stop, height in zip(*stretches, strict=True):
        painted[first:stop] = height
    return painted
