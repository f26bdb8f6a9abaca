"""Alerts for a channel or an id that usually reports, and has gone quiet."""

from collections.abc import Iterator

import numpy as np

from ..._common import runs
from ..._input.known_events import KnownEvents
from ..._streaming.event_log import Event
from ..._streaming.history import History
from ..detectors.lengths import FEWEST_POINTS
from .events import Raised
from .model import FITTED_POINTS
from .timing import Timing

SILENCE = "silence"  # its ``view``
_MARGIN = 30.0  # that of a plain fault, since a silence has no evidence of its own
REMEMBERED_GAPS = 2**15  # among so many of the latest rows
# A quiet is clearly too long beyond the sum of these multiples of the usual longest and the median
# gap. The usual longest is the third: a weekend recurs, and an outage or two do not.
_TIMES_LONGEST, _TIMES_MEDIAN, _LONGEST_RANK = 2, 3, 3
_SHORTEST_ALLOWED = _TIMES_LONGEST + _TIMES_MEDIAN


def allowed_gap(reports: np.ndarray) -> float:
    """Return the longest gap that is no silence, from the rows or ticks of the earlier reports."""
    gaps = np.diff(reports)
    gaps = np.sort(gaps[gaps > 0])
    if len(gaps) < FEWEST_POINTS - 1:
        return np.inf
    return float(_TIMES_LONGEST * gaps[-_LONGEST_RANK]) + float(
        _TIMES_MEDIAN * gaps[len(gaps) // 2]
    )


def silence_event(start: int, end: int, is_silent: np.ndarray, reason: str) -> Event:
    """Make the event of a silence in the channels that the mask marks."""
    places = {"start": start, "end": end, "peak": start, "channel": is_silent.argmax()}
    unknown = {"observed": np.nan, "expected": np.nan, "neighbor": -1, "distance": np.inf}
    margins = {"margin": _MARGIN, "margins": np.where(is_silent, _MARGIN, -np.inf)}
    return places | unknown | margins | {"view": SILENCE, "reason": reason, "is_muted": False}


def follow_silences(
    silences: list[Event],
    history: History,
    first: int,
    began_at: int,
    timing: Timing,
    known_events: KnownEvents,
) -> tuple[list[Event], list[Event], list[Raised]]:
    """Follow the missing values from the position `first` on; the stream `began_at` another.

    Returns the silences that are over, those that are open, and the new ones. A silence lasts
    until one of its channels has a value. Rows in known events do not count.
    """
    origin, raised = max(first - FITTED_POINTS, 0), list[Raised]()
    entries = history.between(origin, history.seen)
    is_present, ticks = history.run[:, entries] > 0, history.ticks[entries]

    def extend(event: Event, since: int) -> None:
        is_back = is_present[event["margins"] > 0, since - origin :].any(axis=0)
        event["end"] = since + int(np.append(is_back, True).argmax())
        if event["end"] > since:
            event["end_tick"] = ticks[event["end"] - 1 - origin]

    for event in silences:
        extend(event, first)
    found: dict[tuple[int, int], np.ndarray] = {}
    for channel in np.flatnonzero(~is_present[:, first - origin :].all(axis=1)):
        until = max((own["end"] for own in silences if own["margins"][channel] > 0), default=0)
        if until == history.seen:
            continue
        is_counted = np.ones(len(ticks), bool)
        if known_events:
            is_counted = is_present[channel] | ~known_events.covers(timing.times(ticks))
        for start, place in _overdue(is_present[channel], is_counted, first - origin):
            place = max(origin + place, began_at)
            if place >= max(first, until):
                found.setdefault((place, origin + start), np.zeros(len(is_present), bool))[
                    channel
                ] = 1
    for (place, start), is_silent in sorted(found.items(), key=lambda item: item[0]):
        same = [own for own in silences if own["start"] == start and own["end"] > place]
        if same:  # channels that went quiet together, but are allowed different gaps
            same[0]["margins"][is_silent] = _MARGIN
            extend(same[0], place + 1)
            continue
        event = silence_event(start, place + 1, is_silent, "its values have stopped")
        event |= {"start_tick": ticks[start - origin], "end_tick": ticks[place - origin]}
        raised.append(Raised(event | {"margins": event["margins"].copy()}, event))
        silences.append(event)
        extend(event, place + 1)
    over = [event for event in silences if event["end"] < history.seen]
    return over, [event for event in silences if event["end"] == history.seen], raised


def _overdue(
    is_present: np.ndarray, is_counted: np.ndarray, first: int
) -> Iterator[tuple[int, int]]:
    """Yield where each too long gap that reaches `first` starts, and where it became too long."""
    starts, stops = runs(~is_present)
    is_long = (stops > first) & (stops - starts >= _SHORTEST_ALLOWED)
    counts = is_counted.cumsum() if is_long.any() else starts
    for start, stop in zip(starts[is_long].tolist(), stops[is_long].tolist(), strict=True):
        before = slice(max(start - REMEMBERED_GAPS, 0), start)
        allowed = allowed_gap(counts[before][is_present[before]])
        if (place := int(np.searchsorted(counts, counts[start - 1] + allowed))) < stop:
            yield start, place
