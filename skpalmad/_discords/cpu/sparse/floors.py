"""The best windows that are exact but not yet taken as discords, which raise the floor.

If k more discords are wanted and k of these windows do not overlap, the last discord will score
about as much as the worst of them, or more. So probes of other windows may stop under that score.
"""

from typing import NamedTuple

import numpy as np

from ...._jit.decorators import by_pointer, helper, inlined

# A search for more discords turns to tiles long before it has probed this many whole rows.
_CAPACITY = 512


@by_pointer
class Verified(NamedTuple):
    """Exact windows that do not overlap, best first."""

    starts: np.ndarray  # (_CAPACITY,), like `scores`
    scores: np.ndarray
    size: np.ndarray  # (1,)
    length: np.ndarray  # (1,); at any other length, the list counts as empty


def new_verified() -> Verified:
    return Verified(np.zeros(_CAPACITY, np.int64), np.zeros(_CAPACITY), *np.zeros((2, 1), np.int64))


@inlined
def clear(verified: Verified) -> None:
    verified.size[0] = 0


@inlined
def kth_score(verified: Verified, length: int, k: int) -> float:
    """Return the score of the k-th best window, or 0 if there are fewer."""
    has_enough = verified.length[0] == length and k <= verified.size[0]
    return verified.scores[k - 1] if has_enough else 0.0


@helper
def drop_overlapping(verified: Verified, length: int, start: int, score: float) -> bool:
    """Drop the windows that overlap `start`, unless one scores more; tell whether none does."""
    kept = 0
    for entry in range(verified.size[0] if verified.length[0] == length else 0):
        own, own_score = verified.starts[entry], verified.scores[entry]
        if not -length < own - start < length:
            verified.starts[kept], verified.scores[kept] = own, own_score
            kept += 1
        elif own_score > score:  # the list is sorted, so nothing has been dropped yet
            return False
    verified.size[0], verified.length[0] = kept, length
    return True


@inlined
def note_exact(verified: Verified, length: int, start: int, score: float) -> None:
    """Add an exact window in its place by score, if there is room and no better one overlaps it."""
    if drop_overlapping(verified, length, start, score) and verified.size[0] < _CAPACITY:
        entry = verified.size[0]
        while entry > 0 and verified.scores[entry - 1] < score:
            verified.starts[entry] = verified.starts[entry - 1]
            verified.scores[entry] = verified.scores[entry - 1]
            entry -= 1
        verified.starts[entry], verified.scores[entry] = start, score
        verified.size[0] += 1
