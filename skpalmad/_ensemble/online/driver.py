"""The ensemble's algorithm for a stream, from top to bottom."""

import math

import numpy as np

from ..._input.recording import Recording
from ..._streaming.event_log import Event, EventLog
from ..._streaming.history import History
from ..combiner import margin_for, to_margins
from ..neighbors import nearest_normal
from ..scaling import Pair
from .events import group_into_events
from .features import online_combiner
from .model import FITTED_POINTS, OnlineModel, next_refit
from .state import EnsembleStreamState

# An alert's neighbour is sought among this many points before it, unless it lasts longer itself.
_NEIGHBORHOOD = 4096
_CONTEXT = 8


def advance_stream(
    state: EnsembleStreamState, model: OnlineModel | None, batch: Recording, false_alarm_rate: float
) -> tuple[EnsembleStreamState, OnlineModel | None, np.ndarray]:
    """Take a batch; return the new state, its model, and the events that the batch raised.

    `model` is that of `state`, or None. It moves on, so after a failure it is of no use.
    """
    # 1. Give every row a time.
    history, log, fitted_at = state.history, state.log, state.fitted_at
    timing, ticks = state.timing.read(batch, history.ticks[history.used - 1])
    raised, first = log.latest[:0], 0
    while first < batch.channels.shape[1]:
        # 2. Refit on the history at fixed positions, so that the batches' edges decide nothing.
        if history.seen >= next_refit(fitted_at):
            fitted_at, model = history.seen, None
        if model is None:
            model = OnlineModel(history, timing.calendar, fitted_at, FITTED_POINTS)
            model.score(history)  # after a pickle or a failure, it has points to catch up on

        part = slice(first, first + next_refit(fitted_at) - history.seen)
        history = history.extended(batch.channels[:, part], ticks[part], None)
        if found := _detect_events(log, model, history, false_alarm_rate):
            raised, log = np.concatenate([raised, found[0]]), log.updated(found[1])
        first = part.stop
    return EnsembleStreamState(history, timing, log, fitted_at), model, raised


def _detect_events(
    log: EventLog, model: OnlineModel, history: History, false_alarm_rate: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """Find the events among the points that the model has not scored yet; None without news.

    Returns the new events as they were raised, and the log's latest and those as they have grown.
    """
    # 3. Predict each point, and run every detector on the window that ends at it.
    first, (scores, joint) = model.seen, model.score(history)

    # 4. Combine the detectors' features into the evidence against each point.
    combiner, multivariate = online_combiner(), model.multivariate
    evidence, is_outside = np.zeros(joint.shape), np.zeros(joint.shape, bool)
    for channel, own in scores.items():
        at, weights = own.places - first, multivariate.state_weights(channel, own.values)
        alone = combiner.evidence(own.scaled_scores, model.channels[channel].meta_features)
        evidence[channel, at] = weights * alone + joint[channel, at]
        is_outside[channel, at] = np.abs(own.scaled_residuals) > 1

    # 5. Start an event above the threshold, and keep it going while points stay outside the band.
    threshold = float(combiner.threshold) + math.log(multivariate.n_tests)
    min_margin = margin_for(false_alarm_rate)
    if evidence.max() - threshold <= min_margin and not (len(log) and is_outside.any()):
        return None
    margins = to_margins(evidence, threshold)
    places = np.arange(first, history.seen)
    raised, events = group_into_events(log.open, places, margins, is_outside, min_margin)

    # 6. Explain each event by its highest point.
    for event in (*raised, *events):
        if event["peak"] >= first:
            channel, peak = event["channel"], event["peak"]
            is_joint = joint[channel, peak - first] > evidence[channel, peak - first] / 2
            event |= model.channels[channel].describe(scores[channel], peak, is_joint)
        if event["end"] > first:
            event |= _nearest_normal_before(event, history)
    found = log.as_array(raised), log.as_array(events)
    for part in found:
        history.stamp(part)
    return found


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
