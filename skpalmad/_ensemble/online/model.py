"""The models that are refitted on a stream's history, and when that happens."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ..._input.rows import Rows
from ..._signal.timeline import Timeline
from ..._streaming.clock import Clock
from ..._streaming.history import History
from ..detectors.lengths import FEWEST_POINTS
from ..multivariate import MultivariateModel
from ..scaling import last_known
from .channel_model import OnlineChannelModel, OnlineScores
from .multivariate import OnlineMultivariateScorer

# Five weeks of minutes, which is enough to find the week.
FITTED_POINTS = 50_400
_JOINT_POINTS = 2**14  # of them, for the joint detectors
# A fit lasts until the stream has grown by a quarter, within these bounds. A long stream changes
# little and takes long to fit, so there it is two thirds.
_SHORTEST_INTERVAL, _LONG_STREAM, LONGEST_INTERVAL = 32, 2**14, 2**15


def next_refit(position: int) -> int:
    """Return the position in the stream at which a model that was fitted at `position` expires."""
    growth = position // 4 if position < _LONG_STREAM else 2 * position // 3
    return position + min(max(growth, _SHORTEST_INTERVAL), LONGEST_INTERVAL)


class OnlineModel:
    """The models of all channels. They are not stored, since the history gives them again."""

    def __init__(self, history: History, clock: Clock | None, start: int, size: int) -> None:
        """Fit to the `size` points before `start`. `clock` is None if times play no part."""
        self.seen = start
        entries, self._clock = history.between(start - size, start), clock
        past = history.channels(entries)
        times = clock.times(history.ticks[entries]) if clock else None
        self._timeline, room = Timeline.of(Rows(times), past.shape[1]), next_refit(start) - start
        self._last_values = last_known(past)[:, -1]
        self.multivariate = model = MultivariateModel(recent := past[:, -_JOINT_POINTS:])
        self._joint = OnlineMultivariateScorer(model, recent) if model.joint_detectors else None
        self.channels = {
            channel: OnlineChannelModel(x, offsets, self._timeline, start, room)
            for channel, (x, offsets) in enumerate(
                zip(past, model.scaler.offsets(past), strict=True)
            )
            if np.isfinite(x - offsets).sum() >= FEWEST_POINTS
        }

    def score(self, history: History) -> tuple[dict[int, OnlineScores], np.ndarray]:
        """Score the points that the history has gained, and move past them.

        Returns each channel's scores, and the joint contributions, shape (n_channels, n_points).
        """
        first, self.seen = self.seen, history.seen
        places, scores = np.arange(first, self.seen), dict[int, OnlineScores]()
        channels = history.channels(history.between(first - 1, self.seen))
        offsets = self.multivariate.scaler.offsets(channels, self._last_values)[:, 1:]
        if not len(places):
            return scores, channels[:, 1:]
        channels = channels[:, 1:]
        if np.isfinite(latest := channels[:, -1]).all():
            self._last_values = latest.copy()
        else:
            self._last_values = last_known(np.column_stack([self._last_values, channels]))[:, -1]
        self._timeline = self._timeline.continued(len(places), self._times(history, first - 1))
        increments = channels - offsets
        for channel, model in self.channels.items():
            if len(own := np.flatnonzero(np.isfinite(increments[channel]))):
                values = channels[channel, own], offsets[channel, own]
                scores[channel] = model.score(places[own], self._timeline[own], *values)
        if self._joint is None:
            return scores, np.zeros(increments.shape)
        return scores, self._joint.joint_contributions(increments)

    def _times(self, history: History, first: int) -> Callable[[], pd.Index]:
        clock = self._clock
        return lambda: clock and clock.times(history.ticks[history.between(first, history.seen)])
