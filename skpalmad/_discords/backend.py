"""What a back end offers the searches, as one small protocol for each kind of search.

MERLIN, PD3 and the dense searches are plain Python that calls only these methods, so each is
written once for the CPU and the GPU. The contracts of the methods stand here, and not with the two
implementations.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from .._parallel.threads import Checkpoint
from .join import Join

# The last discord's score is expected to keep this share of itself from one length to the next.
EXPECTED_SHARE = 0.98
# At each length, tiles are first considered once probes have cost as much as this many whole rows.
FIRST_REVIEW = 32
# Between lengths that differ by this factor, little that the search has learnt is still of use.
FAR_APART = 1.15
# By length: every window's matches from an earlier search, or None where they are wanted.
Seeds = dict[int, Any]


class Discords(NamedTuple):
    """The discords of one length, best first."""

    starts: np.ndarray
    neighbors: np.ndarray
    scores: np.ndarray
    distances: np.ndarray
    rest_is_zero: bool  # the search ended early because the remaining windows all score 0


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

    def take_leaders(self, wanted: int) -> Discords:
        """Take up to `wanted` discords, for as long as the highest bound is exact."""

    def reset(self) -> None:
        """Forget every match and exclusion at this length."""


class Estimates(Tiles, Protocol):
    """What `upper_bounds` needs besides `Tiles`."""

    @property
    def bounds(self) -> np.ndarray:
        """Every window's bound at this length, shape (n_windows,)."""

    def another(self, join: Join) -> Self:
        """Open a back end of the same kind for another search, which the caller must close."""

    def known_matches(self) -> np.ndarray:
        """Return a copy of all matches: those of every window for one neighbour, then the next."""

    def offer_matches(self, matches: np.ndarray) -> None:
        """Adopt another back end's `known_matches` for each window whose bound they lower."""

    def resolve_rows(self, rows: np.ndarray, floors: np.ndarray) -> None:
        """Lower the bound of each of `rows` until it is exact or under its entry of `floors`."""


class Backend(Leaders, Profiles, Estimates, Protocol):
    """All that the searches need. A back end runs the default search by itself, in its kernels."""

    def best_first(
        self,
        lengths: np.ndarray,
        top_k: int,
        cuts: np.ndarray | None = None,
        seeds: Seeds | None = None,
    ) -> Iterator[Discords]:
        """Yield the top-k discords of each length, by a best-first search over upper bounds.

        With `cuts`, shape (n_lengths,), a length ends once no window left can reach its cut. At a
        length in `seeds`, a back end may use up the matches there, or else leave its own for a
        deeper search.
        """
