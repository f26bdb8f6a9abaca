"""When a channel, an id or a whole feed that usually reports has been quiet for too long.

One rule serves all three. Time is counted only while a report is *due*: outside known events, and
at the times of the day or week at which the past has had reports.
"""

from collections.abc import Iterator

import numpy as np

from ..._common import covered, runs
from ..._input.known_events import KnownEvents
from ..._streaming.event_log import Event
from ..._streaming.history import NO_TIME
from ..channel import FEWEST_POINTS
from .events import SILENCE, Raised
from .feed import REMEMBERED_STEPS
from .model import FITTED_POINTS
from .state import Stream
from .timing import Timing

_MARGIN = 30.0  # that of a plain fault, since a silence has no evidence of its own
# A quiet is clearly too long from the sum of these multiples of the usual longest and the median
# gap on. The usual longest is the third, since an outage or two do not recur.
_TIMES_LONGEST, _TIMES_MEDIAN, _LONGEST_RANK = 2, 3, 3
# It must also be seen at this many times. So a pause of a whole fleet is no id's silence.
FEWEST_MISSED = _TIMES_LONGEST + _TIMES_MEDIAN
# The schedule is read from so many days. In it, a gap of more than so many median ones is time off.
_SCHEDULE_DAYS, _TIME_OFF = 28, 2.5
_MOST_BINS = 7 * 24 * 12  # of a schedule's cycle


def first_overdue(
    reports: np.ndarray, since: int, later: np.ndarray, timing: Timing, known_events: KnownEvents
) -> int:
    """Return the index of the first of the `later` ticks at which a silence is too long.

    The silence began at the tick `since`, and `reports` are the ticks of the reports before it.
    Returns `len(later)` if it is never too long.
    """
    reports = reports[reports != NO_TIME][-REMEMBERED_STEPS:]
    due = _due_time(np.concatenate([reports, [since], later]), len(reports), timing)
    gaps = np.diff(due[: len(reports)])
    if len(gaps := np.sort(gaps[gaps > 0])) < FEWEST_POINTS - 1:
        return len(later)
    allowed = _TIMES_LONGEST * gaps[-_LONGEST_RANK] + _TIMES_MEDIAN * gaps[len(gaps) // 2]
    waits = np.clip(np.diff(due[len(reports) :]), 0, allowed / FEWEST_MISSED)
    if len(later) >= REMEMBERED_STEPS:  # the first wait is no pause, but forgotten steps
        waits[0] = due[len(reports) + 1] - due[len(reports)]
    if known_events:
        waits[known_events.covers(timing.times(later))] = 0
    return int(waits.cumsum().searchsorted(allowed * 0.999))  # less, for the rounding of days


def _due_time(ticks: np.ndarray, n_reports: int, timing: Timing) -> np.ndarray:
    """Map ticks to a time that passes only while a report is due, in any unit.

    The schedule is learnt from the first `n_reports` ticks.
    """
    days, always = timing.days(ticks)[:, 0], (ticks - ticks[0]).astype(float)
    past = days[:n_reports]
    past = past[past > past.max(initial=-np.inf) - _SCHEDULE_DAYS]
    if len(past) < FEWEST_POINTS or (span := past[-1] - past[0]) < 2:
        return always
    usual = float(np.median(gaps := np.diff(past)))
    if not 0 < usual < 1.5 or not len(rests := np.flatnonzero(gaps > _TIME_OFF * usual)):
        return always
    cycle = 7 if span >= 7 else 1
    count = min(max(round(cycle / usual), 1), _MOST_BINS)
    # Each stretch of reports makes its bins due in every cycle.
    bins = (days - past[0] // cycle * cycle) * (count / cycle)
    edges = (past - past[0] // cycle * cycle) * (count / cycle)
    first = np.floor(edges[np.append(0, rests + 1)] + 1e-3).astype(np.int64)
    stop = np.ceil(edges[np.append(rests, -1)] + usual * count / cycle - 1e-3).astype(np.int64)
    is_due = np.zeros(count, bool)
    is_due[np.flatnonzero(covered(stop.max(), first.clip(0), stop.clip(0))) % count] = True
    cycles, phases = np.divmod(bins, count)
    totals = np.append(0, is_due.cumsum())
    return cycles * totals[-1] + np.interp(phases, np.arange(count + 1), totals)


def silence_event(
    positions: tuple[int, int], ticks: tuple[int, int], is_silent: np.ndarray, reason: str
) -> Raised:
    """Raise the alert for a silence, from its start and end, in the channels that a mask marks."""
    event: Event = dict(
        zip(("start", "end", "start_tick", "end_tick"), positions + ticks, strict=True)
    )
    event |= {"observed": np.nan, "expected": np.nan, "neighbor": -1, "distance": np.inf}
    event |= {"margin": _MARGIN, "margins": np.where(is_silent, _MARGIN, -np.inf)}
    event |= {"channel": is_silent.argmax(), "view": SILENCE, "reason": reason, "is_muted": False}
    return Raised.of(event)


def follow_silences(
    stream: Stream, first: int, timing: Timing, known_events: KnownEvents
) -> tuple[list[Event], list[Event], list[Raised]]:
    """Follow a stream's missing values from the position `first` on.

    Returns the silences that are over, those that are open, and the new ones. A silence lasts
    until one of its channels has a value.
    """
    history, silences = stream.history, stream.silences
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
        gaps = _overdue_gaps(is_present[channel], ticks, first - origin, timing, known_events)
        for start, place in gaps:
            if (place := max(origin + place, stream.schedule.began_at)) >= max(first, until):
                is_silent = found.setdefault(
                    (place, origin + start), np.zeros_like(is_present[:, 0])
                )
                is_silent[channel] = True
    for (place, start), is_silent in sorted(found.items(), key=lambda item: item[0]):
        same = [own for own in silences if own["start"] == start and own["end"] > place]
        if same:  # channels that went quiet together, but are allowed different gaps
            same[0]["margins"][is_silent] = _MARGIN
            extend(same[0], place + 1)
            continue
        times = ticks[start - origin], ticks[place - origin]
        raised.append(
            silence_event((start, place + 1), times, is_silent, "its values have stopped")
        )
        silences.append(raised[-1].event)
        extend(raised[-1].event, place + 1)
    over = [event for event in silences if event["end"] < history.seen]
    return over, [event for event in silences if event["end"] == history.seen], raised


def _overdue_gaps(
    is_present: np.ndarray, ticks: np.ndarray, first: int, timing: Timing, known_events: KnownEvents
) -> Iterator[tuple[int, int]]:
    """Yield where each too long gap that reaches `first` starts, and where it became too long."""
    starts, stops = runs(~is_present)
    is_long = (stops > first) & (stops - starts >= FEWEST_MISSED) & (starts > 0)
    if not timing.has_calendar:  # then each row is one step
        ticks, timing, known_events = np.arange(len(ticks)), Timing(), KnownEvents()
    for start, stop in zip(starts[is_long].tolist(), stops[is_long].tolist(), strict=True):
        before = slice(max(start - REMEMBERED_STEPS, 0), start)
        reports, later = ticks[before][is_present[before]], ticks[start:stop]
        if (
            place := start + first_overdue(reports, reports[-1], later, timing, known_events)
        ) < stop:
            yield start, place
