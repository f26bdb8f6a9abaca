"""Small tools that every layer may use."""

from .masks import covered, runs
from .warn import warn

__all__ = ["covered", "runs", "warn"]
