"""From windows over their thresholds to events, one alert each."""

from typing import NamedTuple

import numpy as np

from ..._discords.join import TIE
from ..event_log import EventLog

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


class Exceedances(NamedTuple):
    """The points at which a window over its threshold ends, in order."""

    end: np.ndarray  # exclusive
    longest: np.ndarray
    # Of the one with the highest score:
    score: np.ndarray
    channel: np.ndarray
    length: np.ndarray
    lag: np.ndarray


def group_into_events(log: EventLog, exceedances: Exceedances) -> tuple[np.ndarray, np.ndarray]:
    """Group windows into events: one that overlaps the latest extends it, others start one.

    Returns the new events as they were raised, and the latest and those as they have grown. What
    has changed awaits its times and an exact score, and has NaN as its distance until then.
    """
    raised, events = [], log.open
    for end, longest, score, channel, length, lag in zip(
        *(part.tolist() for part in exceedances), strict=True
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
    return log.as_array(raised), log.as_array(events)
