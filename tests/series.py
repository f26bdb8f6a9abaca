"""Seeded series: ordinary ones, and the kinds that break matrix-profile code."""

import numpy as np
import pandas as pd


def walk(rng, n):
    return rng.standard_normal(n).cumsum()


def noise(rng, n):
    return rng.standard_normal(n)


def periodic(rng, n):
    return np.sin(np.arange(n) * 2 * np.pi / rng.uniform(12, 40)) + 0.1 * noise(rng, n)


def _painted(x, rng, count, longest, value):
    for start in rng.integers(0, len(x), count):
        span = slice(start, start + rng.integers(1, longest))
        x[span] = value(x[span])
    return x


def steps(rng, n):
    return (rng.random(n) < 0.02).cumsum() * 5.0 + 0.1 * noise(rng, n)


def gaps(rng, n):
    return _painted(walk(rng, n), rng, 4, 12, lambda _: rng.choice([np.nan, np.inf, -np.inf]))


def flats(rng, n):
    return _painted(periodic(rng, n), rng, 3, n // 5, lambda part: part[0])


def idle(rng, n):
    return _painted(periodic(rng, n), rng, 4, n // 5, lambda part: 0.01 * noise(rng, len(part)))


ORDINARY = [walk, noise, periodic, steps, gaps, flats, idle]


def _with(x, where, value):
    x[where] = value
    return x


def _last_bits(rng, n):
    return 0.1 + np.spacing(0.1) * rng.integers(-1, 2, n)


HOSTILE = {
    "offset": lambda rng, n: 1e9 + periodic(rng, n),
    "tiny": lambda rng, n: 1e-150 * walk(rng, n),
    "huge": lambda rng, n: 1e150 * walk(rng, n),
    "near the largest float": lambda rng, n: 1e308 * rng.uniform(-1, 1, n),
    "counter": lambda rng, n: rng.uniform(0, 2e12 / n, n).cumsum(),
    "slow counter": lambda rng, n: 1e12 + rng.poisson(3, n).cumsum(),
    "spike": lambda rng, n: _with(periodic(rng, n), n // 3, 1e12),
    "opposite spikes": lambda rng, n: _with(noise(rng, n), [n // 3, n // 3 + 2], [1e12, -1e12]),
    "fill value": lambda rng, n: _with(walk(rng, n), n // 2, 3.4e38),
    "two scales": lambda rng, n: noise(rng, n) * np.where(np.arange(n) < n // 2, 1e4, 1e-4),
    "decay": lambda rng, n: noise(rng, n) * np.logspace(20, -20, n),
    "huge step": lambda rng, n: noise(rng, n) + 1e10 * (np.arange(n) > n // 2),
    "clean steps": lambda rng, n: (rng.random(n) < 0.02).cumsum().astype(float),
    "flat of 0.1": lambda rng, n: _with(periodic(rng, n), slice(n // 4, n // 2), 0.1),
    "last-bit noise": lambda rng, n: _with(
        periodic(rng, n), slice(n // 4), _last_bits(rng, n // 4)
    ),
    "binary": lambda rng, n: (rng.random(n) < 0.5).astype(float),
    "sparse counts": lambda rng, n: rng.poisson(0.03, n).astype(float),
    "ramp": lambda rng, n: 0.1 * np.arange(n),
    "constant": lambda rng, n: np.full(n, 0.1),
    "zeros": lambda rng, n: np.zeros(n),
    "exactly periodic": lambda rng, n: np.resize(noise(rng, 17), n),
    "missing ends": lambda rng, n: _with(walk(rng, n), [0, 1, 2, n - 1], np.nan),
    "infinite run": lambda rng, n: _with(1e9 + noise(rng, n), slice(n // 3, n // 2), np.inf),
}


def daily(n, noise=0.05, seed=0):
    """Hourly readings with a daily cycle and nothing wrong."""
    return (
        10
        + np.sin(np.arange(n) * np.pi / 12)
        + noise * np.random.default_rng(seed).standard_normal(n)
    )


def hourly(x):
    """From a Monday's midnight."""
    return pd.Series(x, pd.date_range("2024-01-01", periods=len(x), freq="h"))


def traffic(rng, days, per_day, weekend=1.0):
    """Counts that are a hundred times as high at midday as at night, and differ by day."""
    hours = np.arange(per_day) * 24 / per_day
    profile = np.where(hours > 6, np.sin((hours - 6) * np.pi / 18) ** 2, 0)
    busy = rng.normal(1, 0.04, days) * np.where(np.arange(days) % 7 < 5, 1, weekend)
    mean = 120 + 12_000 * np.outer(busy, profile).ravel()
    return rng.poisson(rng.lognormal(np.log(mean), 0.03)).astype(float)


def dipped(n=1440, at=900):
    return _with(daily(n), slice(at, at + 6), daily(n)[at : at + 6] - 0.4)


def growing():
    """Fifty-fold, with its noise in proportion, and a dip at 700."""
    return daily(2400) * np.geomspace(1, 50, 2400) * _with(np.ones(2400), slice(700, 706), 0.85)


def rare_counts(seed=0):
    return _with(np.random.default_rng(seed).poisson(0.05, 3000).astype(float), 2100, 50)
