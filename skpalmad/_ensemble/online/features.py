"""The combiner's inputs on a stream: each detector's scores, scaled by its own earlier ones."""

from functools import cache

import numpy as np

from ..combiner import BASIC_META_FEATURES, Combiner, load_combiner
from ..detectors.calibration import fit_block_maxima
from ..detectors.table import ONLINE, ONLINE_KEYS
from ..scalers import ExtremeValueScaler, lasting_excess
from ..windows import WindowScores

# Against its usual extremes in two ways, against its record, and against its last 200 points.
SCALINGS = "log_ratio", "quartile_score", "over_record", "over_recent"
_IS_FEATURE = {
    f"{name} {length} {scaling}": scaling in ONLINE[name].features
    for scaling in SCALINGS
    for name, length in ONLINE_KEYS
}
FEATURES = tuple(name for name, is_used in _IS_FEATURE.items() if is_used)
# Where they lie among the rows of `OnlineScaler.transform`, all of which word an alert.
FEATURE_ROWS = np.flatnonzero(list(_IS_FEATURE.values()))

_BLOCK = 16
_RECENT = np.arange(12)
# The latest block that no window shares with the present one.
_SETTLED = np.array([[2 + key.length // _BLOCK] for key in ONLINE_KEYS])
_ROWS = np.arange(len(ONLINE_KEYS))[:, None]
_LEADING_BLOCKS = _SETTLED.max() + len(_RECENT)
# A score that comes this near to the record, as a logarithm, starts to count.
_NEAR_RECORD = 0.2


@cache
def online_combiner() -> Combiner:
    """Load the weights that `benchmarks.train` has fitted to the `FEATURES`.

    They are laid out for all the rows of `OnlineScaler.transform`, which then need no copy.
    """
    combiner = load_combiner(__package__, FEATURES, BASIC_META_FEATURES)
    return combiner.with_features_at(FEATURE_ROWS, len(_IS_FEATURE))


class OnlineScaler:
    """Scaler of the online detectors' scores, which keeps each one's maximum in every block.

    Maxima are logarithms of squared scores, as `ExtremeValueScaler` takes them.
    """

    def __init__(self, past: np.ndarray, min_scores: np.ndarray, room: int) -> None:
        """Fit to the past's scores, shape (detectors, points), with `room` for that many more."""
        scalers = list(map(_fit_scaler, past**2, min_scores**2))
        self.scalers = dict(zip(ONLINE_KEYS, scalers, strict=True))
        self._stacked = ExtremeValueScaler(*np.array(scalers).T[:, :, None])
        blocks = _LEADING_BLOCKS + (past.shape[1] + room) // _BLOCK + 1
        self._maxima = np.repeat(2 * np.log(min_scores)[:, None], blocks, axis=1)
        self._records, self._seen = self._maxima.copy(), _LEADING_BLOCKS * _BLOCK
        self._add(2 * np.log(past))
        self._blocks, self._baselines = range(0), np.zeros(0)

    def transform(self, scores: np.ndarray) -> np.ndarray:
        """Scale the next points' scores: shape (scalings × detectors, points). 0 is ordinary."""
        logs, scaler = 2 * np.log(scores), self._stacked
        blocks, own = self._add(logs)
        if blocks != self._blocks:  # only earlier blocks count, so they hold for a whole block
            self._blocks, self._baselines = blocks, self._baselines_for(np.array(blocks))
        lowered, over_record, over_recent = logs - self._baselines[:, :, own]
        scaled = (
            scaler.log_ratio(lowered),
            scaler.quartile_score(lowered),
            2 * over_record,
            over_recent,
        )
        return np.log1p(np.maximum(np.concatenate(scaled), 0))

    def _baselines_for(self, blocks: np.ndarray) -> np.ndarray:
        """Return, by block, how far the normal has risen, the record and the recent maximum."""
        usual, settled = self._stacked.median, blocks - _SETTLED
        recent = self._maxima[_ROWS[:, :, None], settled[:, :, None] - _RECENT].max(axis=2)
        record = self._records[_ROWS, settled] - _NEAR_RECORD
        risen = lasting_excess(self._maxima, blocks, usual)
        return np.array([risen, *np.maximum([record, recent], usual)])

    def _add(self, logs: np.ndarray) -> tuple[range, np.ndarray]:
        """Take in the next points; return their blocks, and for each point which of those."""
        first, filled = divmod(self._seen, _BLOCK)
        own = (filled + np.arange(logs.shape[1])) // _BLOCK
        blocks, part = np.arange(own[-1] + 1), slice(first, first + own[-1] + 1)
        highest = np.maximum.reduceat(logs, np.maximum(blocks * _BLOCK - filled, 0), axis=1)
        self._maxima[:, part] = maxima = np.maximum(self._maxima[:, part], highest)
        self._records[:, part] = np.maximum(
            np.maximum.accumulate(maxima, axis=1), self._records[:, first - 1, None]
        )
        self._seen += logs.shape[1]
        return range(part.start, part.stop), own


def _fit_scaler(scores: np.ndarray, min_score: float) -> ExtremeValueScaler:
    scores = np.pad(scores, (0, max(32 - len(scores), 0)))
    scaler = fit_block_maxima(WindowScores(scores, scores, 1), len(scores), min_score, 8)
    assert scaler is not None
    return scaler
