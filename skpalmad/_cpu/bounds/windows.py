"""The statistics of a series' windows, which grow block by block when they are needed."""

from math import nan, sqrt

from ..._search.join import FLAT_ROUNDING
from ..plumbing.jit import helper, inlined, kernel
from ..plumbing.vectors import LANES, load, store
from .state import Grid, Windows

_BLOCK_BITS = LANES.bit_length() - 1


@inlined
def window_count(windows: Windows, length: int) -> int:
    return windows.size - length + 1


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
    for block in range((count - 1) // LANES + 1):
        windows.measured[block] = length


@kernel
def grow_windows(grid: Grid, windows: Windows) -> None:
    for i in range(0, window_count(windows, grid.length), LANES):
        catch_up(grid, windows, i)


@inlined
def catch_up(grid: Grid, windows: Windows, i: int) -> None:
    """Make the statistics of window i, which must exist, those of the current length."""
    if windows.measured[i >> _BLOCK_BITS] != grid.length:
        _grow_block(grid, windows, i & -LANES)


@helper
def _grow_block(grid: Grid, windows: Windows, first: int) -> None:
    """The paper's recurrences, for LANES windows at once."""
    x = windows.values
    head, mean, scatter = load(x, first), load(windows.mean, first), load(windows.scatter, first)
    residual = mean
    for known in range(windows.measured[first >> _BLOCK_BITS], grid.length):
        share = 1.0 / (known + 1)
        residual = (load(x, first + known) - head) - mean
        mean = mean + residual * share
        scatter = scatter + residual * residual * (1.0 - share)
    store(windows.residual, first, residual)
    store(windows.mean, first, mean)
    store(windows.scatter, first, scatter)
    windows.measured[first >> _BLOCK_BITS] = grid.length
    count = window_count(windows, grid.length)
    for i in range(first, first + LANES if first + LANES < count else count):
        windows.weight[i] = _weight(grid, windows, i, windows.mean[i], windows.scatter[i])
