"""Kernels that carry each window's best match, and so its bound, to the next length.

A match at length m is nearly as good at m + 1, and its covariance grows by one term. So one O(n)
pass gives every window an upper bound at the new length, where the paper starts afresh.
"""

from math import inf, nan

import numpy as np

from ...._jit.decorators import as_int64, helper, inlined, kernel
from ...._jit.vectors import LANES, highest, load
from ...join import EXACT_BONUS, NO_MATCH
from .leader import update_node
from .pairs import are_spaced, covariance_of, may_match, offer, owns, score_with, step_to
from .state import CHUNK, Grid, Matches, Runs
from .windows import catch_up, window_count

# On a random walk, the matches of one row in this many touch a third of all blocks of columns.
_COLUMNS_PER_ROW = 12


@kernel
def carry_matches(grid: Grid, matches: Matches, runs: Runs, gain: float) -> None:
    """Run `carry` for a caller in Python."""
    carry(grid, matches, runs, gain)


@helper
def carry(grid: Grid, matches: Matches, runs: Runs, gain: float) -> int:
    """Update the matches of the rows in `runs` to the grid's length; return the number of rows.

    With `gain` = 1 - 1/m, each covariance grows by `gain` times the product of its two windows'
    residuals, which is Welford's update. With a gain of 0, covariances are computed afresh. A match
    that now overlaps its row or passes the series' end is dropped, so each new bound is the score
    of a valid match, or inf.

    Changes those rows of `matches`, which become inexact, and its tree. Only the gathering of the
    matches' values is scalar; the loop that uses them vectorises.
    """
    rows, columns, gathered = grid.rows, grid.columns, matches.gathered
    count = window_count(rows, grid.length)
    limit = np.uint64(window_count(columns, grid.length))
    zone = grid.length
    zone_size = np.uint64(2 * zone - 1 if grid.is_aligned else 0)
    carried = as_int64(0)
    for run in range(runs.size):
        carried += runs.stop[run] - runs.first[run]
    if gain:
        _grow_columns_in_order(grid, matches, carried)
    for run in range(runs.size):
        end = runs.stop[run]
        if not gain:
            _recompute(grid, matches, runs.first[run], end if end < count else count)
        for first in range(runs.first[run], end, CHUNK):
            stop = first + CHUNK if first + CHUNK < end else end
            size = (stop if stop < count else count) - first
            for i in range(first, first + size, LANES):
                catch_up(grid, rows, i)
            for slot in range(matches.slots):
                base = slot * matches.stride + first
                for t in range(size):
                    j = as_int64(matches.match[base + t])
                    for earlier in range(slot):
                        other = matches.match[earlier * matches.stride + first + t]
                        j = j if are_spaced(j - other, zone) else NO_MATCH
                    # Unsigned, each range is one comparison.
                    if np.uint64(j) < limit and np.uint64(j - (first + t) + zone - 1) >= zone_size:
                        catch_up(grid, columns, j)
                        gathered[t], gathered[CHUNK + t] = columns.residual[j], columns.weight[j]
                        if grid.euclidean:
                            gathered[2 * CHUNK + t] = columns.scatter[j]
                    else:
                        matches.match[base + t], gathered[CHUNK + t] = NO_MATCH, nan
                for t in range(size):
                    i = first + t
                    covariance = (
                        matches.covariance[base + t] + gain * rows.residual[i] * gathered[t]
                    )
                    score = score_with(
                        grid, i, gathered[CHUNK + t], gathered[2 * CHUNK + t], covariance
                    )
                    has_room = (zone_size == 0) | (i >= zone) | (i + zone < count)
                    unmatched = inf if has_room & (rows.weight[i] == rows.weight[i]) else -inf
                    score = score if score == score else unmatched
                    if slot and matches.bound[i] > score:
                        score = matches.bound[i]
                    matches.covariance[base + t], matches.bound[i] = covariance, score
            for i in range(first + size if size > 0 else first, stop):
                matches.bound[i] = -inf
            for i in range(first, stop):
                matches.exact[i] = 0
            for i in range(first, stop, LANES):
                top = highest(load(matches.bound, i)) + EXACT_BONUS
                matches.tree[matches.leaves + i // LANES] = top
    for node in range(matches.leaves - 1, 0, -1):
        update_node(matches, node)
    return carried


@inlined
def _grow_columns_in_order(grid: Grid, matches: Matches, carried: int) -> None:
    """Grow this thread's share of the columns' statistics, if the matches would touch most of them.

    In the order of memory that takes under a third of the time that it does match by match.
    """
    count, rows = window_count(grid.columns, grid.length), grid.rows.size
    for j in range(0, count if _COLUMNS_PER_ROW * carried > count * matches.share else 0, LANES):
        if owns(matches, j * rows // grid.columns.size):
            catch_up(grid, grid.columns, j)


@inlined
def _recompute(grid: Grid, matches: Matches, first: int, stop: int) -> None:
    """Compute covariances afresh, at O(1) each where adjacent rows match along a diagonal."""
    for base in range(0, matches.slots * matches.stride, matches.stride):
        previous, covariance, drift = NO_MATCH, 0.0, 0.0
        for i in range(first, stop):
            j = as_int64(matches.match[base + i])
            if may_match(grid, i, j):
                drift = drift if j == previous + 1 else inf
                covariance, drift = step_to(grid, i, j, covariance, drift, as_int64(1))
                matches.covariance[base + i], previous = covariance, j
            else:
                previous = NO_MATCH


@kernel
def match_flats(grid: Grid, matches: Matches) -> None:
    """Offer each flat row the flat columns, at a score of 0. Changes `matches`.

    Tiles take a flat window to be uncorrelated with all others, and so would miss these matches.
    """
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
