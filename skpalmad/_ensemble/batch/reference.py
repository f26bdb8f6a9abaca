"""The series that sets the scale, and any series made ready to be scored against it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._input.rows import Rows
from ..._parameters import Execution
from ..._signal.timeline import Timeline
from ..channel import ScaledSeries
from ..detectors.base import DetectorKey
from ..detectors.table import BATCH
from ..multivariate import MultivariateModel
from ..scaling import Pair, RobustScale
from .panel_matching import PanelMatcher
from .run_detectors import ChannelModel, PreparedSeries, run_detectors


class Reference:
    """A series or a panel that others are scored against, or that is scored against itself.

    Each series of a panel has its own scale and models. Only windows are matched across them all.
    """

    def __init__(self, channels: np.ndarray, rows: Rows, keys: list[DetectorKey]) -> None:
        self.channels, self._ids = channels, rows.id_keys
        self._extents = rows.extents(size := channels.shape[1])
        self._timelines = Timeline.of_each_series(rows, size)
        self._parts = [channels[:, extent] for extent in self._extents]
        self._multivariate = [MultivariateModel(x, detrends=True) for x in self._parts]
        is_panel = len(self._parts) > 1
        self._keys = [key for key in keys if not (is_panel and BATCH[key.name].is_matching)]
        self._matcher = PanelMatcher([key for key in keys if key not in self._keys])
        # By series, and by whether they use the calendar.
        self._models: dict[tuple[int, bool], list[ChannelModel]] = {}

    def prepare_itself(self, execution: Execution) -> list[PreparedSeries]:
        """Make each series ready to be scored as its own reference."""
        prepared = [self._own(index, own) for index, own in enumerate(self._timelines)]
        return self._matcher.match_within(prepared, execution)

    def remember(self, models: list[list[ChannelModel]]) -> None:
        """Keep what scoring the reference itself has learnt of each series."""
        for index, (own, timeline) in enumerate(zip(models, self._timelines, strict=True)):
            self._models[index, timeline.days is not None] = own

    def prepare(
        self,
        channels: np.ndarray,
        rows: Rows,
        offset_of: Callable[[int, int], int],
        execution: Execution,
    ) -> list[PreparedSeries]:
        """Put each new series on the scale of its counterpart here, with that one's models.

        Given the numbers of both, `offset_of` counts the steps from the latter's start to its own.
        """
        if not self._matcher.is_fitted:
            self.prepare_itself(execution)
        extents, indices = rows.extents(channels.shape[1]), self.counterparts(channels, rows)
        like = [self._timelines[index] for index in indices]
        timelines, prepared = Timeline.of_each_series(rows, channels.shape[1], like), []
        for number, (extent, index) in enumerate(zip(extents, indices, strict=True)):
            offset, timeline = offset_of(number, index), timelines[number]
            # A baseline counts the steps of a new series from the end of the fitted one.
            timeline = replace(
                timeline, steps=timeline.steps + offset - self._parts[index].shape[1]
            )
            raw = Pair(channels[:, extent], self._parts[index])
            series = ScaledSeries(raw, self._multivariate[index], timeline, offset)
            models = self._models_of(index, timeline.days is not None, execution)
            prepared.append(PreparedSeries(extent, series, self._keys, models))
        return self._matcher.match_new(prepared, indices, execution)

    def counterparts(self, channels: np.ndarray, rows: Rows) -> list[int]:
        """Find, for each new series, the one with its id or else with the nearest scale."""
        known = {name: index for index, name in enumerate(self._ids)}
        extents = rows.extents(channels.shape[1])
        if len(known) == 1:
            return [0] * len(extents)
        return [
            known[name] if name in known else self._nearest(channels[:, extent])
            for name, extent in zip(rows.id_keys, extents, strict=True)
        ]

    def _nearest(self, x: np.ndarray) -> int:
        (centre, spread), (centres, spreads) = _location(x), self._locations
        with np.errstate(all="ignore"):
            distances = np.abs(centre - centres) / spreads + np.abs(np.log(spread / spreads))
        distances = np.where(np.isnan(centre), 0.0, np.nan_to_num(distances, nan=np.inf))
        return int(np.log1p(distances).sum(axis=1).argmin())

    @cached_property
    def _locations(self) -> np.ndarray:
        return np.stack(list(map(_location, self._parts)), axis=1)

    def _own(self, index: int, timeline: Timeline) -> PreparedSeries:
        x = self._parts[index]
        series = ScaledSeries(Pair(x, x), self._multivariate[index], timeline)
        return PreparedSeries(self._extents[index], series, self._keys, None)

    def _models_of(self, index: int, is_timed: bool, execution: Execution) -> list[ChannelModel]:
        """Fit one series' models. The calendar is of use only if the new series has times too."""
        if (index, is_timed) not in self._models:
            timeline = self._timelines[index]
            own = self._own(
                index, timeline if is_timed else Timeline(np.arange(len(timeline.steps)))
            )
            self._models[index, is_timed] = [s.model for s in run_detectors(own, execution)]
        return self._models[index, is_timed]


def _location(x: np.ndarray) -> np.ndarray:
    """Return each channel's median and deviation in its own units, shape (2, n_channels)."""
    scales = map(RobustScale.fit, x)
    return np.array([np.ldexp([own.centre, own.deviation], own.exponent) for own in scales]).T
