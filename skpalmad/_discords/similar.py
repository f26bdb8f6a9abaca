"""The windows that are nearest to a query: one row of the distance matrix, and its lowest cells.

This is the search of `find_similar`. The row comes from the FFT of the detector's probes, and the
matches that are picked from it are scored again straight from the data.
"""

from functools import reduce

import numpy as np
import pandas as pd

from .._input.query import Query
from .._parallel.thread_pool import ThreadPool
from .._parallel.threads import Checkpoint, run_threaded
from .._parameters import Scoring
from .cpu.bounds.rescore import pair_scores
from .cpu.sparse.rows import distance_profile
from .heatmap import ranked_rows
from .join import Join


def nearest_windows(
    channels: np.ndarray, query: Query, top_k: int, scoring: Scoring, threads: int
) -> pd.DataFrame:
    """Find the `top_k` windows nearest to the query that overlap neither each other nor it.

    The table counts places, and its extents include the query's context.
    """
    length, tables = query.values.shape[1], list[pd.DataFrame]()

    def search(compared: np.ndarray, checkpoint: Checkpoint) -> None:
        pairs = zip(query.values, channels[compared], strict=True)
        joins, pool = [Join(*pair, scoring) for pair in pairs], ThreadPool(threads, checkpoint)
        try:
            profile = reduce(np.add, (distance_profile(join, pool) for join in joins))
        finally:
            pool.close()
        if query.place is not None:
            profile[max(query.place - length + 1, 0) : query.place + length] = np.nan
        tables.append(_rescored(joins, compared, _lowest_apart(profile, length, top_k)))

    for compared in query.channels:
        run_threaded(search, [compared], threads)
    table = pd.concat(tables).sort_values("score", kind="stable", ignore_index=True)[:top_k]
    return table.assign(rank=np.arange(1, len(table) + 1, dtype=np.int64))


def _lowest_apart(profile: np.ndarray, length: int, count: int) -> np.ndarray:
    """Take the lowest score, drop the windows that overlap it, and repeat. NaN is no score."""
    # Each pick drops fewer than two lengths of windows, so no later pick lies beyond these.
    enough = min(2 * length * count, len(profile))
    starts = np.sort(np.argpartition(profile, enough - 1)[:enough])
    starts = starts[profile[starts] == profile[starts]]
    return starts[ranked_rows(-profile[starts], starts, starts + length)[0][:count]]


def _rescored(joins: list[Join], compared: np.ndarray, starts: np.ndarray) -> pd.DataFrame:
    """List some windows, with their scores computed straight from the data."""
    length = len(joins[0].query.values)
    scores = np.array([pair_scores(join, 0 * starts, starts, length) for join in joins])
    distances = [join.distance(own, length) for join, own in zip(joins, scores, strict=True)]
    return pd.DataFrame(
        {
            "channel": compared[scores.argmax(axis=0)],
            "length": length,
            "rank": 0,
            "start": starts,
            "end": starts + length,
            "score": scores.mean(axis=0),
            "distance": np.hypot.reduce(distances, axis=0),
        }
    )
