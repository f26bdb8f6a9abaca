"""What the user passed, as channels, times and labels."""

from .channels import read_channels
from .features import describe_features, read_as_fitted, set_features
from .labels import labelled_score
from .times import pack_times, time_index, unpack_times, warn_if_irregular

__all__ = [
    "describe_features",
    "labelled_score",
    "pack_times",
    "read_as_fitted",
    "read_channels",
    "set_features",
    "time_index",
    "unpack_times",
    "warn_if_irregular",
]
