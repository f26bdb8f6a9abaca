"""What `PALMADEnsemble` does: its members, the model that weighs them, and the anomalies."""

from .anomalies import at_fault
from .band import width_for
from .crowd import Crowd
from .cues import PLAIN_TRAITS, plain_traits
from .fitted import FittedEnsemble
from .joint import JOINT_LENGTHS, held
from .members import FEWEST_POINTS, Member
from .model import height_for, p_values_of, scores_of, shipped_model
from .neighbors import nearest_normal
from .norms import Extremes, block_maxima, new_normal
from .outcome import with_channels
from .reasons import WORDS, beside_the_usual
from .scaling import Pair, Units
from .windows import Curve, sample

__all__ = [
    "FEWEST_POINTS",
    "JOINT_LENGTHS",
    "PLAIN_TRAITS",
    "WORDS",
    "Crowd",
    "Curve",
    "Extremes",
    "FittedEnsemble",
    "Member",
    "Pair",
    "Units",
    "at_fault",
    "beside_the_usual",
    "block_maxima",
    "height_for",
    "held",
    "nearest_normal",
    "new_normal",
    "p_values_of",
    "plain_traits",
    "sample",
    "scores_of",
    "shipped_model",
    "width_for",
    "with_channels",
]
