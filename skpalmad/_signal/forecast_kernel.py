"""Expected values from earlier points alone: a level and seasons, each a running median."""

from typing import NamedTuple, Self

import numpy as np

from .._jit.decorators import by_pointer, helper, inlined, kernel
from .calendar import SEASON_NAMES, Season, phase_at
from .level import BLOCKS
from .medians import median_of_few
from .power_scale import PowerScale, narrowest_at
from .seasonal_parts import SEASONAL_NEIGHBORS


@by_pointer
class SeasonTables(NamedTuple):
    """Some seasons, each with an entry for every phase, in one array of `values`."""

    kinds: np.ndarray  # their names' places in `SEASON_NAMES`
    lengths: np.ndarray
    firsts: np.ndarray  # where each one's entries start, and where the last one's end
    values: np.ndarray
    size: int
    per_day: int

    @classmethod
    def of(cls, tables: dict[Season, np.ndarray], per_day: int) -> Self:
        return cls(
            np.array([SEASON_NAMES.index(season.name) for season in tables], np.int64),
            np.array([season.length for season in tables], float),
            np.cumsum([0, *map(len, tables.values())], dtype=np.int64),
            np.concatenate([np.zeros(0), *(table.ravel() for table in tables.values())]),
            len(tables),
            per_day,
        )


@by_pointer
class Forecaster(NamedTuple):
    """The forecast's state, on a power scale. Each ring holds the latest entries, in any order."""

    scale: PowerScale
    slope: float  # of the level, by step of the clock
    fixed: SeasonTables  # what each phase adds
    following: SeasonTables  # for each phase, a ring of what it added in the latest cycles
    visits: np.ndarray  # how many entries each of those rings has had
    level: np.ndarray  # one number
    block: np.ndarray  # the current one's points, less their seasons
    block_size: int
    blocks: np.ndarray  # a ring of the medians of `BLOCKS` blocks
    seen: np.ndarray  # one number: the points taken
    band_levels: np.ndarray  # as in `Band`
    band_deviations: np.ndarray
    band_size: int
    widths: SeasonTables  # the band's factor in each phase
    widening: float  # of the whole band
    stand_ins: np.ndarray  # for each following season, its part until the ring is full; or NaN
    scratch: np.ndarray


@by_pointer
class Past(NamedTuple):
    """The points that a forecaster starts with, none of them missing."""

    y: np.ndarray
    steps: np.ndarray  # as in `Timeline`
    days: np.ndarray
    stand_ins: np.ndarray  # those of `Forecaster`, for one point after the other
    value: np.ndarray  # out, as in `Expectation`
    season: np.ndarray
    deviation: np.ndarray


@kernel
def forecast_past(forecaster: Forecaster, past: Past, count: int) -> None:
    """Run `forecast` on `count` points of the `past`, and fill in its last three arrays.

    The forecaster is left ready for the next point.
    """
    seasons = forecaster.following.size
    for t in range(count):
        for index in range(seasons):
            forecaster.stand_ins[index] = past.stand_ins[t * seasons + index]
        found = forecast(forecaster, past.y[t], past.steps[t], past.days[t])
        past.value[t], past.season[t], past.deviation[t] = found
    for index in range(seasons):
        forecaster.stand_ins[index] = np.nan


@helper
def forecast(
    forecaster: Forecaster, y: float, step: int, days: float
) -> tuple[float, float, float]:
    """Predict a point from those before it, and then take it in.

    Returns its expected value, the seasons' part of that, and the usual deviation.
    """
    season, line, level = 0.0, forecaster.slope * step, forecaster.level[0]
    for index in range(forecaster.fixed.size):
        entry = _entry(forecaster.fixed, index, step, days)
        season += forecaster.fixed.values[entry] if entry >= 0 else 0.0
    rest = y - season - line - level
    for index in range(forecaster.following.size):
        ring = _entry(forecaster.following, index, step, days)
        part = _follow_season(forecaster, ring, rest, forecaster.stand_ins[index])
        season, rest = season + part, rest - part
    _follow_level(forecaster, level + rest)
    value = level + line + season
    return value, season, _deviation(forecaster, value, step, days)


@helper
def _entry(tables: SeasonTables, index: int, step: int, days: float) -> int:
    """Find a point's entry in one of the tables, or -1 outside the season."""
    phase = phase_at(tables.kinds[index], tables.lengths[index], tables.per_day, step, days)
    entry = tables.firsts[index] + phase
    return entry if phase >= 0 and entry < tables.firsts[index + 1] else -1


@inlined
def _follow_season(forecaster: Forecaster, ring: int, rest: float, stand_in: float) -> float:
    """Return the median of what one phase has lately added to the level, and record `rest`.

    `ring` is the phase's ring of recent values. Until that is full, a `stand_in` other than NaN is
    returned.
    """
    neighbors, first = forecaster.following.values, ring * SEASONAL_NEIGHBORS
    visits, part = forecaster.visits[ring], stand_in
    if visits >= SEASONAL_NEIGHBORS or part != part:
        part = median_of_few(neighbors, first, min(visits, SEASONAL_NEIGHBORS), forecaster.scratch)
    neighbors[first + visits % SEASONAL_NEIGHBORS] = rest
    forecaster.visits[ring] += 1
    return part


@inlined
def _follow_level(forecaster: Forecaster, value: float) -> None:
    """Add a value to the current block and, once the block is full, update the level.

    The level moves only as far as all the blocks but one agree, or one busy day would shift it.
    """
    block, at = divmod(forecaster.seen[0], forecaster.block_size)
    forecaster.block[at], ordered = value, forecaster.scratch
    forecaster.seen[0] += 1
    if at + 1 == forecaster.block_size:
        forecaster.blocks[block % BLOCKS] = median_of_few(forecaster.block, 0, at + 1, ordered)
        median_of_few(forecaster.blocks, 0, BLOCKS, ordered)
        forecaster.level[0] = min(max(forecaster.level[0], ordered[1]), ordered[BLOCKS - 2])


@inlined
def _deviation(forecaster: Forecaster, value: float, step: int, days: float) -> float:
    """Compute the usual deviation of one point, as `SeasonalModel.expectation` does."""
    levels, deviations = forecaster.band_levels, forecaster.band_deviations
    deviation = deviations[0]
    for above in range(1, forecaster.band_size):
        if value >= levels[above]:
            deviation = deviations[above]
        elif value > levels[above - 1]:
            share = (value - levels[above - 1]) / (levels[above] - levels[above - 1])
            deviation += share * (deviations[above] - deviation)
    for index in range(forecaster.widths.size):
        deviation *= forecaster.widths.values[_entry(forecaster.widths, index, step, days)]
    return max(deviation, narrowest_at(forecaster.scale, value)) * forecaster.widening
