"""The witnesses of a stream: what each makes of the window that ends at a point."""

import numpy as np

from .._cpu.nearest import as_points, nearest
from .._cpu.summaries import DEVIATION, HIGHEST, LOWEST, MEAN, STEP, summarise
from .._ensemble import Member, sample

# The plainest first, each with the score up to which it sees nothing but chance.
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
LONGEST = max(witness.length for witness in WITNESSES)
_NOISE_LENGTHS = [length for view, length in WITNESSES if view == "noise"]
_KEPT = np.array([MEAN, DEVIATION, LOWEST, HIGHEST, STEP])
_MATCHED = "statistics", "outline"
_IN_UNITS = "high", "low", *_MATCHED
_TAME = 10.0  # deviations: one wild point does not strain a window
_SAMPLED, _PIECES = 1024, 8
# Added before a logarithm, as a share of the usual, so that perfect calm is not infinitely far.
_FLOOR = 0.05


class Witnesses:
    """Each of their series starts with the `LONGEST` points before the first that is scored."""

    def __init__(self, x: np.ndarray, deviations: np.ndarray, step: float) -> None:
        """From the past, whose values lie on a grid of that `step`, unless it is 0."""
        self.least = np.array([max(LEAST[w], step * (w.view in _IN_UNITS)) for w in WITNESSES])
        ends = LONGEST + 1 + sample(x[LONGEST:], 1, _SAMPLED)
        self._samples = {
            w: as_points(_described(w, x, ends), ends) for w in WITNESSES if w.view in _MATCHED
        }
        steps = summarise(deviations, ends - LONGEST, LONGEST, 1).statistics[:, STEP]
        self._usual_step, self._floor = np.median(steps), _FLOOR * steps.mean() + 1e-6
        self._seen = self._stuck = 0

    def scores(self, x: np.ndarray, misses: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        """A row for each witness, of the next points. `misses` are from the expected values."""
        ends, own = np.arange(LONGEST, len(x)) + 1, slice(LONGEST, None)
        tame = np.minimum(np.maximum(deviations, -_TAME), _TAME)

        def statistic(series: np.ndarray, length: int, which: int) -> np.ndarray:
            return summarise(series, ends - length, length, 1).statistics[:, which]

        steps = np.array([statistic(deviations, length, STEP) for length in _NOISE_LENGTHS])
        ratios = np.log((steps + self._floor) / (self._usual_step + self._floor))
        noise = dict(zip(_NOISE_LENGTHS, ratios, strict=True))

        def score(witness: Member) -> np.ndarray:
            match witness.view:
                case "band":
                    return np.abs(deviations[own])
                case "spike":
                    a, b, c = (deviations[LONGEST - lag : -lag] for lag in (1, 2, 3))
                    median = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
                    return np.abs(deviations[own] - median)
                case "high" | "low":
                    return x[own] if witness.view == "high" else -x[own]
                case "stuck":
                    return self._repeats(x[LONGEST - 1 :])
                case "strain" | "drift":
                    series = tame if witness.view == "strain" else misses
                    return np.abs(statistic(series, witness.length, MEAN))
                case "noise" | "calm":
                    return noise[witness.length] * (1 if witness.view == "noise" else -1)
            windows = as_points(_described(witness, x, ends), ends + self._seen)
            distances = nearest(windows, self._samples[witness], witness.length)[0].min(axis=1)
            return np.where(distances < np.inf, distances, 0.0)

        scores = np.maximum([score(witness) for witness in WITNESSES], self.least[:, None])
        self._seen += len(ends)
        return scores

    def _repeats(self, x: np.ndarray) -> np.ndarray:
        """For how many points each after the first has been the same."""
        places = np.arange(1, len(x))
        changes = np.maximum.accumulate(np.where(x[1:] != x[:-1], places, 1 - self._stuck))
        self._stuck = places[-1] - changes[-1] + 1
        return places - changes + 1


def _described(witness: Member, x: np.ndarray, ends: np.ndarray) -> np.ndarray:
    statistics, pieces = summarise(x, ends - witness.length, witness.length, _PIECES)
    if witness.view == "outline":
        return pieces / 2
    return np.concatenate([statistics[:, _KEPT], x[ends - 1, None]], axis=1)
