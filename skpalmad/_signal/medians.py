"""Medians that leave out missing values: of rows, of groups, and of seasonal neighbours."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_BATCH = 2**15


def subsample(items: np.ndarray, most: int) -> np.ndarray:
    """Draw up to `most` items at random, since every n-th could lie in one phase."""
    if len(items) <= most:
        return items
    return items[np.random.default_rng(0).integers(len(items), size=most)]


def row_medians(rows: np.ndarray) -> np.ndarray:
    """Take each row's median, or NaN without values, faster than `np.nanmedian` does."""
    rows = np.sort(rows, axis=1)
    counts = np.full(len(rows), rows.shape[1])
    has_gaps = np.isnan(rows[:, -1])
    counts[has_gaps] = np.isfinite(rows[has_gaps]).sum(axis=1)
    each = np.arange(len(rows))
    return (rows[each, (counts - 1) // 2] + rows[each, counts // 2]) / 2


def group_medians(values: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """Take the median of finite values in groups numbered below `count`; NaN if empty."""
    ordered, first, sizes = _sorted_by_group(values, groups, count)
    return (ordered[first + np.maximum(sizes - 1, 0) // 2] + ordered[first + sizes // 2]) / 2


def group_upper_quartiles(values: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """Take the upper quartile of finite values in groups numbered below `count`; NaN if empty."""
    ordered, first, sizes = _sorted_by_group(values, groups, count)
    return ordered[first + 3 * sizes // 4]


def _sorted_by_group(values: np.ndarray, groups: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    order = np.argsort(values)
    ordered = np.append(values[order[stable_order(groups[order])]], np.nan)
    sizes = np.bincount(groups, minlength=count)
    return ordered, np.where(sizes > 0, sizes.cumsum() - sizes, -1), sizes


def quantile(values: np.ndarray, share: float) -> float:
    """Interpolate a quantile of finite values, faster than `np.quantile` does; 0 without any."""
    if not len(values):
        return 0.0
    below, weight = divmod(share * (len(values) - 1), 1)
    ordered = np.sort(values)[int(below) :]
    return float(ordered[0] + weight * (ordered[:2][-1] - ordered[0]))


def stable_order(groups: np.ndarray) -> np.ndarray:
    """Argsort group numbers as short integers, which NumPy does in linear time."""
    return np.argsort(groups.astype(np.min_scalar_type(groups.max(initial=0))), kind="stable")


def neighbor_medians(x: np.ndarray, phases: np.ndarray, side: int) -> np.ndarray:
    """Take the median of each point's seasonal neighbours: up to `side` on each side.

    0 stands in for the point itself, so one faulty neighbour of two is outvoted. A negative phase
    has none.
    """
    order = np.flatnonzero(np.isfinite(x) & (phases >= 0))
    order = order[stable_order(phases[order])]
    # Phases follow each other, with enough missing values between them to keep them apart.
    places = np.arange(len(order)) + side * phases[order]
    spaced = np.full(places.max(initial=0) + 2 * side + 1, np.nan)
    spaced[places + side] = x[order]
    windows, medians = sliding_window_view(spaced, 2 * side + 1), np.zeros(len(x))
    counts = np.convolve(np.isfinite(spaced), np.ones(2 * side + 1), "valid")[places]
    for start in range(0, len(order), _BATCH):
        part = slice(start, start + _BATCH)
        neighbors, count = windows[places[part]], counts[part].astype(np.int64)
        neighbors[:, side] = np.where(count % 2, 0.0, np.nan)
        neighbors.sort(axis=1)
        medians[order[part]] = np.where(
            count > 2, neighbors[np.arange(len(neighbors)), (count - 1) // 2], 0
        )
    return medians
