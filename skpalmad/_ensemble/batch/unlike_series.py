"""The series of a panel whose shapes are unlike those of all the others.

Such a series may repeat itself, and then each of its windows has a good match, so none stands out.
"""

from collections import Counter
from typing import NamedTuple, Self

import numpy as np

from ..._results.tails import DEPTH
from ..channel import Channel
from ..detectors.base import DetectorKey
from ..scalers import ExtremeValueScaler
from ..windows import WindowScores

# Up to this mean squared distance, series are all alike.
_ALIKE = 0.02
# The tail score whose p-value is 0.05.
_THRESHOLD = 3.0


class SeriesScaler(NamedTuple):
    """Scaler of how far a whole series' outlines lie from their matches in a panel."""

    keys: list[DetectorKey]  # at the lengths that most series have; a shorter one is not judged
    extremes: ExtremeValueScaler

    @classmethod
    def fit(cls, panel: list[dict[DetectorKey, WindowScores]]) -> Self | None:
        """Fit to each series' windows of one channel; None for too few series."""
        counts = Counter(key for own in panel for key in own if len(own[key].starts))
        keys = [key for key, n in counts.items() if key.name == "outline" and 2 * n > len(panel)]
        distances = np.sort([_mean_distance(own, keys) for own in panel])
        extremes = ExtremeValueScaler.fit(distances[distances >= 0][-DEPTH:], _ALIKE)
        return cls(keys, extremes) if extremes else None

    def margin(self, channel: Channel, windows: dict[DetectorKey, WindowScores]) -> float:
        """Return the margin of a series as a whole, which is positive if it is unlike the rest."""
        distance = _mean_distance(windows, self.keys)
        if distance > _ALIKE and (channel.step or channel.baseline.model.seasonal_model.profiles):
            # A small shop's counts have the others' shape, under more noise.
            distance -= 2 * float(np.nanmean(np.minimum(channel.residuals.plain**2, 4)))
        return float(self.extremes.in_tail(max(distance, _ALIKE))) - _THRESHOLD


def _mean_distance(windows: dict[DetectorKey, WindowScores], keys: list[DetectorKey]) -> float:
    """Average the squared mean distances at these lengths; -1 if a series lacks any."""
    found = [windows[key].scores for key in keys if key in windows and len(windows[key].scores)]
    if not found or len(found) < len(keys):
        return -1.0
    return sum(float(np.sqrt(own).sum() / len(own)) ** 2 for own in found) / len(keys)
