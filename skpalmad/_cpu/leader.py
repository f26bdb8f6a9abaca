"""The window with the highest bound, and the cheap ways to lower that bound."""

from math import inf
from typing import NamedTuple

import numpy as np

from .._search.join import TIE
from .growth import has_drifted, slide
from .jit import by_pointer, helper, inlined, kernel
from .pairs import covariance_of, may_match, offer_both, window_count
from .shortlists import Shortlists, certify
from .state import Grid, Matches

BLOCK = 32
# An exact window wins a tie, so that a mass of ties needs one verification and not all.
_EXACT_BONUS = TIE / 2
# A walk ends after this many steps in a row that helped no window.
_PATIENCE = 8
# Points touched before `find_leader` hands control back, to serve interrupts.
_BUDGET = 50_000_000


@by_pointer
class Tournament(NamedTuple):
    """A binary max-tree over blocks of rows. Bounds only fall, so stale nodes err upwards."""

    nodes: np.ndarray  # the root is 1; block b is `leaves + b`
    leaves: int


def new_tournament(size: int) -> Tournament:
    leaves = 1 << (size // BLOCK).bit_length()
    return Tournament(np.full(2 * leaves, -np.inf), leaves)


@kernel
def build_tournament(tree: Tournament, matches: Matches, blocks: int) -> None:
    nodes = tree.nodes
    for block in range(blocks):
        # Four chains hide the latency of a comparison.
        a = b = c = d = -inf
        for i in range(block * BLOCK, (block + 1) * BLOCK, 4):
            a, b = _larger(a, matches.bound[i]), _larger(b, matches.bound[i + 1])
            c, d = _larger(c, matches.bound[i + 2]), _larger(d, matches.bound[i + 3])
        nodes[tree.leaves + block] = _larger(_larger(a, b), _larger(c, d)) + _EXACT_BONUS
    for node in range(tree.leaves - 1, 0, -1):
        nodes[node] = _larger(nodes[2 * node], nodes[2 * node + 1])


@inlined
def _larger(a: float, b: float) -> float:
    return a if a > b else b


@helper
def _refresh(tree: Tournament, matches: Matches, block: int) -> int:
    """Bring a block's nodes up to date, and return its best row."""
    best, highest = block * BLOCK, -inf
    for i in range(block * BLOCK, (block + 1) * BLOCK):
        priority = matches.bound[i] + _EXACT_BONUS * matches.exact[i]
        if priority > highest:
            best, highest = i, priority
    node = tree.leaves + block
    tree.nodes[node] = highest
    while node > 1:
        node >>= 1
        tree.nodes[node] = _larger(tree.nodes[2 * node], tree.nodes[2 * node + 1])
    return best


@kernel
def find_leader(
    grid: Grid, matches: Matches, tree: Tournament, shortlists: Shortlists, probed: int
) -> int:
    """The row with the highest bound that nothing cheap improves; -1 to be called again.

    `probed` is the row whose distances were computed since the last call, or -1.
    """
    work = 0
    if probed >= 0:
        work += _walk_matches(grid, matches, probed)
        _refresh(tree, matches, probed // BLOCK)
    while work < _BUDGET:
        node = 1
        while node < tree.leaves:
            node = 2 * node + (tree.nodes[2 * node + 1] > tree.nodes[2 * node])
        promised = tree.nodes[1]
        if promised == -inf:
            return 0
        i = _refresh(tree, matches, node - tree.leaves)
        work += 4 * BLOCK
        if tree.nodes[node] < promised:
            continue
        if matches.exact[i] or matches.bound[i] < TIE:
            return i
        before = matches.bound[i]
        work += _borrow(grid, matches, i)
        if matches.bound[i] == before:
            work += certify(grid, matches, shortlists, i)
        if matches.bound[i] < before:
            work += _walk_matches(grid, matches, i)
        elif not matches.exact[i]:
            return i
        _refresh(tree, matches, node - tree.leaves)
    return -1


@helper
def _borrow(grid: Grid, matches: Matches, i: int) -> int:
    """Try the matches of nearby rows, shifted: if j matches i, j + s tends to match i + s."""
    count = window_count(grid.rows, grid.length)
    work = 0
    for slot in range(matches.slots):
        base = slot * matches.stride
        own = matches.match[base + i] + 0
        for side in range(-1, 2, 2):
            tried, j, reach = own, own + side, 1
            while reach < 2 * grid.length:
                if j != tried and may_match(grid, i, j):
                    offer_both(grid, matches, i, j, covariance_of(grid, i, j))
                    tried = j
                    work += grid.length
                lender = i + side * reach
                if not 0 <= lender < count:
                    break
                j = matches.match[base + lender] - side * reach
                reach += (reach + 1) // 2
    return work


@helper
def _walk_matches(grid: Grid, matches: Matches, start: int) -> int:
    """Follow the diagonals of a row's matches both ways, for as long as they help."""
    count = window_count(grid.rows, grid.length)
    steps = 0
    for slot in range(matches.slots):
        at = slot * matches.stride + start
        for step in range(-1, 2, 2):
            i, j = start, matches.match[at] + 0
            covariance, drift, idle = matches.covariance[at], 0.0, 0
            if j >= 0:
                covariance = covariance_of(grid, i, j)
            back = 1 if step < 0 else 0
            while (
                idle < _PATIENCE and 0 <= i + step < count and may_match(grid, i + step, j + step)
            ):
                i, j = i + step, j + step
                covariance, drift = slide(grid, i + back, j + back, covariance, drift, 1.0 * step)
                if has_drifted(grid, i, j, drift):
                    covariance, drift = covariance_of(grid, i, j), 0.0
                idle = 0 if offer_both(grid, matches, i, j, covariance) else idle + 1
                steps += 1
    return 16 * steps
