"""All that speaks against each point of one channel, as one sum."""

from typing import NamedTuple

import numpy as np

from .._common import runs
from .band import offness_of
from .cues import cues_of, traits_of
from .model import shipped_model
from .norms import LATELY, new_normal
from .survey import Reading

# The three blocks that make a new normal are as long as the reference, within these bounds.
_SHORTEST_BLOCK, _LONGEST_BLOCK = 32, 200
_ORDINARY = 4.0  # a block's highest sum
# Any change in a constant has a huge sum, which would bury the faults of every other channel.
_CONSTANT_PEAK = 30.0


class Evidence(NamedTuple):
    sums: np.ndarray  # NaN where the channel is missing
    offness: np.ndarray  # above 1 outside the band
    lifts: np.ndarray  # the part of the sums that comes from the joint view

    def joint_extent(self, peak: int, cut: float) -> tuple[int, int] | None:
        """Of an anomaly that the joint view makes, since the channel alone shows too little."""
        total, lift = self.sums[peak], self.lifts[peak]
        if self.offness[peak] > 1 or total - lift > cut or lift < total / 3:
            return None
        starts, ends = runs(self.lifts >= 2 / 3 * lift)
        own = np.searchsorted(ends, peak, "right")
        return starts[own], ends[own]

    def accustomed(self, reference_size: int) -> "Evidence":
        """Less what has lasted. Among many channels, one is nearly always in some new state."""
        block = int(np.clip(reference_size // 3, _SHORTEST_BLOCK, _LONGEST_BLOCK))
        tops = np.fmax.reduceat(self.sums, np.arange(0, len(self.sums), block))
        tops = np.pad(np.fmax(tops, 0), (LATELY[-1], 0))
        lasting = new_normal(tops, np.arange(LATELY[-1], len(tops)))
        lasting = np.maximum(lasting - _ORDINARY, 0).repeat(block)[: len(self.sums)]
        sums = np.where(lasting > 0, np.maximum(self.sums - lasting, 0), self.sums)
        return self._replace(sums=sums, offness=np.where(lasting > sums / 2, 0, self.offness))


def weigh(
    reading: Reading, votes: np.ndarray | float, is_constant: bool, lifts: np.ndarray
) -> Evidence:
    own = votes * shipped_model().sums(cues_of(reading), traits_of(reading))
    if is_constant:
        own *= _CONSTANT_PEAK / max(own.max(), _CONSTANT_PEAK)
    own[np.isnan(reading.channel.x)] = np.nan
    return Evidence(own + lifts, offness_of(reading), lifts)
