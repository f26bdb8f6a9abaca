"""The expected band, and which points of a channel are plainly off, each by itself."""

import numpy as np

from ..detectors.base import DetectorKey
from ..scalers import ExtremeValueScaler, band_half_width
from .run_detectors import ChannelScores

BAND_KEY = DetectorKey("band", 1)
_STUCK, _RELATION = DetectorKey("stuck", 1), DetectorKey("relation", 8)
# A run of equal values is off if it lasts this many times as long as the longest usually does.
_STUCK_RATIO = 3.0
# So is a point that the other channels miss by this many times their usual worst over a window.
_RELATION_RATIO = 4.0


def half_width(scores: ChannelScores) -> float:
    """Return the half-width of a channel's band, in local deviations."""
    scaler = scores.scalers[BAND_KEY]
    assert isinstance(scaler, ExtremeValueScaler)
    return band_half_width(scaler)


def expected_band(scores: ChannelScores) -> np.ndarray:
    """Return the expected value and the band's edges, shape (3, n_samples), in own units."""
    expectation, sides = scores.channel.expectation, np.array([[0], [-1], [1]])
    reach = half_width(scores) * expectation.deviation
    return scores.channel.in_own_units(expectation.value + sides * reach)


def scaled_residuals(scores: ChannelScores) -> np.ndarray:
    """Divide each absolute residual by the band's half-width, so that above 1 is outside it.

    Points that are stuck, or out of step with the other channels, are above 1 too.
    """
    scaled = np.nan_to_num(np.abs(scores.channel.z_residuals)) / half_width(scores)
    if isinstance(scaler := scores.scalers.get(_STUCK), ExtremeValueScaler):
        stuck = scores.windows[_STUCK].above(scaler.median + 2 * np.log(_STUCK_RATIO)).starts
        scaled[stuck] = np.inf
    scaler, relation = scores.scalers.get(_RELATION), scores.channel.relation_residuals
    if isinstance(scaler, ExtremeValueScaler) and relation is not None:
        allowed = _RELATION_RATIO * np.exp(scaler.median / 2)
        np.fmax(scaled, np.abs(relation) / allowed, out=scaled)
    return scaled
