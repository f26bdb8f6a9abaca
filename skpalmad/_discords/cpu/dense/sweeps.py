"""Spreading the tiles of one round of PD3 over threads.

A cell updates its column's window too, which may be any thread's. So each thread scans into its own
copy of the matches, and the copies are merged in a fixed order.
"""

import numpy as np

from ...._jit.vectors import LANES
from ...._parallel.thread_pool import ThreadPool
from ...tiles import count_cells, count_rows, cut_tiles, group_by_cost
from ..bounds.state import Grid, Matches
from .ranks import BATCH, bases_of, new_ranking, rank_rows
from .tiles import Scan, Terms, merge_matches, new_band, padded, scan_tiles, set_gates, terms_of

# Cells per kernel call: about 20 ms, and still well under a second when most cells are hits.
_CALL_CELLS = 40_000_000
# Waking a thread and merging its results must be repaid.
_THREAD_CELLS = 2_000_000
_THREAD_CELLS_PER_ROW = 64


class TileScanner:
    """Runner of tile kernels on a thread pool, with the same result on every run."""

    def __init__(self, pool: ThreadPool) -> None:
        self._pool = pool
        self._terms: tuple[Terms, Terms] | None = None

    def forget_terms(self) -> None:
        self._terms = None

    def scan(self, grid: Grid, matches: Matches, tiles: np.ndarray) -> None:
        """Scan tiles, each thread on its own copy of the matches, and merge the copies in order."""
        self._terms = terms = self._terms or terms_of(grid, true_norms=False)
        cells = count_cells(tiles)
        least = max(_THREAD_CELLS, _THREAD_CELLS_PER_ROW * grid.rows.size)
        threads = int(np.clip(cells // least, 1, self._pool.threads))
        calls = _split(tiles, tile_height(grid.length), min(_CALL_CELLS, cells // (8 * threads)))
        copies = [matches, *(_copy(matches) for _ in range(threads - 1))]

        def work(thread: int) -> None:
            band = new_band(grid, terms)
            gates = band.column_gates if grid.is_self else padded(grid.rows.size, 0.0)
            scan = Scan(band, gates)
            set_gates(grid, copies[thread], scan)
            for call in calls[thread::threads]:
                self._pool.checkpoint()
                scan_tiles(grid, copies[thread], scan, call)

        self._pool.map(work, range(threads))
        for copy in copies[1:]:
            merge_matches(grid, matches, copy)

    def rank(self, grid: Grid, matches: Matches, live: np.ndarray, strips: np.ndarray) -> None:
        """Find all k neighbours of the rows that `live` marks, which lie in `strips`."""
        self._terms = terms = self._terms or terms_of(grid, true_norms=False)
        rows, columns = count_rows(strips), grid.columns.size
        threads = int(np.clip(rows * columns // _THREAD_CELLS, 1, self._pool.threads))
        height = min(tile_height(grid.length), max(-(-rows // threads), grid.length))
        pieces = cut_tiles(strips, 0, np.full(len(strips), height)).tolist()
        bases, step = bases_of(grid), BATCH * max(_CALL_CELLS // (BATCH * columns), 1)

        def work(piece: list[int]) -> None:
            top, stop = piece
            ranking = new_ranking(grid, new_band(grid, terms), bases, top, stop)
            for first in range(top, stop, step):
                self._pool.checkpoint()
                rank_rows(grid, matches, ranking, live, first, min(first + step, stop))

        self._pool.map(work, pieces)


def tile_height(length: int) -> int:
    """Return a height at which starting a diagonal, at O(m), is a small part of its cost."""
    return max(4096, 16 * length)


def _copy(matches: Matches) -> Matches:
    return matches._replace(
        match=matches.match.copy(), covariance=matches.covariance.copy(), bound=matches.bound.copy()
    )


def _split(tiles: np.ndarray, height: int, cells: int) -> list[np.ndarray]:
    """Cut tiles to at most `height` rows, and group them into calls of about `cells` cells."""
    cells = max(cells, _THREAD_CELLS // 8)
    tiles = cut_tiles(tiles, 0, np.full(len(tiles), height))
    # A short tile costs more than its area: its diagonals still have to be started.
    heights = tiles[:, 1] - tiles[:, 0] + height // 32
    tiles = cut_tiles(tiles, 2, np.maximum(cells // heights // LANES, 1) * LANES)
    costs = (tiles[:, 1] - tiles[:, 0] + height // 32) * (tiles[:, 3] - tiles[:, 2])
    return group_by_cost(tiles, costs, cells)
