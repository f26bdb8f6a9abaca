"""Views: ways of looking at a channel, each sensitive to another kind of anomaly."""

from dataclasses import dataclass, replace

import numpy as np

from .._search import FLAT_ROUNDING, Join, Scoring

VIEWS = ("shape", "level", "roughness")
_ROUGHNESS_POINTS = 16
# Added before the logarithm, as a share of the mean, so that perfect smoothness is not infinite.
_ROUGHNESS_FLOOR = 0.05


def view_scoring(view: str | None, scoring: Scoring) -> Scoring:
    if view is None:
        return scoring
    if view == "roughness":
        return replace(scoring, metric="euclidean", min_std=0.0)
    return replace(scoring, metric="znorm" if view == "shape" else "euclidean")


@dataclass(frozen=True)
class Tracks:
    """Implements `Joiner`: a channel as it is, or each of its `views`."""

    scoring: Scoring
    views: tuple[str, ...] = ()

    def join(self, view: int, x: np.ndarray, reference: np.ndarray | None) -> Join:
        name = self.views[view] if self.views else None
        if name == "roughness":
            x, reference = _log_roughness(x, reference)
        return Join(x, reference, view_scoring(name, self.scoring))


def _log_roughness(
    x: np.ndarray, reference: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """On this scale, a stretch that is too smooth stands out like one that is too rough."""
    both = [x] if reference is None else [x, reference]
    largest = max(np.abs(series).max(initial=0.0, where=np.isfinite(series)) for series in both)
    rough = [_roughness(np.ldexp(series, -np.frexp(largest)[1])) for series in both]
    known = rough[-1][np.isfinite(rough[-1])]
    floor = _ROUGHNESS_FLOOR * known.mean() if known.any() else FLAT_ROUNDING
    logs = [np.log(series + floor) for series in rough]
    return logs[0], None if reference is None else logs[1]


def _roughness(x: np.ndarray) -> np.ndarray:
    """The mean absolute second difference around each point."""
    if len(x) < 3:
        return np.full(len(x), np.nan)
    bends = np.abs(np.diff(x, 2))
    bends[bends <= 2 * FLAT_ROUNDING * np.maximum(np.abs(x[:-2]), np.abs(x[2:]))] = 0.0
    half = _ROUGHNESS_POINTS // 2
    weights = np.full(_ROUGHNESS_POINTS, 1 / _ROUGHNESS_POINTS)
    return np.convolve(np.pad(bends, (half + 1, half), mode="symmetric"), weights, mode="valid")
