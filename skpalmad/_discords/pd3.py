"""PD3: every window whose score reaches a floor, by tiles of the distance matrix.

Windows that may reach the floor are candidates. They meet the diagonals to their right and then
those to their left, and drop out at the first match under the floor. A survivor has met every
window, so its bound is its score.
"""

import numpy as np

from .backend import Tiles
from .tiles import count_rows, tiles_of

_FIRST_BANDS = 2


def pd3(backend: Tiles, floor: float | np.ndarray) -> None:
    """Find range discords with PD3, the parallel DRAG (Algorithms 3 and 4).

    `floor` is a scalar or has shape (n_windows,), in score units, d²/(2m). Every window that scores
    at least its floor is made exact in `backend`, in place.
    """
    backend.nominate(floor)
    prunes, n_neighbors = bool(np.max(floor) > 0), backend.join.scoring.n_neighbors
    if prunes or n_neighbors == 1:
        _select_and_refine(backend, _FIRST_BANDS if prunes else None)
    if n_neighbors > 1:
        backend.rank_candidates()
    backend.confirm()


def meet_all(backend: Tiles) -> None:
    """Compare the candidates with every window, dropping none."""
    _select_and_refine(backend, None)


def _select_and_refine(backend: Tiles, first_bands: int | None) -> None:
    """Select candidates to their right (Algorithm 3), then refine them to their left (4).

    `first_bands` is None if no candidate can be dropped.
    """
    join, length = backend.join, backend.length
    rows, columns = join.shape(length)
    right = range(length if join.is_aligned else 0, columns)
    left = range(-length if join.is_aligned else -1, -rows, -1)
    strips = backend.strips()
    # Selection over all rows meets each pair once, which is enough if both ends take note.
    # That beats scanning both sides of more than half the rows.
    if join.is_self and backend.mirrors and first_bands is None and 2 * count_rows(strips) > rows:
        _sweep(backend, right, np.array([[0, rows]]), None)
    else:
        _sweep(backend, left, _sweep(backend, right, strips, first_bands), first_bands)


def _sweep(
    backend: Tiles, diagonals: range, strips: np.ndarray, first_bands: int | None
) -> np.ndarray:
    """Scan diagonals outwards in widening bands, and return the strips of the survivors.

    Most candidates are dropped early, and so cost little.
    """
    columns = backend.join.shape(backend.length)[1]
    width = len(diagonals) if first_bands is None else first_bands * backend.band
    while len(diagonals) and len(strips):
        backend.checkpoint()
        affordable = (
            max(backend.round_cells // count_rows(strips) // backend.band, 1) * backend.band
        )
        width = min(width, affordable)
        band, diagonals = diagonals[:width], diagonals[width:]
        low, high = sorted((band[0], band[-1]))
        tiles = tiles_of(strips, low, high + 1, columns)
        if len(tiles):
            backend.scan(tiles)
        if first_bands is not None:
            strips = backend.strips()
        width *= 2
    return strips
