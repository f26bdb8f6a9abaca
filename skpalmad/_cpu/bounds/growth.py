"""Kernels that take matches to a new length."""

from math import inf, nan

import numpy as np

from ..._search.join import NO_MATCH
from ..plumbing.jit import kernel
from ..plumbing.vectors import LANES
from .leader import Tournament, play, set_leaves
from .pairs import covariance_of, may_match, offer, score_with, step_to
from .state import CHUNK, Grid, Matches, Spans
from .windows import catch_up, window_count


@kernel
def carry_matches(
    grid: Grid, matches: Matches, tree: Tournament, spans: Spans, gain: float
) -> None:
    """Grow the covariances by `gain` × both residuals, drop void matches, and set the bounds.

    Only the gathering of the matches' values is scalar; the loop that uses them vectorises.
    """
    rows, columns, gathered = grid.rows, grid.columns, matches.gathered
    count = window_count(rows, grid.length)
    limit = np.uint64(window_count(columns, grid.length))
    zone = grid.length
    zone_size = np.uint64(2 * zone - 1 if grid.is_self else 0)
    for span in range(spans.size):
        end = spans.stop[span]
        for first in range(spans.first[span], end, CHUNK):
            stop = first + CHUNK if first + CHUNK < end else end
            size = (stop if stop < count else count) - first
            for i in range(first, first + size, LANES):
                catch_up(grid, rows, i)
            for slot in range(matches.slots if grid.several else 1):
                base = slot * matches.stride + first
                for t in range(size):
                    j = matches.match[base + t] + 0
                    for earlier in range(slot if grid.several else 0):
                        other = matches.match[earlier * matches.stride + first + t]
                        j = NO_MATCH if 1 - 2 * zone < j - other < 2 * zone - 1 else j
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
                    if grid.several and slot and matches.bound[i] > score:
                        score = matches.bound[i]
                    matches.covariance[base + t], matches.bound[i] = covariance, score
            for i in range(first + size if size > 0 else first, stop):
                matches.bound[i] = -inf
            for i in range(first, stop):
                matches.exact[i] = 0
            set_leaves(tree, matches, first, stop)
    for node in range(tree.leaves - 1, 0, -1):
        play(tree, node)


@kernel
def recompute_covariances(grid: Grid, matches: Matches, spans: Spans) -> None:
    """After a jump in length. Adjacent rows mostly match along a diagonal, at O(1) each."""
    count = window_count(grid.rows, grid.length)
    for part in range(matches.slots * spans.size):
        base, span = part // spans.size * matches.stride, part % spans.size
        previous, covariance, drift = NO_MATCH, 0.0, 0.0
        for i in range(spans.first[span], spans.stop[span] if spans.stop[span] < count else count):
            j = matches.match[base + i] + 0
            if not may_match(grid, i, j):
                previous = NO_MATCH
                continue
            covariance, drift = step_to(
                grid, i, j, covariance, drift if j == previous + 1 else inf, 1
            )
            matches.covariance[base + i] = covariance
            previous = j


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
