"""From rows as they arrive to rows in the order of their times.

The feed's *clock* is the latest time that it has plausibly reached. A row that follows its id's
last one without a gap is released at once. After a gap it waits until the gap is filled, or until
the clock is `max_delay` past it. So a complete feed never waits, and any order of arrival within
that delay releases the same rows. A row far ahead of the clock waits for others to confirm it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ..._streaming.history import NO_TIME
from .state import Stream
from .timing import Timing

# There is room for another row after this many of the shortest steps.
_GAP = 1.5
# A time is a jump if it is this many steps further ahead of the clock than `max_delay`.
_JUMP = 5
# So many rows beyond a jump confirm it, if no row from before it has come since. It takes the
# second number in a fleet, where one host may have a wrong clock, and for a jump of a long absence.
_FEW_ROWS, _MANY_ROWS = 3, 30
# In a batch whose times fall more often than this, the order of arrival says nothing.
_MOST_FALLING = 0.25
REMEMBERED_STEPS = 30_000


@dataclass(frozen=True, eq=False)
class FeedRows:
    """Rows of any ids."""

    ids: list[Any]
    series: np.ndarray  # for each row, the place of its id among those
    ticks: np.ndarray
    channels: np.ndarray  # shape (n_channels, n_rows)

    def at(self, rows: np.ndarray) -> Self:
        """Pick some rows. The ids stay, unless there is no row."""
        ids = self.ids if len(rows) else []
        return type(self)(ids, self.series[rows], self.ticks[rows], self.channels[:, rows])

    def after(self, earlier: "FeedRows") -> Self:
        """Return these rows behind some earlier ones, with just the ids that have a row."""
        if not len(earlier.ticks):
            return self
        places = {name: place for place, name in enumerate(self.ids)}
        series = [places.setdefault(earlier.ids[k], len(places)) for k in earlier.series.tolist()]
        return type(self)(
            list(places),
            np.append(series, self.series),
            np.append(earlier.ticks, self.ticks),
            np.hstack([earlier.channels, self.channels]),
        )


class Released(NamedTuple):
    """The rows that may now be judged, by id and then by time."""

    rows: FeedRows
    arrival: np.ndarray  # each one's place in the order of arrival
    delays: np.ndarray  # in ticks: `max_delay` for a row that follows a gap, and otherwise 0


@dataclass(frozen=True, eq=False)
class Feed:
    """What is stored of a feed as a whole."""

    clock: int  # a tick, or NO_TIME
    steps: np.ndarray  # the earliest tick in each of the latest steps of time that have a row
    waiting: FeedRows  # in the order of arrival
    counts: dict[str, int]  # of the rows that were taken, and of those that were left out

    @classmethod
    def start(cls, ticks: list[np.ndarray], n_channels: int, step: int) -> Self:
        """Begin with each id's past. Of three ids or more, one may have a wrong clock."""
        latest = sorted(int(own.max(initial=NO_TIME)) for own in ticks)
        is_wrong = len(latest) > 2 and latest[-1] - latest[-2] > _JUMP * max(step, 1)
        clock, every, none = latest[-1 - is_wrong], np.concatenate(ticks), np.zeros(0, np.int64)
        steps = _with_steps(none, every[every <= clock], step)[-REMEMBERED_STEPS:]
        counts = {"taken": len(every), "repeated": 0, "late": 0, "ahead": 0}
        return cls(clock, steps, FeedRows([], none, none, np.zeros((n_channels, 0))), counts)

    @property
    def n_accepted(self) -> int:
        """The rows that were taken, or that wait only for a gap to be filled."""
        return self.counts["taken"] + int(np.count_nonzero(self.waiting.ticks <= self.clock))

    def latest_tick(self, name: Any, streams: Mapping[Any, Stream]) -> int:
        """Return the time of an id's latest accepted row, or the clock if it has none."""
        latest, waiting = streams[name].latest_tick if name in streams else self.clock, self.waiting
        if name not in waiting.ids:
            return latest
        is_own = (waiting.series == waiting.ids.index(name)) & (waiting.ticks <= self.clock)
        return int(waiting.ticks.max(where=is_own, initial=latest))

    def passed_on(self, rows: FeedRows, step: int) -> tuple[Self, Released]:
        """Release rows in the order of their arrival, as their times do not identify them."""
        arrival, clock = rows.series.argsort(kind="stable"), int(rows.ticks.max(initial=self.clock))
        by_id = rows.at(arrival) if len(rows.ids) > 1 else rows
        released = Released(by_id, arrival, np.zeros(len(arrival), np.int64))
        steps = _with_steps(self.steps, rows.ticks, step) if clock > self.clock else self.steps
        counts = self.counts | {"taken": self.counts["taken"] + len(arrival)}
        return type(self)(clock, steps, self.waiting, counts), released

    def put_in_order(
        self,
        new: FeedRows,
        streams: Mapping[Any, Stream],
        timing: Timing,
        max_delay: int,
        now: int | None,
    ) -> tuple[Self, Released]:
        """Take in new rows, and release those that no row within `max_delay` can still precede."""
        if len(new.ticks) == 1 and now is None and self._is_next(new, streams, timing):
            return self.passed_on(new, timing.step)  # the same, in a fraction of the time

        # 1. Leave out the rows that have come before, and those that their id has moved past.
        rows, n_earlier = new.after(self.waiting), len(self.waiting.ticks)
        latest = np.array([streams[n].latest_tick if n in streams else NO_TIME for n in rows.ids])
        order = np.lexsort((rows.ticks, rows.series))
        series, ticks = rows.series[order], rows.ticks[order]
        is_old = ticks <= latest[series]
        n_late = _count_unseen(rows.at(order[is_old]), streams)
        is_old[1:] |= (series[1:] == series[:-1]) & (ticks[1:] == ticks[:-1])
        order, series, ticks = order[~is_old], series[~is_old], ticks[~is_old]

        # 2. Move the clock. A row stays ahead only until the feed has gone on without it.
        reach = max_delay + _JUMP * timing.step
        if now is None:
            clock = self._confirmed_clock(rows.at(np.sort(order)), streams, timing, reach)
        else:
            clock = int(ticks.max(where=ticks <= max(now, self.clock) + reach, initial=self.clock))
        is_ahead = ticks > clock
        is_wrong = is_ahead & (order < n_earlier) & (clock > self.clock)

        # 3. A row that must wait holds back the later ones of its id.
        is_first = np.append(True, series[1:] != series[:-1])[: len(series)]
        before = np.where(is_first, latest[series], np.append(0, ticks[:-1]))
        delays = max_delay * (ticks - int(_GAP * timing.shortest_step) > before)
        is_held = is_ahead | (ticks + delays > max(clock, now or clock))
        places = np.arange(len(ticks))
        last_held, first_of_id = (
            np.maximum.accumulate(np.where(own, places, -1)) for own in (is_held, is_first)
        )
        is_free = last_held < first_of_id

        found = {"taken": is_free.sum(), "repeated": is_old.sum() - n_late, "late": n_late}
        found["ahead"] = is_wrong.sum()
        feed = type(self)(
            clock,
            _with_steps(self.steps, ticks[~is_ahead], timing.step),
            rows.at(np.sort(order[~is_free & ~is_wrong])),
            {name: count + int(found[name]) for name, count in self.counts.items()},
        )
        return feed, Released(rows.at(order[is_free]), order[is_free], delays[is_free])

    def _is_next(self, row: FeedRows, streams: Mapping[Any, Stream], timing: Timing) -> bool:
        """Tell whether one row follows its id's last without a gap, and nothing waits."""
        stream = streams.get(row.ids[row.series[0]])
        if stream is None or len(self.waiting.ticks):
            return False
        return bool(0 < row.ticks[0] - stream.latest_tick <= _GAP * timing.shortest_step)

    def _confirmed_clock(
        self, rows: FeedRows, streams: Mapping[Any, Stream], timing: Timing, reach: int
    ) -> int:
        """Return the latest time before any jump that the rows, as they arrived, do not confirm."""
        if (latest := int(rows.ticks.max(initial=self.clock))) - self.clock <= reach:
            return latest
        times = np.unique(np.append(rows.ticks[rows.ticks > self.clock], self.clock))
        n_reporting = sum(not own.is_silent for own in streams.values())
        has_order = np.count_nonzero(np.diff(rows.ticks) < 0) <= _MOST_FALLING * len(rows.ticks) + 1
        for jump in np.flatnonzero(times[1:] - reach > times[:-1])[::-1].tolist():
            is_beyond = rows.ticks > times[jump]
            if len(np.unique(rows.series[is_beyond])) >= max(n_reporting / 2, 2):
                break
            if (
                len(streams) > 1
            ):  # a batch may be sorted by id, so any new time before it speaks against
                count, needed = int(is_beyond.sum()) * (jump == 0), _MANY_ROWS
            else:
                count = int(
                    np.append(is_beyond[::-1], False).argmin() if has_order else is_beyond.sum()
                )
                is_long = times[jump + 1] - timing.long_absence > times[jump]
                needed = _MANY_ROWS if is_long else _FEW_ROWS
            if count >= needed:
                break
            latest = int(times[jump])
        return latest


def _count_unseen(rows: FeedRows, streams: Mapping[Any, Stream]) -> int:
    """Count the rows whose time is not in their id's history. They are sorted by id."""
    if not len(rows.ticks):
        return 0
    numbers, firsts = np.unique(rows.series, return_index=True)
    count = 0
    for number, ticks in zip(numbers.tolist(), np.split(rows.ticks, firsts[1:]), strict=True):
        history = streams[rows.ids[number]].history
        known = history.ticks[history.remembered]
        count += int((known.take(known.searchsorted(ticks), mode="clip") != ticks).sum())
    return count


def _with_steps(steps: np.ndarray, ticks: np.ndarray, step: int) -> np.ndarray:
    """Add the ticks of some rows to the latest `Feed.steps`."""
    if not len(ticks := ticks[ticks != NO_TIME]):
        return steps
    steps, step = steps[-REMEMBERED_STEPS:], max(step, 1)
    if len(ticks) == 1 and len(steps) and ticks[0] // step > steps[-1] // step:
        return np.concatenate((steps, ticks))
    kept = steps.searchsorted(ticks.min() // step * step)
    recent = np.sort(np.append(steps[kept:], ticks))
    is_first = np.append(True, recent[1:] // step != recent[:-1] // step)
    return np.append(steps[:kept], recent[is_first])
