"""``python -m skpalmad.gpu_check [DEVICE]``: hold a GPU against the CPU, and print a report."""

import platform
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from importlib.metadata import version
from typing import Any

import joblib
import numpy as np

from . import __version__
from ._discords import dense
from ._discords.backend import Backend
from ._discords.cuda.backend import CudaBackend
from ._discords.cuda.driver import check_device, describe
from ._discords.cuda.errors import DeviceError
from ._discords.cuda.self_check import self_check
from ._discords.join import Join
from ._discords.run.job import open_backend
from ._parameters import Scoring
from .detector import PALMADDetector

__all__: list[str] = []

_TOLERANCE = 1e-7
# One of the paper's cases is given up after this long, so that the report ends within five minutes.
_SECONDS_EACH = 30
_Search = Callable[[Backend], np.ndarray]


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
    is_dense = detector.dense is True
    scores = detector.score_samples(x) if is_dense else detector.discords_.score.to_numpy()
    return scores, seconds


def _paper_cases(size: int) -> Iterator[tuple[str, np.ndarray, _Search]]:
    def top(lengths: np.ndarray) -> _Search:
        return lambda backend: np.concatenate([d.scores for d in backend.best_first(lengths, 1)])

    def every_score(backend: Backend) -> np.ndarray:
        return next(dense.profiles(backend, np.array([512])))

    walk = np.random.default_rng(0).standard_normal(size).cumsum()
    yield "walk, 512, top-1", walk, top(np.array([512]))
    yield "walk, 128..256, top-1", walk[: max(size // 10, 600)], top(np.arange(128, 257))
    yield "walk, 512, dense", walk[: max(size // 25, 1200)], every_score


def _timed_search(
    name: str, x: np.ndarray, search: _Search, device: int
) -> tuple[np.ndarray | None, list[str]]:
    """Return the scores unless time ran out, and the time; for a GPU, also launches and rate."""
    start = time.perf_counter()

    def checkpoint() -> None:
        if time.perf_counter() - start > _SECONDS_EACH:
            raise TimeoutError

    join, scores = Join(x, None, Scoring()), None
    with closing(open_backend(name, join, joblib.cpu_count(), device, checkpoint)) as backend:
        with suppress(TimeoutError):
            scores = search(backend)
        seconds = time.perf_counter() - start
        figures = [f"over {_SECONDS_EACH} s" if scores is None else f"{seconds:.3f} s"]
        if isinstance(backend, CudaBackend):
            figures += [f"{backend.launches:,}", f"{backend.cells / seconds:.2g}"]
    return scores, figures


def _difference(found: np.ndarray, expected: np.ndarray) -> float:
    return float(np.abs(found - expected).max()) if found.shape == expected.shape else np.inf


def _print_row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def _print_header(*cells: str) -> None:
    print()
    _print_row(*cells)
    print("|---" * len(cells) + "|")


def _compare_fits(device: int, size: int, lengths: tuple[int, int]) -> Iterator[float]:
    """Print a table of whole fits, and yield each one's largest difference."""
    _print_header(f"lengths {lengths[0]} to {lengths[1]}", "points", "CPU", "GPU", "difference")
    for name, x, params in _cases(size):
        (expected, on_cpu), (found, on_gpu) = (
            _timed(x, length_range=lengths, backend=backend, device=device, **params)
            for backend in ("cpu", "cuda")
        )
        error = _difference(found, expected)
        _print_row(name, f"{len(x):,}", f"{on_cpu:.3f} s", f"{on_gpu:.3f} s", f"{error:.1e}")
        yield error


def _compare_paper_cases(device: int, size: int) -> Iterator[float]:
    """Print a table of long searches, and yield the largest difference of those that ended."""
    _print_header("the paper's cases", "points", "CPU", "GPU", "launches", "cells/s", "difference")
    for name, x, search in _paper_cases(size):
        (expected, on_cpu), (found, on_gpu) = (
            _timed_search(backend, x, search, device) for backend in ("cpu", "cuda")
        )
        verdict = "not compared"
        if expected is not None and found is not None:
            yield (error := _difference(found, expected))
            verdict = f"{error:.1e}"
        _print_row(name, f"{len(x):,}", *on_cpu, *on_gpu, verdict)


def _report(
    device: int, size: int = 100_000, lengths: tuple[int, int] = (128, 143), paper_size: int = 10**7
) -> bool:
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy"))
    print(f"skpalmad {__version__}, Python {platform.python_version()}, {packages}")
    print(f"{platform.platform()}, {joblib.cpu_count()} cores")
    try:
        check_device(device)
        print(describe(device))
        self_check(device)
        errors = [*_compare_fits(device, size, lengths), *_compare_paper_cases(device, paper_size)]
    except DeviceError as failure:
        print(f"\nFAILED: {failure}")
        return False
    agrees = all(error <= _TOLERANCE for error in errors)
    print("\nThe GPU agrees with the CPU." if agrees else "\nFAILED: the GPU's scores differ.")
    return agrees


if __name__ == "__main__":
    sys.exit(not _report(int(sys.argv[1]) if sys.argv[1:] else 0))
