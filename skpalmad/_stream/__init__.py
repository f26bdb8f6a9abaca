"""A stream's clock, history and log of events, and the left search of `PALMADMonitor`."""

from .clock import Clock
from .history import NO_TIME, History
from .log import Event, Log
from .scene import remembered_scene
from .stream import Stream
from .watching import Watcher

__all__ = ["NO_TIME", "Clock", "Event", "History", "Log", "Stream", "Watcher", "remembered_scene"]
