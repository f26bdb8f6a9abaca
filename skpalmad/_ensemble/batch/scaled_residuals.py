"""Which points of a channel are plainly off, each by itself. They give an anomaly its extent."""

import numpy as np

from ..detectors.base import DetectorKey
from ..scalers import ExtremeValueScaler, band_half_width
from .run_detectors import ChannelScores

_STUCK, _RELATION = DetectorKey("stuck", 1), DetectorKey("relation", 8)
# A run of equal values is off if it lasts this many times as long as the longest usually does.
_STUCK_RATIO = 3.0
# So is a point that the other channels miss by this many times their usual worst over a window.
_RELATION_RATIO = 4.0


def half_widths(scores: ChannelScores, *, is_local: bool = False) -> np.ndarray:
    """Return how many deviations below and above its expected value a point is plainly off."""
    names = ("trough", "peak") if is_local else ("below", "above")
    scalers = (scores.scalers[DetectorKey(name, 1)] for name in names)
    return np.array([band_half_width(s) for s in scalers if isinstance(s, ExtremeValueScaler)])


def scaled_residuals(scores: ChannelScores) -> np.ndarray:
    """Divide each absolute residual by its side's half-width, so that above 1 is plainly off.

    Points that are stuck, or out of step with the other channels, are above 1 too.
    """
    z, (below, above) = np.nan_to_num(scores.channel.residuals.z), half_widths(scores)
    scaled = np.maximum(z / above, -z / below)
    if isinstance(scaler := scores.scalers.get(_STUCK), ExtremeValueScaler):
        stuck = scores.windows[_STUCK].above(scaler.median + 2 * np.log(_STUCK_RATIO)).starts
        scaled[stuck] = np.inf
    scaler, relation = scores.scalers.get(_RELATION), scores.channel.relation_residuals
    if isinstance(scaler, ExtremeValueScaler) and relation is not None:
        allowed = _RELATION_RATIO * np.exp(scaler.median / 2)
        np.fmax(scaled, np.abs(relation) / allowed, out=scaled)
    return scaled
