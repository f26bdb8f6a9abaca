"""Running the members over each channel of a series."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from .._expectation import Routine
from .._run import Execution, progress_bar, run_threaded, thread_count
from .._search import Checkpoint
from .channel import Channel, Channels
from .members import Member, measure, norm_of
from .norms import Extremes, Norm
from .windows import EMPTY, Curve

_FEWEST_THREADED = 4096


class Habits(NamedTuple):
    """What a channel of the reference is like."""

    routines: list[Routine]
    norms: dict[Member, Norm]


class Reading(NamedTuple):
    channel: Channel
    norms: dict[Member, Norm]  # of the members that had enough to go by
    curves: dict[Member, Curve]  # a grader's whole curve, and a witness's higher windows

    @property
    def habits(self) -> Habits:
        return Habits(self.channel.routines, self.norms)


def survey(
    channels: Channels, members: list[Member], habits: list[Habits] | None, execution: Execution
) -> Iterator[Reading]:
    """Against the reference and its `habits`; or, without those, against itself."""
    count, threads = channels.count, thread_count(execution.n_jobs)
    threads = threads if channels.size >= _FEWEST_THREADED else 1
    # Threads take a channel each if there are enough, and otherwise share its members.
    outer, inner = (threads, 1) if count >= 4 * threads else (1, threads)
    readings: dict[int, Reading] = {}

    def work(index: int, checkpoint: Checkpoint) -> None:
        routines, norms = (None, None) if habits is None else habits[index]
        channel = channels.prepared(index, routines)
        readings[index] = _read(channel, members, norms, inner, tick, checkpoint)

    with progress_bar(count * len(members), execution.verbose, "member") as tick:
        for first in range(0, count, outer):
            run_threaded(work, group := range(first, min(first + outer, count)), outer)
            yield from map(readings.pop, group)


def _read(
    channel: Channel,
    members: list[Member],
    known: dict[Member, Norm] | None,
    threads: int,
    tick: Callable[[], object],
    checkpoint: Checkpoint,
) -> Reading:
    norms: dict[Member, Norm] = {}
    curves: dict[Member, Curve] = {}

    def work(member: Member, checkpoint: Checkpoint) -> None:
        norm = None if known is None else known.get(member)
        if known is None or norm:
            curve = measure(member, channel, norm, checkpoint)
            if curve and known is None:
                norm = norm_of(member, curve, channel)
            if norm:
                curve = curve or Curve(*EMPTY, member.length)
                norms[member] = norm
                curves[member] = curve.above(norm.low) if isinstance(norm, Extremes) else curve
        tick()

    run_threaded(work, members, threads, checkpoint)
    # Threads finish in any order, and rounding depends on the order of a sum.
    return Reading(channel, dict(sorted(norms.items())), curves)
