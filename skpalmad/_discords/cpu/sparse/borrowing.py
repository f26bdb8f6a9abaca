"""Lowering bounds with the matches of nearby rows.

If window j matches window i, then j + s tends to match i + s: the two pairs lie on one diagonal of
the distance matrix. Trying such a pair costs O(m) or O(1), where a probe costs O(n).
"""

from math import inf

from ...._jit.decorators import as_int64, inlined
from ..bounds.pairs import may_match, offer_both, owns, step_to, try_match
from ..bounds.state import Grid, Matches
from ..bounds.windows import window_count

# A walk ends after this many steps in a row that helped no window.
_PATIENCE = 8


@inlined
def borrow(grid: Grid, matches: Matches, i: int) -> int:
    """Offer row i the shifted matches of rows ever further from it; return the work done."""
    count = window_count(grid.rows, grid.length)
    work = 0
    for slot in range(matches.slots):
        base = slot * matches.stride
        own = matches.match[base + i]
        for side in range(-1, 2, 2):
            tried, j, reach = own, own + side, 1
            while reach < 2 * grid.length:
                if j != tried and may_match(grid, i, j):
                    try_match(grid, matches, i, j)
                    tried = j
                    work += grid.length
                lender = i + side * reach
                if not (0 <= lender < count and owns(matches, lender)):
                    break
                j = matches.match[base + lender] - side * reach
                reach += (reach + 1) // 2
    return work


@inlined
def walk_matches(grid: Grid, matches: Matches, start: int) -> int:
    """Slide row `start`'s matches along their diagonals, and offer each pair to its windows.

    A walk goes both ways, for as long as it lowers bounds. Returns the work done.
    """
    count = window_count(grid.rows, grid.length)
    steps = 0
    for slot in range(matches.slots):
        at = slot * matches.stride + start
        for step in range(-1, 2, 2):
            i, j = start, as_int64(matches.match[at])
            # Starting afresh keeps errors from adding up over chains of walks.
            covariance, drift, idle = 0.0, inf, 0
            while (
                idle < _PATIENCE and 0 <= i + step < count and may_match(grid, i + step, j + step)
            ):
                i, j = i + step, j + step
                covariance, drift = step_to(grid, i, j, covariance, drift, step)
                idle = 0 if offer_both(grid, matches, i, j, covariance) else idle + 1
                steps += 1
    return 16 * steps
