"""Plot time and peak memory against the size of the series and of the range of lengths."""

import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from skpalmad import PALMADDetector

from .common import CORES, noise, parser, print_machine, print_table, seconds, walk

SIZES = [10**4, 10**5, 10**6, 10**7]
RANGES = {(128, 159): "-", (128, 447): "--"}


def periodic(n: int) -> np.ndarray:
    return np.sin(np.arange(n) * 2 * np.pi / 128) + 0.1 * noise(n)


def measure(backend: str, largest: int, time_ax: Any, memory_ax: Any) -> Iterator[list[object]]:
    """Kernels allocate nothing, so tracing NumPy's allocations sees all of a fit's memory."""
    sizes = [n for n in SIZES if n <= largest]
    for color, make in enumerate((periodic, walk)):
        for lengths, style in RANGES.items():
            detector = PALMADDetector(lengths, top_k=1, backend=backend).fit(make(20_000))
            times, memory = [], []
            for n in sizes:
                fit = partial(detector.fit, make(n))
                if n < 10**6:  # tracing slows only the short fits noticeably
                    untraced = seconds(fit, 3)
                tracemalloc.start()
                traced = seconds(fit)
                memory.append(tracemalloc.get_traced_memory()[1] / n / CORES)
                tracemalloc.stop()
                times.append(untraced if n < 10**6 else traced)
                label = f"{make.__name__}, {lengths[0]}..{lengths[1]}"
                yield [label, f"{n:,}", f"{times[-1]:.3g} s", f"{memory[-1]:.0f}"]
            time_ax.loglog(sizes, times, f"C{color}o{style}", label=label)
            memory_ax.semilogx(sizes, memory, f"C{color}o{style}")


def main() -> None:
    arguments = parser(__doc__, data=False)
    arguments.add_argument("--largest", type=int, default=SIZES[-1])
    arguments.add_argument("--output", type=Path, default=Path("docs/images/growth.png"))
    options = arguments.parse_args()
    print_machine()
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    time_ax, memory_ax = figure.subplots(1, 2)
    rows = measure(options.backend, options.largest, time_ax, memory_ax)
    print_table(["work (top-1)", "points", "time", "bytes a point a thread"], rows)
    time_ax.set(xlabel="points", ylabel="seconds")
    time_ax.legend()
    memory_ax.set(xlabel="points", ylabel="peak bytes a point a thread", ylim=(0, None))
    figure.savefig(options.output, dpi=100)


if __name__ == "__main__":
    main()
