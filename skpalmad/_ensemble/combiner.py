"""The model that combines the detectors' features, and the scores and p-values that follow.

It is a small neural network with the weights of `weights.json`. A point's evidence is the higher of
the network's output and that of a fixed rule for plain faults. A file is combined by NumPy, and a
stream one point at a time by `evidence_of`.
"""

import json
import math
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from .._jit.decorators import by_pointer, inlined
from .features import FEATURES, META_FEATURES, PLAIN

# The false-alarm rate at which the model's threshold lies.
_RATE = 0.05
# Points are combined this many at a time, which stay in the processor's cache.
_BATCH = 2**13
# A tail score of this much is a plain fault, which is flagged whatever the weights
# are. Its margin is the gain times the logarithm of the ratio.
_PLAIN_TAIL_SCORE, _PLAIN_GAIN, _PLAIN_CAP = 6.0, 20.0, 4.0


class Combiner(NamedTuple):
    """A gated linear model plus one hidden layer, from a point's features to its evidence.

    No feature's weight is negative, so a higher feature never lowers the evidence. The
    meta-features of a series scale its features, and shift the hidden units.
    """

    linear_weights: np.ndarray  # (features,)
    gate_weights: np.ndarray  # (features, meta-features)
    hidden_weights: np.ndarray  # (features, units)
    shift_weights: np.ndarray  # (meta-features, units)
    hidden_biases: np.ndarray  # (units,)
    output_weights: np.ndarray  # (units,)
    threshold: np.ndarray  # (): the evidence whose p-value is 0.05

    def forward(self, features: Any, meta_features: Any, xp: Any = np) -> Any:
        """Evaluate the model on features of shape (features, points), in the library `xp`."""
        at_rest = (meta_features @ self.shift_weights + self.hidden_biases)[:, None]
        gated = features * xp.exp(self.gate_weights @ meta_features)[:, None]
        inputs = self.hidden_weights.T @ gated + at_rest
        units = _activation(inputs, xp) - _activation(at_rest, xp)
        return self.linear_weights @ gated + self.output_weights @ units

    def evidence(self, features: np.ndarray, meta_features: np.ndarray) -> np.ndarray:
        """Combine each point's features, shape (N_ROWS, points), into its evidence."""
        evidence = self.plain_evidence(features[PLAIN] / plain_divisor(meta_features))
        for first in range(0, len(evidence), _BATCH):
            part = slice(first, first + _BATCH)
            learnt = self.forward(features[: len(FEATURES), part], meta_features)
            np.maximum(evidence[part], learnt, out=evidence[part])
        return evidence

    def plain_evidence(self, tail_scores: np.ndarray) -> np.ndarray:
        """Return the evidence that tail scores give by themselves."""
        return np.maximum(self.threshold + plain_margins(tail_scores), 0.0)

    def for_series(self, meta_features: np.ndarray) -> "SeriesCombiner":
        """Fix the meta-features, so that a kernel can combine one point at a time."""
        gates = np.exp(self.gate_weights @ meta_features)
        at_rest = meta_features @ self.shift_weights + self.hidden_biases
        hidden = (self.hidden_weights * gates[:, None]).T
        weights = self.linear_weights * gates, hidden.ravel(), at_rest, self.output_weights
        offset = self.output_weights @ _activation(at_rest, np)
        least = _PLAIN_TAIL_SCORE * plain_divisor(meta_features)
        return SeriesCombiner(*weights, offset, float(self.threshold), least, *hidden.shape)


@by_pointer
class SeriesCombiner(NamedTuple):
    """A `Combiner` for one series, with its gates multiplied in."""

    linear_weights: np.ndarray
    hidden_weights: np.ndarray  # those of one unit after the other
    hidden_biases: np.ndarray
    output_weights: np.ndarray
    at_rest: float  # what the units add when every feature is 0
    threshold: float
    plain_tail_score: float
    n_units: int
    n_features: int


@inlined
def evidence_of(combiner: SeriesCombiner, features: np.ndarray) -> float:
    """Combine one point's features, as `Combiner.evidence` does."""
    count, linear, units = combiner.n_features, 0.0, 0.0
    for f in range(count):
        linear += combiner.linear_weights[f] * features[f]
    for unit in range(combiner.n_units):
        own = combiner.hidden_biases[unit]
        for f in range(count):
            own += combiner.hidden_weights[unit * count + f] * features[f]
        units += combiner.output_weights[unit] * math.log1p(own + math.sqrt(own * own + 0.5))
    plain = _PLAIN_GAIN * math.log(max(features[PLAIN], 1e-9) / combiner.plain_tail_score)
    plain = min(plain, _PLAIN_CAP + math.log1p(max(plain - _PLAIN_CAP, 0.0)))
    return max(linear + units - combiner.at_rest, combiner.threshold + plain, 0.0)


def plain_divisor(meta_features: np.ndarray) -> float:
    """Return how many times `_PLAIN_TAIL_SCORE` a residual must reach to be a plain fault.

    No season is exact, so it is above 1. It is higher where the residuals have a long tail, or
    follow each other, as they do when a heartbeat comes a little early.
    """
    meta = dict(zip(META_FEATURES, meta_features.tolist(), strict=True))
    return 1.15 + 2 * meta["memory"] + 1.2 * max(meta["upper tail"], meta["lower tail"], 0.0)


def plain_margins(tail_scores: np.ndarray) -> np.ndarray:
    """Return the margins that tail scores give by themselves."""
    ratios = np.maximum(tail_scores, 1e-9, dtype=float) / _PLAIN_TAIL_SCORE
    return softly_capped(_PLAIN_GAIN * np.log(ratios), _PLAIN_CAP)


def _activation(inputs: Any, xp: Any) -> Any:
    """Rise from 0, and then as a logarithm: a unit that saturated could not tell a huge fault."""
    return xp.log1p(inputs + xp.sqrt(inputs * inputs + 0.5))


@cache
def shipped_combiner() -> Combiner:
    """Load the weights that `benchmarks.train` has fitted."""
    return load_combiner(files(__package__).joinpath("weights.json").read_text(encoding="utf-8"))


def load_combiner(text: str) -> Combiner:
    """Read weights from JSON, which must have been trained on just the code's features."""
    stored = json.loads(text)
    for kind, names in ("features", FEATURES), ("meta_features", META_FEATURES):
        if stored[kind] != list(names):
            differing = sorted(set(stored[kind]) ^ set(names)) or "their order"
            raise RuntimeError(
                f"The ensemble's weights were trained on other {kind} than the code computes: "
                f"they differ in {differing}. Train them again, as docs/development.md says."
            )
    return Combiner(*(np.array(stored[name]) for name in Combiner._fields))


def softly_capped(evidence: np.ndarray, cap: float) -> np.ndarray:
    """Let evidence beyond the `cap` grow only as a logarithm."""
    return np.minimum(evidence, cap + np.log1p(np.maximum(evidence - cap, 0)))


def to_scores(evidence: np.ndarray | float) -> np.ndarray:
    """Map evidence to public scores: 1 for none, about a third of it if large, 0 if missing."""
    return np.nan_to_num(np.exp(np.arcsinh(evidence / 6)))


def to_evidence(score: float) -> float:
    """Invert `to_scores`."""
    return 6 * math.sinh(math.log(max(score, 1e-9)))


def to_margins(evidence: np.ndarray, threshold: float | np.ndarray) -> np.ndarray:
    """Subtract the threshold from evidence; a point with none cannot be flagged at any rate."""
    return np.where(evidence <= 0, -np.inf, evidence - threshold)


def to_p_values(margins: np.ndarray) -> np.ndarray:
    """Map margins, the evidence less the threshold, to p-values: a calibrated rank, not a test."""
    return np.minimum(_RATE * np.exp(-margins), 1.0)


def margin_for(false_alarm_rate: float) -> float:
    """Return the margin whose p-value is `false_alarm_rate`."""
    return math.log(_RATE) - math.log(false_alarm_rate)
