"""Exact time-series anomalies of every length, with a scikit-learn interface."""

from ._functions import find_discords, find_similar, range_discords
from .detector import PALMADDetector
from .ensemble import PALMADEnsemble
from .monitor import PALMADMonitor

__all__ = [
    "PALMADDetector",
    "PALMADEnsemble",
    "PALMADMonitor",
    "find_discords",
    "find_similar",
    "range_discords",
]
__version__ = "0.1.0"
