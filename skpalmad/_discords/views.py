"""Views: ways of looking at a channel, each sensitive to another kind of anomaly.

The shape view is the paper's z-normalised distance, which is blind to a window's level and size.
The level view is the Euclidean distance, and the roughness view that between the logarithms of the
local noise. Each view is a series and a metric, and is searched like any other.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._common import FLAT_ROUNDING
from .._parameters import Scoring, Settings
from .._signal.quantization import quantization_step
from .._signal.trend import Trend
from .backend import Discords
from .join import Join

_ROUGHNESS_POINTS = 16
# Added before the logarithm, as a share of the mean, so that perfect smoothness is not infinite.
_ROUGHNESS_CUSHION = 0.05


def _view_scoring(view: str | None, scoring: Scoring) -> Scoring:
    if view is None:
        return scoring
    if view == "roughness":
        return replace(scoring, metric="euclidean", min_std=0.0)
    return replace(scoring, metric="znorm" if view == "shape" else "euclidean")


@dataclass(frozen=True)
class Views:
    """The tracks that are searched for each channel: itself, or each of the views it `names`."""

    scoring: Scoring
    names: tuple[str, ...] = ()
    # How a new series lies to the reference: how many places after its start, which says where its
    # trend goes on, and whether the two are on one axis, where overlapping windows may not match.
    offset: int = 0
    is_aligned: bool = False
    partition: tuple[int, int] | None = (
        None  # the only places to search, in a search against itself
    )

    @classmethod
    def from_settings(cls, settings: Settings) -> Self:
        return cls(settings.scoring, settings.views)

    def series(
        self, view: int, x: np.ndarray, reference: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Compute one view of a channel, and the same view of its reference."""
        name = self._name(view)
        if name in ("level", "roughness") and (
            trend := Trend.fit(x if reference is None else reference)
        ):
            if reference is None:
                x = trend.remove(x)
            else:
                x, reference = (
                    trend.remove_from_new(x, self.offset, reference),
                    trend.remove(reference),
                )
        return log_roughness(x, reference) if name == "roughness" else (x, reference)

    def join(self, view: int, x: np.ndarray, reference: np.ndarray | None) -> Join:
        """Set up the search of one view of `x`, against itself or the same view of `reference`."""
        x, reference = self.series(view, x, reference)
        scoring = _view_scoring(self._name(view), self.scoring)
        if self.partition is None:
            return Join(x, reference, scoring, is_aligned=self.is_aligned)
        # Euclidean scores compare between partitions only in the whole series' unit.
        return Join(x[slice(*self.partition)], None, scoring, Join(x, None, scoring).deviation)

    def one_step_scores(
        self, view: int, x: np.ndarray, found: list[Discords], lengths: np.ndarray
    ) -> np.ndarray:
        """Return, by length, the score of a mismatch by one count; 0 unless the series is coarse.

        A series of few distinct values has many perfect matches, and a window that misses one by a
        single count is not unusual.
        """
        scores = np.zeros(len(lengths))
        if not (step := quantization_step(x)):
            return scores
        name, steps = self._name(view), (x - np.nanmin(x)) / step
        variance = np.nanvar(np.clip(steps, *np.nanquantile(steps, [0.005, 0.995])))
        if name == "roughness":  # a step bends the series by 4, spread over the whole average
            rough = _roughness(steps)
            rough = np.append(rough[np.isfinite(rough)], 0.0)
            # On a logarithmic scale it counts most where the series is calmest.
            calm = np.quantile(rough, 0.01) + _ROUGHNESS_CUSHION * rough.mean()
            step = np.log1p(4 / _ROUGHNESS_POINTS / calm) * _ROUGHNESS_POINTS**0.5 if calm else 0
        for index, (discords, length) in enumerate(zip(found, lengths.tolist(), strict=True)):
            if not len(discords.starts):
                continue
            if _view_scoring(name, self.scoring).metric == "euclidean":
                scores[index] = discords.scores[-1] * (step / discords.distances[-1]) ** 2
            else:
                scores[index] = 0.5 / max(length * variance, 2.0)
        return scores

    def _name(self, view: int) -> str | None:
        return self.names[view] if self.names else None


def log_roughness(
    x: np.ndarray, reference: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """Take the logarithm of the local mean absolute second difference, of both series.

    On this scale, a stretch that is too smooth stands out like one that is too rough.
    """
    both = [x] if reference is None else [x, reference]
    largest = max(np.abs(series).max(initial=0.0, where=np.isfinite(series)) for series in both)
    rough = [_roughness(np.ldexp(series, -np.frexp(largest)[1])) for series in both]
    known = rough[-1][np.isfinite(rough[-1])]
    cushion = _ROUGHNESS_CUSHION * known.mean() if known.any() else FLAT_ROUNDING
    logs = [np.log(series + cushion) for series in rough]
    return logs[0], None if reference is None else logs[1]


def _roughness(x: np.ndarray) -> np.ndarray:
    """Average the absolute second difference around each point; NaN near the ends."""
    if len(x) < 3:
        return np.full(len(x), np.nan)
    bends = np.abs(np.diff(x, 2))
    bends[bends <= 2 * FLAT_ROUNDING * np.maximum(np.abs(x[:-2]), np.abs(x[2:]))] = 0.0
    half = _ROUGHNESS_POINTS // 2
    weights = np.full(_ROUGHNESS_POINTS, 1 / _ROUGHNESS_POINTS)
    padded = np.pad(bends, (half + 1, half), constant_values=np.nan)
    return np.convolve(padded, weights, mode="valid")
