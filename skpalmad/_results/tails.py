"""The false-alarm rule: how far above a series' ordinary extremes a score may lie by chance.

The scores of non-overlapping windows, best first, are the top order statistics of a tail. If its
logarithms fall off exponentially, i times the gap between the i-th and the next is a draw of the
tail's spread. The lower gaps so tell how far the best should stand above the third.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._jit.decorators import kernel

# The extremes that are looked at. Up to three quarters of them may be anomalies.
DEPTH = 64
FEWEST_EXTREMES = 6
# The base is this many ranks under a suspect, because one anomaly may take two windows.
SKIPPED = 2
_MOST_GAPS = 32
# The gaps of a short series overstate its spread, which is worth as much as this many more.
_PRIOR_GAPS = 12.0
# Most gaps lie in the body of the scores, and are several times wider than those of the tail.
_TAIL_SHARE = 0.3
# However regular a series is, a real one strays by this much.
_LEAST_SPREAD = 0.04
# A group of extremes that is this unlikely is set aside, or its members would mask each other.
_SURE = 3e-4
# Real series drift, so even a short new one has this share of the fitted one's chances.
_FEWEST_CHANCES = 0.5
# Scores that cannot be judged rank up to this many spreads under the base.
_UNJUDGED = 20.0
_TINY = 1e-300
_ARRAYS = "base", "spread", "gaps", "cushion"


@dataclass(frozen=True)
class Tails:
    """Exponential tails of log scores, as arrays of one shape with an entry for each tail."""

    base: np.ndarray  # the logarithm of an ordinary extreme
    spread: np.ndarray
    gaps: np.ndarray  # how many the spread rests on; 0 if there are too few windows to judge
    chances: float  # the windows expected above the base, in all the tails that are tested together
    cushion: np.ndarray  # what is added to a score before its logarithm is taken

    @classmethod
    def of(
        cls, base: np.ndarray, spread: np.ndarray, gaps: np.ndarray, cushion: np.ndarray
    ) -> Self:
        """Gather tails that are tested together."""
        return cls(
            base, spread, gaps, (SKIPPED + 1.0) * max(int(np.count_nonzero(gaps)), 1), cushion
        )

    def p_values(self, scores: np.ndarray) -> np.ndarray:
        """Return the chance that a healthy series has, in any tail, something this far out."""
        return np.exp(np.minimum(self.log_p_values(scores), 0.0))

    def log_p_values(self, scores: np.ndarray) -> np.ndarray:
        """Return the logarithms of `p_values`, which here go on above 0 to rank ordinary scores.

        The tail is that of an exponential whose spread comes from `gaps` draws.
        """
        excess = (np.log(np.maximum(scores + self.cushion, _TINY)) - self.base) / self.spread
        weight = self.gaps + _PRIOR_GAPS
        above = np.where(excess > 0, weight * np.log1p(np.abs(excess) / weight), excess)
        return np.log(self.chances) - np.where(self.gaps > 0, above, -_UNJUDGED / (1 + scores))

    def cuts(self, rate: float) -> np.ndarray:
        """Return the scores whose p-value is `rate`."""
        return self.scores_at(np.log(rate))

    def scores_at(self, log_p: float) -> np.ndarray:
        """Invert `log_p_values`; inf where a tail cannot judge."""
        above, weight = np.log(self.chances) - log_p, self.gaps + _PRIOR_GAPS
        with np.errstate(over="ignore"):
            excess = weight * np.expm1(above / weight) if above > 0 else above
            cuts = np.exp(self.base + self.spread * excess) - self.cushion
        return np.where(self.gaps > 0, np.clip(cuts, 0.0, 1e300), np.inf)

    def at(self, index: Any) -> Self:
        return replace(self, **{name: getattr(self, name)[index] for name in _ARRAYS})

    def for_new_series(self, relative_size: float) -> Self:
        """Rescale the chances for another number of windows, matched among the same ones."""
        return replace(self, chances=self.chances * max(relative_size, _FEWEST_CHANCES))

    def between(self, known: np.ndarray, wanted: np.ndarray) -> Self:
        """Interpolate along the last axis; beyond the tails that can judge, none can."""
        parts = {name: np.zeros((len(self.base), len(wanted))) for name in _ARRAYS}
        parts["spread"] += 1.0
        for row, judges in enumerate(self.gaps > 0):
            if judges.any():
                inside = (wanted >= known[judges][0]) & (wanted <= known[judges][-1])
                for name, part in parts.items():
                    values = getattr(self, name)[row, judges]
                    part[row, inside] = np.interp(wanted[inside], known[judges], values)
        return type(self)(chances=self.chances, **parts)


def fit_tails(extremes: Sequence[np.ndarray], least: np.ndarray, sure: float = _SURE) -> Tails:
    """Fit a tail for each entry of `least`, the score up to which its windows are all alike."""
    fits = [
        fit_tail(np.maximum(scores, low), sure)
        for scores, low in zip(extremes, least.flat, strict=True)
    ]
    base, spread, gaps = np.array(fits).T.reshape(3, *least.shape)
    return Tails.of(base, spread, gaps, np.zeros(least.shape))


def fit_tail(scores: np.ndarray, sure: float = _SURE) -> tuple[float, float, float]:
    """Fit a tail to scores that are best first; return its base, spread and number of gaps."""
    return (
        _fit_log_tail(np.log(scores), sure) if len(scores) >= FEWEST_EXTREMES else (0.0, 1.0, 0.0)
    )


@kernel
def _fit_log_tail(logs: np.ndarray, sure: float) -> tuple[float, float, float]:
    """Do the work of `fit_tail` on the scores' logarithms, shape (n_discords,), best first.

    From the lowest base up, it stops at the first over which the better scores are too high for
    chance, by the p-value `sure`. So a group of anomalies does not widen its own tail.
    """
    count = len(logs)
    # Each base supposes that one more of the best is an anomaly, and fits the tail to the rest.
    for base in range(max(count - max(count // 4, FEWEST_EXTREMES) - 1, SKIPPED), SKIPPED - 1, -1):
        gaps, total = min(count - 1 - base, _MOST_GAPS), 0.0
        for step in range(gaps):
            total += (logs[base + step] - logs[base + step + 1]) * (step + SKIPPED + 1)
        spread, weight = _LEAST_SPREAD + _TAIL_SHARE * total / gaps, gaps + _PRIOR_GAPS
        excess = (logs[base - SKIPPED] - logs[base]) / spread
        if base == SKIPPED or (1 + excess / weight) ** -weight < sure:  # as in `Tails`
            return logs[base], spread, float(gaps)
    return 0.0, 1.0, 0.0
