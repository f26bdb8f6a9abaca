"""Seeded series with nothing wrong in them, and plain faults to plant."""

import numpy as np
from scipy.signal import lfilter

# The size of each kind's noise.
NOISE = {
    "noise": 1,
    "AR(1)": 1,
    "random walk": 1,
    "noisy sine": 0.2,
    "two seasons": 0.1,
    "counts": 5**0.5,
}
FAULTS = "spike", "stuck", "noisy"
_FAULT_LENGTH = 50
# The length of a fault that moves many channels a little, and by how many deviations.
SMALL_MOVES = (64, 1.0), (8, 2.0), (1, 4.0)


def make(
    kind: str, size: int, seed: int, fault: str = "", count: int = 0
) -> tuple[np.ndarray, list[slice]]:
    """A series, and where its faults lie: each in its own share of the series."""
    rng, time = np.random.default_rng(seed), np.arange(size)
    length, share = 1 if fault == "spike" else _FAULT_LENGTH, size // max(count, 1)
    offsets = rng.integers(share // 8, share - share // 8 - length * (count > 0), count)
    starts = share * np.arange(count) + offsets
    spans = [slice(start, start + length) for start in starts]
    day = np.sin(2 * np.pi * time / 24)
    level = {
        "noisy sine": day,
        "two seasons": day + np.sin(2 * np.pi * time / 168) / 2,
        "counts": 5 + 3 * day,
    }
    noise = NOISE[kind] * rng.standard_normal(size)
    if kind == "counts":
        noise = rng.poisson(level[kind]) - level[kind]
    for span in spans if fault == "noisy" else ():
        noise[span] *= 3
    memory = {"AR(1)": 0.9, "random walk": 1.0}.get(kind, 0.0)
    x = level.get(kind, 0.0) + lfilter([1.0], [1.0, -memory], noise)
    for span in spans:
        if fault == "spike":
            x[span] += 10 * NOISE[kind]
        elif fault == "stuck":
            x[span] = x[span.start]
    return np.rint(x) if kind == "counts" else x, spans


def seasonal_counts(size: int, seed: int) -> tuple[np.ndarray, list[slice]]:
    """Clean Poisson counts with a deep cycle, at a rate from under one to a hundred; as `make`."""
    rng = np.random.default_rng([seed, 5])
    rate, period = np.exp(rng.uniform(np.log(0.5), np.log(100))), rng.choice([24, 48, 96])
    cycle = 1 + 0.9 * np.sin(2 * np.pi * np.arange(size) / period)
    return rng.poisson(rate * cycle).astype(float), []


def linked(size: int, seed: int, is_faulty: bool) -> tuple[np.ndarray, np.ndarray]:
    """Channels and labels. The last follows the load of the one before it, but for a fault."""
    rng = np.random.default_rng([seed, 7])
    window = np.hanning(rng.integers(5, 80))
    load, other = (
        np.convolve(rng.normal(size=size + len(window) - 1), window, "valid") for _ in range(2)
    )
    length = rng.integers(40, size // 8)
    start = rng.integers(size - length)
    share = is_faulty * np.interp(
        np.arange(size), start + length * np.array([0, 0.15, 0.85, 1]), [0, 1, 1, 0]
    )
    pair = np.column_stack([load, (1 - share) ** 0.5 * load + share**0.5 * other])
    pair += rng.normal(0, load.std() * 10 ** rng.uniform(-2, -0.9), pair.shape)
    rest = [make(rng.choice(list(NOISE)), size, seed + k)[0] for k in range(rng.integers(3))]
    return np.column_stack([*rest, pair]), share > 0


def moved(
    count: int, faulty: int, length: int, size: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Noise and its labels. The first `faulty` channels move up or down together."""
    X, y = np.random.default_rng([seed, 11]).normal(size=(2000, count)), np.zeros(2000, dtype=bool)
    y[1500 : 1500 + length] = True
    X[y, :faulty] += size * (-1.0) ** np.arange(faulty)
    return X, y


def crowded(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Noise of some kind with short faults in up to a tenth of its points, and their labels."""
    rng = np.random.default_rng([seed, 12])
    kind, size = rng.choice(list(NOISE)), int(10 ** rng.uniform(2.3, 3.9))
    x, longest = make(kind, size, 10**9 + seed)[0], rng.choice([1, 1, 4])
    y, side = np.zeros(size, dtype=bool), 1 if kind == "counts" else rng.choice([-1, 1])
    for start in rng.integers(
        size - longest, size=int(size * 10 ** rng.uniform(-2.3, -1) / longest) + 2
    ):
        y[start : start + rng.integers(1, longest + 1)] = True
    heights = rng.uniform(8, rng.uniform(10, 40), size) * NOISE[kind] * (1 + (longest > 1))
    return x + y * side * (heights.round() if kind == "counts" else heights), y


def dropouts(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Noisy traffic that often loses much of its volume for a few points, and the labels."""
    rng = np.random.default_rng([seed, 14])
    size, spread = int(10 ** rng.uniform(3, 4.1)), rng.uniform(0.03, 0.12)
    cycle = 1 + rng.uniform(0, 0.7) * np.sin(
        2 * np.pi * np.arange(size) / rng.choice([24, 96, 288])
    )
    x, y = (
        10 ** rng.uniform(2.7, 4) * cycle * rng.lognormal(0, spread, size),
        np.zeros(size, dtype=bool),
    )
    for start in rng.integers(size - 8, size=int(size * rng.uniform(0.002, 0.012))):
        span = slice(start, start + rng.integers(1, 9))
        x[span], y[span] = x[span] * rng.uniform(0, np.exp(-6 * spread)), True
    return x.round(), y


def counter(seed: int) -> tuple[np.ndarray, np.ndarray, int]:
    """A healthy count of requests so far, its labels, and the length of its past."""
    rng = np.random.default_rng([seed, 15])
    past = int(10 ** rng.uniform(2.6, 3.4))
    x = rng.poisson(10 ** rng.uniform(1, 3.3), past + 2500).cumsum()
    return x.astype(float), np.zeros(len(x), dtype=bool), past


def lasting_noise(seed: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Likewise, for noise that grows for good, so that the history holds both kinds for long."""
    rng = np.random.default_rng([seed, 16])
    past = int(10 ** rng.uniform(2.7, 3.3))
    time, change = np.arange(4 * past), past + rng.integers(300)
    x = rng.normal(size=len(time)) * np.where(time < change, 1, rng.uniform(4, 12))
    x += rng.choice([0, 5]) * np.sin(2 * np.pi * time / rng.choice([24, 48]))
    return x, (change <= time) & (time < change + 100), past


def beats(seed: int) -> np.ndarray:
    """A healthy heartbeat or gait: a few bumps that repeat, each time a little differently."""
    rng = np.random.default_rng([seed, 13])
    period, count = 10 ** rng.uniform(1.5, 2.5), int(10 ** rng.uniform(1.3, 2.1))

    def wavering(size: float, shape: tuple[int, ...]) -> np.ndarray:
        draws = lfilter([0.8], [1, -0.6], rng.standard_t(rng.uniform(4, 20), shape))
        return np.exp(size * rng.uniform(0.1, 1) * draws)

    starts = np.cumsum(period * wavering(0.06, (count,)))
    phase = np.interp(np.arange(starts[0], starts[-1]), starts, np.arange(count))
    n_bumps, beat = rng.integers(2, 7), phase.astype(int)
    centres, widths = (
        rng.uniform(0.15, 0.85, (n_bumps, 1)),
        10 ** rng.uniform(-1.9, -0.9, (n_bumps, 1)),
    )
    heights = rng.normal(size=(n_bumps, 1)) * widths**-0.5 * wavering(0.15, (n_bumps, count))
    x = (heights[:, beat] * np.exp(-(((phase % 1 - centres) / widths) ** 2))).sum(axis=0)
    drift = np.interp(phase, np.arange(count), np.log(wavering(0.3, (count,))))
    return x / x.std() + drift + 10 ** rng.uniform(-2.5, -1) * rng.normal(size=len(x))
