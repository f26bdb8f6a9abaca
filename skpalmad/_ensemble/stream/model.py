"""The models of all channels of a stream, and when they are fitted again.

A model is fitted to the history at positions that depend only on the number of rows. So a stream
that was pickled, or batched in another way, has the same models.
"""

import math

import numpy as np

from ..._input.known_events import KnownEvents
from ..._input.rows import Rows
from ..._signal.timeline import Timeline
from ..baseline import Baseline
from ..channel import FEWEST_POINTS
from ..channel_types import ChannelTypes
from ..combiner import shipped_combiner
from ..detectors import CONTEXT
from ..multivariate import JointModel
from . import kernel
from .channel_model import SCALED_BY, ForecastPast, StreamChannel, StreamScores
from .timing import StreamBatch, Timing

# Five weeks of minutes, which is enough to find the week.
FITTED_POINTS = 50_400
# A fit lasts until the stream has grown by a quarter, within these bounds. A long stream changes
# little and takes long to fit, so there it is two thirds.
_SHORTEST_INTERVAL, _LONG_STREAM, LONGEST_INTERVAL = 32, 2**14, 2**15

# What `fit` has learnt of one series, which its stream goes on from.
FittedBaselines = tuple[ChannelTypes, list[Baseline]]


def next_refit(position: int, share: float = 1.0) -> int:
    """Return the position at which a model from `position` expires, after a `share` of its time."""
    growth = position // 4 if position < _LONG_STREAM else 2 * position // 3
    return position + math.ceil(share * min(max(growth, _SHORTEST_INTERVAL), LONGEST_INTERVAL))


class StreamModel:
    """The models of all channels. They are not stored, since the history gives them again."""

    def __init__(
        self,
        past: StreamBatch,
        timing: Timing,
        known_events: KnownEvents,
        fitted: FittedBaselines | None = None,
    ) -> None:
        """Build the models from the `past`, with the `fitted` baselines if there are any.

        The `known_events` have been taken out of the past.
        """
        timeline, self.known_events = _timeline_of(past, timing), known_events
        self.types = fitted[0] if fitted else ChannelTypes.fit(past.judged, timeline.steps)
        self.threshold = float(shipped_combiner().threshold) + math.log(self.types.n_tests)
        self.channels, z = dict[int, StreamChannel](), np.zeros(past.judged.shape, np.float32)
        for index, x in enumerate(self.types.increments(past.judged, timeline.steps)):
            if np.count_nonzero(x == x) >= FEWEST_POINTS:
                baseline = fitted[1][index] if fitted else Baseline.fit(x, timeline)[0]
                own = ForecastPast.of(baseline, x, timeline)
                self.channels[index] = StreamChannel(own, timeline, past.days[-1, 1])
                z[index, np.flatnonzero(x == x)[-SCALED_BY:]] = own.signals.clipped_z
        self._joint = JointModel.fit(z[:, -SCALED_BY:], self.types.weights)
        self._latest_z = z[:, 1 - CONTEXT :].astype(float)
        # Counters need the rows that hold their latest values, and those rows' steps.
        self._step_in_days, self._n_rows = timeline.step * timeline.is_regular, 0
        self._counted = past.judged[:, :0], np.zeros(0)
        self._increments(past)

    def score(self, batch: StreamBatch) -> tuple[dict[int, StreamScores], np.ndarray | None]:
        """Score the next rows, and move past them.

        Returns each channel's scores, and any joint evidence, shape (n_channels, n_rows).
        """
        increments = self._increments(batch)
        scores = {k: own.score(increments[k], batch.days) for k, own in self.channels.items()}
        if self._joint is None:
            return scores, None
        z, known = np.zeros(increments.shape), self._latest_z.shape[1]
        for index, own in scores.items():
            z[index] = own.results[:, kernel.CLIPPED_Z]
        z = np.concatenate([self._latest_z, z], axis=1)
        self._latest_z = z[:, 1 - CONTEXT :].copy()
        return scores, self._joint.evidence(z, is_centred=False)[:, known:]

    def evidence(
        self, channel: int, batch: StreamBatch, scores: StreamScores, joint: np.ndarray | None
    ) -> np.ndarray:
        """Add up a channel's evidence from what `score` has returned; 0 where it is missing."""
        own = scores.results[:, kernel.EVIDENCE]
        own = self.types.weighed(channel, batch.channels[channel], own, self.threshold)
        return np.where(
            np.isnan(scores.increments), 0.0, own + (0 if joint is None else joint[channel])
        )

    def band_of(self, past: StreamBatch, timing: Timing) -> np.ndarray:
        """Return the band of the fitted past, shape (3, n_channels, n_rows); NaN in gaps."""
        timeline = _timeline_of(past, timing)
        increments = self.types.increments(past.judged, timeline.steps)
        bands = np.full((3, *increments.shape), np.nan)
        for index, own in self.channels.items():
            bands[:, index] = own.band_of(increments[index], timeline)
        return bands + (past.judged - increments)

    def _increments(self, batch: StreamBatch) -> np.ndarray:
        if not self.types.usual_rises:
            return batch.judged
        steps = self._n_rows + np.arange(size := len(batch.ticks), dtype=float)
        steps = batch.days[:, 1] / self._step_in_days if self._step_in_days else steps
        values, steps = map(np.hstack, zip(self._counted, (batch.judged, steps), strict=True))
        latest = np.unique(len(steps) - 1 - (values == values)[:, ::-1].argmax(axis=1))
        self._counted, self._n_rows = (values[:, latest], steps[latest]), self._n_rows + size
        return self.types.increments(values, steps)[:, len(steps) - size :]


def _timeline_of(past: StreamBatch, timing: Timing) -> Timeline:
    times = timing.times(past.ticks) if timing.has_calendar else None
    return Timeline.of(Rows(times), len(past.ticks))
