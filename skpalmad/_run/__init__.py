"""Where a search runs: on which back end, and on threads or a cluster."""

from .futures import StopSignal, finishing
from .job import Execution, Job, longest_possible
from .memory import check_chunk, check_loadable, fits_in_memory
from .progress import progress_bar
from .searches import dense_heatmap, dense_peaks, discords_beyond, discords_over, top_discords
from .shelf import Shelf
from .threads import run_threaded, thread_count

__all__ = [
    "Execution",
    "Job",
    "Shelf",
    "StopSignal",
    "check_chunk",
    "check_loadable",
    "dense_heatmap",
    "dense_peaks",
    "discords_beyond",
    "discords_over",
    "finishing",
    "fits_in_memory",
    "longest_possible",
    "progress_bar",
    "run_threaded",
    "thread_count",
    "top_discords",
]
