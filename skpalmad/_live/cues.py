"""Cues: each witness's scores, held against its own earlier ones."""

import numpy as np

from .._ensemble import Curve, Extremes, block_maxima, new_normal
from .witnesses import WITNESSES

MEASURES = "ratio", "lead", "record", "recent"
CUES = [f"{view} {length} {measure}" for measure in MEASURES for view, length in WITNESSES]
_BLOCK = 16
_RECENT = np.arange(12)
# The latest block that no window shares with the present one.
_SETTLED = np.array([[2 + witness.length // _BLOCK] for witness in WITNESSES])
_ROWS = np.arange(len(WITNESSES))[:, None]
_BEFORE = _SETTLED.max() + len(_RECENT)
# A score that comes this near to the record, as a logarithm, starts to count.
_NEARLY = 0.2


class Records:
    """The highest score of each witness in each block so far, as the logarithm of its square."""

    def __init__(self, past: np.ndarray, least: np.ndarray, room: int) -> None:
        """From the scores of the past, and with `room` for that many more."""
        self.norms = dict(zip(WITNESSES, map(_norm, past**2, least**2), strict=True))
        self._norms = Extremes(*np.array(list(self.norms.values())).T[:, :, None])
        blocks = _BEFORE + (past.shape[1] + room) // _BLOCK + 1
        self._tops = np.repeat(2 * np.log(least)[:, None], blocks, axis=1)
        self._records, self._seen = self._tops.copy(), _BEFORE * _BLOCK
        self._note(2 * np.log(past))
        self._blocks, self._bars = range(0), np.zeros(0)

    def cues(self, scores: np.ndarray) -> np.ndarray:
        """A row for each of the `CUES`, and a column for each of the next points."""
        logs, norms = 2 * np.log(scores), self._norms
        blocks, own = self._note(logs)
        if blocks != self._blocks:  # only earlier blocks count, so it holds for a whole block
            self._blocks, self._bars = blocks, self._bars_for(np.array(blocks))
        lowered, over_record, over_recent = logs - self._bars[:, :, own]
        measures = norms.ratio(lowered), norms.lead(lowered), 2 * over_record, over_recent
        return np.log1p(np.maximum(np.concatenate(measures), 0))

    def _bars_for(self, blocks: np.ndarray) -> np.ndarray:
        """What a score must top: by how far the normal has risen, the record, and the recent."""
        usual, settled = self._norms.median, blocks - _SETTLED
        lately = new_normal(self._tops, blocks)
        recent = self._tops[_ROWS[:, :, None], settled[:, :, None] - _RECENT].max(axis=2)
        record = self._records[_ROWS, settled] - _NEARLY
        return np.array([np.maximum(lately - usual, 0), *np.maximum([record, recent], usual)])

    def _note(self, logs: np.ndarray) -> tuple[range, np.ndarray]:
        """Returns the blocks that the points lie in, and for each point which of those."""
        first, filled = divmod(self._seen, _BLOCK)
        own = (filled + np.arange(logs.shape[1])) // _BLOCK
        blocks, part = np.arange(own[-1] + 1), slice(first, first + own[-1] + 1)
        highest = np.maximum.reduceat(logs, np.maximum(blocks * _BLOCK - filled, 0), axis=1)
        self._tops[:, part] = tops = np.maximum(self._tops[:, part], highest)
        self._records[:, part] = np.maximum(
            np.maximum.accumulate(tops, axis=1), self._records[:, first - 1, None]
        )
        self._seen += logs.shape[1]
        return range(part.start, part.stop), own


def _norm(scores: np.ndarray, least: float) -> Extremes:
    scores = np.pad(scores, (0, max(32 - len(scores), 0)))
    norm = Extremes.of(block_maxima(Curve(scores, scores, 1), len(scores), 8), least)
    assert norm is not None
    return norm
