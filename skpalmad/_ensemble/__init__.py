"""What `PALMADEnsemble` does: its members, the model that weighs them, and the anomalies."""

from .fitted import FittedEnsemble

__all__ = [
    "FittedEnsemble",
]
