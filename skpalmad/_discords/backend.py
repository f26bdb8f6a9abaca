"""What a back end offers the searches: one small protocol for each thing that they do."""

from collections.abc import Iterator, Sequence
from enum import Enum, auto
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from .._parallel.threads import Checkpoint
from .join import TIE, Join


class Window(NamedTuple):
    """One window's start, score and nearest match."""

    start: int
    score: float
    neighbor: int


class Discords(NamedTuple):
    """The discords of one length, best first."""

    starts: np.ndarray
    neighbors: np.ndarray
    scores: np.ndarray
    distances: np.ndarray
    rest_is_zero: bool  # the search ended early because the remaining windows all score 0


class Pause(Enum):
    """Why `Probes.resolve_leaders` handed back control."""

    ENOUGH = auto()  # it has the discords that were wanted
    VERIFIED = auto()  # probes made leaders exact, which may raise the floor
    BELOW_FLOOR = auto()  # the leader is inexact and under the floor
    OVER_BUDGET = auto()  # the leader needs a probe, and the cells are spent
    EXHAUSTED = auto()  # no bound is above TIE


class Progress(NamedTuple):
    """What `Probes.resolve_leaders` achieved."""

    discords: list[Window]
    pause: Pause
    bound: float = -np.inf  # the leader's; -inf if no window is left
    verified: Sequence[tuple[float, int]] = ()  # the scores and starts of the new exact windows


class Bounds(Protocol):
    """A back end that keeps an upper bound on every window's score, at one length at a time.

    A bound is the score of a real match, so it never prunes a discord. With k neighbours it is
    the worst of k matches at least 2m - 1 apart: no window overlaps two of them, so one of them
    is still available when the k-th neighbour is picked. A window without enough matches has
    the bound +inf, and one that takes no part has -inf.
    """

    join: Join
    checkpoint: Checkpoint

    @property
    def length(self) -> int:
        """The length that the bounds are for."""

    def advance(self, length: int, *, carry: bool = True) -> None:
        """Move on to a greater length; `carry` keeps the matches found so far."""

    def rescore(self, starts: np.ndarray, neighbors: np.ndarray) -> np.ndarray:
        """Score pairs of windows straight from the data, the same on every back end."""

    def close(self) -> None:
        """Release threads and device memory."""


class Tiles(Bounds, Protocol):
    """What PD3 needs: candidates, and tiles of the distance matrix to test them in."""

    round_cells: int  # the most pairs to hand to one `scan`
    band: int  # diagonals are best scanned in multiples of this
    mirrors: bool  # whether `scan` fully updates the column's window as well as the row's

    def nominate(self, floor: float | np.ndarray) -> None:
        """Make candidates of the inexact windows whose bound is at least their floor."""

    def strips(self) -> np.ndarray:
        """Return runs of rows `[first, stop)` that hold all live candidates, shape (count, 2)."""

    def scan(self, tiles: np.ndarray) -> None:
        """Evaluate tiles, and drop the candidates whose bound falls below their floor."""

    def rank_candidates(self) -> None:
        """Find all neighbours of the live candidates, each clear of those before it."""

    def confirm(self) -> None:
        """Mark the surviving candidates exact: they have met every window."""


class Profiles(Tiles, Protocol):
    """What the dense searches need besides `Tiles`."""

    def look_ahead(self, lengths: np.ndarray) -> None:
        """Be told that most windows will be wanted at this length and the coming `lengths`."""

    def exact_scores(self) -> tuple[np.ndarray, np.ndarray]:
        """Return every window's score (-inf unless it is exact and has one) and neighbour."""


class Leaders(Tiles, Protocol):
    """What MERLIN needs besides `Tiles`."""

    def take_leaders(self, wanted: int, floor: float) -> tuple[list[Window], float]:
        """Take the discords that PD3 has found down to `floor`, and bound the windows left."""

    def reset(self) -> None:
        """Forget every match and exclusion at this length."""


class Probes(Leaders, Profiles, Protocol):
    """A back end that the best-first search steers from Python."""

    @property
    def cells(self) -> int:
        """The pairs evaluated in tiles and rows so far."""

    def resolve_leaders(self, wanted: int, floor: float, budget: int) -> Progress:
        """Repeat these steps on the leader, the window with the highest bound, until a `Pause`.

        - *Take* it as the next discord if its bound is exact, and drop what overlaps it.
        - Otherwise *borrow* the shifted matches of nearby windows.
        - If that fails, *probe* it: compare it with other windows until it is exact or below
          `floor`. Probes may spend `budget` cells; with none, windows are only taken.

        They are one call because a length may need thousands of them. The discords' scores are
        those of `rescore`.
        """

    def expect_floor(self, floor: float, coming: np.ndarray) -> None:
        """Be told that at the `coming` lengths, only windows near `floor` are likely to matter.

        They may start with the current one, and a floor of 0 is one that is not known yet.
        """

    def sweep_cost(self, floor: float) -> float:
        """Estimate how many cells of probing cost as much as PD3 down to `floor`."""

    def known_matches(self) -> np.ndarray:
        """Return a copy of every window's matches so far."""

    def offer_matches(self, matches: np.ndarray) -> None:
        """Before any probe at this length, take those of `known_matches` that lower a bound."""


@runtime_checkable
class DeviceLoop(Leaders, Profiles, Protocol):
    """A back end that takes the decisions of the best-first search itself."""

    def search_on_device(
        self, lengths: np.ndarray, top_k: int, cuts: np.ndarray
    ) -> Iterator[Discords]:
        """Yield what `best_first` does."""


Backend = Probes | DeviceLoop


def pause_at(discords: list[Window], bound: float, floor: float) -> Progress:
    """Report a leader that was neither taken nor probed."""
    if bound < TIE:
        return Progress(discords, Pause.EXHAUSTED, bound)
    pause = Pause.BELOW_FLOOR if bound < floor else Pause.OVER_BUDGET
    return Progress(discords, pause, bound)


def as_discords(backend: Bounds, found: list[Window], rest_is_zero: bool) -> Discords:
    """Gather the windows that a search has found into `Discords`, with their distances."""
    starts = np.array([window.start for window in found], dtype=np.int64)
    neighbors = np.array([window.neighbor for window in found], dtype=np.int64)
    scores = np.array([window.score for window in found], dtype=float)
    distances = backend.join.distance(scores, backend.length)
    return Discords(starts, neighbors, scores, distances, rest_is_zero)
