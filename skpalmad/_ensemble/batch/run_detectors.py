"""Running the detectors over each channel of a series, on threads."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..._parallel.progress import progress_bar
from ..._parallel.threads import Checkpoint, run_threaded, thread_count
from ..._parameters import Execution
from ..baseline import BaselineModel
from ..channel import Channel, MatchedValues, ScaledSeries
from ..detectors.base import DetectorKey, ScoringTask
from ..detectors.table import BATCH
from ..scalers import ExtremeValueScaler, ScoreScaler
from ..windows import EMPTY, WindowScores
from .unlike_series import SeriesScaler

FEWEST_THREADED = 4096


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
    series_scaler: SeriesScaler | None = None  # in a panel, of whole series' distances

    @property
    def model(self) -> ChannelModel:
        return ChannelModel(self.channel.baseline.model, self.scalers)


class DetectorScores(NamedTuple):
    """The scalers and windows of some detectors, as in `ChannelScores`."""

    scalers: dict[DetectorKey, ScoreScaler]
    windows: dict[DetectorKey, WindowScores]
    series_scaler: SeriesScaler | None = None


class PreparedSeries(NamedTuple):
    """All that it takes to score a series, or one of a panel, in any process."""

    extent: slice  # among the panel's places
    series: ScaledSeries
    keys: list[DetectorKey]  # of the detectors that are still to run
    models: list[ChannelModel] | None  # of its reference, unless it is that itself
    matches: list[DetectorScores] | None = None  # by channel, if they were sought across a panel


def run_detectors(prepared: PreparedSeries, execution: Execution) -> Iterator[ChannelScores]:
    """Yield each channel's scores."""
    _, series, keys, models, matches = prepared
    count, threads = series.n_channels, thread_count(execution.n_jobs)
    threads = threads if series.size >= FEWEST_THREADED else 1
    # Threads take a channel each if there are enough, and otherwise share its detectors.
    outer, inner = (threads, 1) if count >= 4 * threads else (1, threads)
    results: dict[int, ChannelScores] = {}

    def work(index: int, checkpoint: Checkpoint) -> None:
        baseline, fitted = (None, None) if models is None else models[index]
        channel = series.channel(index, baseline)
        own = score_channel(channel, keys, fitted, inner, tick, checkpoint)
        other = matches[index] if matches else DetectorScores({}, {})
        # Threads finish in any order, and rounding depends on the order of a sum.
        scalers = dict(sorted((own.scalers | other.scalers).items()))
        windows = own.windows | other.windows
        results[index] = ChannelScores(channel, scalers, windows, other.series_scaler)

    with progress_bar(count * len(keys), execution.verbose, "detector") as tick:
        for first in range(0, count, outer):
            run_threaded(work, group := range(first, min(first + outer, count)), outer)
            yield from map(results.pop, group)


def score_channel(
    channel: MatchedValues,
    keys: list[DetectorKey],
    fitted: dict[DetectorKey, ScoreScaler] | None,
    threads: int,
    tick: Callable[[], object],
    checkpoint: Checkpoint = lambda: None,
) -> DetectorScores:
    """Run detectors over one channel, by the reference's `fitted` scalers or else by its own."""
    scalers: dict[DetectorKey, ScoreScaler] = {}
    windows: dict[DetectorKey, WindowScores] = {}

    def work(key: DetectorKey, checkpoint: Checkpoint) -> None:
        batch, scaler = BATCH[key.name], None if fitted is None else fitted.get(key)
        if fitted is None or scaler:
            found = batch.score(ScoringTask(channel, key.length, scaler, checkpoint))
            if found and fitted is None:
                one_step = channel.step**2 / key.length if batch.in_units else 0.0
                ordinary = found
                if batch.is_pointwise and isinstance(channel, Channel):
                    ordinary = found.without(channel.recurring_faults)
                least = max(batch.min_score, one_step)
                scaler = batch.fit_scaler(ordinary, channel.reference_size, least)
            if scaler:
                found = found or WindowScores(*EMPTY, key.length)
                if isinstance(scaler, ExtremeValueScaler):
                    found = found.above(scaler.low)
                scalers[key], windows[key] = scaler, found
        tick()

    run_threaded(work, keys, threads, checkpoint)
    return DetectorScores(scalers, windows)
