"""Seeded series of the kinds that businesses keep: short, growing, skewed, or tied to a calendar.

Each function returns what `metrics.make` does.
"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

Made = tuple[np.ndarray | pd.Series, np.ndarray, int]


def growing(seed: int) -> Made:
    """A trend, perhaps with a season that multiplies, and perhaps a fault of a point or a few."""
    rng = np.random.default_rng([seed, 51])
    step, cycle, sizes = [("MS", 12, (36, 400)), ("D", 7, (28, 900)), ("h", 24, (200, 3000))][
        seed % 3
    ]
    time = np.arange(size := int(np.exp(rng.uniform(*np.log(sizes)))))
    share, growth = time / size, rng.uniform(-1, 3.2)
    trend = np.exp(growth * share) if rng.random() < 0.6 else 1 + np.expm1(growth) * share
    wave = (
        np.sin(2 * np.pi * time / cycle + rng.uniform(0, 7))
        + rng.normal(0, 0.3, cycle)[time % cycle]
    )
    has_season = size >= 5 * cycle and rng.random() < 0.65
    mean = 10 ** rng.uniform(2, 5) * trend * np.exp(has_season * rng.uniform(0.05, 0.5) * wave)
    noise = 10 ** rng.uniform(-2.6, -1.2) * (mean if rng.random() < 0.7 else mean.min() + 0 * mean)
    memory = rng.choice([0, 0, 0.5, 0.8])
    x = mean + noise * lfilter([(1 - memory**2) ** 0.5], [1, -memory], rng.normal(size=size))
    y = _span(rng, size, rng.choice([0, 0, 1, 1, 1, 3]), 0)
    x = np.maximum(x + y * rng.choice([-1, 1]) * noise * 8 * 4 ** (rng.random() ** 2), 0)
    return _dated(rng, x, step), y, 0


def skewed(seed: int) -> Made:
    """Positive values with a long upper tail, and perhaps a fall to nothing or a huge peak."""
    rng = np.random.default_rng([seed, 52])
    size, spread = int(10 ** rng.uniform(1.6, 3.4)), rng.uniform(0.15, 0.5)
    x = rng.lognormal(0, spread, size) if seed % 4 else rng.gamma(1 / spread**2 + 3, size=size)
    x, past = (x * 10 ** rng.uniform(2, 5)).round(), int(size * rng.uniform(0.6, 0.95))
    y = _span(rng, size, rng.choice([0, 0, 1, 1, 2]), past)
    faulty = [0, x * 0.01, x.max() * rng.uniform(4, 12)][rng.integers(3)]
    return _dated(rng, np.where(y, faulty, x), "D"), y, past


def short(seed: int) -> Made:
    """A few dozen points, steady or smooth, and perhaps one wild value."""
    rng = np.random.default_rng([seed, 53])
    size, kind = int(10 ** rng.uniform(1.1, 2)), seed % 4
    noise = rng.normal(size=size)
    wave = np.sin(2 * np.pi * np.arange(size) / rng.uniform(8, 60) + rng.uniform(0, 7))
    x = [noise, noise + 10 ** rng.uniform(0.5, 1.7) * wave, rng.gamma(2, 1, size).cumsum(), noise][
        kind
    ]
    past = (max(size - int(rng.integers(1, 8)), 10)) * (kind in (0, 3))
    y = _span(rng, size, rng.choice([0, 1]), past)
    height = max(rng.uniform(11, 40), np.ptp(x) * rng.uniform(0.8, 2) * (size < 48 or kind == 1))
    x = x + y * rng.choice([-1, 1]) * height
    return _dated(rng, x + rng.choice([0, 300]), "D"), y, past


def paydays(seed: int) -> Made:
    """Peaks on a few days of each month, of which one may fail to come."""
    rng = np.random.default_rng([seed, 54])
    days = pd.date_range("2021-03-09", periods=int(rng.integers(330, 900)))
    factors = np.ones(32)
    factors[rng.choice(np.arange(1, 28), rng.integers(1, 4))] = rng.uniform(2, 6)
    mean = np.where(days.is_month_end, rng.choice([1, 3]), factors[days.day])
    past = int(len(days) * rng.uniform(0.65, 0.85))
    y = np.arange(len(days)) == rng.choice(past + np.flatnonzero(mean[past:] > 1))
    y &= seed % 3 > 0
    x = np.where(y, 1, mean) * rng.lognormal(7, rng.uniform(0.02, 0.07), len(days))
    return pd.Series(x.round(), days), y, past


def masking(seed: int) -> Made:
    """Faults that might hide each other: a fill value that recurs, or a huge burst and a spike."""
    rng = np.random.default_rng([seed, 55])
    size, period = int(10 ** rng.uniform(2.8, 3.7)), rng.choice([24, 48, 96])
    x = 100 + rng.uniform(0, 30) * np.sin(2 * np.pi * np.arange(size) / period)
    x += (noise := rng.uniform(0.5, 3)) * rng.normal(size=size)
    if seed % 3 == 0:
        y = rng.random(size) < rng.uniform(0.003, 0.06)
        return _dated(rng, np.where(y, rng.choice([-9999, 0, 65535]), x), "h"), y, 0
    huge = _span(rng, size, rng.choice([1, 5, 30]), 0)
    y = _span(rng, size, rng.choice([1, 1, 4, 20]), 0)
    x += y * rng.choice([-1, 1]) * noise * rng.uniform(14, 40) + huge * 10 ** rng.uniform(3, 8)
    return _dated(rng, x, "h"), y | huge, 0


def uneven(seed: int) -> Made:
    """A level that is far noisier in some phases, and perhaps a fault in a quiet one."""
    rng = np.random.default_rng([seed, 56])
    step, cycle = [("D", 7), ("h", 24)][seed % 2]
    size = cycle * int(rng.integers(25, 90))
    is_noisy = (np.arange(size) + rng.integers(cycle)) % cycle < cycle * rng.uniform(0.2, 0.5)
    widest = rng.uniform(0.03, 0.2)
    noise = np.where(is_noisy, widest, widest / rng.uniform(4, 25))
    y = (np.arange(size) == rng.choice(np.flatnonzero(~is_noisy))) & (seed % 3 > 0)
    x = 1 + noise * (rng.normal(size=size) + y * rng.choice([-1, 1]) * rng.uniform(12, 20))
    return _dated(rng, 1000 * np.maximum(x, 0), step), y, 0


# Of so many seeds, one makes a series of each kind.
KINDS = {growing: 2, skewed: 3, short: 1, paydays: 10, masking: 5, uneven: 2}


def _span(rng: np.random.Generator, size: int, length: int, first: int) -> np.ndarray:
    """Mark that many points in a row, from `first` on, and often at an end."""
    last = max(size - length, first)
    start = rng.choice([first, last, *rng.integers(first, last + 1, 5)])
    return (start <= np.arange(size)) & (np.arange(size) < start + length)


def _dated(rng: np.random.Generator, x: np.ndarray, step: str) -> np.ndarray | pd.Series:
    times = pd.date_range("1990-01-01", periods=len(x), freq=step)
    return pd.Series(x, times) if rng.random() < 0.7 else x
