"""What a search found, as plain arrays, and the scores and tables made from them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse

from .._search import TIE
from .verdict import paint


@dataclass(frozen=True)
class Findings:
    """The discords of a series of `size` points, sorted by channel, view, length and rank."""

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

    def start_scores(self) -> np.ndarray:
        scores = np.zeros(self.size)
        np.maximum.at(scores, self.start, self.score)
        return scores

    def point_scores(self) -> np.ndarray:
        return paint(self.size, self.start, self.start + self.length, self.score)

    def heatmap(self, lengths: np.ndarray) -> scipy.sparse.csr_array:
        return sparse_heatmap(lengths, self.size, self.length, self.start, self.score)

    def cells(self, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each discord's track, and the position of its length."""
        track = self.channel * (len(self.views) or 1) + self.view
        return track, np.searchsorted(lengths, self.length)

    def discords(self) -> pd.DataFrame:
        """By places in the channels, which `Rows.restate` turns into the caller's rows."""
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
    cells = np.searchsorted(lengths, length) * size + start
    # Where channels share a cell the highest comes first, and `unique` keeps that one.
    order = np.argsort(-score)
    cells, first = np.unique(cells[order], return_index=True)
    return scipy.sparse.csr_array(
        (score[order][first], np.divmod(cells, size)), shape=(len(lengths), size)
    )


def rank_anomalies(discords: pd.DataFrame, p_values: np.ndarray | None = None) -> pd.DataFrame:
    """Highest score first, on a tie the longer; drop all that overlap it; repeat.

    An anomaly has the lowest p-value among the discords that it stands for.
    """
    score, start, end = (discords[name].to_numpy() for name in ("score", "start", "end"))
    by_score = np.argsort(-score, kind="stable")
    tie_group = np.cumsum(np.diff(score[by_score], prepend=np.inf) < -TIE)
    order = by_score[np.lexsort(((start - end)[by_score], tie_group))]
    taken = bytearray(int(end.max(initial=0)))
    kept, touched = [], []
    for row, first, stop in zip(
        order.tolist(), start[order].tolist(), end[order].tolist(), strict=True
    ):
        if (place := taken.find(1, first, stop)) < 0:
            taken[first:stop] = b"\1" * (stop - first)
            kept.append(row)
        touched.append(max(place, first))
    anomalies = discords.iloc[kept].reset_index(drop=True)
    anomalies["rank"] = np.arange(1, len(kept) + 1, dtype=np.int64)
    if p_values is not None:
        by_start, lowest = np.argsort(start[kept]), np.ones(len(kept))
        owners = by_start[np.searchsorted(start[kept][by_start], touched, side="right") - 1]
        np.minimum.at(lowest, owners, p_values[order])
        anomalies["p_value"] = lowest
    return anomalies
