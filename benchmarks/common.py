"""Timing, data and tables shared by the benchmarks."""

import argparse
import os
import platform
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import joblib
import numpy as np

CORES = joblib.cpu_count()


def parser(description: str | None, *, data: bool = True) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("--backend", choices=["cpu", "cuda"], default="cpu")
    if data:
        folder = os.environ.get("SKPALMAD_DATA")
        arguments.add_argument(
            "--data", type=Path, default=folder, required=not folder, help="or set SKPALMAD_DATA"
        )
    return arguments


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The median wall time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def in_new_process(code: str, **env: str) -> float:
    """Run code that prints one number."""
    command = [sys.executable, "-c", code]
    return float(subprocess.check_output(command, env=os.environ | env, text=True))


def noise(n: int, seed: int = 0) -> np.ndarray:
    return np.random.default_rng(seed).standard_normal(n)


def walk(n: int, seed: int = 0) -> np.ndarray:
    return noise(n, seed).cumsum()


def print_machine(*packages: str) -> None:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    versions = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", *packages))
    cpu = names[0] if names else platform.processor()
    print(f"{cpu}, {CORES} cores; Python {platform.python_version()}, {versions}")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """In Markdown, each row as soon as it is measured."""
    print("\n| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def scamp_seconds(x: np.ndarray, length: int, repeats: int = 3) -> float:
    import pyscamp

    return seconds(lambda: pyscamp.selfjoin(x, length, threads=CORES), repeats)


def unit_seconds(repeats: int = 3) -> float:
    """P, which all times are stated in."""
    return scamp_seconds(walk(100_000), 128, repeats)


def in_turns(works: dict[str, Callable[[], Any]], turns: int) -> tuple[dict[str, Any], float]:
    """The median of the times that each work returns, and P. A change of load hits all alike."""
    units, times = [], []
    for _ in range(turns):
        units.append(unit_seconds(1))
        times.append({name: work() for name, work in works.items()})
    medians = {name: np.median([turn[name] for turn in times], axis=0) for name in works}
    return medians, statistics.median(units)


def row(name: str, time: float, unit: float, *more: object) -> list[object]:
    return [name, f"{time:.3g} s", f"{time / unit:.3g} P", *more]


def noisy_cycle(n: int, seed: int = 0, first: int = 0) -> np.ndarray:
    """Points `first` onwards of a cycle of about 100 points, under a tenth as much noise."""
    phase = np.arange(first, first + n) * (2 * np.pi / 100.3)
    return np.sin(phase) + 0.5 * np.sin(2 * phase + 1) + 0.1 * noise(n, seed)


def each(work: Callable[..., Any], tasks: Iterable[tuple[Any, ...]]) -> list[Any]:
    """Spread over processes, and without warnings."""

    def quietly(*task: Any) -> Any:
        with warnings.catch_warnings(action="ignore"):
            return work(*task)

    return joblib.Parallel(-1)(joblib.delayed(quietly)(*task) for task in tasks)
