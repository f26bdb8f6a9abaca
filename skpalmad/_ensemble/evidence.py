"""All that speaks against each point of one channel, as one sum."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .band import offness_of
from .cues import cues_of, traits_of
from .model import shipped_model
from .survey import Reading

# A state is the new normal once it has shown in three of the last five blocks. Those three are as
# long as the reference, within these bounds.
_LATELY, _SHORTEST_BLOCK, _LONGEST_BLOCK = 5, 32, 200
_ORDINARY = 4.0  # a block's highest sum


class Evidence(NamedTuple):
    sums: np.ndarray  # NaN where the channel is missing
    offness: np.ndarray  # above 1 outside the band
    is_joint: np.ndarray  # where most of the sum comes from the joint view

    def accustomed(self, reference_size: int) -> "Evidence":
        """Less what has lasted. Among many channels, one is nearly always in some new state."""
        block = int(np.clip(reference_size // 3, _SHORTEST_BLOCK, _LONGEST_BLOCK))
        tops = np.fmax.reduceat(self.sums, np.arange(0, len(self.sums), block))
        earlier = sliding_window_view(np.append(np.zeros(_LATELY), np.fmax(tops[:-1], 0)), _LATELY)
        lasting = np.maximum(np.median(earlier, axis=1) - _ORDINARY, 0)
        lasting = lasting.repeat(block)[: len(self.sums)]
        sums = np.where(lasting > 0, np.maximum(self.sums - lasting, 0), self.sums)
        return self._replace(sums=sums, offness=np.where(lasting > sums / 2, 0, self.offness))


def weigh(reading: Reading, votes: np.ndarray | float, lifts: np.ndarray) -> Evidence:
    own = votes * shipped_model().sums(cues_of(reading), traits_of(reading))
    own[np.isnan(reading.channel.x)] = np.nan
    return Evidence(own + lifts, offness_of(reading), lifts > np.maximum(own, 0))
