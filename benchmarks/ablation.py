"""What each mechanism of the CPU search buys: the time without it, over the time with it."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from math import inf
from pathlib import Path
from types import FunctionType
from typing import Any
from unittest.mock import patch

import numba
import numpy as np

from skpalmad import PALMADDetector
from skpalmad._discords.cpu import backend
from skpalmad._discords.cpu.sparse import best_first, hashing, probes, pruning, shards, spacing
from skpalmad._jit import decorators

from .cases import classic, main_cases
from .common import noise, parser, print_machine, print_table, seconds, walk

_TURNS = 7
Switch = Callable[[], AbstractContextManager[Any]]
WITHOUT: dict[str, Switch] = {
    "pruning": lambda: patch.object(pruning, "_FEWEST_ROWS", inf),
    "near misses": lambda: patch.object(pruning.PrunedBlocks, "prune", _prune_as_if_not_first),
    "spaced sets": lambda: patch.object(shards, "search_lengths", _search_without_lending()),
    "shortlists": lambda: patch.object(backend, "FAR_APART", 0),
    "hashing": lambda: patch.object(hashing, "_LONGEST_HASHED", 0),
    "whole ranges": lambda: patch.object(backend.CpuBackend, "_count_planned", lambda *_: 1),
    "sweeps": lambda: patch.object(backend.CpuBackend, "_sweep_cost", lambda *_: inf),
    "shards": lambda: patch.object(backend, "ROWS_PER_SHARD", 2**62),
    "look ahead": lambda: patch.object(backend.CpuBackend, "look_ahead", lambda *_: None),
}


def _prune_as_if_not_first(
    own: Any, *arguments: Any, prune: Any = pruning.PrunedBlocks.prune
) -> Any:
    own.until = own.until or 1
    return prune(own, *arguments)


@cache
def _search_without_lending() -> Any:
    """Compile a copy of the search's kernel whose `lend` does nothing."""
    replaced = {"lend": decorators.inlined(lambda grid, matches, spacing, start: None)}

    def copy_of(compiled: Any) -> Any:
        return FunctionType(compiled.py_func.__code__, compiled.py_func.__globals__ | replaced)

    for caller in spacing.pick_and_lend, probes._use_whole_row, probes.lower_bound:
        replaced[caller.__name__] = decorators.helper(copy_of(caller))
    return numba.njit(**decorators._OPTIONS)(copy_of(best_first.search_lengths))


def cases(data: Path) -> Iterator[tuple[str, list[np.ndarray], dict[str, Any]]]:
    ecg = classic(data, "koski_ecg")
    for name, x, lengths, options in (
        *main_cases(data),
        ("koski_ecg, 660..680, two neighbours", ecg, (660, 680), {"n_neighbors": 2}),
        ("koski_ecg, 458..480, dense, 20,000", ecg[:20_000], (458, 480), {"dense": True}),
        ("random walk 2^22, 128, top-1", walk(2**22), (128, 128), {"top_k": 1}),
        ("white noise 200,000, 128", noise(200_000), (128, 128), {}),
        ("white noise 100,000, 8..12", noise(100_000), (8, 12), {}),
        ("white noise 40,000, 8..10, top-3000", noise(40_000), (8, 10), {"top_k": 3000}),
    ):
        yield name, [x], {"length_range": lengths} | options
    for source, step in ("cloud", 3), ("web", 17):
        metrics = [np.load(path)["x"] for path in sorted((data / source).glob("*.npz"))[::step]]
        yield f"{len(metrics)} {source} metrics", metrics, {}


def row(name: str, series: list[np.ndarray], options: dict[str, Any]) -> list[str]:
    detector = PALMADDetector(**({"dense": False} | options))

    def time_with(switch: Switch) -> float:
        with switch():
            return seconds(lambda: [detector.fit(x).score_samples(x) for x in series])

    # In turns, so that a change in the machine's load hits all alike.
    time_with(nullcontext)
    runs = np.array([list(map(time_with, [nullcontext, *WITHOUT.values()])) for _ in range(_TURNS)])
    ratios = np.median(runs[:, 1:] / runs[:, :1], axis=0)
    return [name, *(f"{ratio:.1f}" for ratio in ratios)]


def main() -> None:
    data = parser(__doc__).parse_args().data
    print_machine()
    with warnings.catch_warnings(action="ignore"):
        print_table(["work", *WITHOUT], (row(*case) for case in cases(data)))


if __name__ == "__main__":
    main()
