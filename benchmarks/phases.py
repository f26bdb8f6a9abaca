"""The headline's time by phase on one thread, beside the least that its arithmetic could take."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from math import log2
from typing import Any
from unittest.mock import patch

import numpy as np

from skpalmad import PALMADDetector
from skpalmad._discords.cpu import backend
from skpalmad._discords.cpu.sparse import pruning, shards

from .cases import classic
from .common import CORES, parser, print_machine, print_table
from .limits import peak_fma_rate

REST = "Python, and input and tables"


def _fft_point(spectra: Any) -> float:
    """Three multiply-adds a point and pass of a complex FFT, which holds two real pieces."""
    return 1.5 * log2(spectra.plan.size)


def _rows(runs: Any) -> int:
    return int((runs.stop - runs.first)[: runs.size].sum())


def _search_work(_: int, grid: Any, matches: Any, active: Any, space: Any, *rest: Any) -> float:
    plan, at, _ = rest
    grown = plan.lengths[min(at["index"], plan.size - 1)] - grid.length
    return float(at["cells"] * (_fft_point(space.spectra) + 4) + 8 * _rows(active) * grown)


# Each phase's function, and the multiply-adds that it cannot do without, from (result, arguments).
PHASES: dict[str, tuple[Any, str, Callable[..., float]]] = {
    "the kernel: carry, take, borrow and probe": (shards, "search_lengths", _search_work),
    "prune": (
        pruning,
        "bound_rectangles",
        lambda _, grid, matches, work, blocks: len(blocks) * grid.length,
    ),
    "carry after pruning": (
        shards,
        "carry_matches",
        lambda _, grid, matches, runs, gain: 8 * _rows(runs),
    ),
    "transform the series": (
        backend,
        "new_spectra",
        lambda spectra, windows, *_: windows.size * _fft_point(spectra),
    ),
}


def by_phase(x: np.ndarray, top_k: int) -> tuple[dict[str, float], dict[str, float]]:
    """The seconds and the multiply-adds of each phase of one search."""
    seconds, operations, counting = Counter[str](), Counter[str](), Counter[str]()

    def timed(phase: str, function: Callable[..., Any], count: Callable[..., float]) -> Any:
        def call(*arguments: Any) -> Any:
            start = time.perf_counter()
            result = function(*arguments)
            seconds[phase] += (end := time.perf_counter()) - start
            operations[phase] += count(result, *arguments)
            counting[phase] += time.perf_counter() - end
            return result

        return call

    with ExitStack() as patches:
        for phase, (module, name, count) in PHASES.items():
            patches.enter_context(
                patch.object(module, name, timed(phase, getattr(module, name), count))
            )
        start = time.perf_counter()
        PALMADDetector((458, 916), top_k=top_k, dense=False, n_jobs=1).fit(x).score_samples(x)
        seconds[REST] = time.perf_counter() - start - seconds.total() - counting.total()
    return seconds, operations


def columns(x: np.ndarray, top_k: int, rate: float) -> Iterator[list[str]]:
    _, *runs = (by_phase(x, top_k) for _ in range(8))
    names = [*PHASES, REST]
    times = [np.median([seconds[name] for seconds, _ in runs]) for name in names]
    least = [runs[0][1][name] / rate for name in names]
    for values in times, least:
        yield [f"{1e3 * value:.1f}" if value else "" for value in (*values, sum(values))]


def main() -> None:
    x = classic(parser(__doc__).parse_args().data, "koski_ecg")
    print_machine()
    rate = peak_fma_rate() / CORES
    print(f"One core's peak: {rate / 1e9:.0f} G multiply-adds a second.")
    table = [*PHASES, REST, "all"], *columns(x, 1, rate), *columns(x, 10, rate)
    print_table(["phase, in ms", "top-1", "least", "top-10", "least"], zip(*table, strict=True))


if __name__ == "__main__":
    main()
