"""What is learnt from a stream's history. It is not stored, since the history gives it again."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from .._ensemble import FEWEST_POINTS, Crowd
from .._expectation import Timeline
from .._input import Rows
from .._stream import Clock, History
from .chorus import Chorus
from .lookout import Lookout, Sight

# Five weeks of minutes, which is enough to find the week.
STUDIED = 50_400
_JOINED = 2**14  # of them, for the joint view
# A study lasts until the stream has grown by a quarter, within these bounds. A long stream changes
# little and takes long to study, so there it is two thirds.
_SOONEST, _LONG, LATEST = 32, 2**14, 2**15


def next_study(position: int) -> int:
    growth = position // 4 if position < _LONG else 2 * position // 3
    return position + min(max(growth, _SOONEST), LATEST)


class Study:
    """Of the points before `start`. It then follows the stream, until the next study."""

    def __init__(self, history: History, clock: Clock | None, start: int, size: int) -> None:
        """`clock` is None if times play no part. It studies up to `size` points."""
        self.seen = start
        entries, self._clock = history.between(start - size, start), clock
        past = history.channels(entries)
        times = clock.times(history.ticks[entries]) if clock else None
        self._timeline, room = Timeline.of(Rows(times), past.shape[1]), next_study(start) - start
        self.crowd = crowd = Crowd(lately := past[:, -_JOINED:])
        self._chorus = Chorus(crowd, lately) if crowd.joints else None
        self.lookouts = {
            channel: Lookout(x, bases, self._timeline, room)
            for channel, (x, bases) in enumerate(zip(past, crowd.bases(past), strict=True))
            if np.isfinite(x - bases).sum() >= FEWEST_POINTS
        }

    def see(self, history: History) -> tuple[dict[int, Sight], np.ndarray]:
        """Of the points that the history has gained: each channel's sight, and the joint lifts."""
        first, self.seen = self.seen, history.seen
        places, sights = np.arange(first, self.seen), dict[int, Sight]()
        channels = history.channels(history.between(first - 1, self.seen))
        channels, bases = channels[:, 1:], self.crowd.bases(channels)[:, 1:]
        if not len(places):
            return sights, channels
        self._timeline = self._timeline.continued(len(places), self._times(history, first - 1))
        rates = channels - bases
        for channel, lookout in self.lookouts.items():
            if len(own := np.flatnonzero(np.isfinite(rates[channel]))):
                values = channels[channel, own], bases[channel, own]
                sights[channel] = lookout.see(places[own], self._timeline[own], *values)
        return sights, self._chorus.lifts(rates) if self._chorus else np.zeros(rates.shape)

    def _times(self, history: History, first: int) -> Callable[[], pd.Index]:
        clock = self._clock
        return lambda: clock and clock.times(history.ticks[history.between(first, history.seen)])
