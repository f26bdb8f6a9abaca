"""Grouping a stream's points of high margin into events, which raise one alert each.

A fault keeps the evidence high for as long as any window holds it. Without grouping, each of those
points would page someone.
"""

from typing import NamedTuple

import numpy as np

from ..._streaming.event_log import Event
from ..detectors import CONTEXT

SILENCE = "silence"  # the ``view`` of an event that has no points
# Points outside the band that follow an event this closely are part of it, whatever their margin.
# Channels that leave the band this close together share an event.
_JOINED = 3
# An event is over after a calm as long as itself, within these bounds.
_SHORTEST_CALM, _LONGEST_CALM = 16, 256
# From this share of the band's half-width on, about three deviations, a point is not calm.
RESTLESS = 0.7
# A point is a graver event if its residual is this many times the largest of the open one, plus
# so much over that event's age, since a fault may take a few points to reach its size.
_GRAVER, _ONSET = 2.0, 24


class Raised(NamedTuple):
    """A new event, as it was when it raised its alert and as it goes on."""

    alert: Event
    event: Event

    @classmethod
    def of(cls, event: Event) -> "Raised":
        return cls(event | {"margins": event["margins"].copy()}, event)


class Points(NamedTuple):
    """What `EventGrouper` reads of some places. Arrays by channel are (n_channels, n_places)."""

    places: np.ndarray
    margins: np.ndarray
    residuals: np.ndarray  # above 1 where a point is plainly off, by what has lately been usual
    sizes: np.ndarray  # of the residuals alone: above 1 outside the band
    is_wanted: np.ndarray  # by the user's limits on a change


class EventGrouper:
    """Grouper of points into events, of which several may be open on different channels.

    A point above `min_margin` starts an event, or keeps one going. Once an event has left the band,
    its extent is the points outside. One that the user does not want is muted: it raises no alert,
    but keeps the windows that still hold it from raising one.
    """

    def __init__(self, open_events: list[Event], min_margin: float) -> None:
        self.open, self.closed, self.raised = open_events, list[Event](), list[Raised]()
        self._min_margin = min_margin

    def take(self, points: Points) -> None:
        """Move on over some points, and change or add events."""
        is_high = points.margins > self._min_margin
        for at in np.flatnonzero((is_high | (points.residuals > RESTLESS)).any(axis=0)):
            place, margins = int(points.places[at]), points.margins[:, at]
            residuals, is_wanted = points.residuals[:, at], points.is_wanted[:, at]
            self.close_before(place)
            high = np.flatnonzero(is_high[:, at])
            for channel in high[np.argsort(-margins[high], kind="stable")]:
                self._close_lesser(channel, place, points.sizes[channel, at])
                event = self._event_for(channel, place, residuals[channel] > 1, is_wanted[channel])
                if event is None:
                    event = _new_event(place, len(margins), is_muted=not is_wanted[channel])
                    event["is_outside"] = residuals[channel] > 1
                    self.open.append(event)
                event["margins"][channel] = max(event["margins"][channel], margins[channel])
            is_taken = [self._channels_of(event) for event in self.open]
            for event, is_own in zip(self.open, is_taken, strict=True):
                if is_active := is_high[is_own, at].any():
                    is_counted = is_own | ~np.any(is_taken, axis=0)
                    np.maximum(event["margins"], margins, out=event["margins"], where=is_counted)
                _extend(event, place, residuals[is_own].max(initial=0), is_active=is_active)
                event["largest"] = points.sizes[is_own, at].max(initial=event["largest"])
                _raise_peak(event, place, np.where(is_own & is_wanted, margins, -np.inf))
                if event["start"] == place and not event["is_muted"]:
                    self.raised.append(Raised.of(event))

    def close_before(self, place: int) -> None:
        """Close the events that are over by this place."""
        for event in [own for own in self.open if own["is_outside"] and not own["is_muted"]]:
            if _has_calmed(event, "last_restless", place):
                # Its alert is resolved, but the windows that still hold it must not raise another.
                self.open[self._place_of(event)] = Raised.of(event).alert | {"is_muted": True}
                self.closed.append(event)
        for event in [own for own in self.open if _has_calmed(own, "last_active", place)]:
            self._close(event)

    def _close_lesser(self, channel: int, place: int, size: float) -> None:
        """Close a channel's open events that are much smaller than a new point of this `size`."""
        for event in [own for own in self.open if self._channels_of(own)[channel]]:
            if size > event["largest"] * (_GRAVER + _ONSET / max(place - event["start"], 1)):
                self._close(event)

    def _close(self, event: Event) -> None:
        del self.open[self._place_of(event)]
        self.closed += [] if event["is_muted"] else [event]

    def _place_of(self, event: Event) -> int:
        return next(at for at, other in enumerate(self.open) if other is event)

    def _channels_of(self, event: Event) -> np.ndarray:
        return event["margins"] > self._min_margin

    def _event_for(
        self, channel: int, place: int, is_outside: bool, is_wanted: bool
    ) -> Event | None:
        """Find the open event that a high point belongs to."""

        def may_hold(event: Event) -> bool:
            # After a plain fault, a point within the band is only high by the windows behind it.
            is_news = is_outside or not event["is_outside"]
            return not (event["is_muted"] and is_wanted and is_news)

        for event in [own for own in self.open if self._channels_of(own)[channel]]:
            if is_outside and event["is_outside"] and _has_calmed(event, "last_restless", place):
                self._close(event)  # a new burst, though the windows still hold the last
            elif may_hold(event):
                return event
            else:
                event["margins"][channel] = -np.inf
        # Within the band, a fault may take a whole window to show on each of its channels.
        earliest = place - (_JOINED if is_outside else CONTEXT)
        for event in reversed(self.open):
            is_fresh = event["start"] >= earliest and event["last_active"] >= place - _JOINED
            if is_fresh and may_hold(event) and (is_wanted or event["is_muted"] or not is_outside):
                return event
        return None


def _new_event(place: int, channels: int, *, is_muted: bool) -> Event:
    """Begin an event: the fields of an alert's record, and a few that only the grouping needs.

    `largest` is the largest of its points' `sizes`, and `peak` the place of its highest margin.
    """
    places = dict.fromkeys(("start", "end", "last_active", "last_restless", "peak"), place)
    marks = {"view": "", "largest": 1.0, "is_outside": False, "is_muted": is_muted}
    return places | marks | {"margin": -np.inf, "margins": np.full(channels, -np.inf)}


def _extend(event: Event, place: int, residual: float, *, is_active: bool) -> None:
    """Update an event with one point, whose largest `residual` is above 1 if outside the band.

    The point `is_active` if any of the event's channels has a high margin there.
    """
    if is_active:
        event["last_active"] = place
    if residual > RESTLESS:
        event["last_restless"] = place
    if residual > 1 and (is_active or place < event["end"] + _JOINED):
        event |= {"end": place + 1, "last_active": place, "is_outside": True}
    elif is_active and not event["is_outside"]:
        event["end"] = place + 1


def _raise_peak(event: Event, place: int, margins: np.ndarray) -> None:
    if event["end"] > place and margins.max() > event["margin"]:
        event |= {"margin": margins.max(), "peak": place, "channel": margins.argmax()}


def _has_calmed(event: Event, since: str, place: int) -> bool:
    # While the windows hold an event, they must not raise it again. A new burst need not wait.
    shortest = CONTEXT if since == "last_active" else _SHORTEST_CALM
    calm = min(max(event[since] - event["start"], shortest), _LONGEST_CALM)
    return place - event[since] > calm
