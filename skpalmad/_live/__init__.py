"""`PALMADEnsemble` on a stream: what it remembers, what it makes of each point, and its alerts."""

from .study import Study
from .watch import Watch

__all__ = ["Study", "Watch"]
