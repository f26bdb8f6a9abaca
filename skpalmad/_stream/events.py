"""From windows over their thresholds to events, one alert each."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from .._search import TIE

# Positions count from the start of the stream. The rest describes the event's highest window.
EVENT = np.dtype(
    [
        (name, np.int64)
        for name in (
            "start",
            "end",
            "start_tick",
            "end_tick",
            "earliest",  # the end of the event before, which it may not overlap
            "channel",
            "length",
            "window",
            "neighbor",
        )
    ]
    + [(name, np.float64) for name in ("peak", "score", "distance")]
)


class Excesses(NamedTuple):
    """The points at which a window over its threshold ends, in order."""

    end: np.ndarray  # exclusive
    longest: np.ndarray
    # Of the one with the highest score:
    score: np.ndarray
    channel: np.ndarray
    length: np.ndarray
    lag: np.ndarray


@dataclass(frozen=True)
class Log:
    """The events so far. Like `History`, it has spare entries that a later log may fill."""

    closed: np.ndarray
    count: int  # of the closed ones
    latest: np.ndarray  # the event that may still grow, if any

    @classmethod
    def empty(cls) -> Self:
        return cls(np.zeros(0, EVENT), 0, np.zeros(0, EVENT))

    @property
    def events(self) -> np.ndarray:
        return np.concatenate([self.closed[: self.count], self.latest])

    def trimmed(self) -> Self:
        return replace(self, closed=self.closed[: self.count].copy())

    def updated(self, events: np.ndarray) -> Self:
        """`events` starts with the latest one as it has grown."""
        closed, count = self.closed, self.count + len(events) - 1
        if count > len(closed) or not closed.flags.writeable:
            closed = np.concatenate([closed, np.zeros(count, EVENT)])
        closed[self.count : count] = events[:-1]
        return replace(self, closed=closed, count=count, latest=events[-1:])


def follow(latest: np.ndarray, excesses: Excesses) -> tuple[np.ndarray, np.ndarray]:
    """A window that overlaps the latest event extends it, and any other starts the next.

    Returns the new events as they were raised, and `latest` and those as they have grown. What
    has changed awaits its times and an exact score, and has NaN as its distance until then.
    """
    raised, events = [], [dict(zip(EVENT.names, row, strict=True)) for row in latest.tolist()]  # type: ignore[arg-type]
    for end, longest, score, channel, length, lag in zip(
        *(part.tolist() for part in excesses), strict=True
    ):
        window = {
            "channel": channel,
            "length": length,
            "window": end - length,
            "neighbor": end - length - lag,
            "peak": score,
            "distance": np.nan,
        }
        if events and end - longest < events[-1]["end"]:
            events[-1]["start"] = max(
                min(events[-1]["start"], end - longest), events[-1]["earliest"]
            )
            events[-1]["end"] = end
            if score > events[-1]["peak"] + TIE:
                events[-1] |= window
        else:
            raised.append(window | {"start": end - length, "end": end})
            earliest = events[-1]["end"] if events else 0
            events.append(window | {"start": end - longest, "end": end, "earliest": earliest})
    return _as_array(raised), _as_array(events)


def _as_array(events: list[dict[str, float]]) -> np.ndarray:
    return np.array([tuple(event.get(name, 0) for name in EVENT.names) for event in events], EVENT)  # type: ignore[union-attr]
