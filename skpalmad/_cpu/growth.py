"""Kernels that take window statistics and matches to a new length."""

from collections.abc import Callable
from math import inf, nan, sqrt

from .._search.join import FLAT_ROUNDING, MAX_DRIFT, NO_MATCH
from .jit import inlined, kernel
from .pairs import covariance_of, may_match, offer, score_of, slide_terms, window_count
from .state import Grid, Matches, Windows

Update = Callable[[Windows, int], None]


@inlined
def is_flat(windows: Windows, length: int, i: int, scatter: float) -> bool:
    rounding = FLAT_ROUNDING * windows.values[i]
    return (scatter <= length * rounding * rounding) | (scatter <= length * windows.noise_variance)


@kernel
def measure_windows(windows: Windows, length: int) -> None:
    """Means and scatters from scratch, in O(n).

    Each window is the tail of one block of `length` points joined to the head of the next.
    Nothing is ever subtracted from a sum, so a spike leaves no error behind.
    """
    x, mean, scatter = windows.values, windows.mean, windows.scatter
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


@kernel
def grow_windows(windows: Windows, length: int) -> None:
    """The paper's recurrences, from `length - 1` to `length`."""
    x, mean, scatter = windows.values, windows.mean, windows.scatter
    share = 1.0 / length
    for i in range(window_count(windows, length)):
        residual = (x[i + length - 1] - x[i]) - mean[i]
        windows.residual[i] = residual
        mean[i] += residual * share
        scatter[i] += residual * residual * (1.0 - share)


@kernel
def weigh_windows(grid: Grid, windows: Windows) -> None:
    length = grid.length
    for i in range(window_count(windows, length)):
        flat = is_flat(windows, length, i, windows.scatter[i])
        level = (windows.values[i] - grid.centre) + windows.mean[i]
        inverse_norm = 1.0 / sqrt(windows.scatter[i])
        weight = level if grid.euclidean else (0.0 if flat else inverse_norm)
        missing = (windows.room[i] < length) | (flat & grid.flats_missing)
        windows.weight[i] = nan if missing else weight


@kernel
def carry_matches(grid: Grid, matches: Matches, gain: float) -> None:
    """Grow the covariances by `gain` × both residuals, drop void matches, and set the bounds."""
    rows, columns = grid.rows, grid.columns
    for slot in range(matches.slots):
        for i in range(window_count(rows, grid.length)):
            at = slot * matches.stride + i
            j = matches.match[at] + 0
            score = nan
            if may_match(grid, i, j):
                covariance = matches.covariance[at] + gain * rows.residual[i] * columns.residual[j]
                matches.covariance[at] = covariance
                score = score_of(grid, i, j, covariance)
            if score != score:
                matches.match[at] = NO_MATCH
                score = inf if rows.weight[i] == rows.weight[i] else -inf
            if slot == 0 or score > matches.bound[i]:
                matches.bound[i] = score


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
    return drift > MAX_DRIFT * sqrt(grid.rows.scatter[i]) * sqrt(grid.columns.scatter[j])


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
