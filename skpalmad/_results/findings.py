"""What a search found, as plain arrays, and the scores and tables made from them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse

from .._search import TIE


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
        scores = np.zeros(self.size)
        order = np.argsort(self.score)
        spans = (column[order].tolist() for column in (self.start, self.length, self.score))
        for start, length, score in zip(*spans, strict=True):
            scores[start : start + length] = score
        return scores

    def heatmap(self, lengths: np.ndarray) -> scipy.sparse.csr_array:
        cells = np.searchsorted(lengths, self.length) * self.size + self.start
        # Where channels share a cell the highest comes first, and `unique` keeps that one.
        order = np.argsort(-self.score)
        cells, first = np.unique(cells[order], return_index=True)
        return scipy.sparse.csr_array(
            (self.score[order][first], np.divmod(cells, self.size)), shape=(len(lengths), self.size)
        )

    def discords(self, times: pd.Index | None) -> pd.DataFrame:
        end = self.start + self.length
        columns = {
            "channel": self.channel,
            "length": self.length,
            "rank": self.rank,
            "start": self.start,
            "end": end,
            "score": self.score,
            "distance": self.distance,
            "neighbor": self.neighbor,
        }
        if self.views:
            columns["view"] = np.array(self.views)[self.view]
        if times is not None:
            columns |= {"start_time": times[self.start], "end_time": times[end - 1]}
        return pd.DataFrame(columns)


def rank_anomalies(discords: pd.DataFrame) -> pd.DataFrame:
    """Highest score first, on a tie the longer; drop all that overlap it; repeat."""
    score, start, end = (discords[name].to_numpy() for name in ("score", "start", "end"))
    by_score = np.argsort(-score, kind="stable")
    tie_group = np.cumsum(np.diff(score[by_score], prepend=np.inf) < -TIE)
    order = by_score[np.lexsort(((start - end)[by_score], tie_group))]
    taken = bytearray(int(end.max(initial=0)))
    kept = []
    for row, first, stop in zip(
        order.tolist(), start[order].tolist(), end[order].tolist(), strict=True
    ):
        if taken.find(1, first, stop) < 0:
            taken[first:stop] = b"\1" * (stop - first)
            kept.append(row)
    anomalies = discords.iloc[kept].reset_index(drop=True)
    anomalies["rank"] = np.arange(1, len(kept) + 1, dtype=np.int64)
    return anomalies
