"""Views: ways of looking at a channel, each sensitive to another kind of anomaly."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._common import FLAT_ROUNDING
from .._parameters import Scoring, Settings
from .._signal.quantization import quantization_step
from .._signal.trend import detrend_and_rescale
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
    detrends: bool = False  # not under novelty, where having grown is news
    # A detector stored in format 1 keeps its answers, and its baselines belong to these views:
    # roughness mirrored at the ends, and no allowance for growth or for coarse values.
    as_in_format_1: bool = False

    @classmethod
    def from_settings(cls, settings: Settings) -> Self:
        return cls(
            settings.scoring, settings.views, not settings.novelty, settings.is_from_format_1
        )

    def join(self, view: int, x: np.ndarray, reference: np.ndarray | None) -> Join:
        """Set up the search of one view of `x`, against itself or the same view of `reference`."""
        name = self._name(view)
        if name in ("level", "roughness") and self.detrends and not self.as_in_format_1:
            x = detrend_and_rescale(x)
        if name == "roughness":
            x, reference = log_roughness(x, reference, self.as_in_format_1)
        return Join(x, reference, _view_scoring(name, self.scoring))

    def one_step_scores(
        self, view: int, x: np.ndarray, found: list[Discords], lengths: np.ndarray
    ) -> np.ndarray:
        """Return, by length, what a difference of one step of a coarse series scores; else 0.

        Such a series has many perfect matches, and is no more unusual for lacking one by a count.
        """
        scores = np.zeros(len(lengths))
        if self.as_in_format_1 or not (step := quantization_step(x)):
            return scores
        name, steps = self._name(view), (x - np.nanmin(x)) / step
        variance = np.nanvar(np.clip(steps, *np.nanquantile(steps, [0.005, 0.995])))
        if name == "roughness":  # a step bends the series by 4, spread over the whole average
            rough = _roughness(steps, mirrors_ends=False)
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
    x: np.ndarray, reference: np.ndarray | None, mirrors_ends: bool = False
) -> tuple[np.ndarray, np.ndarray | None]:
    """Take the logarithm of the local mean absolute second difference, of both series.

    On this scale, a stretch that is too smooth stands out like one that is too rough.
    """
    both = [x] if reference is None else [x, reference]
    largest = max(np.abs(series).max(initial=0.0, where=np.isfinite(series)) for series in both)
    rough = [_roughness(np.ldexp(series, -np.frexp(largest)[1]), mirrors_ends) for series in both]
    known = rough[-1][np.isfinite(rough[-1])]
    cushion = _ROUGHNESS_CUSHION * known.mean() if known.any() else FLAT_ROUNDING
    logs = [np.log(series + cushion) for series in rough]
    return logs[0], None if reference is None else logs[1]


def _roughness(x: np.ndarray, mirrors_ends: bool) -> np.ndarray:
    """Average the absolute second difference around each point; NaN near the ends."""
    if len(x) < 3:
        return np.full(len(x), np.nan)
    bends = np.abs(np.diff(x, 2))
    bends[bends <= 2 * FLAT_ROUNDING * np.maximum(np.abs(x[:-2]), np.abs(x[2:]))] = 0.0
    half = _ROUGHNESS_POINTS // 2
    weights = np.full(_ROUGHNESS_POINTS, 1 / _ROUGHNESS_POINTS)
    padded = np.pad(bends, (half + 1, half), mode="symmetric")
    if not mirrors_ends:
        padded[: half + 1] = padded[-half:] = np.nan
    return np.convolve(padded, weights, mode="valid")
