"""The discord heatmap (Equation 11), and the scores and tables that are read off it.

The heatmap has a score for each length and start. A search for the top discords knows only a few of
its cells, so `DiscordResult` keeps it as a list of discords, and lays it out on request.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy.sparse

from .._common import max_over_intervals
from .join import TIE


@dataclass(frozen=True)
class DiscordResult:
    """The discords of a series of `size` points; a search sorts them by track, length and rank.

    A `score` is the heatmap's value, d²/(2m) (Equation 11). Kernels compute in that unit
    throughout, and `cpu.bounds.rescore.score_pair` gives each reported one.
    """

    size: int
    views: tuple[str, ...]
    channel: np.ndarray
    view: np.ndarray  # positions in `views`
    length: np.ndarray
    rank: np.ndarray
    start: np.ndarray
    score: np.ndarray  # calibrated, if asked for
    distance: np.ndarray
    neighbor: np.ndarray
    # Shape (channels × views, lengths): what raw scores were divided by.
    baselines: np.ndarray

    def extended(self, other: Self, chosen: np.ndarray) -> Self:
        """Append the `chosen` discords of another result for the same series."""
        names = "channel", "view", "length", "rank", "start", "score", "distance", "neighbor"
        joined: dict[str, Any] = {
            n: np.append(getattr(self, n), getattr(other, n)[chosen]) for n in names
        }
        return replace(self, **joined)

    def start_scores(self) -> np.ndarray:
        """Take the heatmap's maximum over lengths (Equation 12), shape (size,): `score_samples`."""
        scores = np.zeros(self.size)
        np.maximum.at(scores, self.start, self.score)
        return scores

    def point_scores(self) -> np.ndarray:
        """Give each point the best score of a discord that covers it."""
        return max_over_intervals(self.size, self.start, self.start + self.length, self.score)

    def heatmap(self, lengths: np.ndarray) -> scipy.sparse.csr_array:
        """Lay out the heatmap (Equation 11), shape (lengths, size); 0 where no discord starts."""
        return sparse_heatmap(lengths, self.size, self.length, self.start, self.score)

    def cells(self, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each discord's track, and the position of its length in `lengths`."""
        track = self.channel * (len(self.views) or 1) + self.view
        return track, np.searchsorted(lengths, self.length)

    def raw_scores(self, lengths: np.ndarray) -> np.ndarray:
        """Return the scores as they were before any calibration."""
        return self.score * self.baselines[self.cells(lengths)]

    def table(self) -> pd.DataFrame:
        """Build the table of discords, in places; `Rows.restate` turns them into rows."""
        columns = {
            "channel": self.channel,
            "length": self.length,
            "rank": self.rank,
            "start": self.start,
            "end": self.start + self.length,
            "score": self.score,
            "distance": self.distance,
            "neighbor": self.neighbor,
        }
        if self.views:
            columns["view"] = np.array(self.views)[self.view]
        return pd.DataFrame(columns)


def sparse_heatmap(
    lengths: np.ndarray, size: int, length: np.ndarray, start: np.ndarray, score: np.ndarray
) -> scipy.sparse.csr_array:
    """Put each score at its length and start, in a sparse array of shape (lengths, size)."""
    cells = np.searchsorted(lengths, length) * size + start
    # Where channels share a cell the highest comes first, and `unique` keeps that one.
    order = np.argsort(-score)
    cells, first = np.unique(cells[order], return_index=True)
    return scipy.sparse.csr_array(
        (score[order][first], np.divmod(cells, size)), shape=(len(lengths), size)
    )


def rank_anomalies(discords: pd.DataFrame, p_values: np.ndarray | None = None) -> pd.DataFrame:
    """Rank discords across lengths (Equation 12), dropping those that overlap a better one.

    On a tie the longer wins. A row's p-value is the lowest of its own and those of the discords
    that were dropped for it.
    """
    score, start, end = (discords[name].to_numpy() for name in ("score", "start", "end"))
    kept, owners = ranked_rows(score, start, end)
    anomalies = discords.iloc[kept].reset_index(drop=True)
    anomalies["rank"] = np.arange(1, len(kept) + 1, dtype=np.int64)
    if p_values is not None:
        lowest = np.ones(len(kept))
        np.minimum.at(lowest, owners, p_values)
        anomalies["p_value"] = lowest
    return anomalies


def ranked_rows(
    score: np.ndarray, start: np.ndarray, end: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Pick the windows that overlap no better window, best first, and return their positions.

    Also returns, for every window, the index among the picks of the pick that overlaps it.
    """
    by_score = np.argsort(-score, kind="stable")
    tie_group = np.cumsum(np.diff(score[by_score], prepend=np.inf) < -TIE)
    order = by_score[np.lexsort(((start - end)[by_score], tie_group))]
    taken = bytearray(int(end.max(initial=0)))
    rows, touched = [], np.zeros(len(score), np.int64)
    for row, first, stop in zip(
        order.tolist(), start[order].tolist(), end[order].tolist(), strict=True
    ):
        if (place := taken.find(1, first, stop)) < 0:
            taken[first:stop] = b"\1" * (stop - first)
            rows.append(row)
        touched[row] = max(place, first)
    kept = np.array(rows, np.int64)
    by_start = np.argsort(start[kept])
    return kept, by_start[np.searchsorted(start[kept][by_start], touched, side="right") - 1]
