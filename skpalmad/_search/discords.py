"""The result of a search at one length."""

from typing import NamedTuple

import numpy as np

from .backend import Bounds, Window


class Discords(NamedTuple):
    """The discords of one length, best first."""

    starts: np.ndarray
    neighbors: np.ndarray
    scores: np.ndarray
    distances: np.ndarray
    rest_is_zero: bool  # the search ended early because the remaining windows all score 0


def as_discords(backend: Bounds, found: list[Window], rest_is_zero: bool) -> Discords:
    starts = np.array([window.start for window in found], dtype=np.int64)
    neighbors = np.array([window.neighbor for window in found], dtype=np.int64)
    scores = np.array([window.score for window in found], dtype=float)
    distances = backend.join.distance(scores, backend.length)
    return Discords(starts, neighbors, scores, distances, rest_is_zero)
