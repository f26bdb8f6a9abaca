"""The state that the ensemble's `fit` leaves behind, and what it says of a series."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from .._expectation import Timeline
from .._input import Recording, Rows
from .._plan import Settings
from .._run import Execution
from .band import BAND, band_of
from .members import Member, choose_members
from .outcome import Outcome, outcome_of
from .scaling import Pair
from .survey import Habits, Reading, survey


@dataclass(eq=False)
class FittedEnsemble:
    """The fields are stored. What is cached follows from them, and is worked out again."""

    settings: Settings
    channels: np.ndarray
    rows: Rows
    threshold: float | None  # None leaves it to the false-alarm rule
    lengths: np.ndarray
    names: list[str] | None  # of the channels
    outcome: Outcome

    @classmethod
    def of(cls, settings: Settings, recording: Recording, execution: Execution) -> Self:
        channels, members = recording.channels, choose_members(recording.channels)
        timeline, habits = Timeline.of(recording.rows, channels.shape[1]), []
        pair = Pair(channels, channels)

        def readings() -> Iterator[Reading]:
            for reading in survey(pair, timeline, members, None, not settings.novelty, execution):
                habits.append(reading.habits)
                yield reading

        outcome = outcome_of(readings(), pair, settings.false_alarm_rate)
        lengths = np.unique([member.length for member in members])
        fitted = cls(settings, channels, recording.rows, None, lengths, recording.titles, outcome)
        fitted._members, fitted._habits[timeline.days is not None] = members, habits
        return fitted

    def outcome_of(self, recording: Recording, execution: Execution) -> Outcome:
        if recording.channels is self.channels:
            return self.outcome
        readings = self.read(recording, execution)
        return outcome_of(readings, self.pair(recording), self.settings.false_alarm_rate)

    def band_of(self, recording: Recording, execution: Execution) -> np.ndarray:
        """The expected value, the lower edge and the upper, for each channel and place."""
        return np.stack(list(map(band_of, self.read(recording, execution, [BAND]))), axis=1)

    def pair(self, recording: Recording) -> Pair:
        return Pair(
            recording.channels, self.channels if self.settings.novelty else recording.channels
        )

    def read(
        self, recording: Recording, execution: Execution, members: list[Member] | None = None
    ) -> Iterator[Reading]:
        pair, members = self.pair(recording), members or self._members
        rows, size = self.rows if pair.x is self.channels else recording.rows, pair.x.shape[1]
        if pair.is_self:
            steadies = not self.settings.novelty
            return survey(pair, Timeline.of(rows, size), members, None, steadies, execution)
        past = Timeline.of(self.rows, self.channels.shape[1])
        timeline = Timeline.of(rows, size, like=past)
        is_timed = timeline.days is not None
        if is_timed not in self._habits:
            # The calendar is of use only if both series have times.
            own = Pair(self.channels, self.channels)
            past = Timeline.of(self.rows, self.channels.shape[1], like=timeline)
            readings = survey(own, past, self._members, None, False, execution)
            self._habits[is_timed] = [reading.habits for reading in readings]
        return survey(pair, timeline, members, self._habits[is_timed], False, execution)

    @cached_property
    def _members(self) -> list[Member]:
        return choose_members(self.channels)

    @cached_property
    def _habits(self) -> dict[bool, list[Habits]]:
        """Of each channel, with the calendar and without."""
        return {}
