"""What to search: checked settings, the period, the lengths and the views."""

from .lengths import check_fit, choose_lengths
from .period import dominant_period
from .settings import (
    SHORTEST_LENGTH,
    Settings,
    check_execution,
    check_integer,
    check_non_negative,
    check_settings,
)
from .views import Tracks, view_scoring

__all__ = [
    "SHORTEST_LENGTH",
    "Settings",
    "Tracks",
    "check_execution",
    "check_fit",
    "check_integer",
    "check_non_negative",
    "check_settings",
    "choose_lengths",
    "dominant_period",
    "view_scoring",
]
