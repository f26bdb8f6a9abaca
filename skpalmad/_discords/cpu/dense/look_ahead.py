"""Every row's nearest match at several coming lengths, for a dense search.

One pass over the distance matrix by `spans.py` finds the matches of a whole span of lengths. At
each of those lengths, `adopt` then makes the rows exact without another pass.
"""

from itertools import pairwise

import numpy as np

from ...._jit.decorators import kernel
from ...._jit.vectors import LANES
from ...._parallel.thread_pool import ThreadPool
from ...join import NEGLIGIBLE, NO_MATCH
from ..bounds.pairs import covariance_of, offer, score_of
from ..bounds.state import Grid, Matches
from ..bounds.windows import window_count
from .spans import new_span, open_span, scan_span, set_column_gains
from .sweeps import tile_height
from .tiles import new_band, terms_of

_CALL_CELLS = 4_000_000
# Growing a pair costs about as much as this many tile cells for each length.
_CELLS_PER_LENGTH = 24


def look_ahead(grid: Grid, matches: Matches, lengths: np.ndarray, pool: ThreadPool) -> np.ndarray:
    """Find every row's nearest match at each length of a span, shape (rows, lengths).

    -1 leaves a window to the ordinary search.
    """
    terms, depth = terms_of(grid, true_norms=True), len(lengths)
    rows, columns = (side.size - grid.length + 1 for side in (grid.rows, grid.columns))
    nearest, gates = np.empty((rows, depth), dtype=np.int32), np.empty(rows)
    # A flat row would let every pair through.
    is_open = (matches.bound[:rows] > -np.inf) & (grid.euclidean | (grid.rows.weight[:rows] > 0))
    shared = new_band(grid, terms)
    set_column_gains(grid, shared.column_gains, int(lengths[-1]))

    def search(strip: tuple[int, int]) -> None:
        top, stop = strip
        if not is_open[top:stop].any():
            nearest[top:stop] = -1
            return
        height, band = stop - top, shared._replace(negated=np.zeros(LANES))
        start = np.arange(top, stop) if grid.is_aligned else np.full(height, NO_MATCH)
        bounds = np.where(is_open[top:stop], np.inf, -np.inf).repeat(depth)
        windows = [np.tile(lengths, height), np.full(len(bounds), NEGLIGIBLE), bounds]
        span = new_span(top, depth * np.arange(height + 1), start, windows, gates)
        # In all, growing pairs may cost about as much as a scan at every length. The reserve is
        # for a few rows left over, which would each cost a pass of their own.
        span.credit[:] = columns // (2 * _CELLS_PER_LENGTH) + 64
        span.credit[height] *= height // 2
        open_span(grid, band, span, matches.match)
        width, end = max(_CALL_CELLS // max(height, 1) // LANES, 1) * LANES, columns - top
        for low in range(1 - stop, end, width):
            pool.checkpoint()
            scan_span(grid, band, span, np.array([[top, stop, low, min(low + width, end)]]))
        is_known = grid.euclidean | (span.scatter > 0)
        nearest[top:stop] = np.where(is_known, span.column, -1).reshape(height, depth)

    threads = pool.threads if rows * columns > _CALL_CELLS else 1
    strips = -(-rows // (tile_height(grid.length) * threads)) * threads
    pool.map(search, pairwise(np.linspace(0, rows, strips + 1).astype(int).tolist()))
    return nearest


@kernel
def adopt(grid: Grid, matches: Matches, nearest: np.ndarray) -> None:
    """Give each row its match in `nearest`, shape (n_windows,), and mark the row exact.

    The matches are those of `look_ahead` for the grid's length. A row with -1 stays as it is.
    """
    for i in range(window_count(grid.rows, grid.length)):
        j = nearest[i]
        if j < 0 or matches.bound[i] == -np.inf:
            continue
        if j != matches.match[i]:
            covariance = covariance_of(grid, i, j)
            offer(grid, matches, i, j, covariance, score_of(grid, i, j, covariance))
        # At the very edge of flatness, the span's rounding may have fallen the other way.
        if grid.euclidean or (grid.rows.weight[i] > 0 and matches.bound[i] < 1.0 - 1e-3):
            matches.exact[i] = 1
