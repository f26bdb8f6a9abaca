"""Kernels that take window statistics and matches to a new length."""

from math import inf, nan, sqrt

import numpy as np

from ..._search.join import FLAT_ROUNDING, MAX_DRIFT, NO_MATCH
from ..plumbing.jit import inlined, kernel
from ..plumbing.vectors import LANES
from .leader import Tournament, play, set_leaves
from .pairs import covariance_of, may_match, offer, score_with, slide_terms, window_count
from .state import CHUNK, Grid, Matches, Windows


@inlined
def is_flat(first: float, scatter: float, length: int, noise_variance: float) -> bool:
    rounding = FLAT_ROUNDING * first
    return (scatter <= length * rounding * rounding) | (scatter <= length * noise_variance)


@inlined
def _weight(grid: Grid, windows: Windows, i: int, mean: float, scatter: float) -> float:
    flat = is_flat(windows.values[i], scatter, grid.length, windows.noise_variance)
    if grid.euclidean:
        weight = (windows.values[i] - grid.centre) + mean
    else:
        weight = 0.0 if flat else 1.0 / sqrt(scatter)
    missing = (windows.room[i] < grid.length) | (flat & grid.flats_missing)
    return nan if missing else weight


@kernel
def measure_windows(grid: Grid, windows: Windows) -> None:
    """Means and scatters from scratch, in O(n).

    Each window is the tail of one block of `length` points joined to the head of the next.
    Nothing is ever subtracted from a sum, so a spike leaves no error behind.
    """
    x, mean, scatter, length = windows.values, windows.mean, windows.scatter, grid.length
    count = window_count(windows, length)
    for first in range(0, count, length):
        pivot = x[first + length - 1]  # a point of every window that starts in this block
        tail_mean = tail_scatter = 0.0
        for size in range(1, length + 1):
            i = first + length - size
            deviation = (x[i] - pivot) - tail_mean
            step = deviation * (1.0 / size)
            tail_mean += step
            tail_scatter += deviation * (deviation - step)
            mean[i], scatter[i] = tail_mean, tail_scatter
        head_mean = head_scatter = 0.0
        for size in range(length if first + length < count else count - first):
            i = first + size
            if size:
                deviation = (x[i + length - 1] - pivot) - head_mean
                step = deviation * (1.0 / size)
                head_mean += step
                head_scatter += deviation * (deviation - step)
            gap, share = head_mean - mean[i], size / length
            scatter[i] += head_scatter + gap * gap * share * (length - size)
            mean[i] += gap * share + (pivot - x[i])
            windows.weight[i] = _weight(grid, windows, i, mean[i], scatter[i])


@kernel
def grow_windows(grid: Grid, windows: Windows) -> None:
    """The paper's recurrences, from the previous length to this one."""
    x, length = windows.values, grid.length
    share = 1.0 / length
    for i in range(window_count(windows, length)):
        residual = (x[i + length - 1] - x[i]) - windows.mean[i]
        mean = windows.mean[i] + residual * share
        scatter = windows.scatter[i] + residual * residual * (1.0 - share)
        weight = _weight(grid, windows, i, mean, scatter)
        windows.residual[i], windows.weight[i] = residual, weight
        windows.mean[i], windows.scatter[i] = mean, scatter


@kernel
def carry_matches(grid: Grid, matches: Matches, tree: Tournament, gain: float) -> None:
    """Grow the covariances by `gain` × both residuals, drop void matches, and set the bounds.

    Only the gathering of the matches' values is scalar; the loop that uses them vectorises.
    """
    rows, columns, gathered = grid.rows, grid.columns, matches.gathered
    count = window_count(rows, grid.length)
    limit = np.uint64(window_count(columns, grid.length))
    zone = grid.length
    zone_size = np.uint64(2 * zone - 1 if grid.is_self else 0)
    for first in range(0, matches.stride - LANES + 1, CHUNK):
        size = CHUNK if first + CHUNK < count else count - first
        for slot in range(matches.slots if grid.several else 1):
            base = slot * matches.stride + first
            for t in range(size):
                j = matches.match[base + t] + 0
                # Unsigned, each range is one comparison.
                if np.uint64(j) < limit and np.uint64(j - (first + t) + zone - 1) >= zone_size:
                    gathered[t], gathered[CHUNK + t] = columns.residual[j], columns.weight[j]
                    if grid.euclidean:
                        gathered[2 * CHUNK + t] = columns.scatter[j]
                else:
                    matches.match[base + t], gathered[CHUNK + t] = NO_MATCH, nan
            for t in range(size):
                i = first + t
                covariance = matches.covariance[base + t] + gain * rows.residual[i] * gathered[t]
                score = score_with(
                    grid, i, gathered[CHUNK + t], gathered[2 * CHUNK + t], covariance
                )
                unmatched = inf if rows.weight[i] == rows.weight[i] else -inf
                score = score if score == score else unmatched
                if grid.several and slot and matches.bound[i] > score:
                    score = matches.bound[i]
                matches.covariance[base + t], matches.bound[i] = covariance, score
        stop = first + CHUNK if first + CHUNK < matches.stride else matches.stride
        for i in range(first + size if size > 0 else first, stop):
            matches.bound[i] = -inf
        for i in range(first, stop):
            matches.exact[i] = 0
        set_leaves(tree, matches, first, stop - LANES + 1)
    for node in range(tree.leaves - 1, 0, -1):
        play(tree, node)


@kernel
def recompute_covariances(grid: Grid, matches: Matches) -> None:
    """After a jump in length. Adjacent rows mostly match along a diagonal, at O(1) each."""
    rows, length = grid.rows, grid.length
    for slot in range(matches.slots):
        previous, covariance, drift = NO_MATCH, 0.0, 0.0
        for i in range(window_count(rows, length)):
            j = matches.match[slot * matches.stride + i] + 0
            if not may_match(grid, i, j):
                previous = NO_MATCH
                continue
            if j == previous + 1:
                covariance, drift = slide(grid, i, j, covariance, drift, 1.0)
            if j != previous + 1 or has_drifted(grid, i, j, drift):
                covariance, drift = covariance_of(grid, i, j), 0.0
            matches.covariance[slot * matches.stride + i] = covariance
            previous = j


@inlined
def slide(
    grid: Grid, i: int, j: int, covariance: float, drift: float, sign: float
) -> tuple[float, float]:
    """Step along a diagonal onto (i, j), or with sign -1 back off it.

    The rounding error so far is at most a small multiple of eps × `drift`.
    """
    df_i, dg_i = slide_terms(grid.rows, grid.length, i)
    df_j, dg_j = slide_terms(grid.columns, grid.length, j)
    a, b = df_i * dg_j, df_j * dg_i
    return covariance + sign * (a + b), drift + (abs(a) + abs(b) + abs(covariance))


@inlined
def has_drifted(grid: Grid, i: int, j: int, drift: float) -> bool:
    """Judged by the true norms even for flat windows, which may not be flat at the next length."""
    a, b = grid.rows.scatter[i], grid.columns.scatter[j]
    return drift > MAX_DRIFT * (a if a < b else b) and drift > MAX_DRIFT * sqrt(a) * sqrt(b)


@kernel
def match_flats(grid: Grid, matches: Matches) -> None:
    """Pair up flat windows, which tiles take to be uncorrelated like any others."""
    rows, columns, length = grid.rows, grid.columns, grid.length
    count = window_count(columns, length)
    # `residual` is free between lengths: let it point to the next flat column.
    following = columns.residual
    following[count] = count
    for j in range(count - 1, -1, -1):
        following[j] = j if columns.weight[j] == 0 else following[j + 1]
    for i in range(window_count(rows, length)):
        j = int(following[0])
        while j < count and rows.weight[i] == 0 and matches.bound[i] > 0 and not matches.exact[i]:
            if may_match(grid, i, j):
                offer(grid, matches, i, j, covariance_of(grid, i, j), 0.0)
                j = int(following[j + 1])
            else:
                j = int(following[i + length]) if i + length < count else count
