"""From the user's labels to the examples that `correction.py` is fitted to.

A file and a stream see different features of one fault. So each labelled series is scored twice:
as a whole, and replayed as a stream.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from .._common import covered, runs
from .._input.labels import FAULT, NORMAL, UNKNOWN
from .._input.recording import Recording
from .._streaming.history import NO_TIME
from .correction import FAINTEST, Correction, Examples, saturated, with_evidence
from .stream.model import FITTED_POINTS, StreamModel, next_refit
from .stream.timing import StreamBatch, Timing
from .user_limits import UserLimits

# As shares of the cut: the evidence that a fault should reach, and a normal point stay under.
_FAULT_TARGET, _NORMAL_TARGET = 3.0, 0.5
# Of a fault, the points with at least this share of its highest evidence are examples.
_TOP = 0.8
# The most examples: of one fault, and of the normal and the unlabelled points of one series.
_PER_FAULT, _MOST_NORMAL, _MOST_UNKNOWN = 8, 200, 60
_FIRST_REPLAYED = 32  # the row of a series at which its replay starts

ByChannel = Iterable[tuple[int, Examples]]


def refitted(earlier: dict[int, Correction], examples: ByChannel) -> dict[int, Correction]:
    """Fit each channel's correction again, to its earlier examples and its new `examples`."""
    parts = defaultdict[int, list[Examples | Correction]](list)
    for channel, own in examples:
        parts[channel] += [earlier[channel]] if channel in earlier and not parts[channel] else []
        parts[channel].append(own)
    return earlier | {channel: Correction.fit(own) for channel, own in parts.items()}


def examples_of(
    descriptions: list[np.ndarray],
    evidence: np.ndarray,
    labels: np.ndarray,
    threshold: float,
    min_margin: float,
) -> Iterator[tuple[int, Examples]]:
    """Pick each channel's examples in one series. The arrays go by channel and row."""
    evidence, cut = np.nan_to_num(evidence), max(threshold + min_margin, FAINTEST)
    # A fault belongs to the channels that flag it, or else to the one that comes nearest to that.
    in_faults, faults = evidence * (labels == FAULT), [[np.zeros(0, int)] for _ in evidence]
    for start, end in zip(*runs((labels == FAULT).any(axis=0)), strict=True):
        highest = in_faults[:, start:end].max(axis=1)
        for channel in np.flatnonzero(highest >= min(highest.max(), cut)).tolist():
            own, least = in_faults[channel], max(min(_TOP * highest[channel], cut), FAINTEST)
            top = start + np.flatnonzero(own[start:end] > least)
            faults[channel].append(_by_rank(top, own, _PER_FAULT)[0])

    for channel, (own, known) in enumerate(zip(evidence, labels, strict=True)):
        known = _with_flanks(known, own > _NORMAL_TARGET * cut)
        is_unflagged = (known == UNKNOWN) & (own > FAINTEST) & (own < cut)
        normal = _by_rank(np.flatnonzero((known == NORMAL) & (own > FAINTEST)), own, _MOST_NORMAL)
        unknown = _by_rank(np.flatnonzero(is_unflagged), own, _MOST_UNKNOWN)
        if len(faulty := np.concatenate(faults[channel])) or len(normal[0]):
            places = np.concatenate([faulty, normal[0], unknown[0]])
            counts = np.concatenate([np.ones(len(faulty)), normal[1], unknown[1]])
            label, level = known[places], saturated(own[places], threshold)
            rise = np.maximum(np.log(_FAULT_TARGET * cut / own[places]), 0)
            fall = np.minimum(saturated(_NORMAL_TARGET * cut, threshold) - level, 0)
            targets = np.select([label == FAULT, label == NORMAL], [rise, fall])
            points = with_evidence(descriptions[channel][places], own[places])
            yield channel, Examples(points, label, targets, counts)


def stream_examples(
    recording: Recording, labels: np.ndarray, limits: UserLimits, min_margin: float
) -> Iterator[tuple[int, Examples]]:
    """Replay each labelled series of a recording as a stream, and pick its examples."""
    rows = recording.rows.by_place()
    channels, labels = rows.pick(recording.channels), rows.pick(labels)
    timing, ticks = Timing.of(rows.times)
    ticks = np.full(channels.shape[1], NO_TIME) if ticks is None else ticks
    groups = [np.arange(len(ticks))] if rows.ids is None else rows.of_each_series()
    for name, own in zip(rows.id_keys, groups, strict=True):
        known, known_events = labels[:, own], limits.known_events(name)
        if len(own) <= _FIRST_REPLAYED or (known[:, _FIRST_REPLAYED:] == UNKNOWN).all():
            continue
        batch = StreamBatch.of(channels[:, own], ticks[own], timing, known_events)
        evidence, descriptions, first = np.zeros(known.shape), None, _FIRST_REPLAYED
        while first < len(own):
            stop = next_refit(first)
            if (known[:, first:stop] != UNKNOWN).any():
                past, part = (
                    batch.part(max(first - FITTED_POINTS, 0), first),
                    batch.part(first, stop),
                )
                model = StreamModel(past, timing, known_events)
                scores, joint = model.score(part)
                for channel, found in scores.items():
                    points = model.channels[channel].describe(found, slice(None))
                    if descriptions is None:
                        descriptions = np.zeros((*known.shape, points.shape[1]), points.dtype)
                    descriptions[channel, first:stop] = points
                    evidence[channel, first:stop] = model.evidence(channel, part, found, joint)
            first = stop
        if descriptions is not None:
            yield from examples_of(list(descriptions), evidence, known, model.threshold, min_margin)


def _with_flanks(labels: np.ndarray, is_high: np.ndarray) -> np.ndarray:
    """Label as normal the unlabelled points in each high run that has only normal labels.

    A table lists only the top of a false alarm, but the windows around it are high too.
    """
    start, end = runs(is_high)
    within = np.where(is_high, labels, UNKNOWN)
    is_normal = np.maximum.reduceat(within, start) == NORMAL if len(start) else np.zeros(0, bool)
    return np.where(covered(len(labels), start[is_normal], end[is_normal]), NORMAL, labels)


def _by_rank(places: np.ndarray, evidence: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    """Choose up to `count` places: all of the highest, and ever fewer of the lower ones.

    Also returns how many places each stands for.
    """
    if (spare := len(places) - count) <= 0:
        return places, np.ones(len(places))
    ranks = np.arange(count) + np.geomspace(1, spare + 1, count).round().astype(int) - 1
    return places[np.argsort(-evidence[places], kind="stable")[ranks]], np.diff(ranks, prepend=-1)
