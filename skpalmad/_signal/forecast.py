"""The seasonal model on a stream: the same level, seasons and band, from earlier points alone."""

import numpy as np

from .band import robust_deviation
from .calendar import Season, steps_per_day
from .forecast_kernel import Forecaster, Past, SeasonTables, forecast_past
from .level import BLOCKS
from .medians import quantile
from .seasonal_model import Expectation, SeasonalModel, look_up, shortest_cycle
from .seasonal_parts import SEASONAL_NEIGHBORS, seasonal_parts
from .timeline import Timeline

# However steady the past was, a lasting change is the level after eight blocks. They are no longer
# than this, unless a cycle needs more: together they must span it.
_LONGEST_BLOCK, _BLOCKS_IN_CYCLE = 32, 6


def start_forecaster(
    model: SeasonalModel, y: np.ndarray, timeline: Timeline
) -> tuple[Forecaster, Expectation]:
    """Run a fitted model forwards over the past, with its level and dense seasons following.

    `y` is on the model's power scale. Returns the forecaster, which is ready for the next point,
    and what it expected of each point that is not missing.
    """
    present = np.flatnonzero(np.isfinite(y))
    dense = [season for season in model.profiles if season.is_dense]
    seasons = _longest_seasons(dense)
    fixed = sum(look_up(own, s.phases(timeline), 0.0) for s, own in _fixed_profiles(model).items())
    rest = y - fixed - model.slope * timeline.steps
    # The first cycles have too few earlier neighbours, and may borrow the later ones.
    parts = np.reshape(seasonal_parts(rest, seasons, timeline), (-1, len(y))).T[present]
    longest = max(shortest_cycle(dense) // _BLOCKS_IN_CYCLE, _LONGEST_BLOCK)
    block, rest = min(model.block, longest), rest[present] - parts.sum(axis=1)
    low, high = (quantile(rest[: BLOCKS * block], share) for share in (0.2, 0.8))
    level = min(max(quantile(rest, 0.5), low), high)
    forecaster = new_forecaster(model, seasons, steps_per_day(timeline), block, level)

    y, timeline, out = y[present], timeline[present], np.empty((3, len(present)))
    days = np.zeros(len(y)) if timeline.days is None else timeline.days
    forecast_past(forecaster, Past(y, timeline.steps, days, parts.ravel(), *out), len(y))
    value, season, deviation = out
    # The band was fitted with hindsight.
    widening = max(robust_deviation(np.abs(y - value) / deviation), 1.0)
    past = Expectation(value, season, deviation * widening, model.scale.narrowest(value))
    return forecaster._replace(widening=widening), past


def new_forecaster(
    model: SeasonalModel, seasons: list[Season], per_day: int, block: int, level: float
) -> Forecaster:
    """Make a forecaster that has taken no point yet, and will follow these `seasons`."""
    rings = {season: np.zeros((round(season.length), SEASONAL_NEIGHBORS)) for season in seasons}
    return Forecaster(
        scale=model.scale,
        slope=float(model.slope),
        fixed=SeasonTables.of(_fixed_profiles(model), per_day),
        following=SeasonTables.of(rings, per_day),
        visits=np.zeros(sum(map(len, rings.values())), np.int64),
        level=np.array([level]),
        block=np.zeros(block),
        block_size=block,
        blocks=np.full(BLOCKS, level),
        seen=np.zeros(1, np.int64),
        band_levels=model.band.levels,
        band_deviations=model.band.deviations,
        band_size=len(model.band.levels),
        widths=SeasonTables.of(model.widths, per_day),
        widening=1.0,
        stand_ins=np.full(len(seasons), np.nan),
        scratch=np.zeros(max(block, BLOCKS, SEASONAL_NEIGHBORS)),
    )


def _fixed_profiles(model: SeasonalModel) -> dict[Season, np.ndarray]:
    return {season: own for season, own in model.profiles.items() if not season.is_dense}


def _longest_seasons(seasons: list[Season]) -> list[Season]:
    """Drop a day that the week spells out, or the weekdays' noise would reach the weekend."""
    whole = [season.length for season in seasons]
    return [s for s in seasons if not any(n > s.length and n % s.length == 0 for n in whole)]
