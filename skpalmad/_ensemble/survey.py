"""Running the members over a series, and adding up what they say."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from .._plan import resolution
from .._results import Tails
from .._run import Execution, progress_bar, run_threaded, thread_count
from .._search import Checkpoint
from .calibration import LEAST_SCORE, WEIGHTS, calibrate
from .members import GRADERS, Channel, Member, measure
from .scaling import Pair, dithered, own_residuals, relation_residuals, standardised
from .sightings import SIGHTING, evidence_by_point, sightings_of
from .windows import Curve, highest_apart, spread_over_points

# Where a grader's scores hardly vary, this share of their mean stands in for their deviation.
_LEAST_VARIATION = 0.15
# Beyond this many deviations a grade grows only as a logarithm, so that no one length rules.
_KNEE = 3.0
EVIDENCE_WEIGHT = 0.5
_LISTED_PER_GRADER = 8
_FEWEST_THREADED = 4096


@dataclass(frozen=True)
class Scales:
    """What is ordinary, by channel and member; NaN where a member has nothing to go by.

    For a grader the mean and deviation of its grades, and for a witness its tail's base and spread.
    """

    centre: np.ndarray
    spread: np.ndarray


class Survey(NamedTuple):
    grades: np.ndarray  # of each point, in deviations; NaN where it is missing
    evidence: np.ndarray  # of each point: the witnesses' excesses, added up in its worst channel
    sightings: np.ndarray
    scales: Scales
    values: Pair  # the standardised channels


def positive(sums: np.ndarray) -> np.ndarray:
    """Scores: 1 for a sum of 0, close to the sum where that is large, and 0 if it is missing."""
    return np.nan_to_num(np.exp(np.arcsinh(sums / 2)))


def survey(
    channels: np.ndarray,
    reference: np.ndarray | None,
    members: list[Member],
    scales: Scales | None,
    steadies: bool,
    execution: Execution,
) -> Survey:
    """Against `reference`, on its `scales`; or against itself, on its own."""
    count, size = channels.shape
    scales = scales or Scales(*np.full((2, count, len(members)), np.nan))
    everything = _standardised(channels, reference, steadies)
    threads = thread_count(execution.n_jobs) if size >= _FEWEST_THREADED else 1
    grades, evidence, sightings = np.full(size, np.nan), np.zeros(size), [np.zeros(0, SIGHTING)]
    joint = sum(member.view == "joint" for member in members)
    with progress_bar(count * (len(members) - joint) + joint, execution.verbose, "member") as tick:
        for index, channel in _channels(everything):
            is_joint = channel.residuals is None
            chosen = {k: m for k, m in enumerate(members) if (m.view == "joint") == is_joint}
            curves = _measure_all(chosen, channel, index, scales, threads, tick)
            own, seen = np.zeros(size), list[np.ndarray]()
            for view in GRADERS[2:] if is_joint else GRADERS[:2]:
                graders = {k: curve for k, curve in curves.items() if members[k].view == view}
                own += _grade(graders, size, scales, index, channel.values.is_self, seen)
            for k, curve in curves.items():
                if members[k].view not in GRADERS:
                    tail = Tails(scales.centre[index, k], scales.spread[index, k], np.ones(()), 1.0)
                    excess = tail.excess(curve.scores)
                    seen.append(
                        sightings_of(
                            curve, index, k, excess, excess / WEIGHTS.get(members[k].view, 1.0)
                        )
                    )
            if is_joint:
                grades += own
            else:
                grades = np.fmax(grades, np.where(np.isnan(channel.values.x), np.nan, own))
                sightings += seen
                np.maximum(evidence, evidence_by_point(seen, size), out=evidence)
    return Survey(grades, evidence, np.concatenate(sightings), scales, everything)


def _standardised(channels: np.ndarray, reference: np.ndarray | None, steadies: bool) -> Pair:
    pairs = [
        standardised(Pair(x, x if reference is None else reference[index]), steadies)
        for index, x in enumerate(channels)
    ]
    known = np.array([pair.reference for pair in pairs])
    return Pair(known if reference is None else np.array([pair.x for pair in pairs]), known)


def _channels(everything: Pair) -> Iterator[tuple[int, Channel]]:
    """Each channel and then, if there are several, all of them together."""
    # One that is mostly missing would blind the views that need all channels at once.
    is_usable = np.minimum(*(np.isfinite(part).mean(axis=1) for part in everything)) > 0.5
    usable = everything.map(lambda channels: channels[is_usable]) if is_usable.sum() > 1 else None
    relations = iter(() if usable is None else relation_residuals(usable).x)
    for index in range(len(everything.x)):
        values = everything.map(itemgetter(index))
        relation = next(relations, None) if is_usable[index] else None
        blurred = dithered(values)
        yield index, Channel(values, blurred, own_residuals(blurred), relation)
    if usable is not None:
        yield 0, Channel(usable, usable)


def _measure_all(
    members: dict[int, Member],
    channel: Channel,
    index: int,
    scales: Scales,
    threads: int,
    tick: Callable[[], object],
) -> dict[int, Curve]:
    """A grader's whole curve, and the windows of a witness that lie above its base."""
    curves: dict[int, Curve] = {}
    is_self = channel.values.is_self
    step = resolution(channel.values.x) if is_self and channel.residuals is not None else 0.0

    def work(k: int, checkpoint: Checkpoint) -> None:
        member, base = members[k], scales.centre[index, k]
        is_idle = member.view == "relation" and channel.relation is None
        curve = None
        if not is_idle and (is_self or np.isfinite(base)):
            curve = measure(member, channel, None if is_self else np.exp(base), checkpoint)
        if curve is not None and member.view not in GRADERS:
            if is_self:
                base, scales.spread[index, k] = calibrate(member, curve, channel, step)
                scales.centre[index, k] = base
            curve = highest_apart(curve, len(curve.starts), np.exp(base) * (1 + 1e-6))
        if curve is not None and len(curve.starts):
            curves[k] = curve
        tick()

    run_threaded(work, list(members), threads)
    return dict(sorted(curves.items()))


def _grade(
    curves: dict[int, Curve],
    size: int,
    scales: Scales,
    index: int,
    is_self: bool,
    seen: list[np.ndarray],
) -> np.ndarray:
    """Halfway between the highest and the mean over the lengths. The best windows join `seen`."""
    highest, total, count = np.full(size, np.nan), np.zeros(size), np.zeros(size, np.int8)
    for k, curve in curves.items():
        grades = spread_over_points(curve.starts, curve.scores**0.25, curve.length, size)
        is_covered = np.isfinite(grades)
        if is_self:
            mean = scales.centre[index, k] = grades.mean(where=is_covered)
            scales.spread[index, k] = (
                np.hypot(grades.std(where=is_covered), _LEAST_VARIATION * mean) + 1e-3
            )
        centre, spread = scales.centre[index, k], scales.spread[index, k]
        grades = _KNEE * np.arcsinh((grades - centre) / (spread * _KNEE))
        np.fmax(highest, grades, out=highest)
        np.add(total, grades, out=total, where=is_covered)
        count += is_covered
        best = highest_apart(curve, _LISTED_PER_GRADER, centre**4 + LEAST_SCORE)
        seen.append(sightings_of(best, index, k, 0.0, (best.scores**0.25 - centre) / spread))
    return (np.nan_to_num(highest) + total / np.maximum(count, 1)) / 2
