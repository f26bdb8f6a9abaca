"""From the top discords of a series to its point scores, flags and table.

The top discords may all be anomalies, so the search first goes on wherever the last one found is
over its cut. Whatever is flagged then has a score and a row. There are two kinds of score:

- The paper's, or its contrast. Each track and length has a cut of its own.
- The *significance*, log10(1 + 1/p), which the default flags use. It makes all views and lengths
  comparable, so that one threshold serves them all.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._common import max_over_intervals
from .._results.tails import Tails
from .._results.thresholds import FlaggedIntervals
from .heatmap import DiscordResult, rank_anomalies, ranked_rows
from .run.job import Job
from .search import search_on


@dataclass(frozen=True)
class JudgedDiscords:
    """The top discords and all others over a cut, with the scores and flags that they give."""

    discords: DiscordResult
    point_scores: np.ndarray
    flagged: FlaggedIntervals


@dataclass(frozen=True)
class Judge:
    """The false-alarm rule for one search, which scores by the paper's score or its contrast."""

    job: Job
    tails: Tails
    rate: float

    def judge(
        self, top: DiscordResult, threshold: float | None, share: float = 1.0
    ) -> JudgedDiscords:
        """Search on for all discords that the rule flags or that score above `threshold`.

        Of the latter, a length needs only enough to cover a `share` of the series.
        """
        discords = search_on(self.job, top, self.tails.cuts(self.rate), 1.0)
        if threshold is not None:
            discords = search_on(self.job, discords, self._cuts_at(threshold, top), share)
        return JudgedDiscords(discords, *self._points_and_flags(discords))

    def table(self, discords: DiscordResult) -> pd.DataFrame:
        """Rank the discords across tracks and lengths, each with its p-value."""
        tails, raw = self._tails_and_raw_scores(discords)
        table = discords.table().assign(score=self._scores(discords))
        return rank_anomalies(table, tails.p_values(raw))

    def _tails_and_raw_scores(self, discords: DiscordResult) -> tuple[Tails, np.ndarray]:
        lengths = self.job.lengths
        return self.tails.at(discords.cells(lengths)), discords.raw_scores(lengths)

    def _scores(self, discords: DiscordResult) -> np.ndarray:
        return discords.score

    def _cuts_at(self, threshold: float, top: DiscordResult) -> np.ndarray:
        """Convert a threshold to a raw score for each track and length."""
        return threshold * top.baselines

    def _points_and_flags(self, discords: DiscordResult) -> tuple[np.ndarray, FlaggedIntervals]:
        cuts = self.tails.cuts(self.rate) / discords.baselines
        cells = discords.cells(self.job.lengths)
        excess, start, length = discords.score - cuts[cells], discords.start, discords.length
        energy = excess * discords.baselines[cells] * length
        over = np.flatnonzero(excess > 0)
        columns = cells[0], start, length, energy, discords.score
        over = over[_unexplained(*(column[over] for column in columns))]
        end, points = start[over] + _bridged(start[over], length[over]), discords.point_scores()
        bridges = max_over_intervals(discords.size, start[over], end, discords.score[over])
        flagged = FlaggedIntervals(start[over], end, excess[over], float(cuts.min()))
        return np.where(points > 0, points, bridges), flagged


class SignificanceJudge(Judge):
    """The same rule, scoring by significance."""

    def _scores(self, discords: DiscordResult) -> np.ndarray:
        tails, raw = self._tails_and_raw_scores(discords)
        return _significance(tails.log_p_values(raw))

    def _cuts_at(self, threshold: float, top: DiscordResult) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore"):
            return self.tails.scores_at(-np.log(np.expm1(threshold * np.log(10))))

    def _points_and_flags(self, discords: DiscordResult) -> tuple[np.ndarray, FlaggedIntervals]:
        tails, raw = self._tails_and_raw_scores(discords)
        start, end = discords.start, discords.start + discords.length
        log_p = tails.log_p_values(raw)
        own = _significance(log_p)
        rows, owners = ranked_rows(own, start, end)
        # A window that overlaps a better and shorter one is high because of that one, and is put
        # below p = 1, where nothing is flagged.
        is_explained = discords.length > discords.length[rows][owners]
        scores = np.where(is_explained, _significance(np.logaddexp(log_p, 0.0)), own)
        cut = float(_significance(np.log(self.rate)))
        over = np.flatnonzero(scores > cut)
        over = over[np.argsort(start[over])]
        # Two flagged windows are one anomaly if less than their own lengths lies between them.
        reached = np.maximum.accumulate(end[over])
        last = over[np.searchsorted(reached, reached)][:-1]
        between = start[over][1:] - reached[:-1]
        is_near = (between > 0) & (between < discords.length[last] + discords.length[over][1:])
        end[last[is_near]] = start[over][1:][is_near]
        points = max_over_intervals(discords.size, start, end, scores)
        lowest_cut = cut if self.tails.gaps.any() else np.inf
        return points, FlaggedIntervals(start[over], end[over], own[over] - cut, lowest_cut)


def _significance(log_p: np.ndarray) -> np.ndarray:
    return np.logaddexp(-log_p, 0.0) / np.log(10)


def _unexplained(
    track: np.ndarray, start: np.ndarray, length: np.ndarray, energy: np.ndarray, score: np.ndarray
) -> np.ndarray:
    """Mark the windows to keep: not a long one that is over its cut only for a short one in it.

    `energy` is the squared distance above the cut, which stops growing once a window holds all of
    its anomaly. All arrays have shape (n_windows,).
    """
    kept = np.ones(len(start), dtype=bool)
    if not len(start) or length.max() < 2 * length.min():
        return kept
    for members in (np.flatnonzero(track == each) for each in np.unique(track)):
        waiting = members[np.argsort(length[members], kind="stable")].tolist()
        energies, scores = np.zeros((2, (start + length).max()))
        painted = 0
        for window in waiting:
            while 2 * length[shorter := waiting[painted]] <= length[window]:
                extent = slice(start[shorter], start[shorter] + length[shorter] * kept[shorter])
                energies[extent] = np.maximum(energies[extent], energy[shorter])
                scores[extent] = np.maximum(scores[extent], score[shorter])
                painted += 1
            extent = slice(start[window], start[window] + length[window])
            kept[window] = (
                energy[window] > 2 * energies[extent].max() or score[window] > scores[extent].max()
            )
    return kept


def _bridged(start: np.ndarray, length: np.ndarray) -> np.ndarray:
    """Lengthen each flagged window up to the next of its length, if no window fits in between."""
    order = np.lexsort((start, length))
    steps, own = np.diff(start[order]), length[order][:-1]
    is_near = (np.diff(length[order]) == 0) & (steps > own) & (steps < 2 * own)
    bridged = length.copy()
    bridged[order[:-1][is_near]] = steps[is_near]
    return bridged
