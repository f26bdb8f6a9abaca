"""The default search: carry bounds from length to length, and verify only the highest."""

from collections.abc import Iterator
from math import inf
from typing import Any, Protocol, runtime_checkable

import numpy as np

from .backend import Backend, DeviceLoop, Discords, Pause, Probes, Window, as_discords
from .join import TIE
from .pd3 import pd3

# The last discord's score is expected to keep this share of itself from one length to the next.
EXPECTED_SHARE = 0.98
# Probes before tiles are first considered.
FIRST_REVIEW = 32
# By length: what `Probes.known_matches` gave, or None where that is wanted.
Seeds = dict[int, Any]


@runtime_checkable
class Ranges(Protocol):
    """A back end that can take these steps for many lengths without returning to Python."""

    def search_range(self, lengths: np.ndarray, top_k: int) -> Iterator[Discords]:
        """Yield what `best_first` does, for one neighbour."""


def best_first(
    backend: Backend,
    lengths: np.ndarray,
    top_k: int,
    cuts: np.ndarray | None = None,
    seeds: Seeds | None = None,
) -> Iterator[Discords]:
    """Yield the top-k discords of each length, by a best-first search over upper bounds.

    docs/how-it-works.md lists its steps.

    With `cuts`, a length's search ends once no window left can reach its cut. At a length in
    `seeds`, it uses up the matches that are there, or else leaves its own for a deeper search.
    """
    cuts, expected = np.zeros(len(lengths)) if cuts is None else cuts, 0.0
    if isinstance(backend, DeviceLoop):
        yield from backend.search_on_device(lengths, top_k, cuts)
        return
    for index, length in enumerate(lengths.tolist()):
        backend.advance(length)  # carry the bounds
        floor = _Floor(max(expected, cuts[index]), length)
        if index == 0:
            backend.expect_floor(floor.guess, lengths[:1])
        if seeds and seeds.get(length) is not None:
            backend.offer_matches(seeds.pop(length))
        discords = _search_length(backend, top_k, floor, cuts[index])
        if seeds and length in seeds:
            seeds[length] = backend.known_matches()
        is_full = len(discords.scores) == top_k or (len(discords.scores) and not cuts[index])
        expected = EXPECTED_SHARE * discords.scores[-1] if is_full else 0.0
        yield discords
        if index + 1 < len(lengths):
            backend.expect_floor(max(expected, cuts[index + 1]), lengths[index + 1 :])


def _search_length(backend: Probes, top_k: int, floor: "_Floor", cut: float) -> Discords:
    found: list[Window] = []
    budget = _Budget(backend)
    while True:
        backend.checkpoint()
        wanted = top_k - len(found)
        lowest = floor.score(wanted)
        if budget.favours_tiles(lowest):
            pd3(backend, lowest)  # sweep
            budget = _Budget(backend)

        progress = backend.resolve_leaders(wanted, lowest, budget.left)  # take, borrow, probe
        found += progress.discords
        if progress.pause is Pause.BELOW_FLOOR and progress.bound < cut:
            return as_discords(backend, found, rest_is_zero=False)
        floor.drop_overlapping(progress.discords)
        match progress.pause:
            case Pause.ENOUGH:
                return as_discords(backend, found, rest_is_zero=False)
            case Pause.EXHAUSTED:
                return as_discords(backend, found, rest_is_zero=progress.bound > -inf)
            case Pause.VERIFIED:
                floor.verified += [window for window in progress.verified if window[0] >= lowest]
            case Pause.BELOW_FLOOR:
                floor = _Floor(max(EXPECTED_SHARE * progress.bound, cut), floor.length)


class _Floor:
    """The expected score of the last discord, which is where work on a window may stop for now.

    A window left below it keeps a valid bound and leads again if it has to, so a bad guess costs
    time and never a discord.
    """

    def __init__(self, guess: float, length: int) -> None:
        self.guess, self.length = guess, length
        self.verified: list[tuple[float, int]] = []  # the score and start of exact windows

    def score(self, wanted: int) -> float:
        return max(self.guess, _kth_apart(self.verified, wanted, self.length), TIE)

    def drop_overlapping(self, discords: list[Window]) -> None:
        for window in discords if self.verified else ():
            self.verified = [v for v in self.verified if abs(v[1] - window.start) >= self.length]


class _Budget:
    """The budget of probes, which go on until they have cost as much as tiles would."""

    def __init__(self, backend: Probes) -> None:
        self._backend, self._start = backend, backend.cells
        self._review = FIRST_REVIEW * max(backend.join.shape(backend.length))

    @property
    def left(self) -> int:
        """The cells until the next review."""
        return self._review - (self._backend.cells - self._start)

    def favours_tiles(self, floor: float) -> bool:
        spent = self._backend.cells - self._start
        if spent < self._review:
            return False
        self._review = 2 * spent
        return spent >= self._backend.sweep_cost(floor)


def _kth_apart(verified: list[tuple[float, int]], k: int, length: int) -> float:
    """Return the score of the k-th best non-overlapping window verified so far, or 0."""
    if len(verified) < k:
        return 0.0
    verified.sort(reverse=True)
    # Only non-overlapping starts are kept, so two of them never share a cell of the grid.
    kept: dict[int, int] = {}
    for score, start in verified:
        cell = start // length
        if all(abs(start - kept.get(cell + step, -length)) >= length for step in (-1, 0, 1)):
            kept[cell] = start
            if len(kept) == k:
                return score
    return 0.0
