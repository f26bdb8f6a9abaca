"""The ensemble's algorithm for the stream of one id, from top to bottom.

Rows are scored by the current model until that expires, and a new one is then fitted to the
history. The scores are grouped into events, and an event that the user wants raises an alert.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._input.known_events import KnownEvents
from ..._streaming.event_log import Event
from ..._streaming.history import History
from ..combiner import to_margins
from ..correction import Correction
from ..features import OFF
from ..neighbors import nearest_normal
from ..user_limits import ChangeLimits
from .alerts import JudgedRows
from .channel_model import StreamScores
from .events import SILENCE, EventGrouper, Points, Raised
from .kernel import FIRST_FEATURE
from .model import FITTED_POINTS, FittedBaselines, StreamModel
from .silence import follow_silences
from .state import Stream
from .timing import StreamBatch, Timing

# An alert's neighbour is sought among this many points before it, unless it lasts longer itself.
_NEIGHBORHOOD = 4096
_CONTEXT = 8


class AlertRules(NamedTuple):
    """The parameters that one id's rows are judged by, as they are at this update."""

    id: Any
    timing: Timing
    min_margin: float  # from `false_alarm_rate`
    limits: ChangeLimits | None
    known_events: KnownEvents
    # What `fit` has learnt of an id, if that was from these values.
    baselines_of: Callable[[Any, np.ndarray], FittedBaselines | None]
    corrections: dict[int, Correction]  # by channel, from `learn`


class Outcome(NamedTuple):
    """The alerts and judged rows of one update, which each stream appends to."""

    raised: list[Raised]
    closed: list[Event]
    judged: list[JudgedRows]


def advance_stream(
    stream: Stream, model: StreamModel | None, batch: StreamBatch, rules: AlertRules, out: Outcome
) -> StreamModel | None:
    """Give a stream its next rows, and return the model that is current after them.

    `model` is the one that was current before, or None. The model and the stream are changed.
    """
    if model is not None and model.known_events is not rules.known_events and len(batch.ticks):
        model = None
    first, size = 0, len(batch.ticks)
    while first < size:
        # 1. Refit on the history at fixed positions, so that the batches' edges decide nothing.
        if stream.history.seen >= stream.schedule.refit_at:
            stream.schedule, model = stream.schedule.refitted(stream.history.seen), None
        if model is None and stream.schedule.fitted_at:
            model = current_model(stream, rules)
        stop = min(first + stream.schedule.refit_at - stream.history.seen, size)
        _take(stream, model, batch if stop - first == size else batch.part(first, stop), rules, out)
        first = stop
    return model


def current_model(stream: Stream, rules: AlertRules) -> StreamModel:
    """Build the model that is due at the stream's position, and run it up to that position.

    The first model starts from the baselines of `fit`.
    """
    start, timing, known_events = stream.schedule.fitted_at, rules.timing, rules.known_events
    past = stream.rows(start - FITTED_POINTS, start, timing, known_events)
    fitted = (
        rules.baselines_of(rules.id, past.judged) if start == stream.schedule.began_at else None
    )
    model = StreamModel(past, timing, known_events, fitted)
    if stream.history.seen > start:  # after a pickle or a failure
        model.score(stream.rows(start, stream.history.seen, timing, known_events))
    return model


def _take(
    stream: Stream, model: StreamModel | None, batch: StreamBatch, rules: AlertRules, out: Outcome
) -> None:
    """Score rows that fall to one model, and update the stream. A new id has no model yet."""
    first = stream.history.seen
    stream.history = history = stream.history.extended(batch.channels, batch.ticks, None)

    # 2. Predict each point, run every detector on the window that ends at it, and combine them.
    scores, joint = model.score(batch) if model else ({}, None)
    highest = max([own.highest for own in scores.values()], default=0.0)
    highest += 0.0 if joint is None else joint.max()
    corrected = {
        k: _corrected(own, model.evidence(k, batch, scores[k], joint), model, k, scores[k])
        for k, own in rules.corrections.items()
        if model and k in scores and highest > own.least_evidence
    }
    out.judged.append(JudgedRows.of(rules.id, first, batch, model, scores, joint, corrected))
    highest = max([highest, *(own.max() for own in corrected.values())])
    is_high = model is not None and highest - model.threshold > rules.min_margin
    if not (is_high or stream.events or np.count_nonzero(np.isnan(batch.channels))):
        return

    # 3. Start an event above the threshold, and keep it going while points stay outside the band.
    grouper = EventGrouper(
        [own for own in stream.events if own["view"] != SILENCE], rules.min_margin
    )
    if model is not None and (is_high or grouper.open):
        joint = np.zeros(batch.channels.shape) if joint is None else joint
        points = _points(model, scores, joint, corrected, first, batch, rules)
        grouper.take(points)
        grouper.close_before(history.seen)

        # 4. Explain each event by its highest point.
        for event in (*(new.alert for new in grouper.raised), *grouper.closed, *grouper.open):
            if not event["is_muted"] and event["peak"] >= first:
                channel, at = event["channel"], event["peak"] - first
                is_joint = joint[channel, at] > (points.margins[channel, at] + model.threshold) / 3
                event |= _explanation(model, scores[channel], batch, channel, at, is_joint)
            if not event["is_muted"] and event["end"] > first:
                event |= _nearest_normal_before(event, history) | _ticks_of(event, history, first)

    # 5. Raise an alert where values have stayed away for too long.
    over, silences, stopped = follow_silences(stream, first, rules.timing, rules.known_events)
    stream.events = grouper.open + silences
    out.raised.extend(sorted(grouper.raised + stopped, key=lambda new: new.alert["end"]))
    out.closed.extend(grouper.closed + over)


def _corrected(
    correction: Correction,
    evidence: np.ndarray,
    model: StreamModel,
    channel: int,
    scores: StreamScores,
) -> np.ndarray:
    """Apply what `learn` has fitted to a channel's evidence, in place."""
    at = evidence > correction.least_evidence
    points = model.channels[channel].describe(scores, at)
    evidence[at] = correction.corrected(points, evidence[at], model.threshold)
    return evidence


def _points(
    model: StreamModel,
    scores: dict[int, StreamScores],
    joint: np.ndarray,
    corrected: dict[int, np.ndarray],
    first: int,
    batch: StreamBatch,
    rules: AlertRules,
) -> Points:
    """Gather what `EventGrouper` needs of some rows: above all, each channel's margins."""
    evidence, off, sizes = np.zeros((3, *joint.shape))
    is_wanted = np.ones(joint.shape, bool)
    for channel, (increments, results, _) in scores.items():
        evidence[channel] = model.evidence(channel, batch, scores[channel], joint)
        off[channel] = results[:, FIRST_FEATURE + OFF]
        sizes[channel] = np.abs(model.channels[channel].sizes(results))
        if rules.limits and rules.limits.applies_to(channel):
            expected = model.channels[channel].expected(results)
            is_wanted[channel] = rules.limits.allows(channel, increments, expected)
    for channel, own in corrected.items():
        # A learnt false alarm is a muted event, so that the windows that hold it raise no alert.
        is_high = own - model.threshold > rules.min_margin
        evidence[channel, is_high] = own[is_high]
        is_wanted[channel] &= is_high | (evidence[channel] - model.threshold <= rules.min_margin)
    places = first + np.arange(joint.shape[1])
    return Points(places, to_margins(evidence, model.threshold), off, sizes, is_wanted)


def _explanation(
    model: StreamModel,
    scores: StreamScores,
    batch: StreamBatch,
    channel: int,
    at: int,
    is_joint: bool,
) -> Event:
    own, observed = model.channels[channel], batch.channels[channel, at]
    view, reason = own.explain(scores.results[at], batch.days[at, 0], is_joint)
    expected = own.expected(scores.results[at]) + (observed - scores.increments[at])
    return {"observed": observed, "expected": expected, "view": view, "reason": reason}


def _ticks_of(event: Event, history: History, first: int) -> Event:
    """Look up the ticks of an event's last point and, if it is new, of its first."""
    ticks = {"end_tick": history.ticks[event["end"] - 1 - history.origin]}
    if event["start"] >= first:
        ticks["start_tick"] = history.ticks[event["start"] - history.origin]
    return ticks


def _nearest_normal_before(event: Event, history: History) -> Event:
    """Find the normal stretch before an event that is nearest to it."""
    start, end = event["start"], event["end"]
    if end - start > _NEIGHBORHOOD:
        return {"neighbor": -1, "distance": np.inf}
    x = history.channels(history.between(start - _NEIGHBORHOOD, end))[[event["channel"]]]
    before = x.shape[1] - (end - start)
    pair = x[:, before - _CONTEXT :], x[:, :before]
    channel, first, stop = np.array([[0], [_CONTEXT], [_CONTEXT + end - start]])
    (place,), (distance,) = nearest_normal(*pair, channel, first, stop, np.ones(1, bool))
    return {"neighbor": place + (start - before) * (place >= 0), "distance": distance}
