"""What spreading a fit costs: starting a task without bounds, and going through Dask."""

from collections.abc import Iterator
from functools import partial

import joblib
import numpy as np
from distributed import Client, LocalCluster

from skpalmad import find_discords

from .cases import classic
from .common import CORES, noise, parser, print_machine, print_table, seconds, walk


def costs(name: str, x: np.ndarray, shortest: int, longest: int) -> list[object]:
    search = partial(find_discords, x, top_k=1, backend="cpu")
    search((shortest, shortest + 1))
    cold = seconds(lambda: search((shortest, shortest), n_jobs=1), 5)
    whole = seconds(lambda: search((shortest, longest), n_jobs=1), 3)
    warm = (whole - cold) / (longest - shortest)
    threads = seconds(lambda: search((shortest, longest)), 3)
    with joblib.parallel_config(backend="dask"):
        cluster = seconds(lambda: search((shortest, longest)), 3)
    times = [f"{1000 * cold:.0f} ms", f"{1000 * warm:.1f} ms", f"{cold / warm:.0f}"]
    return [f"{name}, {shortest}..{longest}", *times, f"{threads:.2f} s", f"{cluster:.2f} s"]


def main() -> None:
    data = parser(__doc__).parse_args().data
    print_machine("dask")

    def rows() -> Iterator[list[object]]:
        yield costs("koski_ecg", classic(data, "koski_ecg"), 458, 916)
        yield costs("random walk 2^20", walk(2**20), 128, 256)
        yield costs("white noise 100,000", noise(100_000), 128, 160)

    header = ["work (top-1)", "first length", "each later one", "ratio", "threads", "Dask"]
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=CORES, **options) as cluster, Client(cluster):
        print_table(header, rows())


if __name__ == "__main__":
    main()
