"""Time skpalmad beside its peers, warm, on all cores, and print the ratios."""

import statistics
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyscamp
import stumpy
from aeon.anomaly_detection.series.distance_based import MADRID, MERLIN

from skpalmad import PALMADDetector

from .common import CORES, in_new_process, noise, parser, print_machine, print_table, seconds, walk
from .limits import peak_fma_rate, streaming_seconds

Rows = Iterator[list[object]]
_FIRST_CALL = """
import time, numba, numpy as np, pandas, scipy.fft, scipy.sparse, sklearn.base, joblib, tqdm
x = np.random.default_rng(0).standard_normal(2000).cumsum()
start = time.perf_counter()
{}
print(time.perf_counter() - start)
"""
_PEAK_MEMORY = """
import re, numpy as np, skpalmad
x = np.random.default_rng(0).standard_normal(2**20).cumsum()
skpalmad.PALMADDetector((128, 256), top_k=1, backend={!r}).fit(x)
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


class Suite:
    def __init__(self, data: Path, backend: str) -> None:
        self.backend = backend
        self.koski = np.loadtxt(data / "classic" / "koski_ecg.txt")
        self.respiration = np.loadtxt(data / "classic" / "respiration.txt")
        self.unit = self.scamp(walk(100_000), 128)

    def scamp(self, x: np.ndarray, length: int) -> float:
        return seconds(lambda: pyscamp.selfjoin(x, length, threads=CORES), 3)

    def ours(self, X: np.ndarray, lengths: Any, repeats: int = 5, **options: Any) -> float:
        """The time of `fit(X).score_samples(X)`."""
        detector = PALMADDetector(lengths, backend=self.backend, **({"top_k": 1} | options))
        warm_up = X[: 20 * lengths[1]]
        detector.fit(warm_up).score_samples(warm_up)
        return seconds(lambda: detector.fit(X).score_samples(X), repeats)

    def novel(self, train: np.ndarray, x: np.ndarray, lengths: Any) -> float:
        """The time of scoring `x` against `train`."""
        detector = PALMADDetector(lengths, top_k=1, novelty=True, backend=self.backend).fit(train)
        return seconds(lambda: detector.score_samples(x), 5)

    def row(self, name: str, time: float, *more: object) -> list[object]:
        return [name, f"{time:.3g} s", f"{time / self.unit:.3g} P", *more]

    def main(self) -> Rows:
        for name, x, lengths, top_k in (
            ("koski_ecg, 458..916, top-1", self.koski, (458, 916), 1),
            ("koski_ecg, 458..916, top-10", self.koski, (458, 916), 10),
            ("random walk 2^20, 128..256, top-1", walk(2**20), (128, 256), 1),
            ("white noise 100,000, 128..160, top-5", noise(100_000), (128, 160), 5),
        ):
            time = self.ours(x, lengths, top_k=top_k)
            limit = streaming_seconds(len(x), lengths[1] - lengths[0] + 1)
            yield self.row(name, time, f"streaming the state: {limit:.2g} s")
        x, peak = walk(100_000), peak_fma_rate()
        for name, lengths, repeats in (
            ("dense, random walk 100,000, 128", (128, 128), 5),
            ("dense, random walk 100,000, 128..256", (128, 256), 1),
        ):
            time = self.ours(x, lengths, repeats, dense=True)
            pairs = sum((len(x) - 2 * m + 1) ** 2 / 2 for m in range(lengths[0], lengths[1] + 1))
            rate = f"{pairs / time / 1e9:.1f} G cells/s; peak {peak / 1e9:.0f} G FMA/s"
            yield self.row(name, time, rate)

    def variants(self) -> Rows:
        koski, spoiled, lengths = self.koski, self.koski.copy(), (458, 916)
        for start in range(2000, len(koski), 10_000):
            spoiled[start : start + 50] = np.nan
            spoiled[start + 4000 : start + 5000] = spoiled[start + 4000]
        yield self.row("koski_ecg, 10 gaps and 10 flats", self.ours(spoiled, lengths))
        yield self.row("koski_ecg, `length_step=8`", self.ours(koski, lengths, length_step=8))
        yield self.row("koski_ecg, `length_step=1.1`", self.ours(koski, lengths, length_step=1.1))
        yield self.row("koski_ecg, Euclidean", self.ours(koski, lengths, metric="euclidean"))
        yield self.row("koski_ecg, `n_neighbors=2`", self.ours(koski, lengths, n_neighbors=2))
        halves = self.novel(koski[:50_000], koski[50_000:], lengths)
        yield self.row("koski_ecg, novelty: second half against first", halves)
        walks = self.novel(walk(2**20), walk(2**20, seed=1), (128, 256))
        yield self.row("random walk 2^20, 128..256, novelty against another", walks)
        channels = koski.reshape(50, -1).T
        yield self.row("koski_ecg as 50 channels, 64..128", self.ours(channels, (64, 128)))

    def peers(self) -> Rows:
        def versus(work: str, time: float, peer: str, peer_time: float) -> list[object]:
            return [work, f"{time:.3g} s", peer, f"{peer_time:.3g} s", f"{peer_time / time:,.1f}×"]

        def warm(run: Callable[[np.ndarray], object], x: np.ndarray, size: int) -> float:
            run(x[:size])
            return seconds(partial(run, x))

        koski, breath, short = self.koski, self.respiration, walk(4000)
        time = self.ours(koski, (458, 916))
        yield versus("koski_ecg, 458..916", time, "pyscamp, 458 alone", self.scamp(koski, 458))
        stump = warm(lambda x: stumpy.stump(x, 458), koski, 2000)
        yield versus("koski_ecg, 458..916", time, "STUMPY, 458 alone", stump)
        channels = koski.reshape(50, -1)
        loop = seconds(
            lambda: [
                pyscamp.selfjoin(x, m, threads=CORES) for x in channels for m in range(64, 129)
            ]
        )
        time = self.ours(channels.T, (64, 128))
        yield versus("koski_ecg as 50 channels, 64..128", time, "pyscamp in a loop", loop)
        madrid = MADRID(min_length=125, max_length=250, step_size=1)
        peer = "aeon MADRID (looks only left, after a training part)"
        time = self.ours(breath, (125, 250))
        yield versus("respiration, 125..250", time, peer, warm(madrid.fit_predict, breath, 3000))
        merlin = warm(MERLIN(min_length=64, max_length=96).fit_predict, short, 400)
        yield versus("random walk 4,000, 64..96", self.ours(short, (64, 96)), "aeon MERLIN", merlin)

    def overheads(self) -> Rows:
        x = walk(2**20)

        def two_fits() -> None:
            with ThreadPoolExecutor(2) as pool:
                list(pool.map(lambda _: self.ours(x, (128, 256), 1, n_jobs=1), range(2)))

        shared, separate = [], []
        for _ in range(7):  # in turns, so that a change in the machine's load hits all alike
            alone = self.ours(x, (128, 256), 1, n_jobs=1)
            shared.append(alone / self.ours(x, (128, 256), 1, n_jobs=2))
            separate.append(2 * alone / seconds(two_fits))
        yield ["two threads against one, random walk 2^20", f"{statistics.median(shared):.2f}×"]
        yield ["the same for two independent fits", f"{statistics.median(separate):.2f}×"]
        if Path("/proc/self/status").exists():
            kilobytes = in_new_process(_PEAK_MEMORY.format(self.backend))
            yield ["peak memory of that process", f"{kilobytes * 1.024e-3:.0f} MB"]
        ours = _FIRST_CALL.format("import skpalmad; skpalmad.PALMADDetector().fit(x)")
        theirs = _FIRST_CALL.format("import stumpy; stumpy.stump(x, 64)")
        with tempfile.TemporaryDirectory() as cache:
            first, peer = (in_new_process(code, NUMBA_CACHE_DIR=cache) for code in (ours, theirs))
            later = statistics.median(in_new_process(ours, NUMBA_CACHE_DIR=cache) for _ in range(5))
        ratio = f"{first:.1f} s, {first / peer:.2f} of STUMPY's first call ({peer:.1f} s)"
        yield ["import and first fit ever, compiling included", ratio]
        yield ["import and first fit in a later process", f"{later:.2f} s"]


TABLES = {
    "main": ["work", "time", "ratio", "limit"],
    "variants": ["work (458..916 and top-1 unless stated)", "time", "ratio"],
    "peers": ["work (top-1)", "skpalmad", "peer", "its time", "ratio"],
    "overheads": ["measure", "result"],
}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--only", nargs="+", choices=TABLES, default=list(TABLES))
    options = arguments.parse_args()
    print_machine("pyscamp", "stumpy", "aeon")
    suite = Suite(options.data, options.backend)
    print(
        f"Back end {options.backend}. P = {suite.unit:.2f} s (pyscamp, random walk 100,000, 128)."
    )
    for name in options.only:
        print_table(TABLES[name], getattr(suite, name)())


if __name__ == "__main__":
    main()
