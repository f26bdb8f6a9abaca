"""The monitor's search of a batch: each new window against the earlier ones, channel by channel.

This is the Python around the kernel of `scan.py`.
"""

from dataclasses import dataclass, field

import numpy as np

from ..._discords.cpu.bounds.rescore import measure_pair
from ..._discords.join import TIE
from ..._parameters import Scoring
from ..history import History
from .bands import SearchCache, new_cache
from .events import Exceedances
from .scan import Report, scan_points
from .sums import Channel


@dataclass
class LeftSearch:
    """The search of new windows among earlier ones. Its caches only save work."""

    scoring: Scoring
    lengths: np.ndarray
    variances: np.ndarray  # of each channel at fit, in the history's units
    _caches: list[SearchCache] = field(default_factory=list)
    _most_lag: int = 0
    _values: np.ndarray | None = None  # of the history that the search looks into
    _channels: list[Channel] = field(default_factory=list)

    def scan(
        self, history: History, size: int, thresholds: np.ndarray, *, is_whole: bool
    ) -> tuple[Exceedances | None, np.ndarray]:
        """Find the exceedances among the last `size` points, and the highest that covers each.

        Unless it `is_whole`, it leaves out those that change no event.
        """
        if (most_lag := min(history.limit, len(history.ticks))) > self._most_lag:
            self._caches = [new_cache(len(self.lengths), most_lag) for _ in self.variances]
            self._most_lag = most_lag
        if history.values is not self._values:
            self._channels = [
                self._channel(history, channel) for channel in range(len(self.variances))
            ]
            self._values = history.values
        first, covering, found = history.used - size, np.zeros(size), None
        for channel, (values, cache) in enumerate(zip(self._channels, self._caches, strict=True)):
            longest, length = np.zeros(size, np.int64), np.zeros(size, np.int64)
            lag = np.zeros(size, np.int64)
            report = Report(longest, np.zeros(size), length, lag, covering, first, is_whole)
            t = first
            while t < history.used:
                t = scan_points(values, cache, thresholds[channel], report, t, history.used)
            if np.count_nonzero(longest):
                ends = history.seen - size + 1 + np.arange(size)
                own = Exceedances(ends, longest, report.score, np.full(size, channel), length, lag)
                found = own if found is None else _higher(found, own)
        if found is not None:
            found = Exceedances(*(part[found.longest > 0] for part in found))
        return found, covering

    def complete(self, events: np.ndarray, history: History) -> None:
        """Give events their times, and scores straight from the data."""
        history.stamp(events)
        for event in events:
            if np.isnan(event["distance"]):
                event["score"], event["distance"] = self._measure(event, history)

    def _measure(self, event: np.void, history: History) -> tuple[float, float]:
        channel, length = event["channel"], int(event["length"])
        starts = event["window"] - history.origin, event["neighbor"] - history.origin
        own, other = (history.channels(slice(start, start + length))[channel] for start in starts)
        deviation = np.ldexp(self.variances[channel] ** 0.5, history.exponents[channel, 0])
        return measure_pair(own, other, self.scoring, deviation)

    def _channel(self, history: History, channel: int) -> Channel:
        is_euclidean, noise = self.scoring.metric == "euclidean", self.scoring.min_std
        noise = noise and min(float(np.ldexp(noise, -history.exponents[channel, 0])), 1e150)
        return Channel(
            history.values[channel],
            history.run[channel],
            self.lengths,
            len(self.lengths),
            history.origin,
            history.limit,
            unit=0.5 / float(self.variances[channel]) if is_euclidean else 0.0,
            noise_variance=noise * noise,
            flats_match=self.scoring.flat == "match",
            flats_missing=self.scoring.flat == "ignore",
        )


def _higher(a: Exceedances, b: Exceedances) -> Exceedances:
    is_higher = b.score > a.score + TIE
    best = Exceedances(*(np.where(is_higher, new, old) for old, new in zip(a, b, strict=True)))
    return best._replace(longest=np.maximum(a.longest, b.longest))
