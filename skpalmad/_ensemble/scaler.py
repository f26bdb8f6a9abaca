"""How far beyond its ordinary scores a detector's score lies. All detectors are scaled this way.

A score's *excess* is what it has above the median. The *ordinary extreme* is the median of the
highest excess in each block of the series, so what happens in fewer than half of the blocks has no
say in it. Of residuals, only the excesses count that the bulk leads up to without a gap. A long
tail is continuous with the bulk, and so counts. Faults beyond a gap do not, however many or large.
"""

from math import log
from typing import NamedTuple, Self

import numpy as np

from .._jit.decorators import helper, inlined, kernel, plain_array
from .._signal.medians import median_of_few, subsample

# An excess of more than this many ordinary extremes lies beyond a gap.
GAP = 1.5
_FEWEST_BLOCKS, _MOST_BLOCKS = 4, 32
# Scores beyond a gap are ordinary if they are more than this share, in more than so many stretches.
_MOST_FAULTY, _FEWEST_STRETCHES = 0.13, 8
_BULK, _SAMPLED = 0.98, 8192
# The unit of the tail lies between those of normal noise and of Student's t with two degrees.
_UNITS = 0.15, 0.5


class Scaler(NamedTuple):
    """The ordinary scores of one detector at one length. After the median, all are excesses."""

    median: float
    deviation: float  # the median absolute one
    bulk: float  # a high quantile of those that lie before any gap
    extreme: float  # the ordinary extreme
    unit: float  # the log excess over which the tail thins out by a factor of about e

    @classmethod
    def fit(cls, scores: np.ndarray, least: float, most_blocks: int, gap: float = GAP) -> Self:
        """Fit to scores in the order of time, of which NaN are left out.

        The ordinary extreme is at least `least`, which stands for chance or rounding. With an
        infinite `gap`, all scores count.
        """
        if not len(scores := plain_array(scores[scores == scores])):
            return cls(0.0, least, least, least, _UNITS[0])
        count = max(min(most_blocks, _MOST_BLOCKS), _FEWEST_BLOCKS)
        least *= 1 + 4 / len(scores)  # few scores may be close together by chance
        ordered = np.sort(subsample(scores, _SAMPLED))
        return cls(*_fit(scores, ordered, least, gap, *np.empty((2, min(count, len(scores))))))

    def tail_scores(self, scores: np.ndarray) -> np.ndarray:
        """Apply `tail_score` to an array, in which NaN gives 0."""
        return np.log(np.fmax((scores - self.median) / self.extreme, 1)) / self.unit


def gap_for(coarseness: float) -> float:
    """Widen the `GAP` by the `Baseline.coarseness`: the values of counts lie apart by nature."""
    return GAP + coarseness


@inlined
def tail_score(scaler: Scaler, excess: float) -> float:
    """Measure an excess in units of the tail beyond the ordinary extreme, or return 0."""
    return log(excess / scaler.extreme) / scaler.unit if excess > scaler.extreme else 0.0


@kernel
def _fit(
    scores: np.ndarray,
    ordered: np.ndarray,
    least: float,
    gap: float,
    maxima: np.ndarray,
    scratch: np.ndarray,
) -> tuple[float, float, float, float, float]:
    """Return the fields of the `Scaler` of `scores`, shape (n_windows,), in the order of time.

    `ordered` is a sorted sample of them, and `maxima` and `scratch` have an entry for each block.
    The ordinary extreme starts within the bulk and only rises by steps of at most `gap`, so scores
    beyond a wider gap never count.
    """
    size, count = len(ordered), len(maxima)
    median = (ordered[(size - 1) // 2] + ordered[size // 2]) / 2
    # Each round admits the scores a little above the last extreme, until that adds none.
    extreme, higher = 0.0, max(least, ordered[3 * (size - 1) // 4] - median)
    while higher > extreme:
        extreme = higher
        is_crowded = _block_maxima(scores, median, gap * extreme, maxima)
        higher = max(median_of_few(maxima, 0, count, scratch), gap * extreme if is_crowded else 0.0)
    unit = 0.0
    for block in range(count // 2):
        unit += log(extreme / max(scratch[block], least)) / (count // 2)
    kept = size
    while ordered[kept - 1] - median > GAP * extreme:
        kept -= 1
    # For normal noise, these two floors stand to each other as the quantiles do.
    bulk = min(max(ordered[int(_BULK * (kept - 1))] - median, 0.8 * least), extreme)
    deviation = max((ordered[3 * size // 4] - ordered[size // 4]) / 2, 0.27 * least)
    # After a change of noise, it must be that of the same part of the series as the bulk is.
    deviation = min(deviation, 0.4 * bulk)
    return median, deviation, bulk, extreme, min(max(unit, _UNITS[0]), _UNITS[1])


@helper
def _block_maxima(scores: np.ndarray, median: float, cut: float, maxima: np.ndarray) -> bool:
    """Write each block's highest excess up to `cut`; tell whether too many lie beyond it."""
    n_beyond, n_stretches, was_beyond = 0, 0, False
    for block in range(len(maxima)):
        first, stop = block * len(scores) // len(maxima), (block + 1) * len(scores) // len(maxima)
        highest = 0.0
        for at in range(first, stop):
            excess = scores[at] - median
            is_beyond = excess > cut
            n_beyond, n_stretches = (
                n_beyond + is_beyond,
                n_stretches + (is_beyond and not was_beyond),
            )
            highest, was_beyond = max(highest, 0.0 if is_beyond else excess), is_beyond
        maxima[block] = highest
    return n_beyond > _MOST_FAULTY * len(scores) and n_stretches > _FEWEST_STRETCHES
