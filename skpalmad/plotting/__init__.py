"""Plots in the manner of scikit-learn's Display classes. Needs the ``plot`` extra."""

from ._band import ExpectedBandDisplay
from ._heatmap import DiscordHeatmapDisplay
from ._neighbors import AnomalyNeighborsDisplay

__all__ = ["AnomalyNeighborsDisplay", "DiscordHeatmapDisplay", "ExpectedBandDisplay"]
