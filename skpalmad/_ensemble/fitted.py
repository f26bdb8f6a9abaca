"""The state that the ensemble's `fit` leaves behind, and what it says of a series."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import joblib
import numpy as np

from .._expectation import Timeline
from .._input import Recording, Rows
from .._plan import Settings
from .._run import Execution
from .band import BAND, band_of
from .channel import Channels
from .crowd import Crowd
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
        pair, crowd = Pair(channels, channels), Crowd(channels, steadies=not settings.novelty)

        def readings() -> Iterator[Reading]:
            own = Channels(pair, crowd, timeline, not settings.novelty)
            for reading in survey(own, members, None, execution):
                habits.append(reading.habits)
                yield reading

        outcome = outcome_of(readings(), pair, crowd, settings.false_alarm_rate)
        lengths = np.unique([member.length for member in members])
        fitted = cls(settings, channels, recording.rows, None, lengths, recording.titles, outcome)
        fitted._members, fitted._habits[timeline.days is not None] = members, habits
        if settings.novelty:
            fitted._crowd = crowd
        return fitted

    def outcome_of(self, recording: Recording, execution: Execution) -> Outcome:
        if recording.channels is self.channels:
            return self.outcome
        # Scores, labels and plots of one series are often asked for in a row.
        key = joblib.hash([recording.channels, recording.rows.to_plain()], "sha1")
        if (outcome := self._latest.get(key)) is None:
            pair, crowd = self.pair(recording), self.crowd(recording)
            readings = self.read(recording, crowd, execution)
            outcome = outcome_of(readings, pair, crowd, self.settings.false_alarm_rate)
            self._latest = {key: outcome}
        return outcome

    def band_of(self, recording: Recording, execution: Execution) -> np.ndarray:
        """The expected value, the lower edge and the upper, for each channel and place."""
        readings = self.read(recording, self.crowd(recording), execution, [BAND])
        return np.stack(list(map(band_of, readings)), axis=1)

    def pair(self, recording: Recording) -> Pair:
        return Pair(
            recording.channels, self.channels if self.settings.novelty else recording.channels
        )

    def crowd(self, recording: Recording) -> Crowd:
        return self._crowd if self.settings.novelty else Crowd(recording.channels, steadies=True)

    def read(
        self,
        recording: Recording,
        crowd: Crowd,
        execution: Execution,
        members: list[Member] | None = None,
    ) -> Iterator[Reading]:
        pair, members = self.pair(recording), members or self._members
        rows, size = self.rows if pair.x is self.channels else recording.rows, pair.x.shape[1]
        if pair.is_self:
            own = Channels(pair, crowd, Timeline.of(rows, size), not self.settings.novelty)
            return survey(own, members, None, execution)
        past = Timeline.of(self.rows, self.channels.shape[1])
        timeline = Timeline.of(rows, size, like=past)
        is_timed = timeline.days is not None
        if is_timed not in self._habits:
            # The calendar is of use only if both series have times.
            past = Timeline.of(self.rows, self.channels.shape[1], like=timeline)
            own = Channels(Pair(self.channels, self.channels), crowd, past, False)
            readings = survey(own, self._members, None, execution)
            self._habits[is_timed] = [reading.habits for reading in readings]
        new = Channels(pair, crowd, timeline, False)
        return survey(new, members, self._habits[is_timed], execution)

    @cached_property
    def _members(self) -> list[Member]:
        return choose_members(self.channels)

    @cached_property
    def _crowd(self) -> Crowd:
        return Crowd(self.channels)

    @cached_property
    def _habits(self) -> dict[bool, list[Habits]]:
        """Of each channel, with the calendar and without."""
        return {}

    @cached_property
    def _latest(self) -> dict[str, Outcome]:
        return {}
