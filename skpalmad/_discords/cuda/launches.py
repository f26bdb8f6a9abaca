"""Cutting tiles into blocks, and blocks into launches of bounded size.

A running kernel cannot be interrupted, and a display's watchdog kills one that takes seconds. So
work is counted in cells before it is launched.
"""

import numpy as np

from ..tiles import cut_tiles, group_by_cost

# In cells, counting the m products that start or restart a diagonal as m cells. At the
# double-precision rate of a consumer card with so many multiprocessors, this should be about 0.1 s.
# A larger card does more in proportion.
LAUNCH_WORK, _FEWEST_PROCESSORS = 2**30, 16
# A GPU that drives a display freezes it while a kernel runs, and kills one that takes seconds.
_WATCHDOG_SHARE = 8
# A block has one processor to itself, so it gets a share of what a launch does on all of them.
BLOCK_WORK = 2**26
_USUAL_BLOCK_WORK = 2**21
MOST_BLOCKS = 2048
# Enough to fill a large GPU. A constant, so that the work done is the same on all hardware.
_SPREAD_BLOCKS = 512


def launch_work(processors: int, has_watchdog: bool) -> int:
    """Return the most cells of one launch, on a device with this many multiprocessors."""
    return (
        LAUNCH_WORK
        * max(processors // _FEWEST_PROCESSORS, 1)
        // (_WATCHDOG_SHARE if has_watchdog else 1)
    )


def busy_threads(cost: int | np.ndarray, segment: int) -> np.ndarray:
    """Count the threads of a block that may each do this much work. The others stay idle."""
    return np.clip(BLOCK_WORK // cost, 1, segment)


def plan_launches(
    tiles: np.ndarray, start_cost: int, segment: int, spread: bool, budget: int
) -> list[np.ndarray]:
    """Cut tiles into blocks, and group those into launches within a budget.

    A block takes a segment through its chunks; `spread` shares them out if segments are few.
    """
    diagonal_work = tiles[:, 1] - tiles[:, 0] + start_cost
    chunks = _USUAL_BLOCK_WORK // (segment * diagonal_work)
    if spread:
        chunks = np.minimum(chunks, (tiles[:, 3] - tiles[:, 2]).sum() // (segment * _SPREAD_BLOCKS))
    blocks = cut_tiles(tiles, 2, np.maximum(segment * chunks, busy_threads(diagonal_work, segment)))
    work = (blocks[:, 3] - blocks[:, 2]) * (blocks[:, 1] - blocks[:, 0] + start_cost)
    # No block counts for less than this, which limits their number too.
    work = np.maximum(work, budget // MOST_BLOCKS + 1)
    return group_by_cost(blocks.astype(np.int32), work, budget)
