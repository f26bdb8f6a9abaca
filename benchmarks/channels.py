"""Seeded tables of many channels: clean ones, and faults in one channel or a little in several."""

import numpy as np

from . import synthetic

SIZE, PAST = 2000, 1000
# The length of a fault that moves ten channels of thirty, and by how many deviations.
SMALL_MOVES = (64, 1.0), (8, 2.0), (1, 4.0)


def clean(count: int, seed: int) -> np.ndarray:
    """Of any kinds that do not wander."""
    kinds = [kind for kind in synthetic.NOISE if kind != "random walk"]
    kinds = np.random.default_rng(seed).choice(kinds, count if seed % 2 else 1)
    series = (synthetic.make(kinds[k % len(kinds)], SIZE, 1000 * seed + k) for k in range(count))
    return np.column_stack([x for x, _ in series])


def moved(
    count: int, faulty: int, length: int, size: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Noise and its labels. The first `faulty` channels move up or down together."""
    X, y = np.random.default_rng([seed, 11]).normal(size=(SIZE, count)), np.zeros(SIZE, dtype=bool)
    y[1500 : 1500 + length] = True
    X[y, :faulty] += size * (-1.0) ** np.arange(faulty)
    return X, y
