"""Tiles spread over threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np

from ..._search.backend import Checkpoint
from ..._search.tiles import count_cells, cut_tiles, group_by_cost
from ..bounds.state import Grid, Matches
from ..plumbing.vectors import LANES
from .ranks import BATCH, bases_of, new_ranking, rank_rows
from .spans import UNKNOWN, Span, open_span, scan_span
from .tiles import (
    Scan,
    Terms,
    merge_matches,
    new_band,
    padded,
    scan_tiles,
    set_gates,
    terms_of,
)

# Cells per kernel call: about 20 ms, and still well under a second when most cells are hits.
_CALL_CELLS = 40_000_000
# Waking a thread and merging its results must be repaid.
_THREAD_CELLS = 2_000_000
_THREAD_CELLS_PER_ROW = 64
_SPAN_CALL_CELLS = 4_000_000
# Growing a pair by one point costs about as much as this many tile cells.
_CELLS_PER_STEP = 24


class Sweeper:
    """Runs tile kernels on up to `threads` threads, with the same result on every run."""

    def __init__(self, threads: int, checkpoint: Checkpoint) -> None:
        self.threads = threads
        self._checkpoint = checkpoint
        self._pool: ThreadPoolExecutor | None = None
        self._terms: tuple[Terms, Terms] | None = None
        self._abandoned = False

    def forget_terms(self) -> None:
        self._terms = None

    def close(self) -> None:
        self._abandoned = True
        if self._pool is not None:
            self._pool.shutdown()

    def scan(self, grid: Grid, matches: Matches, tiles: np.ndarray) -> None:
        """Each thread works on its own copy of the matches; the copies are merged in order."""
        self._terms = terms = self._terms or terms_of(grid, true_norms=False)
        cells = count_cells(tiles)
        least = max(_THREAD_CELLS, _THREAD_CELLS_PER_ROW * grid.rows.size)
        threads = int(np.clip(cells // least, 1, self.threads))
        calls = _split(tiles, _tile_height(grid.length), min(_CALL_CELLS, cells // (8 * threads)))
        copies = [matches, *(_copy(matches) for _ in range(threads - 1))]

        def work(thread: int) -> None:
            band = new_band(grid, terms)
            gates = band.column_gates if grid.is_self else padded(grid.rows.size, 0.0)
            scan = Scan(band, gates)
            set_gates(grid, copies[thread], scan)
            for call in calls[thread::threads]:
                self._check()
                scan_tiles(grid, copies[thread], scan, call)

        self._run(work, threads)
        for copy in copies[1:]:
            merge_matches(grid, matches, copy)

    def look_ahead(self, grid: Grid, matches: Matches, lengths: np.ndarray) -> np.ndarray:
        """Each row's nearest match at each length, or UNKNOWN; shape (rows, lengths)."""
        terms = terms_of(grid, true_norms=True)
        rows, columns = (w.size - grid.length + 1 for w in (grid.rows, grid.columns))
        nearest = np.full((rows, len(lengths)), UNKNOWN, dtype=np.int32)
        strips = -(-rows // _tile_height(grid.length))
        threads = int(np.clip(rows * columns // _THREAD_CELLS, 1, self.threads))
        edges = np.linspace(0, rows, -(-strips // threads) * threads + 1).astype(int).tolist()
        gates = np.empty(rows)

        def work(thread: int) -> None:
            band = new_band(grid, terms)
            for first, stop in list(pairwise(edges))[thread::threads]:
                height, count = stop - first, len(lengths)
                best, limit = np.full(height * count, np.inf), np.full(height, np.inf)
                # In all, growing pairs may cost about as much as a scan at every length.
                credit = np.full(height + 1, count * (columns // (2 * _CELLS_PER_STEP) + 64))
                credit[height] *= height // 2
                span = Span(
                    lengths, nearest.ravel(), best, limit, credit, gates, count, first, stop
                )
                open_span(grid, matches, band, span)
                width = max(_SPAN_CALL_CELLS // max(height, 1) // LANES, 1) * LANES
                for low in range(1 - stop, columns - first, width):
                    self._check()
                    scan_span(grid, band, span, low, min(low + width, columns - first))

        self._run(work, threads)
        return nearest

    def rank(self, grid: Grid, matches: Matches, live: np.ndarray, strips: np.ndarray) -> None:
        """Give the live rows, which lie in `strips`, all their neighbours."""
        self._terms = terms = self._terms or terms_of(grid, true_norms=False)
        rows, columns = int(np.diff(strips).sum()), grid.columns.size
        threads = int(np.clip(rows * columns // _THREAD_CELLS, 1, self.threads))
        height = min(_tile_height(grid.length), max(-(-rows // threads), grid.length))
        pieces = cut_tiles(strips, 0, np.full(len(strips), height)).tolist()
        bases, step = bases_of(grid), BATCH * max(_CALL_CELLS // (BATCH * columns), 1)

        def work(thread: int) -> None:
            band = new_band(grid, terms)
            for top, stop in pieces[thread::threads]:
                ranking = new_ranking(grid, band, bases, top, stop)
                for first in range(top, stop, step):
                    self._check()
                    rank_rows(grid, matches, ranking, live, first, min(first + step, stop))

        self._run(work, threads)

    def _check(self) -> None:
        if self._abandoned:
            raise InterruptedError
        self._checkpoint()

    def _run(self, work: Callable[[int], None], threads: int) -> None:
        if threads > 1 and self._pool is None:
            self._pool = ThreadPoolExecutor(self.threads - 1, "skpalmad-tiles")
        others = [self._pool.submit(work, t) for t in range(1, threads)] if self._pool else []
        work(0)
        for future in others:
            future.result()


def _tile_height(length: int) -> int:
    """Tall enough that starting a diagonal, at O(m), is a small part of its cost."""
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
