"""What the hardware could do at best."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from skpalmad._jit.decorators import by_pointer, kernel
from skpalmad._jit.vectors import LANES, load, store

from .common import CORES, seconds


def _on_all_cores(work: Callable[[int], object]) -> float:
    with ThreadPoolExecutor(CORES) as pool:
        return seconds(lambda: list(pool.map(work, range(CORES))), 5)


@by_pointer
class _Sums(NamedTuple):
    values: np.ndarray


@kernel
def _multiply_add(data: _Sums, steps: int) -> None:
    sums = load(data.values, 0)
    for _ in range(steps):
        sums = sums * 0.999 + 0.001
    store(data.values, 0, sums)


def peak_fma_rate() -> float:
    """Double-precision multiply-adds a second on all cores, with nothing but registers."""
    steps = 50_000_000
    _multiply_add(_Sums(np.ones(LANES)), 1)
    return (
        CORES * steps * LANES / _on_all_cores(lambda _: _multiply_add(_Sums(np.ones(LANES)), steps))
    )
