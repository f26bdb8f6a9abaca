"""Time skpalmad beside its peers, warm, on all cores, and print the ratios."""

import statistics
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pyscamp
import quickmp
import stumpy
from aeon.anomaly_detection.series.distance_based import MADRID, MERLIN
from sklearn.model_selection import GridSearchCV

from skpalmad import PALMADDetector
from skpalmad.model_selection import SharedGridSearchCV, WholeSeriesSplit

from .cases import classic, main_cases
from .common import (
    CORES,
    in_new_process,
    in_turns,
    noise,
    noisy_cycle,
    parser,
    print_machine,
    print_table,
    row,
    scamp_seconds,
    seconds,
    walk,
)
from .limits import peak_fma_rate

Rows = Iterator[list[object]]
_OPTIONS: list[dict[str, Any]] = [
    {},
    {"top_k": 50},
    {"n_neighbors": 2},
    {"n_neighbors": 5},
    {"metric": "euclidean"},
    {"flat": "anomalous"},
    {"flat": "ignore", "min_std": 0.01},
    {"length_step": 1.1},
    {"calibration": "contrast"},
    {"views": "all"},
]
_FIRST_CALL = """
import time, numba, numpy as np, pandas, scipy.fft, scipy.sparse, sklearn.base, joblib, tqdm
x = np.random.default_rng(0).standard_normal(100_000).cumsum()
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
        self.data, self.backend = data, backend
        self.koski, self.respiration = classic(data, "koski_ecg"), classic(data, "respiration")

    @cached_property
    def quick(self) -> tuple[dict[str, float], float]:
        """Shared with the peers' table, so that no work has two times."""
        works = {
            name: partial(self.ours, x, lengths, 1, **options)
            for name, x, lengths, options in main_cases(self.data)
        }
        return in_turns(works, 7)

    def ours(self, X: np.ndarray, lengths: Any, repeats: int = 5, **options: Any) -> float:
        """The time of `fit(X).score_samples(X)`; of the discords alone, unless `dense` is set."""
        detector = PALMADDetector(
            lengths, backend=self.backend, **({"top_k": 1, "dense": False} | options)
        )
        warm_up = X[: 20_000 if lengths == "auto" else 20 * lengths[1]]
        detector.fit(warm_up).score_samples(warm_up)
        return seconds(lambda: detector.fit(X).score_samples(X), repeats)

    def novel(self, train: np.ndarray, x: np.ndarray, lengths: Any) -> float:
        """The time of scoring `x` against `train`."""
        detector = PALMADDetector(lengths, top_k=1, dense=False, backend=self.backend).fit(train)
        return seconds(lambda: detector.score_samples(x))

    def main(self) -> Rows:
        times, unit = self.quick
        yield from (row(name, time, unit) for name, time in times.items())
        x, ecg = walk(100_000), partial(self.ours, self.koski, (458, 916), 1)
        dense = partial(self.ours, x, repeats=1, dense=True)
        works = {
            "koski_ecg, 458..916, top-100": partial(ecg, top_k=100),
            "koski_ecg, 458..916, top-5, `n_neighbors=2`": partial(ecg, top_k=5, n_neighbors=2),
            "koski_ecg, 458..916, top-5, `n_neighbors=5`": partial(ecg, top_k=5, n_neighbors=5),
            'koski_ecg, the defaults, `algorithm="merlin"`': partial(
                self.ours, self.koski, "auto", 1, top_k=5, algorithm="merlin"
            ),
            (one := "dense, random walk 100,000, 128"): partial(dense, (128, 128)),
            "dense, random walk 100,000, 128..256": partial(dense, (128, 256)),
        }
        times, unit = in_turns(works, 5)
        yield from (row(name, time, unit) for name, time in times.items())
        rate, peak = (len(x) - 2 * 128 + 1) ** 2 / 2 / times[one], peak_fma_rate()
        print(f"\nP = {self.quick[1]:.2f} s for the first rows, and {unit:.2f} s for the rest.")
        print(f"One dense length: {rate / 1e9:.1f} G cells/s; peak: {peak / 1e9:.0f} G FMA/s.")

    def variants(self) -> Rows:
        koski, spoiled, lengths = self.koski, self.koski.copy(), (458, 916)
        for start in range(2000, len(koski), 10_000):
            spoiled[start : start + 50] = np.nan
            spoiled[start + 4000 : start + 5000] = spoiled[start + 4000]
        ecg = partial(self.ours, koski, lengths, 1)
        works = {
            "koski_ecg, 10 gaps and 10 flats": partial(self.ours, spoiled, lengths, 1),
            "koski_ecg, `length_step=8`": partial(ecg, length_step=8),
            "koski_ecg, `length_step=1.1`": partial(ecg, length_step=1.1),
            "koski_ecg, Euclidean": partial(ecg, metric="euclidean"),
            "koski_ecg, novelty: second half against first": partial(
                self.novel, koski[:50_000], koski[50_000:], lengths
            ),
            "random walk 2^20, 128..256, novelty against another": partial(
                self.novel, walk(2**20), walk(2**20, seed=1), (128, 256)
            ),
        }
        times, unit = in_turns(works, 5)
        return (row(name, time, unit) for name, time in times.items())

    def options(self) -> Rows:
        """Each option alone on every classic series, to show any cliff."""
        names = sorted(path.stem for path in (self.data / "classic").glob("*.txt"))
        series = [classic(self.data, name) for name in names]

        def fits(options: dict[str, Any]) -> list[float]:
            detector = PALMADDetector(backend=self.backend, **options)
            return [seconds(partial(detector.fit, x)) for x in series]

        def label(options: dict[str, Any]) -> str:
            return ", ".join(f"`{key}={value!r}`" for key, value in options.items()) or "none"

        # The median leaves out the first turn, in which any series may need a new kernel.
        medians, unit = in_turns({label(each): partial(fits, each) for each in _OPTIONS}, 5)
        for name, times in medians.items():
            worst = int((ratios := times / medians["none"]).argmax())
            most = f"{ratios[worst]:.1f}× on {names[worst]} ({times[worst]:.2g} s)"
            yield row(name, times.sum(), unit, "" if name == "none" else most)

        def flags(options: dict[str, Any]) -> float:
            detector = PALMADDetector(backend=self.backend, **options)
            return sum(seconds(partial(detector.fit_predict, x)) for x in series)

        works = {f"`fit_predict`, {label(o)}": partial(flags, o) for o in ({}, {"views": "all"})}
        medians, unit = in_turns(works, 5)
        yield from (row(name, time, unit, "") for name, time in medians.items())

    def combined(self) -> Rows:
        x = noisy_cycle(450_000)
        usual, views = PALMADDetector(), PALMADDetector(views="all")
        views.fit(x[:20_000])
        time, base = (seconds(partial(detector.fit, x)) for detector in (views, usual))
        yield [
            '`views="all"`, noisy cycle 450,000',
            f"{time:.3g} s",
            f"{time / base:.1f}× the default",
        ]
        grid = {"length_range": [(458 + 25 * k, 691 + 25 * k) for k in range(10)]}
        labels, union = (
            np.arange(len(self.koski)) % 1000 < 10,
            self.ours(self.koski, (458, 916), 3, top_k=5),
        )
        for kind in SharedGridSearchCV, GridSearchCV:
            search = kind(PALMADDetector(), grid, cv=WholeSeriesSplit())
            time = seconds(partial(search.fit, self.koski, labels))
            name = f"`{kind.__name__}`, koski_ecg, ten ranges within 458..916"
            yield [name, f"{time:.3g} s", f"{time / union:.1f}× one fit of their union"]

    def corners(self) -> Rows:
        """Work that costs most on noise, against the plainer work that it builds on."""

        def ratio(work: Callable[[], float], base: Callable[[], float]) -> list[str]:
            _, *turns = ((work(), base()) for _ in range(4))
            time, plain = np.median(turns, axis=0)
            return [f"{time:.3g} s", f"{time / plain:.1f}×"]

        dense = partial(self.ours, noise(50_000), repeats=1, dense=True)
        name = "dense, white noise 50,000, 128..160, against 128 alone"
        yield [name, *ratio(partial(dense, (128, 160)), partial(dense, (128, 128)))]
        detector = PALMADDetector(views=None, backend=self.backend)
        for name, x in ("koski_ecg", self.koski), ("white noise 100,000", noise(100_000)):
            works = (partial(seconds, partial(f, x)) for f in (detector.fit_predict, detector.fit))
            yield [f"`fit_predict` against `fit`, {name}, `views=None`", *ratio(*works)]

    def peers(self) -> Rows:
        def versus(work: str, time: float, peer: str, peer_time: float) -> list[object]:
            return [work, f"{time:.3g} s", peer, f"{peer_time:.3g} s", f"{peer_time / time:,.1f}×"]

        def warm(run: Callable[[np.ndarray], object], x: np.ndarray, size: int) -> float:
            run(x[:size])
            return seconds(partial(run, x))

        koski, breath, short = self.koski, self.respiration, walk(4000)
        time = self.quick[0]["koski_ecg, 458..916, top-1"]
        yield versus("koski_ecg, 458..916", time, "pyscamp, 458 alone", scamp_seconds(koski, 458))
        stump = warm(lambda x: stumpy.stump(x, 458), koski, 2000)
        yield versus("koski_ecg, 458..916", time, "STUMPY, 458 alone", stump)
        x = walk(100_000)
        quickmp.initialize()
        quick = warm(lambda x: quickmp.selfjoin(x, 128), x, 2000)
        time = self.ours(x, (128, 128), 3, dense=True, n_jobs=1)
        yield versus("dense, random walk 100,000, 128, one thread", time, "quickmp", quick)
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
        x, long = walk(2**20), walk(2**22)

        def two_fits() -> None:
            with ThreadPoolExecutor(2) as pool:
                list(pool.map(lambda _: self.ours(x, (128, 256), 1, n_jobs=1), range(2)))

        shared, separate, single = [], [], []
        for _ in range(3):  # in turns, so that a change in the machine's load hits all alike
            alone = self.ours(x, (128, 256), 1, n_jobs=1)
            shared.append(alone / self.ours(x, (128, 256), 1, n_jobs=2))
            separate.append(2 * alone / seconds(two_fits))
            single.append(self.ours(long, (128, 128), 1, n_jobs=1) / self.ours(long, (128, 128), 1))
        yield [
            "two threads against one, random walk 2^20, 128..256",
            f"{statistics.median(shared):.2f}×",
        ]
        yield ["the same for two independent fits", f"{statistics.median(separate):.2f}×"]
        yield [
            "two threads against one, random walk 2^22, 128",
            f"{statistics.median(single):.2f}×",
        ]
        if Path("/proc/self/status").exists():
            kilobytes = in_new_process(_PEAK_MEMORY.format(self.backend))
            yield [
                "peak memory of a process that fits the walk of 2^20",
                f"{kilobytes * 1.024e-3:.0f} MB",
            ]
        works = {
            name: partial(_first_and_later, name) for name in ("PALMADDetector", "PALMADEnsemble")
        }
        medians, unit = in_turns(works, 5)
        for name, times in medians.items():
            for when, time in zip(
                ("with an empty cache", "in a later process"), times, strict=True
            ):
                work = f"import and `{name}().fit_predict`, random walk 100,000, {when}"
                yield [work, f"{time:.2g} s, {time / unit:.2g} P"]
        peer = in_new_process(_FIRST_CALL.format("import stumpy; stumpy.stump(x[:2000], 64)"))
        yield ["STUMPY's import and first call, on 2,000 points", f"{peer:.2g} s"]


def _first_and_later(estimator: str) -> list[float]:
    code = _FIRST_CALL.format(f"import skpalmad; skpalmad.{estimator}().fit_predict(x)")
    with tempfile.TemporaryDirectory() as cache:
        return [in_new_process(code, NUMBA_CACHE_DIR=cache) for _ in range(2)]


TABLES = {
    "main": ["work", "time", "ratio"],
    "variants": ["work (458..916 and top-1 unless stated)", "time", "ratio"],
    "options": ["option", "all classic series", "ratio", "most against none"],
    "combined": ["work", "time", "ratio"],
    "corners": ["work", "time", "ratio"],
    "peers": ["work (top-1)", "skpalmad", "peer", "its time", "ratio"],
    "overheads": ["measure", "result"],
}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--only", nargs="+", choices=TABLES, default=list(TABLES))
    options = arguments.parse_args()
    print_machine("pyscamp", "stumpy", "aeon", "quickmp")
    print(f"Back end {options.backend}.")
    suite = Suite(options.data, options.backend)
    for name in options.only:
        print_table(TABLES[name], getattr(suite, name)())


if __name__ == "__main__":
    main()
