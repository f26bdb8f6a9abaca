"""From the height of each point to events, one alert each."""

import numpy as np

from .._stream import Event

# Points outside the band that follow an event this closely are part of it, whatever their height.
_JOINED = 3
# An event is over after a calm as long as itself, within these bounds.
_SHORTEST_CALM, _LONGEST_CALM = 16, 256


def event_type(channels: int) -> np.dtype:
    """Positions count from the start of the stream. From `peak` on, it is of the highest point."""
    places = "start", "end", "start_tick", "end_tick", "neighbor", "unrest", "peak", "channel"
    return np.dtype(
        [(name, np.int64) for name in places]
        + [(name, np.float64) for name in ("distance", "height", "observed", "expected")]
        + [("view", "U10"), ("reason", "U80"), ("is_outside", bool)]
        + [("heights", np.float64, (channels,))]  # the highest of each channel
    )


def follow(
    latest: list[Event], places: np.ndarray, heights: np.ndarray, is_outside: np.ndarray, low: float
) -> tuple[list[Event], list[Event]]:
    """Returns the new events as they were raised, and `latest` and those as they have grown.

    `heights` and `is_outside` have a row for each channel. A point above `low` starts an event, or
    keeps one going. Once an event has left the band, its extent is the points outside.
    """
    raised, events, is_high = [], [dict(event) for event in latest], heights > low
    for at in np.flatnonzero((is_high | is_outside).any(axis=0)):
        place, own, outside = int(places[at]), heights[:, at], is_outside[:, at]
        is_raised, is_new = is_high[:, at].any(), not events or _is_over(events[-1], place)
        if is_new:
            if not is_raised:
                continue
            events.append({"start": place, "height": low, "is_outside": False, "heights": own})
        event = events[-1]
        if is_raised:
            event |= {"unrest": place, "heights": np.maximum(event["heights"], own)}
        if outside[event["heights"] > low].any() and (is_raised or place < event["end"] + _JOINED):
            event |= {"end": place + 1, "unrest": place, "is_outside": True}
        elif is_raised and not event["is_outside"]:
            event["end"] = place + 1
        if event["end"] > place and own.max() > event["height"]:
            event |= {"height": own.max(), "peak": place, "channel": own.argmax()}
        if is_new:
            raised.append(dict(event))
    return raised, events


def _is_over(event: Event, place: int) -> bool:
    calm = min(max(event["unrest"] - event["start"], _SHORTEST_CALM), _LONGEST_CALM)
    return place - event["unrest"] > calm
