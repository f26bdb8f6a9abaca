"""Synthetic series with known anomalies."""

from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from ._parameters import check_integer, check_non_negative

__all__ = ["make_anomalous_series"]

_KINDS = ("shape", "frequency", "noise", "amplitude", "flat")


def make_anomalous_series(
    n_samples: int = 5000,
    *,
    period: int = 50,
    n_anomalies: int = 1,
    anomaly_length: int | None = None,
    kind: str = "shape",
    n_channels: int = 1,
    noise: float = 0.05,
    random_state: Any = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Generate a noisy periodic series with planted anomalies.

    Parameters
    ----------
    n_samples : int, default=5000
        The number of points.
    period : int, default=50
        The length of a cycle.
    n_anomalies : int, default=1
        How many anomalies to plant. They lie apart from each other and from the ends.
    anomaly_length : int, default=None
        The length of each; one period by default.
    kind : {"shape", "frequency", "noise", "amplitude", "flat"}, default="shape"
        A random smooth curve, a faster cycle, a burst of noise, a cycle three times as tall,
        or a stuck value. Anomalies of the last two kinds resemble each other.
    n_channels : int, default=1
        The number of channels. Each anomaly is planted in one of them.
    noise : float, default=0.05
        The standard deviation of the noise; the cycle's is about 0.8.
    random_state : int, RandomState or None, default=None
        The seed.

    Returns
    -------
    X : ndarray of shape (n_samples,) or (n_samples, n_channels)
        The series; one-dimensional for one channel.
    y : ndarray of shape (n_samples,)
        1 inside an anomaly and 0 elsewhere.
    """
    n_samples = check_integer("n_samples", n_samples, 1)
    period = check_integer("period", period, 2)
    n_anomalies = check_integer("n_anomalies", n_anomalies, 0)
    n_channels = check_integer("n_channels", n_channels, 1)
    noise = check_non_negative("noise", noise)
    length = check_integer(
        "anomaly_length", period if anomaly_length is None else anomaly_length, 1
    )
    if kind not in _KINDS:
        raise ValueError(f"kind must be one of {', '.join(map(repr, _KINDS))}, got {kind!r}.")
    if n_samples < 3 * length * n_anomalies:
        raise ValueError(
            f"{n_anomalies} anomalies of {length} points need n_samples of at least "
            f"{3 * length * n_anomalies}, got {n_samples}. Ask for fewer or shorter ones."
        )

    rng = check_random_state(random_state)
    phase = 2 * np.pi * (np.arange(n_samples)[:, None] / period + rng.uniform(size=n_channels))
    X = _cycle(phase) + noise * rng.standard_normal(phase.shape)
    y = np.zeros(n_samples, dtype=np.int64)
    for slot in range(n_anomalies):
        room = n_samples // n_anomalies
        margin = max(length, (room - length) // 5)
        start = slot * room + rng.randint(margin, room - length - margin + 1)
        extent = np.s_[start : start + length, rng.randint(n_channels)]
        X[extent] = _distort(X[extent], phase[extent], kind, rng)
        y[start : start + length] = 1
    return (X[:, 0] if n_channels == 1 else X), y


def _cycle(phase: np.ndarray) -> np.ndarray:
    return np.sin(phase) + 0.5 * np.sin(2 * phase + 1)


def _distort(x: np.ndarray, phase: np.ndarray, kind: str, rng: np.random.RandomState) -> np.ndarray:
    if kind == "flat":
        return np.full_like(x, x[0])
    if kind == "amplitude":
        return 3 * x
    if kind == "noise":
        return x + 0.7 * rng.standard_normal(len(x))
    if kind == "frequency":
        faster = phase[0] + rng.uniform(2, 4) * (phase - phase[0])
        return x - _cycle(phase) + _cycle(faster)
    # Half-waves start and end at 0, so the anomaly joins the series without a step.
    half_waves = np.sin(np.pi * np.linspace(0, 1, len(x) + 2)[1:-1, None] * np.arange(3, 11))
    weights = rng.standard_normal(half_waves.shape[1])
    return x + 1.3 * half_waves @ (weights / np.linalg.norm(weights))
