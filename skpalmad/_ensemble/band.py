"""The band: which points of a channel are plainly off, each by itself."""

import numpy as np

from .members import Member
from .norms import Extremes
from .survey import Reading

BAND, _STUCK, _RELATION = Member("band", 1), Member("stuck", 1), Member("relation", 8)
# The band reaches this many times as far as the usual extreme, and so at least 5 deviations.
_WIDTH = 1.75
# A run of equal values is off if it lasts this many times as long as the longest usually does.
_STUCK_RATIO = 3.0
# So is a point that the other channels miss by this many times their usual worst over a window.
_RELATION_RATIO = 4.0


def width_of(reading: Reading) -> float:
    """In deviations."""
    norm = reading.norms[BAND]
    assert isinstance(norm, Extremes)
    return width_for(norm)


def width_for(norm: Extremes) -> float:
    return _WIDTH * np.exp(norm.median / 2)


def band_of(reading: Reading) -> np.ndarray:
    """The expected value and the band's lower and upper edge, in the channel's own units."""
    expectation, sides = reading.channel.expectation, np.array([[0], [-1], [1]])
    reach = width_of(reading) * expectation.deviation
    return reading.channel.restored(expectation.value + sides * reach)


def offness_of(reading: Reading) -> np.ndarray:
    """0 at the expected value, and above 1 for points outside the band, stuck or out of step."""
    offness = np.nan_to_num(np.abs(reading.channel.deviations)) / width_of(reading)
    if isinstance(norm := reading.norms.get(_STUCK), Extremes):
        stuck = reading.curves[_STUCK].above(norm.median + 2 * np.log(_STUCK_RATIO)).starts
        offness[stuck] = np.inf
    if (
        isinstance(norm := reading.norms.get(_RELATION), Extremes)
        and reading.channel.relation is not None
    ):
        allowed = _RELATION_RATIO * np.exp(norm.median / 2)
        np.fmax(offness, np.abs(reading.channel.relation) / allowed, out=offness)
    return offness
