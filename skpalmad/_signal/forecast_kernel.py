"""Expected values from earlier points alone: a level and seasons, each a running median."""

from typing import NamedTuple

import numpy as np

from .._jit.decorators import by_pointer, helper, kernel


@by_pointer
class Medians(NamedTuple):
    """The forecast's running medians. Each ring holds the latest entries, in any order."""

    neighbors: np.ndarray  # a ring of `depth` for each phase of each season: what it added
    visits: np.ndarray  # how many entries each of those rings has had
    block: np.ndarray  # the current one's points, less their seasons
    blocks: np.ndarray  # a ring of the medians of `block_count` blocks
    level: np.ndarray  # one number
    scratch: np.ndarray
    depth: int
    seasons: int
    block_size: int
    block_count: int


@by_pointer
class Points(NamedTuple):
    """The next points, none missing. The last two have an entry for each season of each."""

    x: np.ndarray
    levels: np.ndarray  # out
    rings: np.ndarray  # that of its phase, or -1 outside the season
    parts: np.ndarray  # out. Until a ring is full, a number given here stands; NaN does not.


@kernel
def forecast(medians: Medians, points: Points, seen: int, count: int) -> None:
    """Predict each point from the `seen` before it, then take it in.

    The level moves only as far as all the blocks but one pull it, or a busy day would leak into
    the night.
    """
    depth, size = medians.depth, medians.block_size
    for t in range(count):
        level = medians.level[0]
        points.levels[t], rest = level, points.x[t] - level
        for at in range(t * medians.seasons, (t + 1) * medians.seasons):
            ring, part = points.rings[at], 0.0
            if ring >= 0:
                visits, part = medians.visits[ring], points.parts[at]
                if visits >= depth or part != part:
                    known = visits if visits < depth else depth
                    part = _median(medians.neighbors, ring * depth, known, medians.scratch)
                medians.neighbors[ring * depth + visits % depth] = rest
                medians.visits[ring] += 1
            points.parts[at] = part
            rest -= part
        medians.block[(seen + t) % size] = level + rest
        if (seen + t + 1) % size == 0:
            own = _median(medians.block, 0, size, medians.scratch)
            medians.blocks[(seen + t) // size % medians.block_count] = own
            _median(medians.blocks, 0, medians.block_count, medians.scratch)
            low, high = medians.scratch[1], medians.scratch[medians.block_count - 2]
            medians.level[0] = low if level < low else high if level > high else level


@helper
def _median(values: np.ndarray, first: int, count: int, ordered: np.ndarray) -> float:
    """Return the median of a few values, or 0 of none, and leave them sorted in `ordered`."""
    for taken in range(count):
        value, at = values[first + taken], taken
        while at and ordered[at - 1] > value:
            ordered[at] = ordered[at - 1]
            at -= 1
        ordered[at] = value
    return (ordered[(count - 1) // 2] + ordered[count // 2]) / 2 if count else 0.0
