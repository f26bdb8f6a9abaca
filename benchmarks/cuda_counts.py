"""The CUDA back end's work, counted on the stand-in driver. The counts are the same on a GPU."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from skpalmad._discords import dense
from skpalmad._discords.best_first import best_first
from skpalmad._discords.cuda import compiler
from skpalmad._discords.cuda.backend import CudaBackend
from skpalmad._discords.join import Join
from skpalmad._parameters import Scoring
from tests.standin import Standin

from .cases import classic
from .common import noisy_cycle, parser, print_table, walk


def traffic(standin: Standin, top_k: int) -> tuple[float, float]:
    """Launches and downloads a length, the first length included."""
    lengths = np.arange(64, 164)
    standin["launches"] = standin["downloads"] = 0
    with closing(CudaBackend(Join(walk(5000), None, Scoring()), 0, lambda: None)) as backend:
        list(best_first(backend, lengths, top_k))
    return standin["launches"] / len(lengths), standin["downloads"] / len(lengths)


def tile_loop_instructions() -> list[int]:
    """The double-precision instructions of each version of the tile loop, from the PTX."""
    lines = compiler.compile_kernels("compute_80", 512)[0].decode().splitlines()
    labels = {line[:-1]: at for at, line in enumerate(lines) if re.fullmatch(r"\$\w+:", line)}
    jumps = ((at, re.search(r"bra(?:\.uni)?\s+(\$\w+);", line)) for at, line in enumerate(lines))
    loops = [(labels[jump[1]], at) for at, jump in jumps if jump and labels[jump[1]] < at]
    counts = set()
    for mark in (at for at, line in enumerate(lines) if "// tile loop" in line):
        top = max(first for first, last in loops if first < mark < last)
        body = lines[top : max(last for first, last in loops if first == top)]
        counts.add(sum(bool(re.match(r"\s*(?!ld|st|mov)\w+[.\w]*\.f64", line)) for line in body))
    return sorted(counts)


def passes_per_pair(size: int) -> float:
    lengths = np.arange(64, 67)
    with closing(CudaBackend(Join(walk(size), None, Scoring()), 0, lambda: None)) as backend:
        list(dense.max_scores(backend, lengths, np.ones(len(lengths))))
        return backend.cells / sum((size - 2 * m + 1) ** 2 / 2 for m in lengths.tolist())


def long_series(standin: Standin, size: int, length: int) -> str:
    """Launches under a watchdog: at the first length, and then at each of four more."""
    standin["watchdog"], standin["launches"] = 1, 0
    with closing(CudaBackend(Join(planted(size, length), None, Scoring()), 0, int)) as backend:
        counts = [standin["launches"] for _ in best_first(backend, length + np.arange(5), 1)]
    standin["watchdog"] = 0
    return f"{counts[0]}, then {(counts[-1] - counts[0]) / 4:.1f} a length"


def planted(size: int, length: int) -> np.ndarray:
    x = noisy_cycle(size)
    x[size // 2 :][: length // 4] *= -1
    return x


def rows(standin: Standin, data: Path) -> Iterator[list[str]]:
    for top_k in (1, 10):
        figures = "{:.1f} and {:.1f}".format(*traffic(standin, top_k))
        yield [f"launches and downloads a length, walk of 5,000, 64..163, top-{top_k}", figures]
    figures = " and ".join(map(str, tile_loop_instructions()))
    yield ["double-precision instructions a cell, z-normalised and Euclidean", figures]
    yield ["times a dense self-join of 20,000 computes each pair", f"{passes_per_pair(20_000):.2f}"]
    for size, length in (10**6, 100), (200_000, 10_000):
        name = f"launches under a watchdog, noisy cycle of {size:,}, from {length:,}, top-1"
        yield [name, long_series(standin, size, length)]
    ecg, lengths = classic(data, "koski_ecg"), np.arange(458, 508)
    with closing(CudaBackend(Join(ecg, None, Scoring()), 0, lambda: None)) as backend:
        counts = [backend.counts() for _ in best_first(backend, lengths, 1)]
    for name, what in ("start_products", "start diagonals"), ("borrow_products", "borrow matches"):
        later = (counts[-1][name] - counts[0][name]) / (len(lengths) - 1)
        figures = f"{counts[0][name]:.1e}, then {later:.1e} a length"
        yield [f"products to {what}, ECG of 100,000, 458..507, top-1", figures]


def main() -> None:
    data = parser(__doc__).parse_args().data
    with tempfile.TemporaryDirectory() as folder:
        standin = Standin(Path(folder))
        standin.plug_in()
        print_table(["count", "value"], rows(standin, data))


if __name__ == "__main__":
    main()
