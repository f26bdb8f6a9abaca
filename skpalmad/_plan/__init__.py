"""What to search: checked settings, the period, the lengths and the views."""

from .lengths import check_fit, choose_lengths, ladder, usual_run
from .period import dominant_period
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
    "log_roughness",
    "resolution",
    "steadied",
    "usual_run",
]
