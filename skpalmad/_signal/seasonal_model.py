"""The seasonal model: a series' level, seasons and band, and what they lead one to expect."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .band import Band, band_by_level, robust_deviation, scale_factors
from .calendar import ANNUAL_CURVE, Season, calendar_seasons
from .decomposition import Decomposition
from .level import Level, running_level, slowest_level, with_changes
from .medians import group_medians, quantile, stable_order, subsample
from .period import dominant_period
from .power_scale import NARROWEST, PowerScale
from .quantization import resting_step
from .seasonal_parts import SEASONAL_NEIGHBORS, detrended, seasonal_parts
from .seasons import aligned_phases, on_regular_grid
from .timeline import Timeline

_PHASE_BINS = 24
_MOST_FITTED = 2**15
# A steady slope may steepen by this factor, as compound growth does, and still be no news.
_FASTEST_GROWTH = 2.0


class Expectation(NamedTuple):
    """What is expected of each point, on the power scale. All have shape (n_samples,)."""

    value: np.ndarray  # the level and the seasons
    season: np.ndarray
    deviation: np.ndarray  # the usual one
    narrowest: np.ndarray  # the least that any deviation may be
    # Of another series: how far its own level lies beyond any that the fitted one leads to.
    drift: np.ndarray | float = 0.0


@dataclass(frozen=True)
class SeasonalModel:
    """A running-median level, median seasonal profiles, and the size of the residuals.

    All lie on the power `scale`.
    """

    scale: PowerScale
    profiles: dict[Season, np.ndarray]  # what each phase adds, lately
    block: int  # of the running level
    slope: float  # of the level, by step of the clock
    levels: tuple[float, float]  # the lowest and highest
    band: Band
    widths: dict[Season, np.ndarray]  # the band's factor in each phase
    next_step: int
    steepest_slope: float = 0.0  # `slope`, or that of the last fifth if the level has steepened
    quickest_block: int = 1  # as in `Level`, like the next
    tolerance: float = np.inf

    def predict(self, y: np.ndarray, timeline: Timeline) -> Expectation:
        """Predict another series, whose steps count from the end of the fitted one.

        Its level is followed only as far as the fitted one's went, or a steady slope leads on to.
        """
        beyond = timeline.steps - np.clip(timeline.steps, -self.next_step, -1)
        growth = _FASTEST_GROWTH * self.steepest_slope * beyond
        low, high = self.levels[0] + growth.clip(max=0), self.levels[1] + growth.clip(min=0)
        timeline = Timeline(timeline.steps + self.next_step, timeline.days, timeline.step)
        part, phases = np.zeros(len(y)), {}
        for season, profile in self.profiles.items():
            phases[season] = season.phases(timeline)
            if season.name == "period":
                rest = detrended(y - part, season)
                phases[season] = aligned_phases(rest, phases[season], profile)
            part += look_up(profile, phases[season], 0.0)
        rest, blocks = (
            y - part - (line := self.slope * timeline.steps),
            (self.block, self.quickest_block),
        )
        slow, quick = (running_level(rest, block) for block in blocks)
        level = with_changes(slow, quick, *blocks, self.tolerance, has_slope=self.slope != 0) + line
        value = part + (allowed := np.clip(level := np.nan_to_num(level), low, high))
        for season in self.widths.keys() - phases.keys():
            phases[season] = season.phases(timeline)
            if season.name == "period":  # of the errors alone, and then the band's only season
                errors = np.log(np.abs(y - value) / self.band.at(value) + 0.05)
                phases[season] = aligned_phases(
                    errors + 0.5, phases[season], np.log(self.widths[season])
                )
        return self.expectation(value, part, phases)._replace(drift=level - allowed)

    def expectation(
        self, value: np.ndarray, part: np.ndarray, phases: dict[Season, np.ndarray]
    ) -> Expectation:
        """Add the usual size of the residuals to expected values and their seasonal part."""
        deviation = self.band.at(value)
        for season, widths in self.widths.items():
            deviation *= look_up(widths, phases[season], 1.0)
        narrowest = self.scale.narrowest(value)
        return Expectation(value, part, np.maximum(deviation, narrowest), narrowest)


def fit_seasonal_model(
    y: np.ndarray, timeline: Timeline, rough: Decomposition
) -> tuple[SeasonalModel, Expectation]:
    """Fit the level, seasons and band of a series, and give what they expect of each of its points.

    `y` is on the power scale of `rough`. No point has a say in its own seasonal part.
    """
    y = y if np.isfinite(y).any() else np.zeros(len(y))
    cycle = shortest_cycle(rough.parts)
    level = slowest_level(y - sum(rough.parts.values()), timeline.steps, cycle, NARROWEST)
    parts = {season: own for season, own in rough.parts.items() if season == ANNUAL_CURVE}
    seasons = [season for season in rough.parts if season not in parts]
    # Once more around the slow level, or a busy day would leak into the night.
    others = seasonal_parts(y - sum(parts.values()), seasons, timeline, level.following_faults)
    parts |= zip(seasons, others, strict=True)
    part = sum(parts.values(), np.zeros(len(y)))
    value = level.values + part
    x, expected = rough.scale.inverse_transform(y), rough.scale.inverse_transform(value)
    step = resting_step(y, np.abs(x - expected), NARROWEST)
    scale = rough.scale._replace(resolution=max(rough.scale.resolution, step))
    is_settled = np.abs(level.values - level.following_faults) <= level.tolerance
    band, widths, phases = _fit_band(
        y, value, scale.narrowest(value), seasons, timeline, is_settled
    )
    model = SeasonalModel(
        scale,
        {season: _profile(own, y, season, timeline) for season, own in parts.items()},
        level.block,
        level.slope,
        (float(level.values.min()), float(level.values.max())),
        band,
        widths,
        int(timeline.steps[-1]) + 1,
        _steepest_slope(level, timeline.steps),
        level.quickest_block,
        level.tolerance,
    )
    return model, model.expectation(value, part, phases)


def _steepest_slope(level: Level, steps: np.ndarray) -> float:
    first = max(len(steps) - max(len(steps) // 5, 2), 0)
    slope = float(level.values[-1] - level.values[first]) / max(steps[-1] - steps[first], 1)
    return slope if slope * level.slope > level.slope**2 else level.slope


def shortest_cycle(seasons: Iterable[Season]) -> int:
    """Return the length of the shortest dense season, or 0."""
    return round(min((season.length for season in seasons if season.is_dense), default=0))


def _fit_band(
    y: np.ndarray,
    expected: np.ndarray,
    narrowest: np.ndarray,
    seasons: list[Season],
    timeline: Timeline,
    is_settled: np.ndarray,
) -> tuple[Band, dict[Season, np.ndarray], dict[Season, np.ndarray]]:
    """Fit the residuals' size by level and by phase; also return those seasons' phases."""
    errors, sample = np.abs(y - expected), subsample(np.flatnonzero(np.isfinite(y)), _MOST_FITTED)
    floored = np.maximum(errors, 0.67 * narrowest)
    # The errors of a level that is on its way to another say nothing of the noise at that level.
    settled = sample[is_settled[sample]] if is_settled[sample].any() else sample
    halves = timeline.steps[settled] // (shortest_cycle(seasons) or 16) % 2
    band = band_by_level(floored[settled], expected[settled], halves)
    deviation, widths, phases = band.at(expected), {}, {}
    for season in _band_seasons(floored / deviation, seasons, timeline):
        own, count = season.phases(timeline), round(season.length)
        bins = 7 if season.name == "week" else min(count, _PHASE_BINS, len(sample) // 24 + 1)
        halves = (timeline.steps[sample] // season.length % 2).astype(np.int64)
        ratios = (floored / deviation)[sample]
        found = scale_factors(ratios, own[sample] * bins // count, bins, halves)
        if (found != 1).any():
            widths[season], phases[season] = found[np.arange(count) * bins // count], own
            deviation *= widths[season][own]
    least = quantile((narrowest / deviation)[sample], 0.5)
    size = max(robust_deviation((errors / deviation)[sample]), least)
    return band._replace(deviations=band.deviations * size), widths, phases


def _band_seasons(errors: np.ndarray, kept: list[Season], timeline: Timeline) -> list[Season]:
    """List the seasons that the errors may have, even if the values lack them."""
    seasons = [s for s, *_ in calendar_seasons(timeline) if s.name in ("day", "week")]
    seasons += [season for season in kept if season.name == "period"]
    if not seasons and (period := dominant_period(on_regular_grid(np.log(errors), timeline))):
        seasons = [Season("period", float(period))]
    return [season for season in seasons if 3 * season.length <= np.ptp(timeline.steps) + 1]


def _profile(part: np.ndarray, x: np.ndarray, season: Season, timeline: Timeline) -> np.ndarray:
    """Take each phase's median part over the last few cycles."""
    phases = season.phases(timeline)
    order = np.flatnonzero(np.isfinite(x) & (phases >= 0))
    order = order[stable_order(phases[order])]
    sizes = np.bincount(phases[order], minlength=round(season.length))
    order = order[np.repeat(sizes.cumsum(), sizes) - np.arange(len(order)) <= SEASONAL_NEIGHBORS]
    return np.nan_to_num(group_medians(part[order], phases[order], len(sizes)))


def look_up(table: np.ndarray, phases: np.ndarray, default: float) -> np.ndarray:
    """Read a season's table at each phase, with a default outside the season."""
    return np.append(table, default)[np.minimum(phases, len(table))]
