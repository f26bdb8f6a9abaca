"""Seasons: the ways in which a series may repeat, and which of them it does."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import median_filter

from .._common import runs
from .band import robust_deviation
from .medians import group_medians, neighbor_medians, running_level, subsample
from .period import clip_outliers, dominant_period
from .timeline import Timeline

# On each side. A fault may last or recur for as many cycles without becoming part of the season.
SEASONAL_NEIGHBORS = 7
_FEWEST_CYCLES = 3
_DAYS = {"day": 1.0, "weekend": 7.0, "week": 7.0, "month": 30.44}
_TURN = 2  # days on each side of the turn of a month
# A season must cut the error by this many standard errors, and by this share.
_SURE, _LEAST_GAIN = 3.0, 0.02
_STRETCHES = 5
_FEWEST_REPEATS = 10
_FEWEST_TRIED = 2**14  # points, or as many cycles as a point has seasonal neighbours
_BESIDE = 7
_AS_WELL = 1.1


class Season(NamedTuple):
    """A cycle of the calendar, or a period that was found in the values."""

    name: str  # one of the calendar's, or "period"
    length: float  # of a cycle, in steps

    def phases(self, timeline: Timeline) -> np.ndarray:
        """Give points that should be alike the same number; -1 is outside the season."""
        if self.name == "period":
            count = round(self.length)
            return np.rint(timeline.steps * (count / self.length)).astype(np.int64) % count
        assert timeline.days is not None
        per_day = max(round(1 / timeline.step), 1)
        day, slot = np.divmod(np.floor(timeline.days * per_day + 0.25).astype(np.int64), per_day)
        weekday = (day + 3) % 7  # 1970 began on a Thursday
        if self.name == "month":
            moved = (day + _TURN).astype("datetime64[D]")
            since = (moved - moved.astype("datetime64[M]")).astype(np.int64)
            return np.where(since < 2 * _TURN, since * per_day + slot, -1)
        return slot + per_day * {"day": 0, "weekend": weekday >= 5, "week": weekday}[self.name]


def find_seasons(x: np.ndarray, timeline: Timeline) -> dict[Season, np.ndarray]:
    """Find the seasons that predict better, in the order in which they add up, with their parts."""
    kept: list[Season] = []
    for season in calendar_seasons(timeline):
        kept = _improved(kept, [season], x, timeline)
    parts = seasonal_parts(x, kept, timeline)
    for _ in range(1 if kept else 2):
        rest = on_regular_grid(x - sum(parts), timeline)
        lengths = [p for p in _periods(rest) if all(abs(p / s.length - 1) > 0.1 for s in kept)]
        before, periods = kept, [Season("period", length) for length in lengths]
        if (kept := _improved(kept, periods, x, timeline)) is before:
            break
        if timeline.days is None and not before:  # it may be a day, and then there is a week
            kept = _improved(kept, [Season("period", 7 * kept[0].length)], x, timeline)
        parts = seasonal_parts(x, kept, timeline)
    return dict(zip(kept, parts, strict=True))


def seasonal_parts(
    x: np.ndarray, seasons: list[Season], timeline: Timeline, level: np.ndarray | None = None
) -> list[np.ndarray]:
    """Estimate what each season adds to the level and to the seasons before it."""
    parts: list[np.ndarray] = []
    for season in seasons:
        rest = x - sum(parts)
        rest = detrended(rest, season) if level is None else rest - level
        parts.append(_part(rest, season.phases(timeline)))
    return parts


def _part(x: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """Take the seasonal median, smoothed across phases except where it is sharper than noise."""
    sharp = _seasonal_medians(x, phases)
    errors = np.fmax(np.abs(x - sharp), 0)
    errors = np.minimum(errors, np.quantile(subsample(errors, _FEWEST_TRIED), 0.9))
    noise = np.bincount(phases + 1, errors) / np.maximum(np.bincount(phases + 1), 1)
    smooth = median_filter(sharp, _BESIDE, mode="nearest")
    return np.where(np.abs(smooth - sharp) < noise[phases + 1], smooth, sharp)


def _seasonal_medians(x: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """Take each phase's median over the near cycles, or over all if they predict as well.

    With all of them, no fault is long enough to become the season.
    """
    near = neighbor_medians(x, phases, SEASONAL_NEIGHBORS)
    known, count = np.flatnonzero(np.isfinite(x) & (phases >= 0)), phases.max() + 1
    if len(known) < 4 * SEASONAL_NEIGHBORS * count or not count:
        return near
    known = subsample(known, max(_FEWEST_TRIED, 8 * SEASONAL_NEIGHBORS * count))
    overall = np.append(np.nan_to_num(group_medians(x[known], phases[known], count)), 0.0)[phases]
    far_size, near_size = (robust_deviation(np.abs(x - part)[known]) for part in (overall, near))
    return overall if far_size <= _AS_WELL * near_size else near


def _improved(
    kept: list[Season], seasons: list[Season], x: np.ndarray, timeline: Timeline
) -> list[Season]:
    """Add the best of `seasons` to `kept`, or put it in their place; else return `kept` itself."""
    duration = np.ptp(timeline.steps) + 1
    seasons = [s for s in dict.fromkeys(seasons) if _FEWEST_CYCLES * s.length <= duration]
    if not seasons:
        return kept
    tried = max(
        round(2 * SEASONAL_NEIGHBORS * max(season.length for season in seasons)), _FEWEST_TRIED
    )
    first = max((len(x) - tried) // 2, 0)
    x, timeline = x[first : first + tried], timeline[first : first + tried]
    best, most, known = kept, 0.0, sum(seasonal_parts(x, kept, timeline))
    for season in seasons:
        phases, errors = season.phases(timeline), detrended(x - known, season)
        counted = np.isfinite(x) & (phases >= 0)
        trials = [([*kept, season], errors)]
        if kept and season.name != "month" and all(season.length % s.length == 0 for s in kept):
            trials.append(([season], errors + known))
        for trial, own in trials:
            if (gain := _gain(errors[counted], (own - _part(own, phases))[counted])) > most:
                best, most = trial, gain
    return best


def _gain(before: np.ndarray, after: np.ndarray) -> float:
    """Measure how much the errors shrink; 0 if by chance, next to nothing, or only in places."""
    before = np.abs(before)
    gains = before - np.abs(after)
    if len(gains) < _STRETCHES or gains.sum() <= _SURE * np.sqrt(np.square(gains).sum()):
        return 0.0
    first = np.arange(_STRETCHES) * len(gains) // _STRETCHES
    is_better = np.add.reduceat(gains - _LEAST_GAIN * before, first) > 0
    return float(gains.mean()) * (is_better.mean() > 0.5)


def calendar_seasons(timeline: Timeline) -> list[Season]:
    """List the calendar's cycles that a series' step can show."""
    if timeline.days is None or timeline.step > 1.01:
        return []
    lengths = {name: days * max(round(1 / timeline.step), 1) for name, days in _DAYS.items()}
    if lengths["day"] == 1:  # seasonal neighbours would be adjacent, which predict any slow curve
        del lengths["day"], lengths["weekend"]
    return [Season(name, length) for name, length in lengths.items()]


def detrended(x: np.ndarray, season: Season) -> np.ndarray:
    """Subtract a running level that is too slow to follow the season."""
    return x - running_level(x, round(season.length))


def on_regular_grid(x: np.ndarray, timeline: Timeline) -> np.ndarray:
    """Lay values out by their steps, with NaN where rows are missing."""
    grid = np.full(np.ptp(timeline.steps) + 1, np.nan)
    grid[timeline.steps - timeline.steps.min()] = x
    return grid


def _periods(x: np.ndarray) -> Iterator[float]:
    clipped = clip_outliers(x)
    if (period := dominant_period(clipped, _SURE / 2)) is not None:  # it has yet to prove itself
        yield from _refined_periods(clipped, period)
    # Spikes on a schedule may be too rare to show in the autocorrelation.
    jumps = np.abs(np.diff(x[: 2**18]))
    if np.isfinite(jumps).any():
        spacings = np.diff(runs(jumps > max(8 * np.nanmean(jumps), np.nanmax(jumps) / 50))[0])
        if len(spacings) >= _FEWEST_REPEATS - 1:
            counts = np.bincount(np.append(spacings, spacings[1:] + spacings[:-1]))
            if counts[8:].max(initial=0) >= max(_FEWEST_REPEATS, len(spacings) / 2):
                yield float(8 + counts[8:].argmax())


def _refined_periods(x: np.ndarray, period: int) -> Iterator[float]:
    """Refine a period to a fraction of a step, after the whole numbers that it may be."""
    x = x[np.isfinite(x).argmax() :][: max(_FEWEST_TRIED, 16 * period)]
    steps = np.arange(len(x))
    x = np.nan_to_num(detrended(x, Season("period", period)))
    x = np.clip(x, *np.quantile(x, [0.002, 0.998]))
    size = scipy.fft.next_fast_len(2 * len(x), real=True)
    products = scipy.fft.irfft(np.abs(scipy.fft.rfft(x - x.mean(), size)) ** 2, size)[: len(x)]
    products /= len(x) - steps
    exact, cycles = float(period), 1
    while cycles <= 64 and cycles * exact * 1.1 + 2 < 0.7 * len(x):
        reach = period // 8 + 1
        first = round(cycles * exact) - reach
        exact = (first + products[first : first + 2 * reach + 1].argmax()) / cycles
        cycles *= 2
    if abs((in_days := 24 * round(exact / 24)) / exact - 1) < 0.02:
        yield float(in_days)
    if exact >= 2:
        yield from (float(round(exact)), float(exact))


def aligned_phases(x: np.ndarray, phases: np.ndarray, profile: np.ndarray) -> np.ndarray:
    """Shift the phases, every few cycles, to where `profile` fits `x` clearly better.

    Without a calendar nothing says where in its cycle a new series starts, and a period that was
    found from values drifts.
    """
    count, is_present = len(profile), np.isfinite(x)
    chunks = max(len(x) // (width := max(4 * count, 256)), 1)
    chunk = np.minimum(np.arange(len(x)) // width, chunks - 1)
    cells, values = (chunk * count + phases)[is_present], x[is_present]
    values = np.clip(values, 2 * profile.min() - profile.max(), 2 * profile.max() - profile.min())
    weights, sums, squares = (
        np.bincount(cells, term, chunks * count).reshape(chunks, count)
        for term in (np.ones(len(values)), values, values**2)
    )

    def turned(terms: np.ndarray, curve: np.ndarray) -> np.ndarray:
        return scipy.fft.irfft(scipy.fft.rfft(terms).conj() * scipy.fft.rfft(curve), count)

    errors = squares.sum(axis=1, keepdims=True) - 2 * turned(sums, profile)
    errors += turned(weights, profile**2)
    turns = np.where(errors.min(axis=1) < 0.8 * errors[:, 0], errors.argmin(axis=1), 0)
    return (phases + turns[chunk]) % count
