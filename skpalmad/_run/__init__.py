"""Where a search runs: on which back end, and on threads or a cluster."""

from .job import Execution, Job, longest_possible
from .searches import dense_heatmap, dense_peaks, discords_beyond, top_discords

__all__ = [
    "Execution",
    "Job",
    "dense_heatmap",
    "dense_peaks",
    "discords_beyond",
    "longest_possible",
    "top_discords",
]
