"""What `PALMADMonitor` keeps and does: its history, the left search, and events."""

from .stream import Stream
from .watching import Watcher

__all__ = ["Stream", "Watcher"]
