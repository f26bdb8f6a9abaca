"""Small tools that every layer may use."""

from .masks import runs
from .warn import warn

__all__ = ["runs", "warn"]
