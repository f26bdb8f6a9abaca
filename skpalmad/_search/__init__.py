"""The searches, written once against the protocols in `backend`."""

from .backend import Backend, Checkpoint
from .discords import Discords
from .join import FLAT_ROUNDING, MAX_POINTS, TIE, Join, Scoring

__all__ = [
    "FLAT_ROUNDING",
    "MAX_POINTS",
    "TIE",
    "Backend",
    "Checkpoint",
    "Discords",
    "Join",
    "Scoring",
]
