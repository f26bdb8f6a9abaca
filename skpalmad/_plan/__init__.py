"""What to search: checked settings, the period, the lengths and the views."""

from .lengths import check_fit, choose_lengths, ladder, lengths_to_watch, usual_run
from .period import dominant_period, rare_faults, tamed
from .resolution import resolution
from .settings import (
    SHORTEST_LENGTH,
    Settings,
    check_execution,
    check_integer,
    check_non_negative,
    check_settings,
    check_thresholds,
)
from .trend import steadied
from .views import Tracks, log_roughness

__all__ = [
    "SHORTEST_LENGTH",
    "Settings",
    "Tracks",
    "check_execution",
    "check_fit",
    "check_integer",
    "check_non_negative",
    "check_settings",
    "check_thresholds",
    "choose_lengths",
    "dominant_period",
    "ladder",
    "lengths_to_watch",
    "log_roughness",
    "rare_faults",
    "resolution",
    "steadied",
    "tamed",
    "usual_run",
]
