"""What `learn` adds to the shipped model: a factor on the evidence, fitted to the user's labels.

Each labelled point is an example, whose target is the shift that would put it on the right side of
the threshold, and 0 if it is there already. Kernel ridge regression spreads those shifts to points
with a like description. Far from every example the shift is 0, so the shipped model stands.
"""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.distance import cdist

from .._input.labels import FAULT, NORMAL, UNKNOWN
from .detectors import DETECTORS
from .features import FEATURES, RESIDUAL

# A point is described by its residual, its value, its evidence and the features that files and
# streams of any length have.
_NOT_SHARED = {"recent", "record", *(name for name, own in DETECTORS.items() if own.score is None)}
_ROWS = [RESIDUAL, *(k for k, name in enumerate(FEATURES) if _NOT_SHARED.isdisjoint(name.split()))]
# The norm of the features saturates at this. Then which detectors speak tells two faults apart,
# and how large they are matters little.
_LONGEST_FEATURES = 1.5
# The constants of this module and of `learning.py` were chosen on the series of `benchmarks.learn`
# and on made faults like those of the tests.
_FEATURE_WEIGHT, _RESIDUAL_WEIGHT, _VALUE_WEIGHT, _EVIDENCE_WEIGHT = 4.2, 1.0, 0.4, 0.5
_WIDTH, _PENALTY = 2.0, 0.7  # of the Gaussian kernel, and of the ridge
# Within this distance of an example, a point is that example, and takes its label in full.
_SAME_POINT = 0.02
# Points with less evidence look like any other. They are no examples, and are never corrected.
FAINTEST = 1.5
# The log ratio of evidence to the threshold saturates at this, so that a huge false alarm is
# learnt as easily as a small one.
_SATURATION = 1.0
# By label: an example's weight, and the most that are kept. Unlabelled points that are not flagged
# hold the model in place, or a few missed faults would raise all that is faintly like them. The
# weight also grows with the root of the number of points that the example stands for.
_WEIGHTS = {FAULT: 3.0, NORMAL: 1.0, UNKNOWN: 0.15}
_MOST_EXAMPLES = {FAULT: 300, NORMAL: 700, UNKNOWN: 200}
_BATCH = 512  # points


def describe(features: np.ndarray, z: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Describe points, given as in `ChannelFeatures`, all but their evidence: (n, n_columns)."""
    kind = features[_ROWS]
    kind = kind / (1 + np.sqrt(sum(kind * kind)) / _LONGEST_FEATURES)
    own = _FEATURE_WEIGHT * kind, _RESIDUAL_WEIGHT * np.arcsinh(z / 3)
    return np.vstack([*own, _VALUE_WEIGHT * np.arcsinh(x)], dtype=np.float16).T


def with_evidence(descriptions: np.ndarray, evidence: np.ndarray) -> np.ndarray:
    """Complete what `describe` has given."""
    return np.column_stack([descriptions, _EVIDENCE_WEIGHT * np.log(evidence)]).astype(np.float32)


def saturated(evidence: np.ndarray | float, threshold: float) -> np.ndarray:
    """Map evidence to the scale of the shifts: its log ratio to the threshold, bounded above."""
    ratio = np.log(evidence / threshold)
    return np.where(ratio > 0, _SATURATION * np.tanh(ratio / _SATURATION), ratio)


class Examples(NamedTuple):
    """Points of one channel to learn from."""

    descriptions: np.ndarray  # shape (n, n_columns), from `with_evidence`
    labels: np.ndarray
    targets: np.ndarray  # shifts of the `saturated` evidence
    counts: np.ndarray  # of the points that each stands for


@dataclass(frozen=True, eq=False)
class Correction:
    """The regression for one channel, in files or on streams. The first fields are `Examples`."""

    descriptions: np.ndarray
    labels: np.ndarray
    targets: np.ndarray
    counts: np.ndarray
    coefficients: np.ndarray
    residuals: np.ndarray  # what the regression leaves of each labelled example's target
    least_evidence: float  # points with less are left alone, which spares most of the work

    @classmethod
    def fit(cls, parts: list["Examples | Correction"]) -> Self:
        """Fit to examples, oldest first. Of two labels for one point, the later counts."""
        from sklearn.kernel_ridge import KernelRidge

        points, labels, targets, counts = (
            np.concatenate([getattr(part, name) for part in parts]) for name in Examples._fields
        )
        order = np.argsort(labels != UNKNOWN, kind="stable")[::-1]
        distinct = np.sort(order[np.unique(points[order], axis=0, return_index=True)[1]])
        kept, weights = [], np.zeros(len(labels))
        for label, most in _MOST_EXAMPLES.items():
            own = distinct[labels[distinct] == label]
            kept.append(own[np.linspace(0, len(own) - 1, min(len(own), most)).astype(int)])
            counts[own] *= max(len(own) / most, 1)
            weights[own] = _WEIGHTS[label] * np.sqrt(counts[own])
        chosen = np.concatenate(kept)
        points, labels, targets, counts = (own[chosen] for own in (points, labels, targets, counts))
        ridge = KernelRidge(alpha=_PENALTY, kernel="rbf", gamma=_WIDTH**-2)
        ridge.fit(points.astype(float), targets, weights[chosen])
        residuals = (targets - ridge.predict(points.astype(float))) * (labels != UNKNOWN)
        shifted = np.exp(points[targets != 0, -1] / _EVIDENCE_WEIGHT)
        least = max(shifted.min(initial=1e30) / 2, FAINTEST)
        return cls(points, labels, targets, counts, ridge.dual_coef_, residuals, float(least))

    def corrected(self, points: np.ndarray, evidence: np.ndarray, threshold: float) -> np.ndarray:
        """Correct the evidence of points that `describe` has described."""
        shifts = np.empty(len(evidence))
        for first in range(0, len(evidence), _BATCH):
            part = slice(first, first + _BATCH)
            own = with_evidence(points[part], evidence[part])
            squares = cdist(own, self.descriptions, "sqeuclidean")
            is_same = squares.min(axis=1) < _SAME_POINT**2
            # Not a matrix product, whose rounding would depend on how a stream is cut into batches.
            shifts[part] = (np.exp(squares / -(_WIDTH**2)) * self.coefficients).sum(axis=1)
            shifts[part] += self.residuals[squares.argmin(axis=1)] * is_same
        # Undo the saturation for a fall, which then reaches the threshold where its shift does.
        ratio, bounded = np.log(evidence / threshold), saturated(evidence, threshold)
        stretch = np.divide(
            ratio, bounded, out=np.ones(len(ratio)), where=(ratio > 0) & (shifts < 0)
        )
        return evidence * np.exp(shifts * stretch)


@dataclass(frozen=True)
class Corrections:
    """All that has been learnt from labels, by channel. The ids of a panel share it."""

    in_files: dict[int, Correction] = field(default_factory=dict)
    on_streams: dict[int, Correction] = field(default_factory=dict)
