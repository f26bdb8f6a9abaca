"""The combiner's inputs on a stream: each detector's scores, scaled by its own earlier ones."""

from functools import cache
from math import log, log1p
from typing import NamedTuple, Self

import numpy as np

from ..._jit.decorators import by_pointer, helper, inlined, kernel
from ..combiner import BASIC_META_FEATURES, Combiner, load_combiner
from ..detectors.calibration import fit_block_maxima
from ..detectors.table import ONLINE, ONLINE_KEYS
from ..scalers import LEAST_SPREAD, ExtremeValueScaler
from ..windows import WindowScores

# Against its usual extremes in two ways, against its record, and against its last 200 points.
SCALINGS = "log_ratio", "quartile_score", "over_record", "over_recent"
_IS_FEATURE = {
    f"{name} {length} {scaling}": scaling in ONLINE[name].features
    for scaling in SCALINGS
    for name, length in ONLINE_KEYS
}
FEATURES = tuple(name for name, is_used in _IS_FEATURE.items() if is_used)
# Where they lie among the results of `scale_scores`, all of which word an alert.
FEATURE_ROWS = np.flatnonzero(list(_IS_FEATURE.values()))

N_DETECTORS, N_SCALED = len(ONLINE_KEYS), len(_IS_FEATURE)

_BLOCK, _RECENT_BLOCKS = 16, 12
_KEPT_BLOCKS = 32  # which reach back beyond the recent ones of the longest window
# A score that comes this near to the record, as a logarithm, starts to count.
_NEAR_RECORD = 0.2


@cache
def online_combiner() -> Combiner:
    """Load the weights that `benchmarks.train` has fitted to the `FEATURES`."""
    return load_combiner(__package__, FEATURES, BASIC_META_FEATURES)


@by_pointer
class OnlineScaler(NamedTuple):
    """Scaler of the online detectors' scores, which keeps each one's maximum in the latest blocks.

    The arrays have an entry, or a ring of `_KEPT_BLOCKS`, for each detector. All but the first two
    hold logarithms of squared scores, as `ExtremeValueScaler` takes them.
    """

    lengths: np.ndarray
    block_maximum: np.ndarray  # in the present block
    maxima: np.ndarray  # rings, by block
    records: np.ndarray  # rings: the highest maximum up to each block
    low: np.ndarray  # of the usual extremes, as in `ExtremeValueScaler`
    median: np.ndarray
    risen: np.ndarray  # by how much a lasting state has raised the normal
    record: np.ndarray
    recent: np.ndarray  # the maximum of the `_RECENT_BLOCKS`
    seen: np.ndarray  # one number: the points taken

    @classmethod
    def fit(cls, past: np.ndarray, min_scores: np.ndarray) -> tuple[Self, list[ExtremeValueScaler]]:
        """Fit to the past's scores, shape (points, detectors); also return their usual extremes."""
        extremes = list(map(_fit_scaler, past.T**2, min_scores**2))
        low, median = np.array(extremes).T[:2].copy()
        maxima = np.repeat(2 * np.log(min_scores), _KEPT_BLOCKS)
        lengths = np.array([key.length for key in ONLINE_KEYS], np.int64)
        risen, record, recent = np.zeros((3, N_DETECTORS))
        rings, seen = (maxima, maxima.copy()), np.zeros(1, np.int64)
        scaler = cls(lengths, min_scores.copy(), *rings, low, median, risen, record, recent, seen)
        _take_past(scaler, past.ravel())
        return scaler, extremes


@helper
def scale_scores(scaler: OnlineScaler, scores: np.ndarray, out: np.ndarray, first: int) -> None:
    """Write one point's scores in each of the `SCALINGS` from `out[first]` on. 0 is ordinary."""
    _take(scaler, scores, 0)
    for d in range(N_DETECTORS):
        own, low, median = 2 * log(scores[d]), scaler.low[d], scaler.median[d]
        lowered = own - scaler.risen[d]
        out[first + d] = (lowered - median) / 2
        out[first + d + N_DETECTORS] = (lowered - low) / (median - low + LEAST_SPREAD) - 1
        out[first + d + 2 * N_DETECTORS] = 2 * (own - scaler.record[d])
        out[first + d + 3 * N_DETECTORS] = own - scaler.recent[d]
    for at in range(first, first + N_SCALED):
        out[at] = log1p(out[at]) if out[at] > 0 else 0.0


@kernel
def _take_past(scaler: OnlineScaler, scores: np.ndarray) -> None:
    for first in range(0, len(scores), N_DETECTORS):
        _take(scaler, scores, first)


@inlined
def _take(scaler: OnlineScaler, scores: np.ndarray, first: int) -> None:
    block, at = divmod(scaler.seen[0], _BLOCK)
    if not at:
        _start_block(scaler, block)
    for d in range(N_DETECTORS):
        scaler.block_maximum[d] = max(scaler.block_maximum[d], scores[first + d])
    scaler.seen[0] += 1


@helper
def _start_block(scaler: OnlineScaler, block: int) -> None:
    for d in range(N_DETECTORS):
        scaler.maxima[_slot(d, block - 1)] = own = 2 * log(scaler.block_maximum[d])
        scaler.records[_slot(d, block - 1)] = max(own, scaler.records[_slot(d, block - 2)])
        scaler.block_maximum[d] = 0.0
        _set_baselines(scaler, d, block)


@inlined
def _set_baselines(scaler: OnlineScaler, d: int, block: int) -> None:
    """Work out what a detector's scores are held against in a block, from the earlier blocks."""
    usual = recent = lasting = scaler.median[d]
    settled = block - 2 - scaler.lengths[d] // _BLOCK  # the latest that shares no window with it
    for lag in range(_RECENT_BLOCKS):
        recent = max(recent, scaler.maxima[_slot(d, settled - lag)])
    for lag in range(1, 6):  # as in `lasting_excess`: what three of the last five have reached
        level, count = scaler.maxima[_slot(d, block - lag)], 0
        for other in range(1, 6):
            count += scaler.maxima[_slot(d, block - other)] >= level
        lasting = max(lasting, level) if count >= 3 else lasting
    scaler.risen[d], scaler.recent[d] = lasting - usual, recent
    scaler.record[d] = max(scaler.records[_slot(d, settled)] - _NEAR_RECORD, usual)


@inlined
def _slot(detector: int, block: int) -> int:
    return detector * _KEPT_BLOCKS + block % _KEPT_BLOCKS


def _fit_scaler(scores: np.ndarray, min_score: float) -> ExtremeValueScaler:
    scores = np.pad(scores, (0, 32 - len(scores))) if len(scores) < 32 else scores
    scaler = fit_block_maxima(WindowScores(scores, scores, 1), len(scores), min_score, 8)
    assert scaler is not None
    return scaler
