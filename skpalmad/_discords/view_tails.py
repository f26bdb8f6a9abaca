"""The false-alarm rule for views: how far the best discord may stand above the third by chance.

The rule for shapes estimates that distance from the gaps between the lower discords. Euclidean
distances between smooth windows defeat it: a window at a record height has no match, however small
the record, while the lower discords lie close together. So here the spread of a tail is fixed by
the view and the length, and a *cushion* is added to every score before scores are compared by
ratio. It is the mismatch that says nothing, however well all other windows match.

The constants were fitted to the series of docs/accuracy.md, which says what each part buys.
"""

import numpy as np

from .._results.tails import FEWEST_EXTREMES, SKIPPED, Tails
from .run.job import Job

# The discords that are looked at, and so about the most anomalies that do not mask each other. On a
# series of more points than this, the deeper search would take too long.
_DEPTH, _DEPTH_IF_LONG, _LONG = 32, 16, 2**15
# Of the logarithms of the best scores. Roughness is an average over 16 points, so a short window of
# it has few degrees of freedom, and its spread gains the second number over the length.
_SPREADS = {"shape": (0.2, 0.0), "level": (0.08, 0.0), "roughness": (0.055, 4.5)}
# The spread gains this much over the number of windows that the series has room for; in the level
# view it gains the second number too, as far as the mismatches are not noise.
_FEW_WINDOWS, _FEW_SMOOTH_WINDOWS = 1.0, 3.7
# The level's cushion is a squared distance: these multiples of the series' variance and of its
# noise's. It too applies as far as the mismatches are not noise.
_LEVEL_CUSHION, _NOISE_CUSHION = 8.0, 400.0
# The discord of this rank, or a lower one, shows how much of an ordinary mismatch is noise.
_ORDINARY_RANK = 9
# The roughness's cushion, in squared distance between its logarithms.
_ROUGHNESS_CUSHION = 0.3
# A lower discord implies a third one that is higher by the logarithm of their ranks, in spreads.
# One this many times further up is taken for an anomaly.
_MASKING = 9.0
# The weight of a fixed spread, in gaps. It makes the tail a little heavier than exponential.
_GAPS = 32.0
# About how many spreads a cut lies above its base.
_USUAL_CUT = 10.0


def view_depth(size: int) -> int:
    """Return how many discords of each length the rule needs, for a series of `size` points."""
    return _DEPTH if size <= _LONG else _DEPTH_IF_LONG


def fit_view_tails(job: Job, extremes: list[list[np.ndarray]], least: np.ndarray) -> Tails:
    """Fit a tail to the best scores of each track and length of a search against itself.

    `least`, shape (tracks, lengths), is the score up to which a discord is rounding or one count.
    """
    fits, depth = [], view_depth(job.channels.shape[1])
    for (channel, view), row, floors in zip(job.tracks, extremes, least, strict=True):
        series = _ViewSeries(
            job.views.names[view], job.views.series(view, job.channels[channel], None)[0]
        )
        size = np.isfinite(job.channels[channel]).sum()
        for scores, length, floor in zip(row, job.lengths.tolist(), floors, strict=True):
            fits.append(_fit_tail(series, scores[:depth], length, size / length, floor))
    return Tails.of(*np.array(fits).T.reshape(4, *least.shape))


class _ViewSeries:
    """One view of a channel: its deviation, the unit of Euclidean scores, and its noise."""

    def __init__(self, name: str, x: np.ndarray) -> None:
        is_present = np.isfinite(x)
        exponent = int(np.frexp(np.abs(x).max(initial=0.0, where=is_present))[1])
        x = np.ldexp(np.where(is_present, x, np.nan), -exponent)
        deviation = np.nanstd(x := x - x[is_present][0]) if is_present.any() else 0.0
        self.name, self.deviation = name, float(np.ldexp(deviation, exponent))
        # The variance of white noise with such second differences: what two windows score that
        # differ by noise alone.
        bends = np.abs(np.diff(x / (deviation or 1.0), 2))
        self.noise = np.pi / 12 * np.nanmean(bends) ** 2 if np.isfinite(bends).any() else 0.0


def _fit_tail(
    series: _ViewSeries, scores: np.ndarray, length: int, room: float, least: float
) -> tuple[float, float, float, float]:
    """Return the base, spread, gaps and cushion of a tail, with `room` for that many windows.

    Each discord from the third on is tried as the best ordinary one, and the lowest cut stands.
    """
    if len(scores) < FEWEST_EXTREMES:
        return 0.0, 1.0, 0.0, least
    # Beyond a quarter of the windows, scores fall because the discords run out.
    ranks = np.arange(SKIPPED, np.clip(int(room / 4), SKIPPED + 1, len(scores)))
    fixed, by_length = _SPREADS[series.name]
    spread = np.full(len(ranks), fixed + by_length / length + _FEW_WINDOWS / room)
    cushion = np.full(len(ranks), least)
    if series.name == "level":
        ordinary = scores[np.maximum(ranks, min(len(scores) // 2, _ORDINARY_RANK - 1))] + least
        smooth_share = np.maximum(1 - series.noise / ordinary, 0.0)
        cushion += smooth_share * (_LEVEL_CUSHION + _NOISE_CUSHION * series.noise) / (2 * length)
        spread += smooth_share * _FEW_SMOOTH_WINDOWS / room
    elif series.name == "roughness" and series.deviation:
        cushion += _ROUGHNESS_CUSHION / (2 * length * series.deviation**2)
    base = np.log(scores[ranks] + cushion) + _MASKING * spread * np.log((ranks + 1) / (SKIPPED + 1))
    best = np.argmin(np.exp(base + _USUAL_CUT * spread) - cushion)
    return base[best], spread[best], _GAPS, cushion[best]
