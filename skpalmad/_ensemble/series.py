"""The ensemble's algorithm for one whole series, from top to bottom.

`weigh_series` gets each channel's evidence from `channel.py`, and adds that of the models of
several channels. `score_series` applies what `learn` has fitted, and finds the anomalies.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from .._parallel.progress import progress_bar
from .._parallel.threads import Checkpoint, run_threaded, thread_count
from .._parameters import Execution
from .._signal.timeline import Timeline
from .anomalies import Anomaly, FlagRules, channel_candidates, explained, merged
from .channel import ChannelFeatures, ChannelModel, ChannelScores, channel_features
from .channel_types import ChannelTypes
from .correction import Correction
from .description import involved_channels
from .intervals import with_flanks_capped
from .multivariate import JointModel, RelationModel
from .user_limits import ChangeLimits

_FEWEST_THREADED = 4096  # points
# Real series drift, so even a short new one has this share of the fitted one's chances.
_FEWEST_CHANCES = 0.5
# A state has lasted once it shows in three of five blocks. Three are as long as the reference, and
# one is within these bounds. The highest evidence in an ordinary block is about this much.
_BLOCK_SIZES, _ORDINARY = (32, 200), 4.0


class SeriesModel(NamedTuple):
    """What is learnt of one series of the reference."""

    types: ChannelTypes
    channels: list[ChannelModel]
    joint: JointModel | None
    relation: RelationModel | None
    size: int


class SeriesTask(NamedTuple):
    """All that it takes to score a series, or one of a panel, in any process."""

    extent: slice  # among the panel's places
    values: np.ndarray  # shape (n_channels, n_samples)
    timeline: Timeline
    types: ChannelTypes
    model: SeriesModel | None  # of its reference, unless it is that itself
    limits: ChangeLimits | None = None
    corrections: dict[int, Correction] | None = (
        None  # by channel; unless None, points are described
    )

    @property
    def n_tests(self) -> float:
        """The chances of a false alarm, against those of one channel as long as the reference."""
        relative_size = self.values.shape[1] / self.model.size if self.model else 1.0
        return self.types.n_tests * max(relative_size, _FEWEST_CHANCES)

    @property
    def increments(self) -> np.ndarray:
        """The values that are judged: those of a counter are its rises."""
        return self.types.increments(self.values, self.timeline.steps)

    def before(self, index: int, increments: np.ndarray) -> np.ndarray:
        """Return what turns a channel's `increments` into its values: 0 unless it is a counter."""
        is_counter = index in self.types.usual_rises
        return self.values[index] - increments[index] if is_counter else np.zeros(1)

    def channel_model(self, index: int) -> ChannelModel | None:
        return self.model.channels[index] if self.model else None

    def features(
        self,
        index: int,
        increments: np.ndarray,
        threads: int = 1,
        checkpoint: Checkpoint = lambda: None,
    ) -> ChannelFeatures:
        """Run the detectors on one channel of the `increments`."""
        x, model = increments[index], self.channel_model(index)
        return channel_features(x, self.timeline, model, threads, checkpoint)


class SeriesResult(NamedTuple):
    """What scoring one series has found."""

    anomalies: list[Anomaly]
    evidence: np.ndarray  # the highest of any channel; NaN where all are missing
    cells: np.ndarray  # of the heatmap
    model: SeriesModel
    shapes: list[np.ndarray]  # each channel's `Signals.clipped_shape`


class SeriesEvidence(NamedTuple):
    """The evidence that the shipped model finds in one series, before any correction."""

    channels: list[ChannelScores]
    evidence: np.ndarray  # shape (n_channels, n_samples), with the next two added
    joint: np.ndarray
    relations: dict[int, tuple[np.ndarray, np.ndarray]]  # as `RelationModel.evidence` gives
    model: SeriesModel


def weigh_series(task: SeriesTask, threshold: float, execution: Execution) -> SeriesEvidence:
    """Weigh the evidence against each point of one series."""
    # 1. Score each channel by itself.
    found, types = list(_score_channels(task, execution)), task.types
    evidence = np.array([own.evidence for own in found])

    # 2. Add what shows only in several channels together.
    clipped_z, size = np.array([own.clipped_z for own in found]), evidence.shape[1]
    model = task.model or SeriesModel(
        types,
        [own.model for own in found],
        JointModel.fit(clipped_z, types.weights),
        RelationModel.fit(found, types.weights) if len(found) > 1 else None,
        size,
    )
    joint = model.joint.evidence(clipped_z, is_centred=True) if model.joint else 0 * clipped_z
    relations = model.relation.evidence(found) if model.relation else {}
    for index, values in enumerate(task.values if len(found) > 1 else ()):
        own = types.weighed(index, values, evidence[index], threshold) + joint[index]
        own += relations[index][0] if index in relations else 0.0
        evidence[index] = _without_lasting_states(own, model.size) if task.model else own
    return SeriesEvidence(found, evidence, joint, relations, model)


def score_series(task: SeriesTask, rules: FlagRules, execution: Execution) -> SeriesResult:
    """Score one series, and find its anomalies."""
    found, evidence, joint, relations, model = weigh_series(task, rules.threshold, execution)

    # 3. Apply what has been learnt from the user's labels.
    for index, correction in (task.corrections or {}).items():
        own, after = found[index], evidence[index].copy()
        at = after > correction.least_evidence
        after[at] = correction.corrected(own.descriptions[at], after[at], rules.threshold)
        cut = rules.threshold + rules.min_margin
        evidence[index] = with_flanks_capped(evidence[index], after, own.off, own.is_restless, cut)

    # 4. Cut intervals around the peaks, and drop the changes that the user does not want.
    candidates = [
        candidate
        for index, own in enumerate(found)
        for candidate in channel_candidates(own, index, evidence[index], rules, task.limits)
    ]

    # 5. Explain them, and merge those that are one fault in several channels.
    candidates.sort(key=lambda candidate: -candidate.margin)
    anomalies = (
        explained(c, found[c.channel], task.timeline, joint[c.channel], relations.get(c.channel))
        for c in candidates
    )
    rows, increments = merged(anomalies, evidence.shape[1], rules), task.increments
    for at, row in enumerate(rows):
        highest = np.fmax.reduce(evidence[:, row.start : row.end], axis=1, initial=0.0)
        before = task.values[row.channel, row.worst] - increments[row.channel, row.worst]
        involved = involved_channels(highest, row.channel)
        rows[at] = row._replace(expected=row.expected + before, involved=involved)
    cells, shapes = (
        np.concatenate([own.cells for own in found]),
        [own.clipped_shape for own in found],
    )
    return SeriesResult(rows, np.fmax.reduce(evidence), cells, model, shapes)


def _score_channels(task: SeriesTask, execution: Execution) -> Iterator[ChannelScores]:
    count, size = (increments := task.increments).shape
    threads = thread_count(execution.n_jobs) if size >= _FEWEST_THREADED else 1
    # Threads take a channel each if there are enough, and otherwise share its detectors.
    outer, inner = (threads, 1) if count >= 4 * threads else (1, threads)
    results: dict[int, ChannelScores] = {}

    def work(index: int, checkpoint: Checkpoint) -> None:
        found = task.features(index, increments, inner, checkpoint)
        results[index] = ChannelScores.of(found, is_described=task.corrections is not None)
        tick()

    with progress_bar(count, execution.verbose, "channel") as tick:
        run_threaded(work, range(count), outer)
    return map(results.pop, range(count))


def _without_lasting_states(evidence: np.ndarray, reference_size: int) -> np.ndarray:
    """Subtract from the evidence the level that it has kept over the latest blocks.

    Among many channels, some channel is nearly always in a new state, which is no anomaly for long.
    """
    block = int(np.clip(reference_size // 3, *_BLOCK_SIZES))
    maxima = np.fmax.reduceat(np.fmax(evidence, 0), np.arange(0, len(evidence), block))
    lasting = median_filter(np.append(0.0, maxima[:-1]), 5, mode="constant", origin=2)
    excess = np.maximum(lasting - _ORDINARY, 0).repeat(block)[: len(evidence)]
    return np.maximum(evidence - excess, 0)
