"""The default search: carry bounds from length to length, and verify only the highest."""

from collections.abc import Iterator
from math import inf

import numpy as np

from .backend import Backend, Leader
from .discords import Discords, measure
from .join import TIE
from .pd3 import pd3

# The last discord's score is expected to keep this share of itself from one length to the next.
_EXPECTED_SHARE = 0.98
_FIRST_REVIEW = 16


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
    found: list[Leader] = []
    verified: list[tuple[float, int]] = []
    probes, review = 0, _FIRST_REVIEW
    while len(found) < top_k:
        backend.checkpoint()
        leader = backend.leader()
        if leader.bound < TIE:
            return measure(backend.join, length, found, rest_is_zero=leader.bound > -inf)
        if leader.exact:
            found.append(leader)
            backend.exclude(leader.start - length + 1, leader.start + length)
            verified = [pair for pair in verified if abs(pair[1] - leader.start) >= length]
            continue

        # A floor only says where work may stop for now. A window left below it keeps a valid
        # bound and leads again if it has to, so a bad guess costs time and never a discord.
        if guess > leader.bound:
            guess = _EXPECTED_SHARE * leader.bound
        reached = _kth_apart(verified, top_k - len(found), length)
        floor = min(max(guess, reached, TIE), leader.bound)

        probes += 1
        if probes >= review:
            review *= 2
            # Rent or buy: turn to tiles once probes have cost as much as tiles would.
            if probes >= backend.probes_per_sweep(floor):
                pd3(backend, floor)
                probes, review = 0, _FIRST_REVIEW
                continue
        score = backend.probe(leader.start, floor)
        if score >= floor:
            verified.append((score, leader.start))
    return measure(backend.join, length, found, rest_is_zero=False)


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
