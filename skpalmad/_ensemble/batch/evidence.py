"""All that speaks against each point of one channel."""

from typing import NamedTuple

import numpy as np

from ..._common import runs
from ..channel import ScaledSeries
from ..scalers import RECENT_BLOCKS, lasting_excess

# The three blocks that make a new normal are as long as the reference, within these bounds.
_SHORTEST_BLOCK, _LONGEST_BLOCK = 32, 200
_ORDINARY = 4.0  # a block's highest evidence
# Any change in a constant has huge evidence, which would bury the faults of every other channel.
_CONSTANT_PEAK = 30.0


class Evidence(NamedTuple):
    """One channel's evidence of an anomaly. Each array has shape (n_samples,)."""

    total: np.ndarray  # NaN where the channel is missing
    joint: np.ndarray  # the part of it that comes from the joint detectors
    scaled_residuals: np.ndarray  # above 1 outside the band

    def joint_extent(self, peak: int, threshold: float) -> tuple[int, int] | None:
        """Return the extent of an anomaly that needs the joint detectors; None for any other."""
        total, joint = self.total[peak], self.joint[peak]
        if self.scaled_residuals[peak] > 1 or total - joint > threshold or joint < total / 3:
            return None
        starts, ends = runs(self.joint >= 2 / 3 * joint)
        own = np.searchsorted(ends, peak, "right")
        return starts[own], ends[own]

    def without_lasting_states(self, reference_size: int) -> "Evidence":
        """Subtract what has lasted. Among many channels, one is nearly always in some new state."""
        block = int(np.clip(reference_size // 3, _SHORTEST_BLOCK, _LONGEST_BLOCK))
        maxima = np.fmax.reduceat(self.total, np.arange(0, len(self.total), block))
        maxima = np.pad(np.fmax(maxima, 0), (RECENT_BLOCKS[-1], 0))
        lasting = lasting_excess(maxima, np.arange(RECENT_BLOCKS[-1], len(maxima)), _ORDINARY)
        lasting = lasting.repeat(block)[: len(self.total)]
        total = np.where(lasting > 0, np.maximum(self.total - lasting, 0), self.total)
        return Evidence(total, self.joint, np.where(lasting > total / 2, 0, self.scaled_residuals))


def weigh_by_channel_type(own: np.ndarray, series: ScaledSeries, index: int) -> np.ndarray:
    """Lower a channel's own evidence if it is a two-valued state or a constant."""
    own = series.multivariate.state_weights(index, series.raw.x[index]) * own
    if series.multivariate.is_constant[index]:
        own *= _CONSTANT_PEAK / max(own.max(), _CONSTANT_PEAK)
    return own
