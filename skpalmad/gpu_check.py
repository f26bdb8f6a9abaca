"""``python -m skpalmad.gpu_check [DEVICE]``: hold a GPU against the CPU, and print a report."""

import platform
import sys
import time
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

import joblib
import numpy as np

from . import __version__
from ._discords.cuda.driver import check_device, describe
from ._discords.cuda.errors import DeviceError
from ._discords.cuda.self_check import self_check
from .detector import PALMADDetector

__all__: list[str] = []

_TOLERANCE = 1e-7


def _cases(size: int) -> Iterator[tuple[str, np.ndarray, dict[str, Any]]]:
    noise = np.random.default_rng(0).standard_normal(size)
    walk, short = noise.cumsum(), size // 4
    hostile = 1e9 + walk[:short]
    hostile[short // 5], hostile[short // 2] = 1e15, np.nan
    yield "walk, top-1", walk, {"top_k": 1}
    yield "walk, top-10", walk, {"top_k": 10}
    yield "noise, top-5", noise[:short], {}
    yield "walk, 2 neighbours", walk[:short], {"n_neighbors": 2}
    yield "walk, MERLIN", walk[:short], {"algorithm": "merlin"}
    yield "walk, dense", walk, {"dense": True}
    yield "walk, dense, Euclidean", walk[:short], {"dense": True, "metric": "euclidean"}
    yield "offset, spike and gap, dense", hostile, {"dense": True}


def _timed(x: np.ndarray, **params: Any) -> tuple[np.ndarray, float]:
    PALMADDetector(**params).fit(x)  # compiles, and a shorter series would need fewer kernels
    start = time.perf_counter()
    detector = PALMADDetector(**params).fit(x)
    seconds = time.perf_counter() - start
    # Ties may fall either way, so scores are compared and not starts.
    scores = detector.score_samples(x) if detector.dense else detector.discords_.score.to_numpy()
    return scores, seconds


def _report(device: int, size: int = 100_000, lengths: tuple[int, int] = (128, 143)) -> bool:
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy"))
    print(f"skpalmad {__version__}, Python {platform.python_version()}, {packages}")
    print(f"{platform.platform()}, {joblib.cpu_count()} cores")
    try:
        check_device(device)
        print(describe(device))
        self_check(device)
        print(
            f"\n| lengths {lengths[0]} to {lengths[1]} | points | CPU | GPU | largest difference |"
        )
        print("|---" * 5 + "|")
        agrees = True
        for name, x, params in _cases(size):
            (expected, on_cpu), (found, on_gpu) = (
                _timed(x, length_range=lengths, backend=backend, device=device, **params)
                for backend in ("cpu", "cuda")
            )
            error = np.abs(found - expected).max() if found.shape == expected.shape else np.inf
            agrees &= bool(error <= _TOLERANCE)
            print(
                f"| {name} | {len(x):,} | {on_cpu:.3f} s | {on_gpu:.3f} s | {error:.1e} |",
                flush=True,
            )
    except DeviceError as failure:
        print(f"\nFAILED: {failure}")
        return False
    print("\nThe GPU agrees with the CPU." if agrees else "\nFAILED: the GPU's scores differ.")
    return agrees


if __name__ == "__main__":
    sys.exit(not _report(int(sys.argv[1]) if sys.argv[1:] else 0))
