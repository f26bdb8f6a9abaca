"""The result of a search at one length."""

from typing import NamedTuple

import numpy as np

from .._cpu.rescore import pair_scores
from .backend import Window
from .join import Join


class Discords(NamedTuple):
    """The discords of one length, best first."""

    starts: np.ndarray
    neighbors: np.ndarray
    scores: np.ndarray
    distances: np.ndarray
    rest_is_zero: bool  # the search ended early because the remaining windows all score 0


def measure(join: Join, length: int, found: list[Window], rest_is_zero: bool) -> Discords:
    """Report windows with scores recomputed from the data, the same on every back end."""
    starts = np.array([window.start for window in found], dtype=np.int64)
    neighbors = np.array([window.neighbor for window in found], dtype=np.int64)
    scores = pair_scores(join, starts, neighbors, length)
    return Discords(starts, neighbors, scores, join.distance(scores, length), rest_is_zero)
