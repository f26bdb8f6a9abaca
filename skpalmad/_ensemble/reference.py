"""The reference: the series whose models say what is usual, for itself or for a new series.

This module fits those models when they are needed, and pairs each series that is to be scored with
a model, as a `SeriesTask`.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._input.rows import Rows
from .._parameters import Execution
from .._signal.timeline import Timeline
from .anomalies import FlagRules
from .baseline import Baseline
from .channel_types import ChannelTypes
from .series import SeriesModel, SeriesTask, score_series
from .units import RobustScale

_NO_FLAGS = FlagRules(np.inf, 0.0, 0)


class Reference:
    """A series or a panel that others are scored against, or that is scored against itself.

    Each series of a panel has its own models. They are not stored, but fitted again when needed.
    """

    def __init__(self, channels: np.ndarray, rows: Rows) -> None:
        self.channels = channels
        self.numbers = {name: number for number, name in enumerate(rows.id_keys)}
        self._extents = rows.extents(size := channels.shape[1])
        self._timelines = Timeline.of_each_series(rows, size)
        # By series, and by whether they use the calendar.
        self._models: dict[tuple[int, bool], SeriesModel] = {}

    def own_tasks(self) -> list[SeriesTask]:
        """Make a task for each series of the reference, to be scored against itself."""
        return [self._own_task(number, own) for number, own in enumerate(self._timelines)]

    def remember(self, models: list[SeriesModel]) -> None:
        """Keep what scoring the reference itself has learnt of each series."""
        for number, (model, timeline) in enumerate(zip(models, self._timelines, strict=True)):
            self._models[number, timeline.days is not None] = model

    def tasks_for(
        self,
        channels: np.ndarray,
        rows: Rows,
        offset_of: Callable[[int, int], int],
        execution: Execution,
    ) -> list[SeriesTask]:
        """Make a task for each new series, with the model of its counterpart in the reference.

        `offset_of(new number, counterpart's number)` counts the steps from the counterpart's start
        to that of the new series.
        """
        extents, others = rows.extents(channels.shape[1]), self.counterparts(channels, rows)
        like, tasks = [self._timelines[other] for other in others], []
        for number, timeline in enumerate(Timeline.of_each_series(rows, channels.shape[1], like)):
            extent, other = extents[number], others[number]
            model = self.model_of(other, execution, is_timed=timeline.days is not None)
            # A baseline counts the steps of a new series from the end of the fitted one.
            steps = timeline.steps + offset_of(number, other) - model.size
            timeline = replace(timeline, steps=steps)
            tasks.append(SeriesTask(extent, channels[:, extent], timeline, model.types, model))
        return tasks

    def model_of(self, number: int, execution: Execution, *, is_timed: bool = True) -> SeriesModel:
        """Return one series' model. The calendar is of use only if the new series has times too."""
        timeline = self._timelines[number]
        if (key := (number, is_timed and timeline.days is not None)) not in self._models:
            timeline = timeline if is_timed else Timeline(np.arange(len(timeline.steps)))
            task, quietly = self._own_task(number, timeline), replace(execution, verbose=0)
            self._models[key] = score_series(task, _NO_FLAGS, quietly).model
        return self._models[key]

    def baselines_of(
        self, name: object, past: np.ndarray
    ) -> tuple[ChannelTypes, list[Baseline]] | None:
        """Return the fitted baselines of an id, if its stream's `past` has the values fitted here.

        The past lacks some values, or has more, if the known events have changed since the fit.
        """
        timeline = self._timelines[number := self.numbers[name]]
        own, latest = (x.T[x.T == x.T] for x in (self.channels[:, self._extents[number]], past))
        if not np.array_equal(own[len(own) - len(latest) :], latest):
            return None
        if model := self._models.get((number, timeline.days is not None)):
            return model.types, [own.baseline for own in model.channels]
        task = self._own_task(number, timeline)
        return task.types, [Baseline.fit(x, timeline)[0] for x in task.increments]

    def counterparts(self, channels: np.ndarray, rows: Rows) -> list[int]:
        """Find, for each new series, the one with its id or else with the nearest scale."""
        extents = rows.extents(channels.shape[1])
        if len(self.numbers) == 1:
            return [0] * len(extents)
        return [
            self.numbers[name] if name in self.numbers else self._nearest(channels[:, extent])
            for name, extent in zip(rows.id_keys, extents, strict=True)
        ]

    def _own_task(self, number: int, timeline: Timeline) -> SeriesTask:
        values = self.channels[:, extent := self._extents[number]]
        return SeriesTask(extent, values, timeline, ChannelTypes.fit(values, timeline.steps), None)

    def _nearest(self, x: np.ndarray) -> int:
        (centre, spread), (centres, spreads) = _location(x), self._locations
        with np.errstate(all="ignore"):
            distances = np.abs(centre - centres) / spreads + np.abs(np.log(spread / spreads))
        distances = np.where(np.isnan(centre), 0.0, np.nan_to_num(distances, nan=np.inf))
        return int(np.log1p(distances).sum(axis=1).argmin())

    @cached_property
    def _locations(self) -> np.ndarray:
        return np.stack([_location(self.channels[:, extent]) for extent in self._extents], axis=1)


def _location(x: np.ndarray) -> np.ndarray:
    """Return each channel's median and deviation in its own units, shape (2, n_channels)."""
    scales = map(RobustScale.fit, x)
    return np.array([np.ldexp([own.centre, own.deviation], own.exponent) for own in scales]).T
