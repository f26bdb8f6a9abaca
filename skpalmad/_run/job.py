"""A search as it is handed over to be run."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._search import Discords, Join, Scoring
from .shelf import Shelf


@dataclass(frozen=True)
class Execution:
    """The parameters that decide how a result is reached, and not what it is."""

    algorithm: str
    backend: str
    device: int
    n_jobs: int | None
    verbose: int
    shelf: Shelf | None = None


class Joiner(Protocol):
    """Turns a channel into its tracks, the series that are each searched on their own."""

    @property
    def views(self) -> tuple[str, ...]:
        """The names of a channel's tracks; empty if its one track is the channel itself."""

    @property
    def scoring(self) -> Scoring:
        """The options that all tracks share."""

    def join(self, view: int, x: np.ndarray, reference: np.ndarray | None) -> Join:
        """One track of `x`, against itself or the same track of `reference`."""

    def one_step_scores(
        self, view: int, x: np.ndarray, found: list[Discords], lengths: np.ndarray
    ) -> np.ndarray:
        """At each length, the score below which the track's values cannot tell windows apart."""


@dataclass(frozen=True)
class Job:
    """Channels of shape (channels, n), searched against themselves or against `reference`."""

    channels: np.ndarray
    reference: np.ndarray | None
    lengths: np.ndarray
    joiner: Joiner
    execution: Execution

    @property
    def tracks(self) -> list[tuple[int, int]]:
        """The channel and the view of each track."""
        views = range(len(self.joiner.views) or 1)
        return [(channel, view) for channel in range(len(self.channels)) for view in views]


def longest_possible(size: int, *, is_self: bool) -> int:
    return size // 2 if is_self else size
