"""Finding the seasons of a series: those of the calendar, and periods in the values.

Candidates are tried in turn, and a season is kept only if it shrinks the errors by more than chance
would.
"""

from collections.abc import Iterator

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from .._common import runs
from .annual_curve import fit_annual_curve
from .band import robust_deviation
from .calendar import ANNUAL_CURVE, Season, calendar_seasons
from .medians import quantile
from .period import clip_outliers, dominant_period
from .seasonal_parts import SEASONAL_NEIGHBORS, detrended, seasonal_part, seasonal_parts
from .timeline import Timeline

_FEWEST_CYCLES = 3
# A season must cut the error by this many standard errors, and by this share.
_SURE, _LEAST_GAIN = 3.0, 0.04
# Or else a calendar's must predict this many peaks, each of so many deviations.
_FEWEST_PEAKS, _PEAK = 5, 6.0
_STRETCHES = 5
_FEWEST_REPEATS = 10
_FEWEST_TRIED = 2**14  # points, or as many cycles as a point has seasonal neighbours


def find_seasons(x: np.ndarray, timeline: Timeline) -> dict[Season, np.ndarray]:
    """Find the seasons that predict better, in the order in which they add up, with their parts."""
    annual = annual_part(x, timeline)
    x, kept = x - sum(annual.values()), list[Season]()
    parts: list[np.ndarray] = []
    for alternatives in calendar_seasons(timeline):
        kept, parts = _improved(kept, parts, alternatives, x, timeline)
    for _ in range(1 if kept else 2):
        rest = on_regular_grid(x - sum(parts), timeline)
        lengths = [p for p in _periods(rest) if all(abs(p / s.length - 1) > 0.1 for s in kept)]
        before, periods = kept, [Season("period", length) for length in lengths]
        kept, parts = _improved(kept, parts, periods, x, timeline)
        if kept is before:
            break
        if timeline.days is None and not before:  # it may be a day, and then there is a week
            week = Season("period", 7 * kept[0].length)
            kept, parts = _improved(kept, parts, [week], x, timeline)
    return annual | dict(zip(kept, parts, strict=True))


def annual_part(x: np.ndarray, timeline: Timeline) -> dict[Season, np.ndarray]:
    """Return the annual curve with what it adds to each point; nothing if the series has none."""
    curve = fit_annual_curve(x, timeline)
    return {} if curve is None else {ANNUAL_CURVE: curve[ANNUAL_CURVE.phases(timeline)]}


def _improved(
    kept: list[Season],
    parts: list[np.ndarray],
    seasons: list[Season],
    x: np.ndarray,
    timeline: Timeline,
) -> tuple[list[Season], list[np.ndarray]]:
    """Add the best of `seasons` to `kept`, or put it in their place; else return `kept` itself.

    `parts` are those of `kept`, and are returned likewise.
    """
    duration = np.ptp(timeline.steps) + 1
    seasons = [s for s in dict.fromkeys(seasons) if _FEWEST_CYCLES * s.length <= duration]
    if not seasons:
        return kept, parts
    size = max(round(2 * SEASONAL_NEIGHBORS * max(s.length for s in seasons)), _FEWEST_TRIED)
    first = max((len(x) - size) // 2, 0)
    tried = slice(first, first + size)
    best, most, known = None, 0.0, sum(part[tried] for part in parts)
    for season in seasons:
        phases, errors = season.phases(timeline[tried]), detrended(x[tried] - known, season)
        trials = [(len(kept), errors)]
        if kept and season.is_dense and all(season.length % s.length == 0 for s in kept):
            trials.append((0, errors + known))
        for n_kept, own in trials:
            part = seasonal_part(own, season, phases)
            if (gain := _gain(errors, own - part, part, season)) > most:
                best, most = (n_kept, season, part), gain
    if best is None:
        return kept, parts
    n_kept, season, part = best
    if size < len(x):
        (part,) = seasonal_parts(x - sum(parts[:n_kept]), [season], timeline)
    return [*kept[:n_kept], season], [*parts[:n_kept], part]


def _gain(before: np.ndarray, after: np.ndarray, part: np.ndarray, season: Season) -> float:
    """Measure how much a season's `part` shrinks the errors.

    It is 0 if they shrink by chance, by next to nothing, or only in places.
    """
    size, counted = len(before), np.isfinite(before)
    if season.is_sparse:
        counted &= part != 0
    if counted.sum() < _STRETCHES:
        return 0.0
    peak = _PEAK * robust_deviation(np.abs(after[np.isfinite(before)]))
    # The near cycles also predict any slow curve, which is no season.
    without_slow = before - uniform_filter1d(part, round(season.length))
    before = min(np.abs(before[counted]), np.abs(without_slow[counted]), key=np.sum)
    gains = before - np.abs(after[counted])
    first = np.arange(_STRETCHES) * len(gains) // _STRETCHES
    is_sure = gains.sum() > _SURE * np.sqrt(np.square(gains).sum())
    is_better = np.add.reduceat(gains - _LEAST_GAIN * before, first) > 0
    if not is_sure and season.name != "period" and peak > 0:
        peaks = (np.flatnonzero(counted)[sign * gains > peak] for sign in (1, -1))
        hits, misses = ((np.diff(places, prepend=-2) > 1).sum() for places in peaks)
        is_sure = hits >= max(_FEWEST_PEAKS, 3 * misses)
        gains = gains * (np.abs(gains) > peak)
        is_better = np.add.reduceat(gains, first) > 0
    return float(gains.sum()) / size * bool(is_sure and is_better.mean() > 0.5)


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
    if len(known := jumps[np.isfinite(jumps)]):
        spacings = np.diff(runs(jumps > max(8 * known.mean(), known.max() / 50))[0])
        if len(spacings) >= _FEWEST_REPEATS - 1:
            counts = np.bincount(np.append(spacings, spacings[1:] + spacings[:-1]))
            if counts[8:].max(initial=0) >= max(_FEWEST_REPEATS, len(spacings) / 2):
                yield float(8 + counts[8:].argmax())


def _refined_periods(x: np.ndarray, period: int) -> Iterator[float]:
    """Refine a period to a fraction of a step, after the whole numbers that it may be."""
    x = x[np.isfinite(x).argmax() :][: max(_FEWEST_TRIED, 16 * period)]
    steps = np.arange(len(x))
    x = np.nan_to_num(detrended(x, Season("period", period)))
    x = x.clip(quantile(x, 0.002), quantile(x, 0.998))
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
