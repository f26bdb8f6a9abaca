"""The seasonal model: a series' level, seasons and band, and what they lead one to expect."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .band import Band, band_by_level, robust_deviation, scale_factors
from .medians import BLOCKS, group_medians, running_level, stable_order, subsample
from .period import dominant_period
from .quantization import quantization_step
from .seasons import (
    SEASONAL_NEIGHBORS,
    Season,
    aligned_phases,
    calendar_seasons,
    detrended,
    find_seasons,
    on_regular_grid,
    seasonal_parts,
)
from .timeline import Timeline

# The level follows as slowly as it can while its error stays within this factor of the quickest's.
_SLACK = 2.5
_SHORTEST_BLOCK = 4
# Of the series' own deviation: a clean curve is not predicted to the last digit either.
_NARROWEST = 2e-3
_PHASE_BINS = 24
_MOST_FITTED = 2**15


class Expectation(NamedTuple):
    """Each point's level, seasonal part and usual deviation, all of shape (n_samples,)."""

    level: np.ndarray
    season: np.ndarray
    deviation: np.ndarray

    @property
    def value(self) -> np.ndarray:
        return self.level + self.season


@dataclass(frozen=True)
class SeasonalModel:
    """A running-median level, median seasonal profiles, and the scale of the residuals."""

    profiles: dict[Season, np.ndarray]  # what each phase adds, lately
    block: int  # of the running level
    levels: tuple[float, float]  # the lowest and highest
    band: Band
    widths: dict[Season, np.ndarray]  # the band's factor in each phase
    narrowest: float
    next_step: int

    def predict(self, x: np.ndarray, timeline: Timeline) -> Expectation:
        """Predict another series, following its level only as far as the fitted one's went."""
        timeline = Timeline(timeline.steps + self.next_step, timeline.days, timeline.step)
        part, phases = np.zeros(len(x)), {}
        for season, profile in self.profiles.items():
            phases[season] = season.phases(timeline)
            if season.name == "period":
                phases[season] = aligned_phases(
                    detrended(x - part, season), phases[season], profile
                )
            part += _look_up(profile, phases[season], 0.0)
        level = np.clip(np.nan_to_num(running_level(x - part, self.block)), *self.levels)
        for season in self.widths.keys() - phases.keys():
            phases[season] = season.phases(timeline)
            if season.name == "period":  # of the errors alone, and then the band's only season
                errors = np.log(np.abs(x - level - part) / self.band.at(level + part) + 0.05)
                phases[season] = aligned_phases(
                    errors + 0.5, phases[season], np.log(self.widths[season])
                )
        return Expectation(level, part, self.deviations(level + part, phases))

    def deviations(self, expected: np.ndarray, phases: dict[Season, np.ndarray]) -> np.ndarray:
        """Return the usual size of the residuals at these expected values and phases."""
        deviation = self.band.at(expected)
        for season, widths in self.widths.items():
            deviation *= _look_up(widths, phases[season], 1.0)
        return np.maximum(deviation, self.narrowest)


def fit_seasonal_model(
    x: np.ndarray, timeline: Timeline, rough: dict[Season, np.ndarray] | None = None
) -> tuple[SeasonalModel, Expectation]:
    """Fit the level, seasons and band of a series, and give what they expect of each of its points.

    `x` is in units of its own deviation. No point has a say in its own expected value. `rough` is
    the result of `find_seasons`, if the caller has it.
    """
    if not np.isfinite(x).any():
        return fit_seasonal_model(np.zeros(len(x)), timeline)
    rough = find_seasons(x, timeline) if rough is None else rough
    seasons = list(rough)
    cycle = round(min((season.length for season in seasons), default=0))
    rest = x - sum(rough.values())
    block, level, followed = _slowest_level(rest, max(cycle // 2, _SHORTEST_BLOCK))
    # Once more around the slow level, or a busy day would leak into the night.
    parts = dict(zip(seasons, seasonal_parts(x, seasons, timeline, followed), strict=True))
    part = sum(parts.values(), np.zeros(len(x)))
    narrowest = max(_NARROWEST, 0.5 * quantization_step(x))
    errors = np.abs(x - level - part)

    sample = subsample(np.flatnonzero(np.isfinite(x)), _MOST_FITTED)
    floored = np.maximum(errors, 0.67 * narrowest)
    halves = timeline.steps[sample] // (cycle or 16) % 2
    band = band_by_level(floored[sample], (level + part)[sample], halves)
    deviation, widths = band.at(level + part), {}
    for season in _band_seasons(floored / deviation, list(parts), timeline):
        phases = season.phases(timeline)
        count = round(season.length)
        bins = 7 if season.name == "week" else min(count, _PHASE_BINS, len(sample) // 24 + 1)
        halves = (timeline.steps[sample] // season.length % 2).astype(np.int64)
        found = scale_factors(
            (floored / deviation)[sample], phases[sample] * bins // count, bins, halves
        )
        if (found != 1).any():
            widths[season] = found[np.arange(count) * bins // count]
            deviation *= widths[season][phases]
    size = max(
        robust_deviation((errors / deviation)[sample]), narrowest / np.median(deviation[sample])
    )
    model = SeasonalModel(
        {season: _profile(own, x, season, timeline) for season, own in parts.items()},
        block,
        (float(level.min()), float(level.max())),
        band._replace(deviations=band.deviations * size),
        widths,
        narrowest,
        int(timeline.steps[-1]) + 1,
    )
    return model, Expectation(level, part, np.maximum(deviation * size, narrowest))


def _slowest_level(x: np.ndarray, block: int) -> tuple[int, np.ndarray, np.ndarray]:
    """Find the slowest running level that fits; return its block, and the level twice.

    The second also follows the long faults that the first passes over.
    """
    present = np.flatnonzero(np.isfinite(x))
    size, sample = len(present), subsample(present, _MOST_FITTED)
    level = quickest = running_level(x, block)
    allowed = _SLACK * max(robust_deviation(np.abs(x - level)[sample]), _NARROWEST)
    while block * BLOCKS < size:
        slower = running_level(x, 3 * block)
        if robust_deviation(np.abs(x - slower)[sample]) > allowed:
            break
        block, level = 3 * block, slower
    return block, level, np.where(np.abs(quickest - level) > allowed, quickest, level)


def _band_seasons(errors: np.ndarray, kept: list[Season], timeline: Timeline) -> list[Season]:
    """List the seasons that the errors may have, even if the values lack them."""
    seasons = [s for s in calendar_seasons(timeline) if s.name in ("day", "week")]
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


def _look_up(table: np.ndarray, phases: np.ndarray, default: float) -> np.ndarray:
    return np.append(table, default)[np.minimum(phases, len(table))]


def fit_each_series(x: np.ndarray, timeline: Timeline) -> tuple[list[SeasonalModel], Expectation]:
    """Fit a seasonal model to each series of a panel, which lie one after the other in `x`."""
    models, parts = zip(
        *(fit_seasonal_model(x[own], timeline[own]) for own in timeline.series()), strict=True
    )
    return list(models), Expectation(*np.concatenate(parts, axis=1))


def predict_each_series(
    models: list[SeasonalModel], x: np.ndarray, timeline: Timeline
) -> Expectation:
    """Predict each series of a panel by the model whose level is nearest to its own."""
    levels, parts = np.array([np.mean(model.levels) for model in models]), []
    for own in timeline.series():
        known = x[own][np.isfinite(x[own])]
        nearest = np.abs(levels - np.median(known)).argmin() if len(known) else 0
        parts.append(models[nearest].predict(x[own], timeline[own]))
    return Expectation(*np.concatenate(parts, axis=1))
