"""The witnesses of a stream: what each makes of the window that ends at a point."""

import numpy as np

from .._cpu.glances import BEFORE, GLANCES, STUCK, Glimpse, glance
from .._cpu.nearest import as_points, nearest
from .._cpu.summaries import DEVIATION, HIGHEST, LOWEST, MEAN, STEP, summarise
from .._ensemble import Member, sample

# The plainest first, in the order of the glances and then the matched ones. Each has the score
# up to which it sees nothing but chance.
LEAST = {
    Member("stuck", 1): 4.0,
    Member("band", 1): 3.0,
    Member("high", 1): 0.5,
    Member("low", 1): 0.5,
    Member("spike", 1): 3.0,
    Member("noise", 16): 0.43,
    Member("noise", 64): 0.22,
    Member("calm", 16): 0.43,
    Member("calm", 64): 0.22,
    Member("strain", 4): 1.5,
    Member("drift", 16): 0.05,
    Member("outline", 32): 0.02,
    Member("statistics", 4): 0.02,
}
WITNESSES = list(LEAST)
_KEPT = np.array([MEAN, DEVIATION, LOWEST, HIGHEST, STEP])
_MATCHED = "statistics", "outline"
_IN_UNITS = "high", "low", *_MATCHED
_SAMPLED, _PIECES = 1024, 8
# Added before a logarithm, as a share of the usual, so that perfect calm is not infinitely far.
_CUSHION = 0.05


class Witnesses:
    """Each of their series starts with the `BEFORE` points before the first that is scored."""

    def __init__(self, x: np.ndarray, deviations: np.ndarray, step: float) -> None:
        """From the past, whose values lie on a grid of that `step`, unless it is 0."""
        self.least = np.array([max(LEAST[w], step * (w.view in _IN_UNITS)) for w in WITNESSES])
        ends = BEFORE + 1 + sample(x[BEFORE:], 1, _SAMPLED)
        self._samples = {
            w: as_points(_described(w, x, ends), ends) for w in WITNESSES if w.view in _MATCHED
        }
        steps = summarise(deviations, ends - BEFORE, BEFORE, 1).statistics[:, STEP]
        self._usual_step, self._cushion = np.median(steps), _CUSHION * steps.mean() + 1e-6
        self._seen = self._stuck = 0

    def scores(self, x: np.ndarray, misses: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        """A row for each witness, of the next points. `misses` are from the expected values."""
        ends = np.arange(BEFORE + 1, len(x) + 1)
        scores = np.empty((len(WITNESSES), len(ends)))
        usual = self._stuck, self._usual_step, self._cushion
        glance(Glimpse(x, misses, deviations, scores.ravel(), len(ends), *usual))
        self._stuck = int(scores[STUCK, -1])
        for row, (witness, known) in enumerate(self._samples.items(), GLANCES):
            windows = as_points(_described(witness, x, ends), ends + self._seen)
            nearest(windows, known, witness.length)[0].min(axis=1, out=scores[row])
        scores[np.isinf(scores)] = 0.0  # where the past is too short to have a match
        self._seen += len(ends)
        return np.maximum(scores, self.least[:, None], out=scores)


def _described(witness: Member, x: np.ndarray, ends: np.ndarray) -> np.ndarray:
    statistics, pieces = summarise(x, ends - witness.length, witness.length, _PIECES)
    if witness.view == "outline":
        return pieces / 2
    return np.concatenate([statistics[:, _KEPT], x[ends - 1, None]], axis=1)
