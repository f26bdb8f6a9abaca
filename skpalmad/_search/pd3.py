"""PD3: every window whose score reaches a floor, by tiles of the distance matrix."""

import numpy as np

from .backend import Backend


def pd3(backend: Backend, floor: float | np.ndarray) -> None:
    """Make every window exact whose score is at least its floor."""
    backend.nominate(floor)
    n_neighbors = backend.join.scoring.n_neighbors
    prunes = bool(np.max(floor) > 0)
    if prunes or n_neighbors == 1:
        _select_and_refine(backend, prunes)
    if n_neighbors > 1:
        for rank in range(n_neighbors):
            backend.begin_rank(rank)
            _select_and_refine(backend, prunes=False)
    backend.confirm()


def _select_and_refine(backend: Backend, prunes: bool) -> None:
    """Selection looks to the right of the candidates, refinement to the left of the survivors."""
    join, length = backend.join, backend.length
    rows, columns = join.shape(length)
    strips = backend.strips()
    # Selection over all rows meets each pair once, which is enough if both ends take note.
    # That beats scanning both sides of more than half the rows.
    if join.is_self and backend.mirrors and not prunes and 2 * _height(strips) > rows:
        _sweep(backend, range(length, columns), np.array([[0, rows]]), prunes)
        return
    _sweep(backend, range(length if join.is_self else 0, columns), strips, prunes)
    _sweep(backend, range(-length if join.is_self else -1, -rows, -1), backend.strips(), prunes)


def _sweep(backend: Backend, diagonals: range, strips: np.ndarray, prunes: bool) -> None:
    """Scan outwards in widening bands, so that strips which die early cost little."""
    columns = backend.join.shape(backend.length)[1]
    width = 2 * backend.band if prunes else len(diagonals)
    while len(diagonals) and len(strips):
        backend.checkpoint()
        affordable = max(backend.round_cells // _height(strips) // backend.band, 1) * backend.band
        width = min(width, affordable)
        band, diagonals = diagonals[:width], diagonals[width:]
        low, high = sorted((band[0], band[-1]))
        tiles = _tiles(strips, low, high + 1, columns)
        if len(tiles):
            backend.scan(tiles)
        if prunes:
            strips = backend.strips()
        width *= 2


def _tiles(strips: np.ndarray, low: int, high: int, columns: int) -> np.ndarray:
    """Rows of `(first row, stop row, first diagonal, stop diagonal)`; cell (i, j) is on j - i."""
    first = np.maximum(strips[:, 0], 1 - high)
    stop = np.minimum(strips[:, 1], columns - low)
    tiles = np.column_stack(
        [first, stop, np.maximum(low, 1 - stop), np.minimum(high, columns - first)]
    )
    return np.ascontiguousarray(tiles[first < stop], dtype=np.int64)


def count_cells(tiles: np.ndarray) -> int:
    """The area of tiles, including the corners that stick out of the matrix."""
    return int(((tiles[:, 1] - tiles[:, 0]) * (tiles[:, 3] - tiles[:, 2])).sum())


def _height(strips: np.ndarray) -> int:
    return int((strips[:, 1] - strips[:, 0]).sum())
