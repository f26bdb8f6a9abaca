"""From the margin of each point to events, one alert each."""

import numpy as np

from ..._streaming.event_log import Event

# Points outside the band that follow an event this closely are part of it, whatever their margin.
_JOINED = 3
# An event is over after a calm as long as itself, within these bounds.
_SHORTEST_CALM, _LONGEST_CALM = 16, 256


def event_dtype(channels: int) -> np.dtype:
    """Return the record of an event. Positions count from the start of the stream.

    From `peak` on, the fields describe its highest point.
    """
    places = "start", "end", "start_tick", "end_tick", "neighbor", "last_active", "peak", "channel"
    return np.dtype(
        [(name, np.int64) for name in places]
        + [(name, np.float64) for name in ("distance", "margin", "observed", "expected")]
        + [("view", "U10"), ("reason", "U80"), ("is_outside", bool)]
        + [("margins", np.float64, (channels,))]  # the highest of each channel
    )


def group_into_events(
    latest: list[Event],
    places: np.ndarray,
    margins: np.ndarray,
    is_outside: np.ndarray,
    min_margin: float,
) -> tuple[list[Event], list[Event]]:
    """Group points into events; return the new as raised, and `latest` and those as grown.

    `margins` and `is_outside` have a row for each channel. A point above `min_margin` starts an
    event, or keeps one going. Once an event has left the band, its extent is the points outside.
    """
    raised, events, is_high = [], [dict(event) for event in latest], margins > min_margin
    for at in np.flatnonzero((is_high | is_outside).any(axis=0)):
        place, own, outside = int(places[at]), margins[:, at], is_outside[:, at]
        is_raised, is_new = is_high[:, at].any(), not events or _is_over(events[-1], place)
        if is_new:
            if not is_raised:
                continue
            events.append(
                {"start": place, "margin": min_margin, "is_outside": False, "margins": own}
            )
        event = events[-1]
        if is_raised:
            event |= {"last_active": place, "margins": np.maximum(event["margins"], own)}
        if outside[event["margins"] > min_margin].any() and (
            is_raised or place < event["end"] + _JOINED
        ):
            event |= {"end": place + 1, "last_active": place, "is_outside": True}
        elif is_raised and not event["is_outside"]:
            event["end"] = place + 1
        if event["end"] > place and own.max() > event["margin"]:
            event |= {"margin": own.max(), "peak": place, "channel": own.argmax()}
        if is_new:
            raised.append(dict(event))
    return raised, events


def _is_over(event: Event, place: int) -> bool:
    calm = min(max(event["last_active"] - event["start"], _SHORTEST_CALM), _LONGEST_CALM)
    return place - event["last_active"] > calm
