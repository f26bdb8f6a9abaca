"""The named kinds of work that the detector is timed on."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .common import noise, walk


class Case(NamedTuple):
    name: str
    X: np.ndarray
    lengths: tuple[int, int] | str
    options: dict[str, Any]


def classic(data: Path, name: str) -> np.ndarray:
    return np.array((data / "classic" / f"{name}.txt").read_text().split(), float)


def main_cases(data: Path) -> list[Case]:
    """Those that both the table of speed and the ablation hold."""
    ecg, channels = classic(data, "koski_ecg"), noise(10**6).reshape(2000, 500).cumsum(axis=0)
    return [
        Case("koski_ecg, 458..916, top-1", ecg, (458, 916), {"top_k": 1}),
        Case("koski_ecg, 458..916, top-10", ecg, (458, 916), {"top_k": 10}),
        Case("koski_ecg with the defaults", ecg, "auto", {"top_k": 5}),
        Case("random walk 2^20, 128..256, top-1", walk(2**20), (128, 256), {"top_k": 1}),
        Case("white noise 100,000, 128..160, top-5", noise(100_000), (128, 160), {"top_k": 5}),
        Case("500 random walks of 2,000, 32..64, top-1", channels, (32, 64), {"top_k": 1}),
    ]
