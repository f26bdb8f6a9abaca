"""What value to expect at each point, and how far from it is still ordinary."""

from .forecast import Forecast
from .occasions import occasion
from .panel import expect_each, learn_each
from .routine import Expectation, Routine
from .timeline import Timeline

__all__ = [
    "Expectation",
    "Forecast",
    "Routine",
    "Timeline",
    "expect_each",
    "learn_each",
    "occasion",
]
