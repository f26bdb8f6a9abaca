"""Finding likely matches of short windows by locality-sensitive hashing.

On noise, a probe meets thousands of short windows before one is close. Windows that lie on the same
sides of many random planes are likely to be close, so each row tries its neighbours in the order of
those sides. A guess can only lower a bound, so the search stays exact.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from ...._jit.decorators import by_pointer, kernel
from ...._jit.vectors import LANES, load, negative_lanes
from ...._parallel.thread_pool import ThreadPool
from ..bounds.pairs import may_match, try_match
from ..bounds.state import Grid, Matches, Windows

# In more dimensions, windows that are close seldom share their sides.
_LONGEST_HASHED = 20
# A round of guesses costs as much as probes that would settle about this many windows. On short
# series it does not repay its compiling.
_GUESS_GAIN, _FEWEST_HASHED = 400, 32_768
# The floor is often far too low at first, and only probes raise it. So they take over again once a
# round settles under this share of the rows that are left.
_LEAST_SHARE = 0.4
# How many sorted windows a row tries: few while most rows are open, and more for the last ones.
_FEWEST_TRIES, _MOST_TRIES = 4, 128
_BATCH = 2**15


@by_pointer
class _Planes(NamedTuple):
    """Random planes, one in each lane."""

    normals: np.ndarray
    offsets: np.ndarray


class HashMatcher:
    """Finder of likely matches by locality-sensitive hashing, in turns with the probes."""

    def __init__(self, pool: ThreadPool, shards: list[Matches]) -> None:
        self._pool, self._shards, self._rng = pool, shards, np.random.default_rng(0)

    def pays(self, grid: Grid) -> bool:
        """Tell whether the windows are short enough, and the series long enough, for hashing."""
        return grid.length <= _LONGEST_HASHED and grid.columns.size >= _FEWEST_HASHED

    def guess(self, grid: Grid, floor: float) -> None:
        """Try hashed matches for as long as they bring more rows under `floor` than probes would.

        The statistics of all windows must be those of the grid's length.
        """
        bound = self._shards[0].bound
        before, live = inf, int(np.count_nonzero(bound >= floor))
        while before - live > max(_GUESS_GAIN, _LEAST_SHARE * live) and live > _GUESS_GAIN:
            self._match_once(grid, floor, live)
            before, live = live, int(np.count_nonzero(bound >= floor))

    def _match_once(self, grid: Grid, floor: float, live: int) -> None:
        columns, planes = grid.columns.size - grid.length + 1, _random_planes(grid, self._rng)
        tries = int(np.clip(_FEWEST_TRIES * columns // live, _FEWEST_TRIES, _MOST_TRIES))
        known = np.arange(columns)
        self._pool.map(lambda part: _add_sides(grid, grid.columns, planes, part), _batches(known))
        known.sort()

        def guess(matches: Matches) -> None:
            rows = np.flatnonzero((matches.bound >= floor) & (matches.exact == 0))
            rows = rows[matches.owned[rows // LANES] > 0]
            _add_sides(grid, grid.rows, planes, rows)
            for part in _batches(np.sort(rows)):
                self._pool.checkpoint()
                _try_around(grid, matches, part, np.searchsorted(known, part), known, tries, floor)

        self._pool.map(guess, self._shards)


def _batches(keys: np.ndarray) -> list[np.ndarray]:
    return np.split(keys, range(_BATCH, len(keys), _BATCH))


def _random_planes(grid: Grid, rng: np.random.Generator) -> _Planes:
    """Draw planes that each go through a window, and so cut where the windows are."""
    normals = rng.standard_normal((grid.length, LANES))
    starts = rng.integers(grid.columns.size - grid.length + 1, size=LANES)
    points = grid.columns.values[starts + np.arange(grid.length)[:, None]]
    if grid.euclidean:
        points -= grid.centre
    else:
        normals -= normals.mean(axis=0)
        points = (points - points[0]) * grid.columns.weight[starts]
    return _Planes(normals.ravel(), (normals * points).sum(axis=0))


@kernel
def _add_sides(grid: Grid, windows: Windows, planes: _Planes, starts: np.ndarray) -> None:
    """Turn `starts`, shape (n_windows,), into keys in place.

    A key has the start in its lower half, and in its upper half a bit for each plane: the side on
    which the window lies.
    """
    for index in range(len(starts)):
        i = starts[index]
        origin = grid.centre if grid.euclidean else windows.values[i]
        scale = 1.0 if grid.euclidean else windows.weight[i]
        heights = load(planes.offsets, 0) * -1.0
        for t in range(grid.length):
            point = (windows.values[i + t] - origin) * scale
            heights = heights + load(planes.normals, t * LANES) * point
        starts[index] = negative_lanes(heights) << 32 | i


@kernel
def _try_around(
    grid: Grid,
    matches: Matches,
    rows: np.ndarray,
    places: np.ndarray,
    columns: np.ndarray,
    tries: int,
    floor: float,
) -> None:
    """Offer each row up to `tries` columns whose keys are next to its own. Changes `matches`.

    `rows` and the sorted `columns` are keys of `_add_sides`, and `places`, shaped like `rows`, says
    where each row would be sorted in. A row stops once its bound is under `floor`.
    """
    for index in range(len(rows)):
        i = rows[index] & 0xFFFFFFFF
        for result in range(tries):
            at = places[index] + (result // 2 if result % 2 else -1 - result // 2)
            if matches.bound[i] < floor:
                break
            if 0 <= at < len(columns) and may_match(grid, i, columns[at] & 0xFFFFFFFF):
                try_match(grid, matches, i, columns[at] & 0xFFFFFFFF)
