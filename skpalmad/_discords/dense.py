"""Searches that score every window, or every window beyond a radius.

Each is PD3 at one length after another, with a floor that says which windows are wanted.
"""

from collections.abc import Iterator

import numpy as np

from .backend import Discords, Profiles
from .join import TIE
from .pd3 import pd3


def profiles(backend: Profiles, lengths: np.ndarray) -> Iterator[np.ndarray]:
    """Yield every window's score at each length in turn; 0 where it has none."""
    for index, length in enumerate(lengths.tolist()):
        backend.advance(length)
        if index:
            backend.look_ahead(lengths[index:])
        pd3(backend, 0.0)
        yield _scores(backend)


def max_scores(
    backend: Profiles, lengths: np.ndarray, baselines: np.ndarray
) -> Iterator[np.ndarray | None]:
    """Find each window's highest score over the lengths, each divided by its baseline.

    It yields None after each length but the last.
    """
    highest = np.zeros(len(backend.join.query.values))
    for index, length in enumerate(lengths.tolist()):
        backend.advance(length)
        current = highest[: backend.join.shape(length)[0]]
        if index:
            backend.look_ahead(lengths[index:])
        # A window whose bound does not top its peak needs no work at this length.
        pd3(backend, current * baselines[index] * (1 + TIE))
        np.maximum(current, _scores(backend) / baselines[index], out=current)
        yield highest if index == len(lengths) - 1 else None


def beyond_radius(backend: Profiles, length: int, radius: float) -> Discords:
    """Find every window whose nearest match is at least `radius` away (DRAG, Algorithm 2)."""
    join = backend.join
    backend.advance(length)
    floor = join.score_at(radius, length)
    # The margin leaves the last word on borderline windows to the recomputed distance.
    pd3(backend, floor - TIE * max(floor, 1.0) if np.isfinite(floor) else floor)
    scores, neighbors = backend.exact_scores()
    starts = np.flatnonzero(scores > -np.inf)
    scores = backend.rescore(starts, neighbors[starts])
    distances = join.distance(scores, length)
    order = np.argsort(-scores, kind="stable")
    order = order[distances[order] >= radius]
    starts = starts[order]
    return Discords(starts, neighbors[starts], scores[order], distances[order], False)


def _scores(backend: Profiles) -> np.ndarray:
    scores = backend.exact_scores()[0]
    scores[scores < TIE] = 0.0
    return scores if backend.join.euclidean else np.minimum(scores, 2.0, out=scores)
