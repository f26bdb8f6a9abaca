"""Finding the row with the highest bound in O(log n), by a tournament tree over blocks of rows.

Within a length bounds only fall, and the tree is not told of it. A stale node is therefore too
high, never too low, and is corrected when a search for the leader reaches it.
"""

from math import inf

from ...._jit.decorators import helper, inlined
from ...._jit.vectors import LANES
from ...join import EXACT_BONUS
from .state import Matches


@inlined
def update_node(matches: Matches, node: int) -> None:
    """Set a node of the tournament tree to the higher of its two children."""
    left, right = matches.tree[2 * node], matches.tree[2 * node + 1]
    matches.tree[node] = left if left > right else right


@helper
def refresh(matches: Matches, block: int) -> int:
    """Update a block's leaf and the nodes above it; return its best row, the first on a tie."""
    best, top = block * LANES, -inf
    for i in range(best, best + LANES * matches.owned[block]):
        priority = matches.bound[i] + EXACT_BONUS * matches.exact[i]
        if priority > top:
            best, top = i, priority
    node = matches.leaves + block
    matches.tree[node] = top
    while node > 1:
        node >>= 1
        update_node(matches, node)
    return best


@inlined
def highest_row(matches: Matches) -> int:
    """Return the row with the highest bound, or -1 if all are -inf. Corrects stale nodes."""
    tree = matches.tree
    while tree[1] > -inf:
        node, promised = 1, tree[1]
        while node < matches.leaves:
            node = 2 * node + (tree[2 * node + 1] > tree[2 * node])
        i = refresh(matches, node - matches.leaves)
        if tree[node] >= promised:
            return i
    return -1


@inlined
def exclude(matches: Matches, first: int, stop: int) -> None:
    """Set the bounds of the rows `[first, stop)` to -inf, so that they cannot lead again.

    The leaves of whole blocks are cleared at once, as each would otherwise cost a `refresh`.
    """
    for i in range(first, stop):
        matches.bound[i] = -inf
    low, high = matches.leaves + (first + LANES - 1) // LANES, matches.leaves + stop // LANES - 1
    for node in range(low, high + 1):
        matches.tree[node] = -inf
    while 1 < low <= high:
        low, high = low >> 1, high >> 1
        for node in range(low, high + 1):
            update_node(matches, node)
