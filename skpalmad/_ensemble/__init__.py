"""What `PALMADEnsemble` does: its members, their sum, and the anomalies in it."""

from .fitted import FittedEnsemble

__all__ = [
    "FittedEnsemble",
]
