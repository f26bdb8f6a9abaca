"""Medians that leave out missing values: of rows, of groups, and of seasonal neighbours."""

from typing import Any

import numpy as np

from .._jit.decorators import helper, kernel


def subsample(items: np.ndarray, most: int) -> np.ndarray:
    """Draw up to `most` items at random, since every n-th could lie in one phase."""
    if len(items) <= most:
        return items
    return items[np.random.default_rng(0).integers(len(items), size=most)]


def row_medians(rows: np.ndarray) -> np.ndarray:
    """Take each row's median, or NaN without values, faster than `np.nanmedian` does."""
    rows, width = np.sort(rows, axis=1), rows.shape[1]
    medians = (rows[:, (width - 1) // 2] + rows[:, width // 2]) / 2
    if len(gaps := np.isnan(rows[:, -1]).nonzero()[0]):
        counts = np.isfinite(rows[gaps]).sum(axis=1)
        medians[gaps] = (rows[gaps, (counts - 1) // 2] + rows[gaps, counts // 2]) / 2
    return medians


def group_medians(values: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """Take the median of finite values in groups numbered below `count`; NaN if empty."""
    return _group_quartiles(values, groups, count)[0]


def group_upper_quartiles(values: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """Take the upper quartile of finite values in groups numbered below `count`; NaN if empty."""
    return _group_quartiles(values, groups, count)[1]


def _group_quartiles(values: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    sizes, order = np.bincount(groups, minlength=count), values.argsort()
    found = np.full((2, len(sizes)), np.nan)
    _pick_quartiles(values[order], groups[order], sizes, np.zeros_like(sizes), found[0], found[1])
    return found


@kernel
def _pick_quartiles(
    ordered: np.ndarray,
    groups: np.ndarray,
    sizes: np.ndarray,
    passed: np.ndarray,
    medians: np.ndarray,
    upper_quartiles: np.ndarray,
) -> None:
    """Fill in the `medians` and `upper_quartiles` of groups, in one pass over sorted values.

    `ordered` and its `groups` have shape (n_values,). The other arrays have an entry for each
    group: `sizes` counts its values, and `passed`, which starts at 0, those seen so far.
    """
    for at in range(len(ordered)):
        group, value = groups[at], ordered[at]
        rank, size = passed[group], sizes[group]
        passed[group] = rank + 1
        if rank == (size - 1) >> 1:
            medians[group] = value
        if rank == size >> 1:
            medians[group] = (medians[group] + value) / 2
        if rank == (3 * size) >> 2:
            upper_quartiles[group] = value


def quantile(values: np.ndarray, share: float) -> float:
    """Interpolate a quantile of finite values, faster than `np.quantile` does; 0 without any."""
    (ordered := values.copy()).sort()
    return sorted_quantile(ordered, share) if len(values) else 0.0


def sorted_quantile(ordered: Any, share: float) -> float:
    """Interpolate a quantile of values that are in order."""
    below = int(place := share * (len(ordered) - 1))
    low, high = float(ordered[below]), float(ordered[min(below + 1, len(ordered) - 1)])
    return low + (place - below) * (high - low)


def stable_order(groups: np.ndarray) -> np.ndarray:
    """Argsort group numbers as short integers, which NumPy does in linear time."""
    return np.argsort(groups.astype(np.min_scalar_type(groups.max(initial=0))), kind="stable")


def neighbor_medians(x: np.ndarray, phases: np.ndarray, side: int) -> np.ndarray:
    """Take the median of each point's seasonal neighbours: up to `side` on each side.

    0 stands in for the point itself, so one faulty neighbour of two is outvoted. A negative phase
    has none.
    """
    order = (np.isfinite(x) & (phases >= 0)).nonzero()[0]
    order = order[stable_order(phases[order])]
    medians, found = np.zeros(len(x)), np.empty(len(order))
    _neighbor_medians(x[order], phases[order], side, np.empty(2 * side + 2), found)
    medians[order] = found
    return medians


@kernel
def _neighbor_medians(
    x: np.ndarray, phases: np.ndarray, side: int, window: np.ndarray, medians: np.ndarray
) -> None:
    """Fill `medians` as `neighbor_medians` describes, for values that are sorted by phase.

    `x`, `phases` and `medians` have shape (n_values,). `window` is scratch, which holds the current
    neighbours in order as it slides.
    """
    first = stop = 0
    for at in range(len(x)):
        if at == 0 or phases[at] != phases[at - 1]:
            first = stop = at
        elif at - first > side:
            leaving = x[first]
            for k in range(stop - first - 1):
                window[k] = window[k] if window[k] < leaving else window[k + 1]
            first += 1
        while stop < len(x) and stop - at <= side and phases[stop] == phases[at]:
            new, window[stop - first] = x[stop], np.inf
            for k in range(stop - first, 0, -1):
                window[k] = min(max(window[k - 1], new), window[k])
            window[0] = min(new, window[0])
            stop += 1
        count, own = stop - first, x[at]
        middle = (count - 1) >> 1
        if count <= 2:
            medians[at] = 0.0
        else:  # the middle of the others, which skip the point's own place
            high = window[middle] if window[middle] < own else window[middle + 1]
            low = window[middle - 1] if window[middle - 1] < own else window[middle]
            medians[at] = min(max(0.0, low), high) if count & 1 else high


@helper
def median_of_few(values: np.ndarray, first: int, count: int, ordered: np.ndarray) -> float:
    """Return the median of a few values, or 0 of none, and leave them sorted in `ordered`."""
    for taken in range(count):
        value, at = values[first + taken], taken
        while at and ordered[at - 1] > value:
            ordered[at] = ordered[at - 1]
            at -= 1
        ordered[at] = value
    return (ordered[(count - 1) // 2] + ordered[count // 2]) / 2 if count else 0.0
