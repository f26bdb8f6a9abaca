"""Running the detectors over each channel of a series, on threads."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..._parallel.progress import progress_bar
from ..._parallel.threads import Checkpoint, run_threaded, thread_count
from ..._parameters import Execution
from ..baseline import BaselineModel
from ..channel import Channel, ScaledSeries
from ..detectors.base import DetectorKey, ScoringTask
from ..detectors.table import BATCH
from ..scalers import ExtremeValueScaler, ScoreScaler
from ..windows import EMPTY, WindowScores

_FEWEST_THREADED = 4096


class ChannelModel(NamedTuple):
    """What is learnt of one channel of the reference: its baseline and its scalers of scores."""

    baseline: BaselineModel
    scalers: dict[DetectorKey, ScoreScaler]


class ChannelScores(NamedTuple):
    """What the detectors make of one channel. Those with too little to go by are left out."""

    channel: Channel
    scalers: dict[DetectorKey, ScoreScaler]
    # All windows of a z-scored detector, and of the others those above the lower quartile.
    windows: dict[DetectorKey, WindowScores]

    @property
    def model(self) -> ChannelModel:
        return ChannelModel(self.channel.baseline.model, self.scalers)


def run_detectors(
    series: ScaledSeries,
    keys: list[DetectorKey],
    models: list[ChannelModel] | None,
    execution: Execution,
) -> Iterator[ChannelScores]:
    """Yield each channel's scores against the reference's `models` or, without any, itself."""
    count, threads = series.n_channels, thread_count(execution.n_jobs)
    threads = threads if series.size >= _FEWEST_THREADED else 1
    # Threads take a channel each if there are enough, and otherwise share its detectors.
    outer, inner = (threads, 1) if count >= 4 * threads else (1, threads)
    results: dict[int, ChannelScores] = {}

    def work(index: int, checkpoint: Checkpoint) -> None:
        baseline, scalers = (None, None) if models is None else models[index]
        channel = series.channel(index, baseline)
        results[index] = _score_channel(channel, keys, scalers, inner, tick, checkpoint)

    with progress_bar(count * len(keys), execution.verbose, "detector") as tick:
        for first in range(0, count, outer):
            run_threaded(work, group := range(first, min(first + outer, count)), outer)
            yield from map(results.pop, group)


def _score_channel(
    channel: Channel,
    keys: list[DetectorKey],
    fitted: dict[DetectorKey, ScoreScaler] | None,
    threads: int,
    tick: Callable[[], object],
    checkpoint: Checkpoint,
) -> ChannelScores:
    scalers: dict[DetectorKey, ScoreScaler] = {}
    windows: dict[DetectorKey, WindowScores] = {}

    def work(key: DetectorKey, checkpoint: Checkpoint) -> None:
        batch, scaler = BATCH[key.name], None if fitted is None else fitted.get(key)
        if fitted is None or scaler:
            found = batch.score(ScoringTask(channel, key.length, scaler, checkpoint))
            if found and fitted is None:
                one_step = channel.step**2 / key.length if batch.in_units else 0.0
                ordinary = found.without(channel.recurring_faults) if batch.is_pointwise else found
                least = max(batch.min_score, one_step)
                scaler = batch.fit_scaler(ordinary, channel.reference_size, least)
            if scaler:
                found = found or WindowScores(*EMPTY, key.length)
                if isinstance(scaler, ExtremeValueScaler):
                    found = found.above(scaler.low)
                scalers[key], windows[key] = scaler, found
        tick()

    run_threaded(work, keys, threads, checkpoint)
    # Threads finish in any order, and rounding depends on the order of a sum.
    return ChannelScores(channel, dict(sorted(scalers.items())), windows)
