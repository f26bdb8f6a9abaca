"""What comes back: tables, scores, the false-alarm rule and the stored form."""

from .findings import Findings, rank_anomalies, sparse_heatmap
from .fitted import Fitted
from .gathering import BASELINE_RANK, find, find_beyond, findings_from
from .judging import find_tails, p_values_of
from .scene import Scene
from .stored import FORMAT_VERSION, from_plain, migrated, to_plain
from .tails import Tails, fit_tail, fit_tails
from .threshold import threshold_for_share
from .verdict import Verdict, paint
from .vus import volume_under_pr

__all__ = [
    "BASELINE_RANK",
    "FORMAT_VERSION",
    "Findings",
    "Fitted",
    "Scene",
    "Tails",
    "Verdict",
    "find",
    "find_beyond",
    "find_tails",
    "findings_from",
    "fit_tail",
    "fit_tails",
    "from_plain",
    "migrated",
    "p_values_of",
    "paint",
    "rank_anomalies",
    "sparse_heatmap",
    "threshold_for_share",
    "to_plain",
    "volume_under_pr",
]
