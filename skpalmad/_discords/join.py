"""What one search compares: a channel against itself or against a reference.

A `Join` scales the two series so that no sum of squares overflows, fills their gaps, and converts
between scores and distances. The tolerances that all back ends share are here too.
"""

from typing import NamedTuple

import numpy as np

from .._common import FLAT_ROUNDING
from .._parameters import Scoring

# Scores this close are ties, and a score below it is no discord.
TIE = 1e-9
# An exact window wins a tie, so that a mass of ties needs one verification and not all.
EXACT_BONUS = TIE / 2
# Smaller gains in score are rounding noise; chasing them would make mass ties slow.
NEGLIGIBLE = 1e-12
# The one rule for rounding errors: a running sum or an FFT's result is computed afresh once what
# went through it exceeds its windows' own scale by this factor. Scores then err by about 1e-11.
MAX_DRIFT = 1e5
# Far from every index, so that it overlaps nothing.
NO_MATCH = -(2**30)
# The largest value is scaled to 2**400: sums of squares cannot overflow, and the squares of
# details 1e250 times smaller do not underflow.
_TOP_EXPONENT = 400
# Readable entries after a series, so that vector loads need no tail case.
_SLACK = 64


class Series(NamedTuple):
    """A channel as the kernels read it."""

    values: np.ndarray  # scaled by a power of two; gaps hold the previous value
    room: np.ndarray  # int32: how many points from here on are present
    noise_variance: float  # min_std², in the units of `values`


class Join:
    """The windows of `query` (rows), each matched among those of `reference` (columns)."""

    def __init__(
        self,
        query: np.ndarray,
        reference: np.ndarray | None,
        scoring: Scoring,
        deviation: float = 0.0,
        *,
        is_aligned: bool = False,
    ) -> None:
        """Scale both series. A `deviation` replaces the reference's as the Euclidean unit.

        If they are aligned, they lie on one axis, and a window never matches one that overlaps it.
        """
        self.scoring = scoring
        self.is_self = reference is None
        self.is_aligned = is_aligned or self.is_self
        self.euclidean = scoring.metric == "euclidean"
        reference = query if reference is None else reference
        shifts = [_TOP_EXPONENT - _exponent(x) for x in (query, reference)]
        if self.euclidean:
            shifts = [min(shifts)] * 2
        self._shift = shifts[0]
        self.query = prepare(query, shifts[0], scoring.min_std)
        self.reference = (
            self.query if self.is_self else prepare(reference, shifts[1], scoring.min_std)
        )
        self.centre, self.variance = self._euclidean_scale() if self.euclidean else (0.0, 1.0)
        if deviation:
            with np.errstate(over="ignore"):
                self.variance = float(min(np.square(np.ldexp(deviation, self._shift)), 1e290))

    @property
    def deviation(self) -> float:
        """The Euclidean unit, in the series' own units."""
        return float(np.ldexp(np.sqrt(self.variance), -self._shift))

    def shape(self, length: int) -> tuple[int, int]:
        """Count the windows of the query and of the reference."""
        rows, columns = len(self.query.values), len(self.reference.values)
        return max(rows - length + 1, 0), max(columns - length + 1, 0)

    def unit(self, length: int) -> float:
        """Return the factor that turns a squared Euclidean distance into a score."""
        return 0.5 / (length * self.variance)

    def distance(self, scores: np.ndarray, length: int | np.ndarray) -> np.ndarray:
        """Convert scores to distances, inverting Equation 11; Euclidean ones in own units."""
        distances = np.sqrt(2.0 * length * scores)
        if not self.euclidean:
            return distances
        with np.errstate(over="ignore"):  # between the largest floats, it is infinite
            return np.ldexp(distances * np.sqrt(self.variance), -self._shift)

    def score_at(self, distance: float, length: int) -> float:
        """Convert a distance to a score (Equation 11)."""
        with np.errstate(over="ignore"):
            return float(np.square(distance / self.distance(np.ones(1), length))[0])

    def _euclidean_scale(self) -> tuple[float, float]:
        """Return the reference's mean and variance; the query's if the reference is flat."""
        for series in (self.reference, self.query):
            present = series.values[series.room > 0]
            if len(present):
                offsets = present - present[0]
                if np.sqrt(variance := offsets.var()) > FLAT_ROUNDING * abs(present[0]):
                    return float(present[0] + offsets.mean()), float(variance)
        return 0.0, 4.0**_TOP_EXPONENT


def _exponent(x: np.ndarray) -> int:
    return int(np.frexp(np.abs(x).max(initial=0.0, where=np.isfinite(x)))[1])


def prepare(x: np.ndarray, shift: int, min_std: float) -> Series:
    """Scale a channel by 2**shift and fill its gaps, as the kernels read it."""
    present = np.isfinite(x)
    positions = np.arange(len(x), dtype=np.int32)
    next_gap: np.ndarray | int = len(x)
    if not present.all():
        next_gap = np.minimum.accumulate(np.where(present, np.int32(len(x)), positions)[::-1])[::-1]
        # Filling with a nearby value lets running sums cross a gap at the local scale.
        source = np.maximum.accumulate(np.where(present, positions, np.int32(present.argmax())))
        x = x[source] if present.any() else np.zeros(len(x))
    with np.errstate(over="ignore"):
        noise_variance = float(np.square(np.ldexp(float(min_std), shift)))
    values = np.zeros(len(x) + _SLACK)[: len(x)]
    return Series(np.ldexp(x, shift, out=values), next_gap - positions, noise_variance)
