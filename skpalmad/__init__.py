"""Exact time-series anomalies of every length, with a scikit-learn interface."""

from ._functions import find_discords, range_discords
from .detector import PALMADDetector

__all__ = ["PALMADDetector", "find_discords", "range_discords"]
__version__ = "0.1.0"
