"""The discords that the candidates of one grid search share.

A length's discords do not depend on the range that it is part of. So `SharedGridSearchCV` searches
the union of its candidates' lengths once for each series, and each candidate reads off its own.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import joblib
import numpy as np

from ..backend import Discords

Found = tuple[list[list[Discords]], str]


class DiscordCache:
    """Cache of discords, which searches all of `lengths` when a series is first asked for."""

    def __init__(self, lengths: np.ndarray, depth: int) -> None:
        self._lengths, self.depth = lengths, depth
        self._kept: dict[Any, tuple[dict[int, tuple[Discords, ...]], str]] = {}

    def top_discords(self, job: Any, top_k: int, search: Callable[[Any, int], Found]) -> Found:
        key = joblib.hash((job.channels, job.reference)), job.views
        kept, backend = self._kept.get(key, ({}, ""))
        if len(missing := np.setdiff1d(np.union1d(self._lengths, job.lengths), list(kept))):
            found, backend = search(replace(job, lengths=missing.astype(np.int64)), self.depth)
            kept = kept | dict(zip(missing.tolist(), zip(*found, strict=True), strict=True))
            self._kept[key] = kept, backend
        by_length = (
            [_best(discords, top_k) for discords in kept[length]] for length in job.lengths.tolist()
        )
        return [list(row) for row in zip(*by_length, strict=True)], backend


def _best(found: Discords, count: int) -> Discords:
    return Discords(
        found.starts[:count],
        found.neighbors[:count],
        found.scores[:count],
        found.distances[:count],
        found.rest_is_zero and len(found.starts) < count,
    )
