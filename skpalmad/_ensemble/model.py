"""The model that weighs the cues. `benchmarks/train.py` fits it, and `model.json` holds it."""

import json
import math
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

# The false-alarm rate at which the model's cut lies.
_RATE = 0.05
# Points are weighed this many at a time, which stay in the processor's cache.
_BATCH = 2**13


class Model(NamedTuple):
    """A weighted sum of the cues, plus a few units that respond where several cues agree.

    No cue's weight is negative, so more evidence never lowers a score. The traits of a series
    scale the weights, and move the point at which each unit responds.
    """

    weights: np.ndarray  # (cues,)
    gates: np.ndarray  # (cues, traits)
    inputs: np.ndarray  # (cues, units)
    shifts: np.ndarray  # (traits, units)
    biases: np.ndarray  # (units,)
    gains: np.ndarray  # (units,)
    cut: np.ndarray  # ()

    def weigh(self, cues: Any, traits: Any, xp: Any = np) -> Any:
        """Cues of shape (cues, points). `xp` is the array library, which training changes."""
        rests = (traits @ self.shifts + self.biases)[:, None]
        units = xp.tanh(self.inputs.T @ cues + rests) - xp.tanh(rests)
        return (self.weights * xp.exp(self.gates @ traits)) @ cues + self.gains @ units

    def sums(self, cues: np.ndarray, traits: np.ndarray) -> np.ndarray:
        """For each point; 0 without any cue."""
        if cues.shape[1] <= _BATCH:
            return self.weigh(cues.astype(float), traits)
        batches = (cues[:, at : at + _BATCH] for at in range(0, cues.shape[1], _BATCH))
        return np.concatenate([self.weigh(batch.astype(float), traits) for batch in batches])


@cache
def shipped_model(package: str = "skpalmad._ensemble") -> Model:
    stored = json.loads(files(package).joinpath("model.json").read_text(encoding="utf-8"))
    return Model(*(np.array(stored[name]) for name in Model._fields))


def scores_of(sums: np.ndarray | float) -> np.ndarray:
    """1 for a sum of 0, close to a third of the sum where that is large, and 0 if it is missing."""
    return np.nan_to_num(np.exp(np.arcsinh(sums / 6)))


def p_values_of(heights: np.ndarray) -> np.ndarray:
    """A height is how far a sum lies above the cut."""
    return np.minimum(_RATE * np.exp(-heights), 1.0)


def height_for(rate: float) -> float:
    return math.log(_RATE) - math.log(rate)
