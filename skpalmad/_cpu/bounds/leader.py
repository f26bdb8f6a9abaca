"""Finding the highest bound without looking at them all."""

from math import inf
from typing import NamedTuple

import numpy as np

from ..._search.join import EXACT_BONUS
from ..plumbing.jit import by_pointer, helper, inlined
from ..plumbing.vectors import LANES, highest, load
from .state import Matches


@by_pointer
class Tournament(NamedTuple):
    """A binary max-tree over blocks of LANES rows. Bounds only fall, so stale nodes err upwards."""

    nodes: np.ndarray  # the root is 1; block b is `leaves + b`
    leaves: int


def new_tournament(size: int) -> Tournament:
    leaves = 1 << (size // LANES).bit_length()
    return Tournament(np.full(2 * leaves, -np.inf), leaves)


@inlined
def set_leaves(tree: Tournament, matches: Matches, first: int, stop: int) -> None:
    for i in range(first, stop, LANES):
        tree.nodes[tree.leaves + i // LANES] = highest(load(matches.bound, i)) + EXACT_BONUS


@inlined
def play(tree: Tournament, node: int) -> None:
    left, right = tree.nodes[2 * node], tree.nodes[2 * node + 1]
    tree.nodes[node] = left if left > right else right


@helper
def refresh(tree: Tournament, matches: Matches, block: int) -> int:
    """Bring a block's nodes up to date, and return its best row."""
    best, top = block * LANES, -inf
    for i in range(block * LANES, (block + 1) * LANES):
        priority = matches.bound[i] + EXACT_BONUS * matches.exact[i]
        if priority > top:
            best, top = i, priority
    node = tree.leaves + block
    tree.nodes[node] = top
    while node > 1:
        node >>= 1
        play(tree, node)
    return best


@inlined
def winner(tree: Tournament, matches: Matches) -> int:
    """The row with the highest bound, or -1 if all are out."""
    while tree.nodes[1] > -inf:
        node, promised = 1, tree.nodes[1]
        while node < tree.leaves:
            node = 2 * node + (tree.nodes[2 * node + 1] > tree.nodes[2 * node])
        i = refresh(tree, matches, node - tree.leaves)
        if tree.nodes[node] >= promised:
            return i
    return -1


@inlined
def exclude(tree: Tournament, matches: Matches, first: int, stop: int) -> None:
    """Take rows out, and their blocks at once: as stale leaders, each would cost a `refresh`."""
    for i in range(first, stop):
        matches.bound[i] = -inf
    low, high = tree.leaves + (first + LANES - 1) // LANES, tree.leaves + stop // LANES - 1
    for node in range(low, high + 1):
        tree.nodes[node] = -inf
    while 1 < low <= high:
        low, high = low >> 1, high >> 1
        for node in range(low, high + 1):
            play(tree, node)
