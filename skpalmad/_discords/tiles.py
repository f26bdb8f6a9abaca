"""Tiles: parallelograms of the distance matrix, which every back end scans.

A tile is a row of `(first row, stop row, first diagonal, stop diagonal)`. Cell (i, j) is on the
diagonal j - i.
"""

import numpy as np


def tiles_of(strips: np.ndarray, low: int, high: int, columns: int) -> np.ndarray:
    """Return the tiles where strips of rows cross the diagonals `[low, high)`."""
    first = np.maximum(strips[:, 0], 1 - high)
    stop = np.minimum(strips[:, 1], columns - low)
    tiles = np.column_stack(
        [first, stop, np.maximum(low, 1 - stop), np.minimum(high, columns - first)]
    )
    return np.ascontiguousarray(tiles[first < stop], dtype=np.int64)


def count_rows(strips: np.ndarray) -> int:
    return int((strips[:, 1] - strips[:, 0]).sum())


def count_cells(tiles: np.ndarray) -> int:
    """Count the cells of tiles, including the corners that stick out of the matrix."""
    return int(((tiles[:, 1] - tiles[:, 0]) * (tiles[:, 3] - tiles[:, 2])).sum())


def cut_tiles(tiles: np.ndarray, axis: int, sizes: np.ndarray) -> np.ndarray:
    """Cut each tile into pieces of its size: across rows (axis 0) or diagonals (axis 2)."""
    counts = -(-(tiles[:, axis + 1] - tiles[:, axis]) // sizes)
    pieces, sizes = np.repeat(tiles, counts, axis=0), np.repeat(sizes, counts)
    position = np.arange(len(pieces)) - np.repeat(counts.cumsum() - counts, counts)
    pieces[:, axis] += sizes * position
    pieces[:, axis + 1] = np.minimum(pieces[:, axis + 1], pieces[:, axis] + sizes)
    return pieces


def group_by_cost(tiles: np.ndarray, costs: np.ndarray, budget: int) -> list[np.ndarray]:
    """Group tiles into runs that exceed the budget by at most one tile."""
    return np.split(tiles, np.flatnonzero(np.diff(np.cumsum(costs) // budget)) + 1)
