"""The ensemble's algorithm for a stream, from top to bottom."""

from dataclasses import replace

import numpy as np

from ..._streaming.event_log import Event
from ..._streaming.history import History
from ..combiner import to_margins
from ..neighbors import nearest_normal
from ..scaling import Pair
from .batch import AlertRules, StreamBatch
from .channel_kernel import EVIDENCE, SCALED_RESIDUAL
from .channel_model import OnlineScores
from .events import EventGrouper, Points
from .model import OnlineModel
from .silence import SILENCE, follow_silences
from .state import EnsembleStreamState

# An alert's neighbour is sought among this many points before it, unless it lasts longer itself.
_NEIGHBORHOOD = 4096
_CONTEXT = 8


def advance_stream(
    state: EnsembleStreamState, model: OnlineModel | None, batch: StreamBatch, rules: AlertRules
) -> tuple[EnsembleStreamState, OnlineModel | None, list[Event]]:
    """Take a batch; return the new state, its model, and the alerts that the batch raised.

    `model` is that of `state`, or None. It moves on, so after a failure it is of no use.
    """
    if model is not None and model.known_events is not rules.known_events:
        model = model if model.adopt(rules.known_events, state.history, state.timing) else None
    alerts, first, size = list[Event](), 0, len(batch.ticks)
    while first < size:
        # 1. Refit on the history at fixed positions, so that the batches' edges decide nothing.
        if state.history.seen >= state.schedule.refit_at:
            state, model = (
                replace(state, schedule=state.schedule.refitted(state.history.seen)),
                None,
            )
        if model is None:
            model = state.current_model(rules.known_events)
        stop = min(first + state.schedule.refit_at - state.history.seen, size)
        part = batch if stop - first == size else batch.part(first, stop)
        state, raised = _take(state, model, part, rules)
        alerts, first = alerts + raised, stop
    return state, model, alerts


def _take(
    state: EnsembleStreamState, model: OnlineModel | None, batch: StreamBatch, rules: AlertRules
) -> tuple[EnsembleStreamState, list[Event]]:
    """Take rows that one model judges; a newcomer has none yet."""
    first, state = state.history.seen, state.extended(batch)

    # 2. Predict each point, run every detector on the window that ends at it, and combine them.
    scores, joint = model.score(batch) if model else ({}, None)
    highest = max([own.highest for own in scores.values()], default=0.0)
    highest += 0.0 if joint is None else joint.max()
    is_high = model is not None and highest - model.threshold > rules.min_margin
    has_gaps = np.count_nonzero(np.isnan(batch.channels))
    if not (is_high or has_gaps or len(state.log.latest)):
        return state, []

    # 3. Start an event above the threshold, and keep it going while points stay outside the band.
    history, earlier = state.history, state.log.open
    grouper = EventGrouper([own for own in earlier if own["view"] != SILENCE], rules.min_margin)
    if model is not None and (is_high or grouper.open):
        joint = np.zeros(batch.channels.shape) if joint is None else joint
        points = _points(model, scores, joint, first, batch, rules)
        grouper.take(points)
        grouper.close_before(history.seen)

        # 4. Explain each event by its highest point.
        for event in (*(new.alert for new in grouper.raised), *grouper.closed, *grouper.open):
            if not event["is_muted"] and event["peak"] >= first:
                channel, at = event["channel"], event["peak"] - first
                is_joint = joint[channel, at] > (points.margins[channel, at] + model.threshold) / 2
                event |= _explanation(model, scores[channel], batch, channel, at, is_joint)
            if not event["is_muted"] and event["end"] > first:
                event |= _nearest_normal_before(event, history) | _ticks_of(event, history, first)

    # 5. Raise an alert where values have stayed away for too long.
    silences = [own for own in earlier if own["view"] == SILENCE]
    over, silences, stopped = follow_silences(
        silences, history, first, state.schedule.began_at, state.timing, rules.known_events
    )
    raised = sorted(grouper.raised + stopped, key=lambda new: new.alert["end"])
    state = state.with_events(grouper.closed + over, grouper.open + silences, raised)
    return state, [new.alert for new in raised]


def _points(
    model: OnlineModel,
    scores: dict[int, OnlineScores],
    joint: np.ndarray,
    first: int,
    batch: StreamBatch,
    rules: AlertRules,
) -> Points:
    """Gather the channels' margins, with the joint detectors' part, and what else decides."""
    evidence, residuals = np.zeros((2, *joint.shape))
    is_wanted = np.ones(joint.shape, bool)
    for channel, (increments, results, _) in scores.items():
        weights = model.multivariate.state_weights(channel, batch.channels[channel])
        total = weights * results[:, EVIDENCE] + joint[channel]
        evidence[channel] = np.where(np.isnan(increments), 0.0, total)
        residuals[channel] = np.abs(results[:, SCALED_RESIDUAL])
        if rules.limits and rules.limits.applies_to(channel):
            expected = model.channels[channel].expected(results)
            is_wanted[channel] = rules.limits.allows(channel, increments, expected)
    places = first + np.arange(joint.shape[1])
    return Points(places, to_margins(evidence, model.threshold), residuals, is_wanted)


def _explanation(
    model: OnlineModel,
    scores: OnlineScores,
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
    pair = Pair(x[:, before - _CONTEXT :], x[:, :before])
    channel, first, stop = np.array([[0], [_CONTEXT], [_CONTEXT + end - start]])
    (place,), (distance,) = nearest_normal(pair, channel, first, stop, np.ones(1, bool))
    return {"neighbor": place + (start - before) * (place >= 0), "distance": distance}
