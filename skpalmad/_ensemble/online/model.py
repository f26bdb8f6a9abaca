"""The models that are refitted on a stream's history, and when that happens."""

import math

import numpy as np

from ..._input.known_events import KnownEvents
from ..._input.rows import Rows
from ..._signal.timeline import Timeline
from ..._streaming.history import History
from ..combiner import Combiner
from ..detectors.lengths import FEWEST_POINTS
from ..multivariate import MultivariateModel
from ..scaling import last_known
from .batch import StreamBatch
from .channel_model import OnlineChannelModel, OnlineScores
from .multivariate import OnlineMultivariateScorer
from .timing import Timing

# Five weeks of minutes, which is enough to find the week.
FITTED_POINTS = 50_400
_JOINT_POINTS = 2**14  # of them, for the joint detectors
# A fit lasts until the stream has grown by a quarter, within these bounds. A long stream changes
# little and takes long to fit, so there it is two thirds.
_SHORTEST_INTERVAL, _LONG_STREAM, LONGEST_INTERVAL = 32, 2**14, 2**15


def next_refit(position: int, share: float = 1.0) -> int:
    """Return the position at which a model from `position` expires, after a `share` of its time."""
    growth = position // 4 if position < _LONG_STREAM else 2 * position // 3
    return position + math.ceil(share * min(max(growth, _SHORTEST_INTERVAL), LONGEST_INTERVAL))


class OnlineModel:
    """The models of all channels. They are not stored, since the history gives them again."""

    def __init__(
        self, past: StreamBatch, timing: Timing, known_events: KnownEvents, combiner: Combiner
    ) -> None:
        """Fit to the past, from which the `known_events` have been taken out."""
        channels, self.known_events = past.judged, known_events
        self._last_row, self._last_values = (
            channels[:, -1].copy(),
            last_known(channels)[:, -1].copy(),
        )
        self.multivariate = model = MultivariateModel(recent := channels[:, -_JOINT_POINTS:])
        self._joint = OnlineMultivariateScorer(model, recent) if model.joint_detectors else None
        self.threshold = float(combiner.threshold) + math.log(model.n_tests)
        timeline = _timeline_of(past, timing)
        self.channels = {
            channel: OnlineChannelModel(x, timeline, past.days[-1, 1], combiner)
            for channel, x in enumerate(model.scaler.increments(channels))
            if np.isfinite(x).sum() >= FEWEST_POINTS
        }

    def score(self, batch: StreamBatch) -> tuple[dict[int, OnlineScores], np.ndarray | None]:
        """Score the next rows, and move past them.

        Returns each channel's scores, and any joint contributions, shape (n_channels, n_rows).
        """
        increments = batch.judged
        if self.multivariate.scaler.has_counters:
            rows = np.column_stack([self._last_row, increments])
            offsets = self.multivariate.scaler.offsets(rows, self._last_values)[:, 1:]
            known = last_known(np.column_stack([self._last_values, increments]))
            self._last_row, self._last_values = rows[:, -1].copy(), known[:, -1].copy()
            increments = np.ascontiguousarray(increments - offsets)
        scores = {k: own.score(increments[k], batch.days) for k, own in self.channels.items()}
        return scores, self._joint.joint_contributions(increments) if self._joint else None

    def adopt(self, known_events: KnownEvents, history: History, timing: Timing) -> bool:
        """Go over to other known events, unless they differ in the past; tell whether it has."""
        ticks = history.ticks[history.remembered]
        old, new = (
            own.covers(timing.times(ticks)) if own else np.zeros(len(ticks), bool)
            for own in (self.known_events, known_events)
        )
        if is_same := np.array_equal(old, new):
            self.known_events = known_events
        return is_same

    def band_of(self, past: StreamBatch, timing: Timing) -> np.ndarray:
        """Return the band of the fitted past, shape (3, n_channels, n_rows); NaN in gaps."""
        offsets, timeline = (
            self.multivariate.scaler.offsets(past.judged),
            _timeline_of(past, timing),
        )
        bands = np.full((3, *offsets.shape), np.nan)
        for channel, own in self.channels.items():
            bands[:, channel] = own.band_of(past.judged[channel] - offsets[channel], timeline)
        return bands + offsets


def _timeline_of(past: StreamBatch, timing: Timing) -> Timeline:
    times = timing.times(past.ticks) if timing.has_calendar else None
    return Timeline.of(Rows(times), len(past.ticks))
