"""Seeded everyday metrics of many kinds, some with faults that anyone would point at."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

_FAULTS = "spike", "spike", "burst", "shift", "outage", "stuck", "noisy", "skipped"
# In deviations of the noise: anything smaller is not planted.
_PLAIN = 8


def make(seed: int) -> tuple[np.ndarray | pd.Series, np.ndarray, int]:
    """The series, its labels, and the length of a first part that can be its reference, or 0."""
    rng = np.random.default_rng([seed, 2718])
    size = int(np.exp(rng.uniform(np.log(24), np.log(20_000))))
    per_day = int(rng.choice([p for p in (1, 12, 24, 24, 48, 96, 288, 1440) if 7 * p <= size]))
    mean, routine = _schedule(rng, size, per_day)
    if grows := rng.random() < 0.15:
        mean *= np.linspace(1, rng.uniform(0.5, 3), size)
    kind = rng.choice(["normal", "normal", "uniform", "relative", "counts", "memory", "walk"])
    deviation, noise = _noise(rng, kind, mean, per_day)
    x, y = mean + noise, np.zeros(size, dtype=bool)
    past = int(size * rng.uniform(0.3, 0.7)) if size > 300 else 0
    count = int(rng.choice([0, 0, 0, 0, 1, 1, 1, 2, 3, 5, 12]))
    for _ in range(min(count, size // 100 + 1)):
        span, values = _fault(rng, x, mean, deviation, routine, past, per_day)
        if values is not None and not y[max(span.start - 2, 0) : span.stop + 2].any():
            x[span], y[span] = values, True
    is_typical = not grows and kind != "walk" and (past > 21 * per_day or size <= 28 * per_day)
    return _dated(rng, x, per_day), y, past * is_typical


def out_of_place(seed: int) -> tuple[np.ndarray | pd.Series, np.ndarray, int]:
    """Likewise, but the values of the fault, if there is one, would be ordinary at another time."""
    rng = np.random.default_rng([seed, 3141])
    kind = rng.choice(["night", "night", "holiday", "calm day", "job", "job"])
    per_day = 1 if kind == "calm day" else int(rng.choice([24, 24, 48, 96, 288]))
    days = int(rng.integers(150, 900) if per_day == 1 else rng.integers(28, 42 + 600 // per_day))
    day, hour = np.divmod(np.arange(days * per_day), per_day)
    is_weekend, past = day % 7 >= 5, max(int(days * rng.uniform(0.6, 0.85)), 26) * per_day
    is_later = (np.arange(len(day)) >= past) & ~is_weekend
    y = np.zeros(len(day), dtype=bool)
    if kind == "calm day":
        x = rng.normal(size=len(day)) * np.where(is_weekend, rng.uniform(5, 30), 1)
        y[rng.choice(np.flatnonzero(is_later))] = True
        faulty = rng.choice([-1, 1]) * rng.uniform(9, 20)
    elif kind == "job":
        faulty = rng.poisson(10 ** rng.uniform(0, 2), len(day)).astype(float)
        is_running = (hour - rng.integers(per_day)) % per_day < rng.choice([1, 1, 2, 3])
        load = faulty.mean() * 10 ** rng.uniform(1, 2.3)
        x = faulty + is_running * np.rint(load * rng.normal(1, rng.uniform(0.02, 0.1), len(day)))
        y = is_running & (day == rng.integers(past // per_day, days))
    else:
        busy = np.clip(np.sin(2 * np.pi * (hour / per_day - 0.3)) + rng.uniform(0, 0.6), 0, None)
        busy = busy**2 * rng.normal(1, rng.uniform(0.01, 0.06), days)[day]
        busy *= 10 ** rng.uniform(1, 2.2)
        quiet = rng.uniform(0.05, 0.4) if kind == "holiday" or rng.random() < 0.3 else 1.0
        night = 10 ** rng.uniform(1.9, 3) * rng.lognormal(0, rng.uniform(0.01, 0.04), len(day))
        x = rng.poisson(night * (1 + busy * np.where(is_weekend, quiet, 1))).astype(float)
        if kind == "holiday":
            y = day == rng.choice(day[is_later] if is_later.any() else day[~is_weekend][-1:])
            faulty = rng.poisson(night * (1 + busy * quiet))
        else:
            start = rng.choice(np.flatnonzero((busy == 0)[past:])) + past
            is_outage = rng.random() < 0.6
            y[start : start + rng.integers(1, 6) + is_outage] = True
            y, faulty = y & (busy == 0), x * (0 if is_outage else rng.uniform(3, 12))
    y &= seed % 3 > 0
    return _dated(rng, np.where(y, faulty, x), per_day), y, past


def holidays(seed: int) -> tuple[np.ndarray | pd.Series, np.ndarray, int]:
    """Likewise: demand that wavers for hours at a time, and some weekdays that are like Sundays."""
    rng = np.random.default_rng([seed, 1618])
    per_day, days = int(rng.choice([24, 48, 96])), int(rng.integers(70, 220))
    day, hour = np.divmod(np.arange(days * per_day), per_day)
    angle = 2 * np.pi * hour / per_day
    weekday = 1 - 0.7 * np.cos(angle - 1) - rng.uniform(0, 0.4) * np.sin(2 * angle)
    weekday += 0.2 - weekday.min()
    sunday = np.roll(weekday, per_day // 12) * rng.uniform(0.7, 0.95)
    past = days // 2 * per_day
    free = rng.choice(day[past:][day[past:] % 7 < 5], rng.integers(1, 10) * (seed % 3 > 0))
    y = np.isin(day, free)
    mean = np.where(y, sunday * rng.uniform(0.75, 1), np.where(day % 7 < 5, weekday, sunday))
    memory = rng.uniform(0.7, 0.95)
    wavering = lfilter([(1 - memory**2) ** 0.5], [1.0, -memory], rng.standard_t(8, len(day)))
    return _dated(rng, 1000 * mean * np.exp(rng.uniform(0.03, 0.09) * wavering), per_day), y, past


def clock_change(seed: int) -> tuple[pd.Series, np.ndarray, int]:
    """Likewise: clean traffic that follows the local clock into or out of summer time."""
    rng = np.random.default_rng([seed, 2024])
    per_day, before = int(rng.choice([24, 24, 48, 96])), int(rng.integers(30, 60))
    start = pd.Timestamp(str(rng.choice(["2023-03-26", "2023-10-29"]))) - pd.Timedelta(days=before)
    size, step = (before + 10) * per_day, pd.Timedelta(days=1) / per_day
    times = pd.date_range(start, periods=size, freq=step, tz="Europe/Berlin")
    phase = (times.hour + times.minute / 60).to_numpy() / 24
    busy = np.clip(np.sin(2 * np.pi * (phase - 0.3)) + rng.uniform(0, 1), 0, None) ** 2
    mean = (
        100 * (1 + 10 ** rng.uniform(1, 2) * busy) * rng.lognormal(0, rng.uniform(0.01, 0.05), size)
    )
    x = pd.Series(rng.poisson(mean).astype(float), times)
    return x, np.zeros(size, dtype=bool), (before - 4) * per_day


def rare_events(seed: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Likewise: counts that are mostly 0, and perhaps one burst."""
    rng = np.random.default_rng([seed, 1414])
    size = int(10 ** rng.uniform(2.5, 4))
    x, y = rng.poisson(10 ** rng.uniform(-1.8, 0), size).astype(float), np.zeros(size, dtype=bool)
    y[rng.integers(size // 2, size)] = seed % 3 == 0
    return np.where(y, rng.integers(15, 80), x), y, size // 2


def small_counts(seed: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Likewise: a few events a step, whose harmless highs lie far out, and no fault."""
    rng = np.random.default_rng([seed, 1837])
    size, period = int(10 ** rng.uniform(2.1, 3.6)), rng.choice([7, 24, 24, 48])
    wave = rng.choice([0, rng.uniform(0.3, 0.9)]) * np.sin(2 * np.pi * np.arange(size) / period)
    x = rng.poisson(10 ** rng.uniform(0.2, 1.2) * (1 + wave)).astype(float)
    return x, np.zeros(size, dtype=bool), 0


def lasting_change(seed: int) -> tuple[np.ndarray | pd.Series, np.ndarray, int]:
    """Likewise: the level or the noise changes for good, and long after that there is a spike."""
    rng = np.random.default_rng([seed, 1732])
    past, per_day = int(10 ** rng.uniform(2.5, 3.7)), int(rng.choice([24, 24, 48, 96]))
    change = past + int(rng.integers(500))
    spike = change + max(int(rng.integers(1200, 3000)), 21 * per_day)
    mean, _ = _schedule(rng, spike + 200, per_day, is_weekly=past > 22 * per_day)
    kind = rng.choice(["normal", "uniform", "relative", "memory"])
    deviation, noise = _noise(rng, kind, mean, per_day)
    scale = np.hypot(deviation, 0.04 * (mean - mean.min()))
    if rng.random() < 0.7:
        mean[change:] += rng.choice([-1, 1]) * rng.uniform(8, 60) * scale.max()
    else:
        factor = rng.uniform(4, 10)
        noise[change:] = factor * scale[change:] * rng.normal(size=len(mean) - change)
        scale *= factor
    x, y = mean + noise, np.zeros(len(mean), dtype=bool)
    x[spike] += rng.choice([-1, 1]) * 15 * scale.max()
    y[change : change + 60] = y[spike] = True
    return _dated(rng, x, per_day), y, past


def noisy_sensor(seed: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Likewise: a signal that wanders or cycles, and for a while is read with far more noise."""
    rng = np.random.default_rng([seed, 1733])
    past, length = int(10 ** rng.uniform(2.7, 3.6)), int(rng.integers(30, 200))
    time, start = np.arange(past + 800), past + int(rng.integers(500))
    x = lfilter([1], [1, -rng.choice([0, 0.9, 0.99, 1, 1])], rng.normal(size=len(time)))
    x += rng.choice([0, 20]) * np.sin(2 * np.pi * time / rng.uniform(20, 200))
    y = (start <= time) & (time < start + length)
    noise = rng.normal(size=len(x)) if seed % 2 else rng.choice([-1, 1], len(x))
    noise = (-1.0) ** time if seed % 4 == 0 else noise  # a loop that rings
    return x + y * 2.5 ** rng.uniform(1, 2) * noise, y, past


def outages(seed: int) -> tuple[np.ndarray | pd.Series, np.ndarray, int]:
    """Likewise: the same outage several times, in the first part too."""
    rng = np.random.default_rng([seed, 2236])
    size, per_day = int(10 ** rng.uniform(3.2, 3.9)), int(rng.choice([24, 48, 96]))
    mean, _ = _schedule(rng, size, per_day, is_weekly=size > 48 * per_day)
    deviation, noise = _noise(rng, rng.choice(["normal", "uniform", "memory"]), mean, per_day)
    x, y = mean + noise, np.zeros(size, dtype=bool)
    floor = x.min() - rng.uniform(8, 80) * np.hypot(deviation.max(), 0.04 * np.ptp(mean))
    past = size // 300 * 150
    for start in 150 * rng.choice(size // 150, rng.integers(3, 7), replace=False):
        start += rng.integers(40)
        y[start : start + rng.integers(2, 25)] = True
    return _dated(rng, np.where(y, floor + noise * rng.random(), x), per_day), y, past


def _dated(rng: np.random.Generator, x: np.ndarray, per_day: int) -> np.ndarray | pd.Series:
    step = pd.Timedelta(days=1) / per_day
    times = pd.date_range("2023-01-02", periods=len(x), freq=step)
    return pd.Series(x, times) if rng.random() < 0.35 else x


def _schedule(
    rng: np.random.Generator, size: int, per_day: int, is_weekly: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """The mean, which may differ at weekends, and the share of it that comes from a job."""
    time, routine = np.arange(size), np.zeros(size)
    day, phase = time // per_day, time % per_day / per_day
    kind = rng.choice(["flat", "flat", "wave", "wave", "traffic", "traffic", "job"])
    mean = np.full(size, 10 ** rng.uniform(0, 4))
    if kind == "wave":
        period = per_day if per_day > 1 and rng.random() < 0.6 else rng.uniform(4, size / 5)
        angle = 2 * np.pi * time / period + rng.uniform(0, 7)
        mean *= 1 + 0.5 * np.sin(angle) + rng.uniform(0, 0.3) * np.sin(2 * angle + 1)
    elif kind == "traffic" and per_day > 1:
        peak = np.clip(np.sin(2 * np.pi * (phase - 0.2)) + rng.uniform(0, 1), 0, None) ** 2
        busy = rng.normal(1, rng.uniform(0, 0.05), day[-1] + 1)[day]
        mean *= 1 + 10 ** rng.uniform(0, 2) * peak * busy
    elif kind == "job" and per_day > 12 and size > 14 * per_day:
        is_running = (time - rng.integers(per_day)) % per_day < rng.integers(1, 4)
        routine = is_running * mean * 10 ** rng.uniform(0.5, 2)
        mean = mean + routine * rng.normal(1, 0.07, size)
    if is_weekly and size > 28 * per_day and rng.random() < 0.4:
        mean *= np.where(day % 7 >= 5, rng.uniform(0.1, 0.8), 1)
    return mean, routine


def _noise(
    rng: np.random.Generator, kind: str, mean: np.ndarray, per_day: int
) -> tuple[np.ndarray, np.ndarray]:
    """Its deviation at each point, and the noise."""
    size = len(mean)
    deviation = np.full(size, np.median(mean) * 10 ** rng.uniform(-2.7, -0.8))
    if kind == "counts":
        return np.sqrt(mean + 1), rng.poisson(mean) - mean
    if kind == "relative":
        deviation = mean * rng.uniform(0.01, 0.1)
    elif size > 35 * per_day and rng.random() < 0.15:
        deviation *= np.where(np.arange(size) // per_day % 7 >= 5, rng.uniform(2, 20), 1)
    draws = rng.uniform(-1, 1, size) * 3**0.5 if kind == "uniform" else rng.normal(size=size)
    memory = {"memory": rng.uniform(0.5, 0.95), "walk": 1.0}.get(kind, 0.0)
    return deviation * (1 + 2 * memory), lfilter([1.0], [1.0, -memory], deviation * draws)


def _fault(
    rng: np.random.Generator,
    x: np.ndarray,
    mean: np.ndarray,
    deviation: np.ndarray,
    routine: np.ndarray,
    past: int,
    per_day: int,
) -> tuple[slice, np.ndarray | None]:
    """Where it lies, and its values; None if it would not be plain to see."""
    kind, size = rng.choice(_FAULTS), len(x)
    length = {"spike": 1, "burst": int(rng.integers(2, 8))}.get(
        kind, int(np.exp(rng.uniform(np.log(3), np.log(size / 15 + 3))))
    )
    if kind in ("stuck", "noisy"):
        length = int(rng.integers(40, 120))
    if length > max(size // 15, 1):
        kind, length = "spike", 1
    start = int(rng.integers(past, size - length + 1))
    if kind == "skipped" and routine[past:].any():
        start = past + int(rng.choice(np.flatnonzero(routine[past:])))
        span = slice(start, start + 1)
        return span, x[span] - mean[span] + mean.min()
    span = slice(start, start + length)
    # Days differ in height, so a fault has to stand out from that too.
    scale = np.hypot(deviation[span], 0.04 * (mean[span] - mean.min()))
    if kind == "stuck":
        is_plain = np.abs(np.diff(x[span])).min() > 0
        return span, np.full(length, x[start]) if is_plain else None
    if kind == "noisy":
        return span, x[span] + rng.uniform(3, 8) * scale * rng.normal(size=length)
    if kind == "outage":
        return span, np.zeros(length) if (np.abs(x[span]) > _PLAIN * scale).all() else None
    height = rng.choice([-1, 1]) * _PLAIN * 10 ** (rng.random() ** 2 * 2)
    return span, x[span] + height * scale.max()
