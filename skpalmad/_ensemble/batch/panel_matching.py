"""Matching windows across the series of a panel, each of which is on its own scale."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._parallel.progress import progress_bar
from ..._parallel.threads import thread_count
from ..._parameters import Execution
from ..channel import MatchedValues
from ..detectors.base import DetectorKey
from ..scalers import ScoreScaler, ZScaler
from ..scaling import Pair
from ..windows import WindowScores
from .run_detectors import FEWEST_THREADED, DetectorScores, PreparedSeries, score_channel
from .unlike_series import SeriesScaler

_Scalers = dict[DetectorKey, ScoreScaler]
_Windows = dict[DetectorKey, WindowScores]


class _MatchedChannel(NamedTuple):
    """What is learnt of one channel of the reference panel."""

    values: MatchedValues
    scalers: _Scalers  # of the whole panel
    own_scalers: list[_Scalers]  # of each series
    series_scaler: SeriesScaler | None

    def scores_of(self, counterpart: int, windows: _Windows) -> DetectorScores:
        return DetectorScores(self.own_scalers[counterpart], windows, self.series_scaler)


class PanelMatcher:
    """Runner of the matching detectors that `keys` name, over all series of a panel at once."""

    def __init__(self, keys: list[DetectorKey]) -> None:
        self._keys, self._channels = keys, list[_MatchedChannel]()

    @property
    def is_fitted(self) -> bool:
        return bool(self._channels) or not self._keys

    def match_within(
        self, panel: list[PreparedSeries], execution: Execution
    ) -> list[PreparedSeries]:
        """Add the matches of a panel against itself, and take it as the reference."""
        if not self._keys:
            return panel
        channels, windows = [], []
        for index in range(panel[0].series.n_channels):
            scores = self._scores(values := _joined(panel, index), None, execution)
            windows.append(each := _by_series(scores, panel))
            own = [_own_scalers(scores.scalers, found) for found in each]
            channels.append(_MatchedChannel(values, scores.scalers, own, SeriesScaler.fit(each)))
        self._channels = channels
        return self._with_matches(panel, range(len(panel)), windows)

    def match_new(
        self, panel: list[PreparedSeries], counterparts: list[int], execution: Execution
    ) -> list[PreparedSeries]:
        """Add the matches of new series, each of which has a counterpart in the reference."""
        if not self._keys:
            return panel
        windows = []
        for index, (known, scalers, *_) in enumerate(self._channels):
            new = _joined(panel, index)
            detrended = Pair(new.detrended.x, known.detrended.x)
            values = replace(
                known, detrended=detrended, dithered=Pair(new.dithered.x, known.dithered.x)
            )
            windows.append(_by_series(self._scores(values, scalers, execution), panel))
        return self._with_matches(panel, counterparts, windows)

    def _with_matches(
        self,
        panel: list[PreparedSeries],
        counterparts: Iterable[int],
        windows: list[list[_Windows]],
    ) -> list[PreparedSeries]:
        channels = list(zip(self._channels, windows, strict=True))
        return [
            series._replace(matches=[own.scores_of(other, found[index]) for own, found in channels])
            for index, (series, other) in enumerate(zip(panel, counterparts, strict=True))
        ]

    def _scores(
        self, values: MatchedValues, scalers: _Scalers | None, execution: Execution
    ) -> DetectorScores:
        is_long = len(values.detrended.x) >= FEWEST_THREADED
        threads = thread_count(execution.n_jobs) if is_long else 1
        with progress_bar(len(self._keys), execution.verbose, "detector") as tick:
            return score_channel(values, self._keys, scalers, threads, tick)


def _own_scalers(shared: _Scalers, windows: _Windows) -> _Scalers:
    """Fit z-scores to one series, or a noisy one would be a little anomalous everywhere."""
    fits = {k: s.fit(windows[k].scores) if isinstance(s, ZScaler) else s for k, s in shared.items()}
    return {key: scaler for key, scaler in fits.items() if scaler}


def _joined(panel: list[PreparedSeries], channel: int) -> MatchedValues:
    """Lay one channel of every series in its place, with NaN at the seams."""
    detrended, dithered = np.full((2, panel[-1].extent.stop), np.nan)
    steps = []
    for own in panel:
        values = own.series.matched_values(channel)
        detrended[own.extent], dithered[own.extent] = values.detrended.x, values.dithered.x
        steps.append(values.step)
    pairs = Pair(detrended, detrended), Pair(dithered, dithered)
    return MatchedValues(*pairs, float(np.median(steps)), int(np.isfinite(detrended).sum()))


def _by_series(scores: DetectorScores, panel: list[PreparedSeries]) -> list[_Windows]:
    """Give each series its windows of one channel, counted from its own start."""
    firsts, found = [own.extent.start for own in panel], [_Windows() for _ in panel]
    for key, (starts, values, length) in sorted(scores.windows.items()):
        edges = [*np.searchsorted(starts, firsts).tolist(), len(starts)]
        for own, first, (a, b) in zip(found, firsts, pairwise(edges), strict=True):
            own[key] = WindowScores(starts[a:b] - first, values[a:b], length)
    return found
