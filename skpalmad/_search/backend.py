"""What a back end offers the searches."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from .join import Join

# Called between bounded pieces of work; raises when the search is to stop.
Checkpoint = Callable[[], None]


class Window(NamedTuple):
    start: int
    score: float
    neighbor: int


class Progress(NamedTuple):
    """What `Backend.take` achieved."""

    taken: list[Window]
    # If it stopped short: the highest bound left (-inf if no window is), or else the score of
    # the window that it has just verified.
    score: float
    verified: int | None = None  # that window's start


class Backend(Protocol):
    """Keeps an upper bound on every window's score, at one length at a time.

    A bound is the score of a real match, so it never prunes a discord. With k neighbours it is
    the worst of k matches at least 2m - 1 apart: no window overlaps two of them, so one of them
    is still available when the k-th neighbour is picked. A window without enough matches has
    the bound +inf, and one that takes no part has -inf.
    """

    join: Join
    length: int
    checkpoint: Checkpoint
    round_cells: int  # the most pairs to hand to one `scan`
    band: int  # diagonals are best scanned in multiples of this
    mirrors: bool  # whether `scan` fully updates the column's window as well as the row's

    @property
    def cells(self) -> int:
        """The pairs evaluated in tiles and rows so far."""

    def advance(self, length: int, *, carry: bool = True) -> None:
        """Move on to a greater length; `carry` keeps the matches found so far."""

    def reset(self) -> None:
        """Forget every match and exclusion at this length."""

    def take(self, wanted: int, floor: float, budget: int) -> Progress:
        """Take up to `wanted` discords, best first, putting what overlaps them out of the running.

        The leader, the window with the highest bound, is a discord once it is exact. Until then
        it is probed: compared with other windows until it is exact or below `floor`. This stops
        short when the leader is below TIE, when it is inexact and below `floor` or `budget` cells
        are spent, or when a probe ends at or above `floor`.
        """

    def sweep_cost(self, floor: float) -> float:
        """Estimate how many cells of probing cost as much as PD3 down to `floor`."""

    def look_ahead(self, lengths: np.ndarray) -> None:
        """Be told that most windows will be wanted at this length and the coming `lengths`."""

    def nominate(self, floor: float | np.ndarray) -> None:
        """Make candidates of the inexact windows whose bound is at least their floor."""

    def strips(self) -> np.ndarray:
        """Runs of rows `[first, stop)` that hold all live candidates, shape (count, 2)."""

    def scan(self, tiles: np.ndarray) -> None:
        """Evaluate tiles, and drop the candidates whose bound falls below their floor."""

    def begin_rank(self, rank: int) -> None:
        """Have `scan` seek the candidates' match that overlaps none of their `rank` best."""

    def confirm(self) -> None:
        """Mark the surviving candidates exact: they have met every window."""

    def exact_scores(self) -> tuple[np.ndarray, np.ndarray]:
        """Every window's score (-inf unless it is exact and has one) and neighbour."""

    def close(self) -> None:
        """Release threads and device memory."""
