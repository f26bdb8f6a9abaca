"""The CUDA back end's work, counted on the stand-in driver, which has three multiprocessors."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from skpalmad._discords import dense
from skpalmad._discords.cuda.backend import CudaBackend
from skpalmad._discords.join import Join
from skpalmad._parameters import Scoring
from tests.standin import Standin

from .cases import classic
from .common import noisy_cycle, parser, print_table, walk


def traffic(standin: Standin, x: np.ndarray, lengths: np.ndarray, top_k: int) -> tuple[int, int]:
    """Launches and downloads of a whole search."""
    standin["launches"] = standin["downloads"] = 0
    with closing(CudaBackend(Join(x, None, Scoring()), 0, lambda: None)) as backend:
        list(backend.best_first(lengths, top_k))
    return standin["launches"], standin["downloads"]


def passes_per_pair(size: int) -> float:
    lengths = np.arange(64, 67)
    with closing(CudaBackend(Join(walk(size), None, Scoring()), 0, lambda: None)) as backend:
        list(dense.max_scores(backend, lengths, np.ones(len(lengths))))
        return backend.cells / sum((size - 2 * m + 1) ** 2 / 2 for m in lengths.tolist())


def first_and_later(
    x: np.ndarray, lengths: np.ndarray, count: Callable[[CudaBackend], Any]
) -> tuple[Any, Any]:
    """A running count of a top-1 search: at its first length, and for each later one."""
    with closing(CudaBackend(Join(x, None, Scoring()), 0, lambda: None)) as backend:
        before = count(backend)
        list(backend.best_first(lengths[:1], 1))
        first = count(backend) - before
    with closing(CudaBackend(Join(x, None, Scoring()), 0, lambda: None)) as backend:
        before = count(backend)
        list(backend.best_first(lengths, 1))
        return first, (count(backend) - before - first) / (len(lengths) - 1)


def long_series(standin: Standin, size: int, length: int) -> str:
    """Launches under a watchdog: at the first length, and then at each of four more."""
    standin["watchdog"], lengths = 1, length + np.arange(5)
    first, later = first_and_later(planted(size, length), lengths, lambda _: standin["launches"])
    standin["watchdog"] = 0
    return f"{first}, then {later:.1f} a length"


def growth(standin: Standin, size: int) -> str:
    """The cells, steps and items of a search under a watchdog, whose small steps are the most."""
    standin["watchdog"] = 1
    with closing(
        CudaBackend(Join(planted(size, 100), None, Scoring()), 0, lambda: None)
    ) as backend:
        list(backend.best_first(np.arange(100, 105), 1))
        cells, (steps, items) = backend.cells, backend._search.steps_and_items
    standin["watchdog"] = 0
    return f"{cells:.2e}, {steps:,} and {items:,}"


def planted(size: int, length: int) -> np.ndarray:
    x = noisy_cycle(size)
    x[size // 2 :][: length // 4] *= -1
    return x


def rows(standin: Standin, data: Path) -> Iterator[list[str]]:
    ecg = classic(data, "koski_ecg")
    for name, x, shortest, longest, top_k in (
        ("walk of 5,000", walk(5000), 64, 163, 1),
        ("walk of 5,000", walk(5000), 64, 163, 10),
        ("koski_ecg", ecg, 458, 916, 1),
    ):
        figures = "{} and {}".format(*traffic(standin, x, np.arange(shortest, longest + 1), top_k))
        yield [f"launches and downloads, {name}, {shortest}..{longest}, top-{top_k}", figures]
    yield ["times a dense self-join of 20,000 computes each pair", f"{passes_per_pair(20_000):.2f}"]
    for size, length in (10**6, 100), (200_000, 10_000):
        name = f"launches under a watchdog, noisy cycle of {size:,}, from {length:,}, top-1"
        yield [name, long_series(standin, size, length)]
    for size in 200_000, 2_000_000:
        yield [f"cells, steps and items, noisy cycle of {size:,}, 100..104", growth(standin, size)]
    figures = first_and_later(ecg, np.arange(458, 508), products)
    for what, first, later in zip(("start diagonals", "try matches"), *figures, strict=True):
        name = f"products to {what}, koski_ecg, 458..507, top-1"
        yield [name, f"{first:.1e}, then {later:.1e} a length"]


def products(backend: CudaBackend) -> np.ndarray:
    return np.array(
        [backend.counts()[name] for name in ("start_products", "match_products")], float
    )


def main() -> None:
    data = parser(__doc__).parse_args().data
    with tempfile.TemporaryDirectory() as folder:
        standin = Standin(Path(folder))
        standin.plug_in()
        print_table(["count", "value"], rows(standin, data))


if __name__ == "__main__":
    main()
