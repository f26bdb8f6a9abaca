"""Faults to plant in real series for training, each clearly larger than the series' own moves."""

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter, uniform_filter1d

from skpalmad._common import runs
from skpalmad._signal.period import dominant_period

_KINDS = 3 * ("point",) + 3 * ("shift",) + ("burst", "record", "tent", "outage", "stuck", "noise")
BRIEF = "point", "point", "burst", "outage"
_SHAPE_KINDS = "reversed", "smoothed", "stretched", "damped", "rough", "skipped", "bump"


def with_faults(
    series: pd.Series,
    rng: np.random.Generator,
    count: int,
    first: int = 0,
    kinds: tuple[str, ...] = _KINDS,
) -> tuple[pd.Series, np.ndarray]:
    """The series with up to `count` faults from the point `first` on, and its labels."""
    clean = series.interpolate(limit_direction="both").to_numpy()
    x, y = series.to_numpy(copy=True), np.zeros(len(series), dtype=bool)
    cycles = _cycles(series, clean)
    for _ in range(8 * count):
        kind, longest = rng.choice(kinds), max(min(len(x) // 20, 250), 4)
        length = {"point": 1, "burst": rng.integers(2, 5), "record": rng.choice([1, 1, 3])}.get(
            kind
        )
        length = length or int(np.exp(rng.uniform(np.log(3), np.log(longest + 1))))
        start = int(rng.integers(first, len(x) - length + 1))
        span, around = slice(start, start + length), slice(max(start - 2 * length - 5, 0), None)
        if y[around][: 5 * length + 10].any() or np.isnan(x[span]).any():
            continue
        values = _fault(kind, clean, span, cycles, rng)
        if values is not None and (clean.min() < 0 or values.min() >= 0):
            x[span], y[span] = values.round() if (clean % 1 == 0).all() else values, True
        if len(runs(y)[0]) == count:
            break
    return pd.Series(x, series.index), y


def with_more_like(
    clean: pd.Series, faulty: pd.Series, span: slice, rng: np.random.Generator, count: int
) -> tuple[pd.Series, np.ndarray]:
    """The faulty series with up to `count` more faults like the one it has, and all their labels.

    They change the values by as much. An outage recurs for a few points, where the values are high.
    """
    x, y = faulty.to_numpy(copy=True), np.zeros(len(clean), dtype=bool)
    change, is_outage, y[span] = (x - clean.to_numpy())[span], not x[span].any(), True
    lowest, median = 0 if clean.min() >= 0 else -np.inf, clean.median()
    for start in rng.integers(1, len(x) - 8, 20 * count):
        at = slice(start, start + (rng.integers(1, 8) if is_outage else min(len(change), 7)))
        values = 0 * x[at] if is_outage else x[at] + change[:7]
        is_plain = x[at].mean() >= median if is_outage else values.min() >= lowest
        if (
            count
            and is_plain
            and np.isfinite(values).all()
            and not y[max(start - 9, 0) :][:25].any()
        ):
            x[at], y[at], count = values, True, count - 1
    return pd.Series(x, clean.index), y


def _fault(
    kind: str, x: np.ndarray, span: slice, cycles: list[int], rng: np.random.Generator
) -> np.ndarray | None:
    length, own = span.stop - span.start, x[span]
    if kind == "stuck":
        longest_run = np.diff(np.flatnonzero(np.diff(x, prepend=np.nan, append=np.nan))).max()
        return np.full(length, own[0]) if length >= max(6, 3 * longest_run) else None
    if kind == "noise":
        usual = np.quantile(uniform_filter1d(np.abs(np.diff(x)), length), 0.99)
        return own + rng.normal(0, usual * rng.uniform(1.7, 4), length) if length >= 10 else None
    if kind == "record":
        height = (x.max() - np.median(x)) * rng.uniform(1.8, 6)
        return own + height * rng.uniform(0.7, 1, length) if height > 0 else None
    times, offset = 1.8 * 3 ** (rng.random() ** 2), np.median(np.abs(x)) / 25
    size, log_size = times * _usual_move(x, length, cycles), 0.0
    if x.min() >= 0 and offset > 0:
        log_size = times * _usual_move(np.log(x + offset), length, cycles)
    level = own.mean() + offset
    if kind == "outage":
        is_plain = log_size and np.mean(x < offset) < 0.005 and level > offset * np.exp(log_size)
        return 0 * own if is_plain and own.mean() > np.quantile(x, 0.3) else None
    if rng.random() < 0.45:
        height = np.clip(level * np.expm1(log_size), size, 4 * size)
    else:
        height = min(level * np.expm1(-log_size), -size)
    if kind == "tent":
        return own + 1.6 * height * np.hanning(length + 2)[1:-1] if size > 0 else None
    is_relative = log_size and rng.random() < 0.4
    return None if not size > 0 else own * (1 + height / level) if is_relative else own + height


def _usual_move(x: np.ndarray, length: int, cycles: list[int]) -> float:
    """How far the mean of that many points seldom strays, from its sides or from other cycles."""
    means, side = uniform_filter1d(x, length), max(length, 3)
    medians, apart = median_filter(x, side), (length + side + 1) // 2
    local = means - np.mean(_both_sides(medians, apart), axis=0)
    moves = [local]
    for cycle in (cycle for cycle in cycles if cycle >= length):
        for own in means, local:
            others = [*_both_sides(own, cycle), *_both_sides(own, 2 * cycle)]
            moves.append(own - np.median(others, axis=0))
    return min(np.quantile(np.abs(move), 0.99) for move in moves)


def _both_sides(x: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """The values a lag before and after each point; at an end, those on the other side."""
    before, after = np.roll(x, lag), np.roll(x, -lag)
    before[:lag], after[-lag:] = after[:lag], before[-lag:]
    return before, after


def _cycles(series: pd.Series, x: np.ndarray) -> list[int]:
    cycles = [dominant_period(x) or 0]
    if isinstance(series.index, pd.DatetimeIndex):
        step = np.median(np.diff(series.index.to_numpy()) / np.timedelta64(1, "D"))
        cycles += [round(days / step) for days in (1, 7, 365)]
    return [cycle for cycle in set(cycles) if 4 <= cycle <= len(x) / 6]


def with_odd_cycle(x: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray] | None:
    """A repeating signal with one cycle of the wrong shape, and its labels; None for any other."""
    period = dominant_period(x)
    if not period or not 24 <= period <= len(x) // 16 or not np.isfinite(x).all():
        return None
    length, kind = round(period * rng.uniform(0.5, 1.5)), rng.choice(_SHAPE_KINDS)
    start = int(rng.integers(len(x) // 3, len(x) - 3 * length))
    own, time = x[start : start + length], np.arange(length)
    line, spread = np.linspace(own[0], own[-1], length), np.ptp(x[start : start + period])
    values = {
        "reversed": own[::-1] - line[::-1] + line,
        "smoothed": uniform_filter1d(own, max(period // 4, 3)),
        "stretched": np.interp(time[-1] * (time / time[-1]) ** rng.choice([0.45, 2.2]), time, own),
        "damped": line + (own - line) * rng.choice([-1, 0.3]),
        "rough": own + rng.normal(0, 0.05 * spread + 2 * np.abs(np.diff(own, 2)).mean(), length),
        "skipped": line,
        "bump": own + rng.choice([-0.6, 0.6]) * spread * np.hanning(length) ** 8,
    }[kind]
    if np.abs(values - own).max() < 0.2 * spread:
        return None
    x, y = x.copy(), np.zeros(len(x), dtype=bool)
    x[start : start + length], y[start : start + length] = values, True
    return x, y
