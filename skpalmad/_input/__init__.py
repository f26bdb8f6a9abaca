"""What the user passed, as channels, times, ids and labels."""

from .features import check_features, describe_features, set_features
from .labels import labelled_score
from .recording import (
    ALL_MISSING,
    Recording,
    read,
    read_batch,
    read_to_fit,
    read_values,
    require_one_series,
    require_values,
)
from .rows import Rows, pack_times, unpack_times
from .spacing import longest_regular_step
from .table import is_lazy, lazy_size

__all__ = [
    "ALL_MISSING",
    "Recording",
    "Rows",
    "check_features",
    "describe_features",
    "is_lazy",
    "labelled_score",
    "lazy_size",
    "longest_regular_step",
    "pack_times",
    "read",
    "read_batch",
    "read_to_fit",
    "read_values",
    "require_one_series",
    "require_values",
    "set_features",
    "unpack_times",
]
