"""What comes back: tables, scores, thresholds and the stored form."""

from .findings import Findings, rank_anomalies
from .fitted import FORMAT_VERSION, Fitted, check_version, from_plain, to_plain
from .gathering import find, find_beyond
from .threshold import choose_threshold

__all__ = [
    "FORMAT_VERSION",
    "Findings",
    "Fitted",
    "check_version",
    "choose_threshold",
    "find",
    "find_beyond",
    "from_plain",
    "rank_anomalies",
    "to_plain",
]
