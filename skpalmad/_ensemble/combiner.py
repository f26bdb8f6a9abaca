"""The model that combines the detectors' features, and the scores and p-values that follow."""

import json
import math
from collections.abc import Sequence
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from .._jit.decorators import by_pointer, inlined
from .scalers import ExtremeValueScaler

# The false-alarm rate at which the model's threshold lies.
_RATE = 0.05
# Points are combined this many at a time, which stay in the processor's cache.
_BATCH = 2**13
# What both forms of the ensemble know of a series as a whole.
BASIC_META_FEATURES = "size", "season", "noise", "local_noise", "tails", "outliers"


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
        """Combine each point's features into its evidence, which is 0 where they all are."""
        if features.shape[1] <= _BATCH:
            return self.forward(features, meta_features)
        batches = (features[:, at : at + _BATCH] for at in range(0, features.shape[1], _BATCH))
        return np.concatenate([self.forward(part, meta_features) for part in batches])

    def for_series(self, meta_features: np.ndarray) -> "SeriesCombiner":
        """Fix the meta-features, so that a kernel can combine one point at a time."""
        gates = np.exp(self.gate_weights @ meta_features)
        at_rest = meta_features @ self.shift_weights + self.hidden_biases
        hidden = (self.hidden_weights * gates[:, None]).T
        weights = self.linear_weights * gates, hidden.ravel(), at_rest, self.output_weights
        return SeriesCombiner(
            *weights, self.output_weights @ _activation(at_rest, np), *hidden.shape
        )


@by_pointer
class SeriesCombiner(NamedTuple):
    """A `Combiner` for one series, with its gates multiplied in."""

    linear_weights: np.ndarray
    hidden_weights: np.ndarray  # those of one unit after the other
    hidden_biases: np.ndarray
    output_weights: np.ndarray
    at_rest: float  # what the units add when every feature is 0
    n_units: int
    n_features: int


@inlined
def evidence_of(combiner: SeriesCombiner, features: np.ndarray) -> float:
    """Combine one point's features, as `Combiner.forward` does."""
    count, linear, total, units = combiner.n_features, 0.0, 0.0, 0.0
    for f in range(count):
        linear, total = linear + combiner.linear_weights[f] * features[f], total + features[f]
    if not total:
        return 0.0
    for unit in range(combiner.n_units):
        own = combiner.hidden_biases[unit]
        for f in range(count):
            own += combiner.hidden_weights[unit * count + f] * features[f]
        units += combiner.output_weights[unit] * math.log1p(own + math.sqrt(own * own + 0.5))
    return linear + units - combiner.at_rest


def _activation(inputs: Any, xp: Any) -> Any:
    """Rise from 0, and then as a logarithm: a unit that saturated could not tell a huge fault."""
    return xp.log1p(inputs + xp.sqrt(inputs * inputs + 0.5))


def stored_weights(package: str) -> dict[str, Any]:
    """Read a package's `weights.json`."""
    return json.loads(files(package).joinpath("weights.json").read_text(encoding="utf-8"))


def load_combiner(package: str, features: Sequence[str], meta_features: Sequence[str]) -> Combiner:
    """Load a package's `weights.json`, which must have been trained on just these features."""
    stored = stored_weights(package)
    for kind, names in ("features", features), ("meta_features", meta_features):
        if stored[kind] != list(names):
            differing = sorted(set(stored[kind]) ^ set(names)) or "their order"
            raise RuntimeError(
                f"The weights of {package} were trained on other {kind} than the code computes: "
                f"they differ in {differing}. Train them again, as docs/development.md says."
            )
    return Combiner(*(np.array(stored[name]) for name in Combiner._fields))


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


def basic_meta_features(
    size: int, season: float, noise: float, local: ExtremeValueScaler, band: ExtremeValueScaler
) -> list[float]:
    """Compute the `BASIC_META_FEATURES` of a reference, each scaled to about -1 to 1.

    `season` and `noise` are shares of its deviation. The scalers are those of a detector of
    short-term changes, and of the band.
    """
    return [
        np.log(min(max(size, 50), 3e5) / 3000) / 2,
        2 * min(season, 1.0) - 1,
        min(max(np.log(noise) + 1, -5), 2) / 2,
        min(max(local.median / 2, -5), 2) / 2,
        2 * np.log1p(max(band.median - np.log(9), 0) / 2),  # beyond normal noise's 3 deviations
        np.log1p(max(band.base - band.median, 0) / 2) * 2 if band.base < np.inf else 0,
    ]
