"""What is learnt from a stream's history. It is not stored, since the history gives it again."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from .._ensemble import FEWEST_POINTS
from .._expectation import Timeline
from .._input import Rows
from .._stream import Clock, History
from .lookout import Lookout, Sight

# Five weeks of minutes, which is enough to find the week.
STUDIED = 50_400
# A study lasts until the stream has grown by a quarter, within these bounds.
_SOONEST, LATEST = 32, 8192


def next_study(position: int) -> int:
    return position + min(max(position // 4, _SOONEST), LATEST)


class Study:
    """Of the points before `start`. It then follows the stream, until the next study."""

    def __init__(self, history: History, clock: Clock | None, start: int, size: int) -> None:
        """`clock` is None if times play no part. It studies up to `size` points."""
        self.start = self.seen = start
        entries, self._clock = history.between(start - size, start), clock
        past = history.channels(entries)
        times = clock.times(history.ticks[entries]) if clock else None
        self._timeline, room = Timeline.of(Rows(times), past.shape[1]), next_study(start) - start
        self.lookouts = {
            channel: Lookout(x, self._timeline, room)
            for channel, x in enumerate(past)
            if np.isfinite(x).sum() >= FEWEST_POINTS
        }

    def see(self, history: History) -> dict[int, Sight]:
        """For each channel, the points that the history has gained."""
        first, self.seen = self.seen, history.seen
        if first == self.seen:
            return {}
        places, sights = np.arange(first, self.seen), {}
        self._timeline = self._timeline.continued(len(places), self._times(history, first - 1))
        channels = history.channels(history.between(first, self.seen))
        for channel, lookout in self.lookouts.items():
            if len(own := np.flatnonzero(np.isfinite(channels[channel]))):
                timeline, values = self._timeline[own], channels[channel, own]
                sights[channel] = lookout.see(places[own], timeline, values)
        return sights

    def _times(self, history: History, first: int) -> Callable[[], pd.Index]:
        clock = self._clock
        return lambda: clock and clock.times(history.ticks[history.between(first, history.seen)])
