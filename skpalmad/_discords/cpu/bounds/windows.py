"""The mean and scatter of a series' windows, which grow block by block when they are needed.

A window's scatter is the sum of its squared deviations. A search reads few windows at most lengths,
so a block is brought up to the current length only when a kernel calls `catch_up` on it.
"""

from math import nan, sqrt

from ...._common import FLAT_ROUNDING
from ...._jit.decorators import helper, inlined, kernel
from ...._jit.vectors import (
    LANES,
    OCTET,
    acquire,
    any_negative,
    exchange,
    inverse_root,
    load,
    load_octet,
    release,
    store,
)
from ...._parallel.thread_pool import ThreadPool
from .state import BLOCK_BITS, Grid, Windows

# In `Windows.measured`, while a thread grows the block.
_GROWING = -1
_WINDOWS_PER_CALL = 2**17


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


def measure(grid: Grid, windows: Windows, pool: ThreadPool) -> None:
    """Compute the mean and scatter of all windows from scratch (Equation 4)."""
    count, step = windows.size - grid.length + 1, -(-_WINDOWS_PER_CALL // grid.length) * grid.length
    pool.map(lambda i: _measure(grid, windows, i, min(i + step, count)), range(0, count, step))
    windows.measured[:] = grid.length


@kernel
def _measure(grid: Grid, windows: Windows, start: int, stop: int) -> None:
    """Set the mean, scatter and weight of the windows `[start, stop)`, in O(1) each.

    The series is cut into stretches of one length, so a window is the tail of one stretch and the
    head of the next, and merges their running sums. Nothing is ever subtracted from a sum, so a
    spike leaves no error behind.
    """
    x, mean, scatter, length = windows.values, windows.mean, windows.scatter, grid.length
    for first in range(start, stop, length):
        pivot = x[first + length - 1]  # a point of every window that starts in this stretch
        tail_mean = tail_scatter = 0.0
        for size in range(1, length + 1):
            i = first + length - size
            deviation = (x[i] - pivot) - tail_mean
            step = deviation * (1.0 / size)
            tail_mean += step
            tail_scatter += deviation * (deviation - step)
            mean[i], scatter[i] = tail_mean, tail_scatter
        head_mean = head_scatter = 0.0
        for size in range(length if first + length < stop else stop - first):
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
    """Bring the statistics of all windows up to the current length (Equations 7 and 8)."""
    for i in range(0, window_count(windows, grid.length), LANES):
        catch_up(grid, windows, i)


@inlined
def catch_up(grid: Grid, windows: Windows, i: int) -> None:
    """Make the statistics of window i, which must exist, those of the current length."""
    if acquire(windows.measured, i >> BLOCK_BITS) != grid.length:
        _grow_block(grid, windows, i & -LANES)


@helper
def _grow_block(grid: Grid, windows: Windows, first: int) -> None:
    """Grow the statistics of the LANES windows from `first` on, by Equations 7 and 8.

    The block's entry of `windows.measured` is a lock, so only the first thread to come does it.
    """
    x, measured = windows.values, _GROWING
    while measured == _GROWING:
        measured = exchange(windows.measured, first >> BLOCK_BITS, _GROWING)
    if measured < grid.length:
        last, share = grid.length - 1, 1.0 / grid.length
        for i in range(first, first + LANES, OCTET):  # more at once would not fit the registers
            head, mean = load_octet(x, i), load_octet(windows.mean, i)
            scatter = load_octet(windows.scatter, i)
            if measured < last:
                # Missed points join all at once, so that no step waits for the one before it.
                sums = (load_octet(x, i + measured) - head) - mean
                squares = sums * sums
                for known in range(measured + 1, last):
                    deviation = (load_octet(x, i + known) - head) - mean
                    sums, squares = sums + deviation, squares + deviation * deviation
                shift = sums * (1.0 / last)
                mean, scatter = mean + shift, scatter + (squares - sums * shift)
            residual = (load_octet(x, i + last) - head) - mean
            mean = mean + residual * share
            scatter = scatter + residual * residual * (1.0 - share)
            store(windows.residual, i, residual)
            store(windows.mean, i, mean)
            store(windows.scatter, i, scatter)
        _weigh_block(grid, windows, first)
    release(windows.measured, first >> BLOCK_BITS, grid.length)


@inlined
def _weigh_block(grid: Grid, windows: Windows, first: int) -> None:
    """Set a block's weights: as a vector, unless a window is nearly flat or meets a gap."""
    head, scatter = load(windows.values, first), load(windows.scatter, first)
    least = head * head * FLAT_ROUNDING**2 + (windows.noise_variance + 1e-300)
    is_whole = windows.room[first] >= grid.length + LANES - 1
    if not is_whole or any_negative(scatter - least * (2.0 * grid.length)):
        for i in range(first, min(first + LANES, window_count(windows, grid.length))):
            windows.weight[i] = _weight(grid, windows, i, windows.mean[i], windows.scatter[i])
    elif grid.euclidean:
        store(windows.weight, first, (head - grid.centre) + load(windows.mean, first))
    else:
        store(windows.weight, first, inverse_root(scatter))
