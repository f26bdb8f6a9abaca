"""The default search: carry bounds from length to length, and verify only the highest."""

from collections.abc import Iterator
from math import inf

import numpy as np

from .backend import Backend, Window
from .discords import Discords, measure
from .join import TIE
from .pd3 import pd3

# The last discord's score is expected to keep this share of itself from one length to the next.
_EXPECTED_SHARE = 0.98
# Rows' worth of probing before tiles are first considered.
_FIRST_REVIEW = 32


def best_first(backend: Backend, lengths: np.ndarray, top_k: int) -> Iterator[Discords]:
    """Yield the discords of each length in turn."""
    guess = 0.0
    for length in lengths.tolist():
        backend.advance(length)
        discords = _search_length(backend, top_k, guess)
        guess = _EXPECTED_SHARE * discords.scores[-1] if len(discords.scores) else 0.0
        yield discords


def _search_length(backend: Backend, top_k: int, guess: float) -> Discords:
    length = backend.length
    found: list[Window] = []
    verified: list[tuple[float, int]] = []
    spent_before = backend.cells
    review = first_review = _FIRST_REVIEW * max(backend.join.shape(length))
    while True:
        backend.checkpoint()
        # A floor only says where work may stop for now. A window left below it keeps a valid
        # bound and leads again if it has to, so a bad guess costs time and never a discord.
        floor = max(guess, _kth_apart(verified, top_k - len(found), length), TIE)
        spent = backend.cells - spent_before
        if spent >= review:
            review = 2 * spent
            # Rent or buy: turn to tiles once probes have cost as much as tiles would.
            if spent >= backend.sweep_cost(floor):
                pd3(backend, floor)
                spent_before, spent, review = backend.cells, 0, first_review

        progress = backend.take(top_k - len(found), floor, review - spent)
        found += progress.taken
        if len(found) == top_k:
            return measure(backend.join, length, found, rest_is_zero=False)
        for window in progress.taken if verified else ():
            verified = [pair for pair in verified if abs(pair[1] - window.start) >= length]
        if progress.verified is not None:
            if progress.score >= floor:
                verified.append((progress.score, progress.verified))
        elif progress.score < TIE:
            return measure(backend.join, length, found, rest_is_zero=progress.score > -inf)
        elif progress.score < floor:
            guess, verified = _EXPECTED_SHARE * progress.score, []


def _kth_apart(verified: list[tuple[float, int]], k: int, length: int) -> float:
    """The score of the k-th best non-overlapping window verified so far, or 0."""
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
