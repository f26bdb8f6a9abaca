"""The ensemble's time and memory, from 100,000 points to a hundred times as many."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np

from skpalmad import PALMADEnsemble

from .cases import classic
from .common import (
    noise,
    noisy_cycle,
    parser,
    print_machine,
    print_table,
    seconds,
    unit_seconds,
    walk,
)


def bytes_per_point(x: np.ndarray) -> float:
    tracemalloc.start()
    PALMADEnsemble().fit(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / len(x)


def rows(ecg: np.ndarray, unit: float) -> Iterator[list[str]]:
    size, times = 100_000, {}
    series = {
        "koski_ecg": ecg,
        "random walk": walk(size),
        "white noise": noise(size),
        "noisy cycle": noisy_cycle(size),
    }
    for name, x in series.items():
        PALMADEnsemble().fit(x)
        time = times[name] = seconds(partial(PALMADEnsemble().fit, x), 3)
        yield [
            f"{name}, {size:,}",
            f"{time:.3g} s",
            f"{time / unit:.2g} P",
            f"{bytes_per_point(x):.0f}",
        ]
    for count in 200, 2000:
        X = np.column_stack([walk(2000, seed) for seed in range(count)])
        time = seconds(partial(PALMADEnsemble().fit, X), 3 if count == 200 else 1)
        yield [f"{count:,} random walks of 2,000", f"{time:.3g} s", f"{time / unit:.2g} P", ""]
    x = noisy_cycle(100 * size)
    time = seconds(partial(PALMADEnsemble().fit, x))
    growth = f"{time / times['noisy cycle']:.0f}× that of 100,000"
    yield [f"noisy cycle, {len(x):,}", f"{time:.3g} s", growth, f"{bytes_per_point(x):.0f}"]


def main() -> None:
    data = parser(__doc__).parse_args().data
    print_machine("pyscamp")
    ecg, unit = classic(data, "koski_ecg"), unit_seconds()
    print(f"P = {unit:.2f} s.")
    print_table(["series and points", "`fit`", "ratio", "peak bytes a point"], rows(ecg, unit))


if __name__ == "__main__":
    main()
