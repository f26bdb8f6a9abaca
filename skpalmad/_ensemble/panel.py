"""Scoring the series of a panel together. A single series is a panel of one.

Each series is scored by its own models. The panel then shares one threshold, and its series are
compared with each other, which finds a series that is unusual as a whole.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._parallel.cluster import map_on_cluster
from .._parameters import Execution
from .anomalies import FEWEST_LISTED, Anomaly, FlagRules
from .baseline import Signals
from .channel import ChannelModel
from .combiner import margin_for, plain_margins, shipped_combiner
from .detectors import CONTEXT, Inputs, Key
from .features import Windows, score_grid
from .matching import OUTLINE, Samples, count_windows
from .reference import Reference
from .result import EnsembleResult, build_result
from .scaler import Scaler
from .series import SeriesModel, SeriesResult, SeriesTask, score_series

# Outlines are matched across at least so many series, in windows of at least so many points.
_FEWEST_SERIES = 6
_SHORTEST = 16
# Of the series' log distances: the least ordinary extreme.
_LEAST_EXTREME = 0.25
_REASONS = "unlike all the other series", "unlike any part of the other series"


def score_panel(
    channels: np.ndarray,
    tasks: list[SeriesTask],
    reference: Reference,
    false_alarm_rate: float,
    execution: Execution,
) -> tuple[EnsembleResult, list[SeriesModel]]:
    """Score, rank and flag the `reference` or new `channels`. Also returns each series' model."""
    n_listed = min(-(-2 * FEWEST_LISTED // len(tasks)), FEWEST_LISTED)
    rules = FlagRules(threshold_for(tasks), margin_for(false_alarm_rate), n_listed)
    if len(tasks) == 1:
        results = [score_series(tasks[0], rules, execution)]
    else:
        work = partial(score_series, rules=rules, execution=replace(execution, verbose=0))
        results = map_on_cluster(work, tasks, execution.verbose, "series")

    models, is_new = [own.model for own in results], channels is not reference.channels
    if len(reference.numbers) >= _FEWEST_SERIES:
        known = [reference.model_of(k, execution) for k in reference.numbers.values() if is_new]
        for k in range(len(channels)):
            new = [(own.shapes[k], own.model.channels[k]) for own in results] if is_new else None
            for number, row in _unlike_series(k, [m.channels[k] for m in known or models], new):
                if not ((limits := tasks[number].limits) and limits.applies_to(k)):
                    _add_anomaly(results[number], row, rules)
    found = [(task.extent, own) for task, own in zip(tasks, results, strict=True)]
    return build_result(channels, reference.channels if is_new else None, found, rules), models


def threshold_for(tasks: list[SeriesTask]) -> float:
    """Return the evidence whose p-value is 0.05 in all these series together."""
    return float(shipped_combiner().threshold + np.log(sum(task.n_tests for task in tasks)))


def _add_anomaly(result: SeriesResult, row: Anomaly, rules: FlagRules) -> None:
    """Add what `_unlike_series` has found, unless a flagged part of the series accounts for it."""
    within = [own for own in result.anomalies if own.start < row.end and own.end > row.start]
    evidence = result.evidence[row.start : row.end]
    is_whole = 2 * len(evidence) > len(result.evidence)
    if is_whole or all(own.margin <= rules.min_margin for own in within):
        np.maximum(evidence, rules.threshold + row.margin, out=evidence)
        margin = np.nanmax(evidence) - rules.threshold
        usual = result.model.channels[row.channel].baseline.scale.inverse_transform(np.zeros(()))
        kept = [own for own in result.anomalies if own not in within]
        result.anomalies[:] = *kept, row._replace(margin=margin, expected=float(usual))


def _unlike_series(
    channel: int,
    reference: Sequence[ChannelModel],
    new: Sequence[tuple[np.ndarray, ChannelModel]] | None,
) -> Iterator[tuple[int, Anomaly]]:
    """Yield an anomaly for each series whose outlines, in one channel, are unlike all the others'.

    Such a series may repeat itself, or be too short to show what is usual, so that no window stands
    out within it. The series that are judged are those of the `reference` or, if given, the `new`
    shapes, each with its counterpart's model. Each anomaly comes with the number of its series, and
    lacks an expected value.
    """
    usual_size = int(np.median([own.size for own in reference]))
    length = min(2 ** (usual_size // 4).bit_length() // 2, CONTEXT)
    pooled = np.concatenate([np.append(own.shape, np.nan) for own in reference])
    if length < _SHORTEST or not count_windows(pooled, length):
        return
    samples = Samples.of(pooled, [(OUTLINE, length)], len(pooled), 0.0)
    firsts = np.cumsum([0, *(len(own.shape) + 1 for own in reference)])
    found = [
        _distances(own.shape, own, samples._replace(ends=samples.ends - first), length)
        for own, first in zip(reference, firsts, strict=False)
    ]
    scalers = [
        Scaler.fit(own, _LEAST_EXTREME, len(own) // 16) for own in np.array([s for _, s in found]).T
    ]
    if new is not None:
        found = [_distances(*own, samples.for_another_series(), length) for own in new]
    scores = np.array([own for _, own in found]).T
    margins = plain_margins(np.array(list(map(Scaler.tail_scores, scalers, scores))))
    for number in np.flatnonzero(margins.max(axis=0) > 0).tolist():
        windows, is_part = found[number][0], int(margins[0, number] <= 0)
        starts = windows.starts[windows.scores == windows.scores]
        starts = windows.starts[[np.nanargmax(windows.scores)]] if is_part else starts
        margin, start, end = margins[is_part, number], int(starts[0]), int(starts[-1]) + length
        reason = _REASONS[is_part]
        yield (
            number,
            Anomaly(margin, start, end, channel, "shape", reason, start, np.nan, (channel,)),
        )


def _distances(
    shape: np.ndarray, model: ChannelModel, samples: Samples, length: int
) -> tuple[Windows, tuple[float, float]]:
    """Score a series' windows; also return their mean and highest score, or NaN without any."""
    signals = Signals(*[shape.astype(float)] * len(Signals._fields))
    windows = score_grid(Inputs(signals, samples, 0.0), Key("outline", length))
    if not len(scores := windows.scores[windows.scores == windows.scores]):
        return windows, (np.nan, np.nan)
    squares, seasonal = np.exp(2 * np.array([scores.mean(), scores.max()])), model.baseline.seasonal
    if seasonal.profiles or seasonal.scale.resolution:
        # A small shop's counts have the others' shape, under more noise.
        squares -= 2 * seasonal.band.deviations.mean() ** 2
    return windows, tuple(np.log(np.maximum(squares, 0.01)) / 2)
