"""DRAG's refinement for a Dask array: candidates are compared with one partition's windows.

The candidates come from elsewhere in the series, with their own values. They meet the partition by
the pass of `spans.py`, several lengths at once, and drop out at a match under their floor.
"""

from typing import NamedTuple

import numpy as np

from ...._parallel.thread_pool import ThreadPool
from ...._parallel.threads import Checkpoint
from ...join import NO_MATCH, Join
from ...tiles import count_rows
from ..bounds.state import Grid, at_length, new_grid
from ..bounds.windows import measure
from .spans import Span, new_span, open_span, scan_span, set_column_gains, span_of
from .tiles import new_band, strips_of, terms_of

_CALL_CELLS = 20_000_000
_STRETCH = 1.075
# A bound that came without its match is raised by this much, so that the match is found again.
_HEADROOM = 1e-6


class Candidates(NamedTuple):
    """Candidate windows of one channel, with their floors and best matches so far."""

    values: np.ndarray  # the stretches that hold them, each followed by a gap
    row: np.ndarray  # its start in those
    start: np.ndarray  # and in the series
    length: np.ndarray
    floor: np.ndarray  # a window is dropped once its bound is no higher
    bound: np.ndarray
    neighbor: np.ndarray  # -1 if unknown


def visit(
    candidates: Candidates, join: Join, first: int, checkpoint: Checkpoint
) -> tuple[np.ndarray, np.ndarray]:
    """Compare candidates with the join's reference; return their bounds and neighbours.

    The reference starts at position `first` of the whole series.

    A window that takes no part gets the bound -inf.
    """
    _, row, start, length, floor, bound, neighbor = candidates
    bound = np.where(neighbor < 0, bound * (1 + _HEADROOM) + _HEADROOM, bound)
    grid, neighbor, rows = new_grid(join), neighbor.copy(), len(join.query.values)
    lengths, places = np.unique(length[length <= grid.columns.size]), np.zeros(rows, np.int64)
    places[row] = start - first
    while len(lengths):
        these = span_of(lengths, _STRETCH)
        chosen = np.flatnonzero((these[0] <= length) & (length <= these[-1]))
        chosen, lengths = chosen[np.lexsort((length[chosen], row[chosen]))], lengths[len(these) :]
        windows = [length[chosen], floor[chosen], bound[chosen]]
        edges = np.searchsorted(row[chosen], np.arange(rows + 1))
        span = new_span(0, edges, places, windows, np.zeros(rows))
        _scan(at_length(grid, join, int(these[0])), span, ThreadPool(1, checkpoint))
        is_better = span.column >= 0
        bound[chosen], neighbor[chosen[is_better]] = span.bound, first + span.column[is_better]
    return bound, neighbor


def _scan(grid: Grid, span: Span, pool: ThreadPool) -> None:
    """Scan ever more columns at a time, because most candidates drop out early."""
    for windows in grid.rows, grid.columns:
        measure(grid, windows, pool)
    band = new_band(grid, terms_of(grid, true_norms=True))
    set_column_gains(grid, band.column_gains, int(span.length.max()))
    open_span(grid, band, span, np.full(span.stop, NO_MATCH, np.int32))
    low, width = 0, 8 * grid.length
    while low < grid.columns.size and len(strips := strips_of(span.limit >= 0, grid.length)):
        # In rows, with what it costs to start the diagonals.
        height = count_rows(strips) + len(strips) * grid.length // 2
        width = 2 * width if width * height < _CALL_CELLS else width
        tiles = np.column_stack([strips, low - strips[:, 1] + 1, low + width - strips[:, 0]])
        calls = np.array_split(tiles, min(-(-width * height // _CALL_CELLS), len(tiles)))
        pool.map(lambda call: scan_span(grid, band, span, call), calls)
        low += width
