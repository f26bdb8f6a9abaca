"""Interrupts, threads, processes, memory limits and read-only installs."""

import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skpalmad
from skpalmad import PALMADDetector, find_discords
from skpalmad._discords.cpu import backend as cpu
from skpalmad._discords.cpu.dense import look_ahead as ahead
from skpalmad._discords.cpu.dense import sweeps
from skpalmad._discords.cpu.sparse import shards
from skpalmad._discords.join import Join
from skpalmad._parameters import Scoring
from tests.series import HOSTILE, noise, walk

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs fork, signals and rlimits")
X = walk(np.random.default_rng(0), 8000)


def run_python(code, **options):
    prelude = (
        "import numpy as np, skpalmad\nx = np.random.default_rng(0).normal(size=8000).cumsum()\n"
    )
    command = [sys.executable, "-c", prelude + code]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


@linux_only
@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize(
    ("options", "module", "kernel"),
    [
        ({}, shards, "search_lengths"),
        ({"algorithm": "merlin"}, sweeps, "scan_tiles"),
        ({"dense": True}, sweeps, "scan_tiles"),
        ({"dense": True}, ahead, "scan_span"),
    ],
    ids=["default", "merlin", "dense", "look-ahead"],
)
def test_ctrl_c(options, module, kernel, n_jobs, monkeypatch):
    """Kernel calls are short, so stopping soon means starting few more of them."""
    detector = PALMADDetector((40, 70), n_jobs=n_jobs, verbose=1, backend="cpu", **options)
    earlier = detector.fit(X[:500]).discords_
    threads, calls, original = set(threading.enumerate()), [], getattr(module, kernel)
    delivered, counting = threading.Event(), threading.Lock()

    def on_signal(*_):
        delivered.set()
        raise KeyboardInterrupt

    def interrupting(*args):
        with counting:
            calls.append(delivered.is_set())
            if len(calls) == 3:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return original(*args)

    monkeypatch.setattr(module, kernel, interrupting)
    handler = signal.signal(signal.SIGINT, on_signal)
    try:
        with pytest.raises(KeyboardInterrupt):
            detector.fit(noise(np.random.default_rng(0), 30_000))
    finally:
        signal.signal(signal.SIGINT, handler)
    assert sum(calls) <= 2 * n_jobs
    assert set(threading.enumerate()) <= threads
    assert detector.discords_ is earlier
    assert detector.score_samples(X[:500]).max() == pytest.approx(earlier.score.max())


def test_threads_fit_and_score_at_once(backend):
    size = 8000 if backend == "cpu" else 300
    series = [walk(np.random.default_rng(seed), size) for seed in range(4)]
    shared = PALMADDetector((30, 38), novelty=True, backend=backend).fit(X[:size] + 1)

    def work(x):
        return find_discords(x, (30, 38), backend=backend), shared.score_points(x)

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(work, series))
    for x, (table, scores) in zip(series, results, strict=True):
        pd.testing.assert_frame_equal(table, work(x)[0])
        np.testing.assert_array_equal(scores, shared.score_points(x))


@linux_only
def test_fit_after_a_fork():
    code = """
import multiprocessing
def best(_=None):
    return skpalmad.PALMADDetector((30, 40), dense=True, n_jobs=2).fit(x).score_samples(x).sum()
before = best()
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map(best, range(2)) == [before] * 2)
"""
    assert run_python(code) == "True\n"


@linux_only
def test_an_install_with_nowhere_to_cache(tmp_path):
    """Permissions do not stop root, so files stand where the cache folders would have to go."""
    package = tmp_path / "skpalmad"
    source = Path(skpalmad.__file__).parent
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__"))
    for folder in [package, *filter(Path.is_dir, package.rglob("*"))]:
        (folder / "__pycache__").touch()
    blocked = str(package / "__pycache__" / "cache")
    env = os.environ | dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), blocked)
    code = "print(skpalmad.__file__, skpalmad.find_discords(x, (30, 31)).start[0])"
    expected = f"{package / '__init__.py'} {find_discords(X, (30, 31)).start[0]}\n"
    assert run_python(code, cwd=tmp_path, env=env) == expected
    assert not list(tmp_path.rglob("*.nbi"))


@linux_only
@pytest.mark.parametrize(("points", "size"), [(10**7, "800.0 GB"), (50_000, "4.0 GB")])
def test_a_heatmap_too_large_is_refused_at_once(points, size):
    code = f"""
import resource
from dataclasses import replace
detector = skpalmad.PALMADDetector((30, 31), dense=True, calibration="contrast").fit(x)
detector._fitted = replace(detector._fitted, lengths=np.arange(3, 10_003))
skpalmad._discords.run.searches.run = None  # no search may start
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**30,) * 2)
try:
    detector.heatmap(np.resize(x, {points}))
except MemoryError as error:
    print(error)
"""
    assert f"10,000 lengths × {points:,} points takes {size}" in run_python(
        code, encoding="utf-8", env=os.environ | {"PYTHONUTF8": "1"}
    )


@pytest.mark.parametrize("flat", ["match", "anomalous"])
@pytest.mark.parametrize(
    "kind", ["constant", "ramp", "exactly periodic", "clean steps", "binary", "sparse counts"]
)
def test_mass_ties_take_no_more_work_than_noise(kind, flat):
    def cells(make, seed):
        join = Join(make(np.random.default_rng(seed), 30_000), None, Scoring(flat=flat))
        backend = cpu.CpuBackend(join, 1, lambda: None)
        list(backend.best_first(np.arange(40, 50), 5))
        return backend.cells

    ties, plain = (sum(cells(make, seed) for seed in range(4)) for make in (HOSTILE[kind], noise))
    assert ties <= 1.5 * plain
