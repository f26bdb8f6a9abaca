"""One call of `update`, from top to bottom: each id's rows go to its own stream, in order.

A batch is put in order by `feed.py`, split by id, and handed to `driver.py`. Ids that have not
reported are then checked for silence. All of it works on a copy, so a failure changes nothing.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._common import warn
from ..._input.recording import Recording, require_one_series
from ..._streaming.history import NO_TIME
from ..channel import FEWEST_POINTS
from ..correction import Correction
from ..user_limits import UserLimits
from .alerts import JudgedRows
from .driver import AlertRules, Outcome, advance_stream
from .events import Raised
from .feed import REMEMBERED_STEPS, Feed, FeedRows, Released
from .fleet_state import FleetState, id_levels
from .model import FittedBaselines, StreamModel
from .silence import FEWEST_MISSED, first_overdue, silence_event
from .timing import StreamBatch

_FOR_PANELS = "To watch a fleet, fit it to a panel with an (id, time) index, even of one id."
_LEFT_OUT = {"late": "later than max_delay allows", "ahead": "far ahead of the rest of the feed"}
_NO_ROWS = slice(0, 0)


class FeedRules(NamedTuple):
    """The arguments and parameters of one update, as the user gave them, and what `fit` learnt."""

    now: Any
    max_delay: Any
    forget_after: Any
    min_margin: float  # from `false_alarm_rate`
    limits: UserLimits
    baselines_of: Callable[[Any, np.ndarray], FittedBaselines | None]  # as in `AlertRules`
    corrections: dict[int, Correction]  # likewise


class FleetUpdate:
    """The update of a fleet by one batch, which leaves the earlier state as it was.

    The `models` of the ids move on, so after a failure they are of no use.
    """

    def __init__(
        self, before: FleetState, models: dict[Any, StreamModel], new: Recording, rules: FeedRules
    ) -> None:
        self.fleet = fleet = before.copy()
        self.judged: list[JudgedRows] = []
        self._models, self._rules, self._outcome = models, rules, Outcome([], [], self.judged)
        # Each new alert, after the keys that put it in the order in which the feed showed it.
        self._raised: list[tuple[tuple[Any, ...], Raised]] = []

        # 1. Give each row an id and a time, and find those that can be judged.
        fleet.timing = timing = fleet.timing.with_clock_of(new.rows.times)
        rows, now = _feed_rows(new, fleet), timing.now(rules.now)
        self._delay = timing.max_delay(rules.max_delay) * timing.identifies_rows
        self._patience = timing.forget_after(rules.forget_after)
        if timing.identifies_rows:
            # Rows without times follow the row before, so they have no gap to wait for.
            delay = self._delay * (new.rows.times is not None or not new.size)
            fleet.feed, released = fleet.feed.put_in_order(rows, fleet.streams, timing, delay, now)
        else:
            fleet.feed, released = fleet.feed.passed_on(rows, timing.step)
        _warn_of_first_loss(before.feed, fleet.feed)

        # 2. Judge each id's rows, and raise the alerts of the ids whose rows stay away.
        self._take(released, before.feed.clock, now)

        # 3. Raise or resolve the alert of a feed that has stopped.
        self._follow_stop(now, has_moved=fleet.feed.clock > before.feed.clock)

        # 4. Number the new alerts, and record what has changed.
        self.n_raised, fleet.unreported = len(self._raised), before.unreported[:0]
        fleet.changes = before.unreported
        if self._raised or self._outcome.closed:
            self._record_changes()

    def _take(self, released: Released, former_clock: int, now: int | None) -> None:
        fleet, rows, general = self.fleet, released.rows, self._rules.limits.known_events()
        batch = StreamBatch.of(rows.channels, rows.ticks, fleet.timing, general)
        if not fleet.id_levels:  # then no other id can show an absence
            fleet.streams[None] = fleet.streams[None].copy()
            self._judge(None, batch, slice(0, len(rows.ticks)), released)
            return
        edges = [0, *np.bincount(rows.series, minlength=len(rows.ids)).cumsum().tolist()]
        extents = zip(rows.ids, pairwise(edges), strict=True)
        parts = {name: slice(first, stop) for name, (first, stop) in extents if first < stop}
        # A row that comes too late for its time still shows that its id is alive.
        heard = np.maximum(rows.ticks, max(former_clock - self._delay, NO_TIME))
        gaps = self._gaps(parts, heard, now)
        for name in gaps | parts:
            first, stop = (part := parts.get(name, _NO_ROWS)).start, part.stop
            if name in fleet.streams:
                fleet.streams[name] = fleet.streams[name].copy()
            for row, missed in (*gaps.get(name, ()), (stop, None)):
                if row > first:
                    self._judge(name, batch, slice(first, row), released)
                    fleet.streams[name].heard_at, first = heard[row - 1], row
                if missed is not None:
                    self._follow_absence(name, missed)

    def _gaps(
        self, parts: dict[Any, slice], heard: np.ndarray, now: int | None
    ) -> dict[Any, list[tuple[int, np.ndarray]]]:
        """Find, by id, where it has missed steps of the feed: the row after, and those steps.

        Only steps count that lie `max_delay` back, since no row is expected for those any more.
        """
        streams, feed = self.fleet.streams, self.fleet.feed
        settled = max(max(feed.clock, now or feed.clock) - self._delay, NO_TIME)
        before, last = np.roll(heard, 1), {name: own.heard_at for name, own in streams.items()}
        for name, part in parts.items():
            before[part.start], last[name] = last.get(name, heard[part.start]), heard[part.stop - 1]
        # A gap comes before each row, and after the last of each id.
        firsts = feed.steps.searchsorted(
            np.append(before, np.fromiter(last.values(), np.int64)), "right"
        )
        stops = feed.steps.searchsorted(np.append(heard, np.full(len(last), settled)))
        found: dict[Any, list[tuple[int, np.ndarray]]] = {}
        ids, with_rows, ends = list(last), list(parts), [part.stop for part in parts.values()]
        for gap in np.flatnonzero(stops - firsts >= FEWEST_MISSED).tolist():
            if gap < len(heard):
                name, row = with_rows[np.searchsorted(ends, gap, "right")], gap
            else:
                row = parts.get(name := ids[gap - len(heard)], _NO_ROWS).stop
            found.setdefault(name, []).append((row, feed.steps[firsts[gap] : stops[gap]]))
        return found

    def _judge(self, name: Any, batch: StreamBatch, rows: slice, released: Released) -> None:
        fleet, limits, outcome = self.fleet, self._rules.limits, self._outcome
        if name not in fleet.streams:
            fleet.streams[name] = fleet.newcomer(name)
        stream, part = fleet.streams[name], batch.part(rows.start, rows.stop)
        if (known_events := limits.known_events(name)) is not limits.known_events():
            part = StreamBatch.of(part.channels, part.ticks, fleet.timing, known_events)
        rules = AlertRules(
            name,
            fleet.timing,
            self._rules.min_margin,
            limits.changes(name),
            known_events,
            self._rules.baselines_of,
            self._rules.corrections,
        )
        origin = stream.history.seen - rows.start
        if model := advance_stream(stream, self._models.get(name), part, rules, outcome):
            self._models[name] = model
        if outcome.raised:
            # A row was released when the clock passed its time or, after a gap, that of its wait.
            due = np.maximum.accumulate((batch.ticks + released.delays)[rows])
            for new in outcome.raised:
                row = new.alert["end"] - 1 - origin
                at, has_waited = due[row - rows.start], released.delays[row] > 0
                kind = 1 if has_waited or at > batch.ticks[row] else 2
                self._add(name, new, (at, kind, batch.ticks[row], released.arrival[row]))
            outcome.raised.clear()

    def _follow_absence(self, name: Any, missed: np.ndarray) -> None:
        """Raise the alert for an id that has `missed` some steps, and forget it if that lasts."""
        stream, timing = self.fleet.streams[name], self.fleet.timing
        history, known_events = stream.history, self._rules.limits.known_events(name)
        if not stream.is_silent:
            reports = history.ticks[history.remembered]
            step = first_overdue(reports, stream.heard_at, missed, timing, known_events)
            if step < len(missed):
                ticks = stream.latest_tick, missed[step]
                new = self._absence(history.seen, ticks, "its rows have stopped")
                stream.events.append(new.event)
                self._add(name, new, (missed[step] + self._delay + 1, 0, str(name)))
        if stream.is_silent or history.seen < FEWEST_POINTS:  # too few to raise an alert
            since = max([stream.heard_at, *(event["end_tick"] for event in stream.silences)])
            if missed[-1] - self._patience > since:
                self._outcome.closed.extend(self.fleet.streams.pop(name).events)
                self._models.pop(name, None)

    def _follow_stop(self, now: int | None, *, has_moved: bool) -> None:
        fleet, feed = self.fleet, self.fleet.feed
        if not has_moved if fleet.stop else now is None:
            return
        later, step = np.zeros(0, np.int64), 0
        if now is not None:
            count = min((now - self._delay - feed.clock) // fleet.timing.step, REMEMBERED_STEPS)
            later = feed.clock + fleet.timing.step * np.arange(1, max(count, 0) + 1)
        if len(later) >= FEWEST_MISSED:
            known_events = self._rules.limits.known_events()
            step = first_overdue(feed.steps, feed.clock, later, fleet.timing, known_events)
        # A feed that moves, but lags as far behind, keeps its one alert.
        is_overdue = len(later) >= FEWEST_MISSED and step < len(later)
        if fleet.stop and not is_overdue:
            self._outcome.closed.append(fleet.stop)
            fleet.stop = None
        elif is_overdue and not fleet.stop:
            ticks = feed.clock, later[step]
            new = self._absence(feed.n_accepted, ticks, "the whole feed has stopped")
            self._add(None, new, (later[step] + self._delay, 3))
            fleet.stop = new.event

    def _absence(self, position: int, ticks: tuple[int, int], reason: str) -> Raised:
        everything = np.ones(len(self.fleet.feed.waiting.channels), bool)
        return silence_event((position, position), ticks, everything, reason)

    def _add(self, name: Any, new: Raised, keys: tuple[Any, ...]) -> None:
        for event in new:
            event |= {"id": name, "first_channel": new.alert["channel"]}
        self._raised.append((keys, new))

    def _record_changes(self) -> None:
        fleet, raised = self.fleet, [new for _, new in sorted(self._raised, key=lambda own: own[0])]
        for rank, (alert, event) in enumerate(raised, fleet.n_alerts + 1):
            alert["rank"] = event["rank"] = rank
        fleet.n_alerts += len(raised)
        closed = fleet.records(self._outcome.closed, False)
        fleet.resolved = fleet.resolved.updated(closed, 0)
        opened = fleet.records((new.alert for new in raised), True)
        fleet.changes = np.concatenate([opened, fleet.changes, closed])


def _feed_rows(new: Recording, fleet: FleetState) -> FeedRows:
    """Read a batch's ids and ticks. A row without a time follows the one before it by a step."""
    timing, rows, channels = fleet.timing, new.rows, new.rows.pick(new.channels)
    size = channels.shape[1]
    if not fleet.id_levels:
        require_one_series(new, _FOR_PANELS)
    if fleet.id_levels and rows.series is not None:
        ids, series = rows.id_keys, rows.series
        if id_levels(ids[0]) != fleet.id_levels:
            raise ValueError(
                f"The ids of X, such as {ids[0]!r}, have {id_levels(ids[0])} level(s), but those "
                f"of the fleet have {fleet.id_levels}. Give X the same index levels as at fit."
            )
    elif size and len(fleet.streams) != 1:
        raise ValueError(
            f"The stream is a fleet of {len(fleet.streams)} ids, and X does not say whose rows "
            'it holds. Give it an (id, time) index, as with X.set_index(["id", "time"]).'
        )
    else:
        ids, series = list(fleet.streams) if size else [], np.zeros(size, np.int64)
    if timing.clock is None:
        counts = rows.counts if fleet.id_levels else None
        return FeedRows(ids, series, np.full(size, NO_TIME) if counts is None else counts, channels)
    ticks = np.full(size, NO_TIME) if rows.times is None else timing.clock.ticks(rows.times).copy()
    for number in set(series[ticks == NO_TIME].tolist()):
        own = series == number
        ticks[own] = timing.filled(ticks[own], fleet.feed.latest_tick(ids[number], fleet.streams))
    return FeedRows(ids, series, ticks, channels)


def _warn_of_first_loss(before: Feed, after: Feed) -> None:
    for kind, cause in _LEFT_OUT.items():
        if after.counts[kind] and not before.counts[kind]:
            warn(
                f"{after.counts[kind]} row(s) of the stream were left out, as they came {cause}. "
                "This is said only once; row_counts_ goes on counting them."
            )
