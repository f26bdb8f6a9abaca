"""What only the CUDA back end has: blocks and launches, failures, and the self-check."""

import multiprocessing
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from skpalmad import PALMADDetector, find_discords, gpu_check
from skpalmad._discords.cuda import backend as cuda
from skpalmad._discords.cuda import compiler, driver, launches, self_check
from skpalmad._discords.cuda.driver import Device
from skpalmad._discords.cuda.errors import DeviceError
from skpalmad._discords.join import Join
from skpalmad._discords.merlin import merlin
from skpalmad._discords.run import job as _backends
from skpalmad._discords.tiles import count_cells
from skpalmad._parameters import Scoring, check_execution
from tests import naive
from tests.series import HOSTILE, ORDINARY, walk
from tests.standin import build_kernels

X = walk(np.random.default_rng(0), 700)
COMPARE_WITH_CPU = self_check._compare_with_cpu
OPTIONS = [{}, {"algorithm": "merlin"}, {"n_neighbors": 2, "metric": "euclidean"}]


def on_gpu(x=X, **options):
    return find_discords(x, (20, 22), **({"backend": "cuda"} | options))


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("make", [*ORDINARY[:2], ORDINARY[4], HOSTILE["spike"]])
def test_several_segments(make, options, gpu):
    x = make(np.random.default_rng(1), 1700)
    naive.assert_exact(PALMADDetector((30, 31), dense=True, backend="cuda", **options).fit(x), x)


def test_a_window_longer_than_shared_memory(gpu):
    x = walk(np.random.default_rng(2), 14_060)
    found, expected = (
        find_discords(x, (7000, 7000), top_k=1, backend=name) for name in ("cuda", "cpu")
    )
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize("segment", [32, 96])
def test_other_segment_lengths_and_many_launches(segment, standin, monkeypatch, tmp_path):
    standin.plug_in(build_kernels(tmp_path / "kernels.so", segment))
    monkeypatch.setenv("SKPALMAD_CUDA_SEGMENT", str(segment))
    monkeypatch.setattr(launches, "LAUNCH_WORK", 20_000)
    for options in OPTIONS:
        detector = PALMADDetector((20, 120), length_step=50, dense=True, backend="cuda", **options)
        naive.assert_exact(detector.fit(X), X)


@pytest.mark.parametrize("length", [3, 500, 100_000, 1_000_000])
@pytest.mark.parametrize("spread", [False, True])
def test_launches_are_bounded_past_2_to_the_31_cells(length, spread):
    first = 2**30 - 512 * np.arange(40, 0, -1)
    tiles = np.column_stack(
        [first, first + 511, np.full(40, -(10**6) - length), np.full(40, -length)]
    )
    plan = launches.plan_launches(tiles, length, 512, spread, launches.LAUNCH_WORK)
    blocks = [launch.astype(np.int64) for launch in plan]
    assert sum(map(count_cells, blocks)) == count_cells(tiles) > 2**33
    assert max(map(len, blocks)) <= launches.MOST_BLOCKS
    assert max(map(count_cells, blocks)) < 1.1 * launches.LAUNCH_WORK
    each = np.concatenate(blocks)
    work = (each[:, 3] - each[:, 2]) * (each[:, 1] - each[:, 0] + length)
    assert work.max() <= launches.BLOCK_WORK


def test_only_discords_come_back(standin):
    x = walk(np.random.default_rng(0), 4000)
    find_discords(x, (20, 39), top_k=1, backend="cuda")
    assert standin["downloaded"] < x.nbytes
    assert standin["uploaded"] < 3 * x.nbytes


def test_the_order_of_threads_and_blocks_does_not_matter(standin):
    x, tables = HOSTILE["binary"](np.random.default_rng(0), 1500), []
    for seed in range(3):
        standin.plug_in(seed=seed)
        standin["resident"] = 1 + seed
        tables.append(find_discords(x, (10, 11), backend="cuda"))
        pd.testing.assert_frame_equal(tables[-1], tables[0])


def test_carried_bounds_save_four_fifths_of_the_cells(data, gpu):
    join = Join(np.loadtxt(data / "classic" / "koski_ecg.txt")[:10_000], None, Scoring())
    cells, starts, best_first = {}, {}, cuda.CudaBackend.best_first
    for search in (best_first, merlin):
        with closing(cuda.CudaBackend(join, 0, lambda: None)) as backend:
            starts[search] = [d.starts.tolist() for d in search(backend, np.arange(458, 508), 1)]
            cells[search] = backend.cells
    print({search.__name__: f"{count:,}" for search, count in cells.items()})
    assert starts[best_first] == starts[merlin]
    assert 0 < cells[best_first] <= cells[merlin] / 5


def test_every_allocation_may_fail(standin):
    detector = PALMADDetector((20, 21), dense=True, backend="cuda")
    earlier = detector.fit(X[:100]).discords_
    for count in range(standin["allocations"]):
        standin["alloc_countdown"] = count
        with pytest.raises(MemoryError, match=r"out of memory.*backend='cpu'"):
            detector.fit(X[:100])
        assert standin.leaks == 0
    assert count > 20
    assert detector.discords_ is earlier


def test_every_launch_may_fail(standin):
    detector = PALMADDetector((20, 21), top_k=1, dense=True, backend="cuda")
    detector.fit(X[:100])
    for count in range(standin["launches"]):
        standin["launch_countdown"] = count
        with pytest.raises(RuntimeError, match="cuLaunchKernel failed with CUDA_ERROR_LAUNCH"):
            detector.fit(X[:100])
        assert standin.leaks == 0
    assert count > 8


def test_ctrl_c_frees_the_device(standin, monkeypatch):
    def interrupt(*_):
        assert standin.leaks > 0
        raise KeyboardInterrupt

    monkeypatch.setattr(Device, "download", interrupt)
    with pytest.raises(KeyboardInterrupt):
        on_gpu()
    assert standin.leaks == 0


def test_the_device_parameter(standin):
    standin["devices"] = 2
    on_gpu(device=1)
    assert standin["last_device"] == 1
    with pytest.raises(RuntimeError, match="device=2 names no GPU: 2 found"):
        on_gpu(device=2)


@pytest.fixture
def checked(monkeypatch):
    """Has the self-check run, which other tests skip on the stand-in, and forgets earlier ones."""
    monkeypatch.setattr(self_check, "_compare_with_cpu", COMPARE_WITH_CPU)
    COMPARE_WITH_CPU.cache_clear()
    yield
    COMPARE_WITH_CPU.cache_clear()


@pytest.mark.parametrize(
    ("dial", "value", "message"),
    [
        ("devices", 0, "NO_DEVICE.*NVIDIA driver"),
        ("version", 11080, "driver supports CUDA 11.*Update"),
        ("capability", 35, "sm_35.*cuda12"),
    ],
)
def test_an_unusable_gpu(dial, value, message, standin):
    standin[dial] = value
    with pytest.raises(RuntimeError, match=message):
        on_gpu()


def test_an_nvrtc_that_is_too_new_for_the_driver(standin, monkeypatch):
    monkeypatch.setattr(driver, "nvrtc_version", lambda: (100, 0))
    with pytest.raises(RuntimeError, match=r"CUDA 99.*NVRTC 100.*pip uninstall nvidia-cuda-nvrtc"):
        on_gpu()


def test_a_reset_by_another_library(standin):
    expected = on_gpu()
    standin["resets"] += 1
    pd.testing.assert_frame_equal(on_gpu(), expected)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_is_told_to_spawn(standin):
    on_gpu()
    with (
        multiprocessing.get_context("fork").Pool(1) as pool,
        pytest.raises(RuntimeError, match=r"forked.*'spawn'"),
    ):
        pool.apply(on_gpu)


def test_the_standin_catches_memory_freed_too_soon(standin, monkeypatch):
    monkeypatch.setattr(Device, "close", lambda device: device._resources.close())
    with closing(cuda.CudaBackend(Join(X, None, Scoring()), 0, lambda: None)) as backend:
        backend.advance(20)
    assert "may be" in standin.diagnosis
    monkeypatch.undo()
    standin.plug_in()
    with closing(cuda.CudaBackend(Join(X, None, Scoring()), 0, lambda: None)) as backend:
        backend.advance(20)
    assert standin.diagnosis == ""


def test_memory_may_be_freed_while_another_thread_works_on_its_own(standin):
    def start():
        backend = cuda.CudaBackend(Join(X, None, Scoring()), 0, lambda: None)
        backend.advance(20)
        return backend

    mine = start()
    mine._device.wait()
    with ThreadPoolExecutor(1) as other_thread:
        theirs = other_thread.submit(start).result()
        mine._device._resources.close()  # as if the launch came just after close() had waited
        assert standin.diagnosis == ""
        other_thread.submit(theirs.close).result()


def test_without_a_driver(standin):
    """A new process does not have the stand-in loaded."""
    code = "import skpalmad; skpalmad.find_discords(range(99), (9, 9), backend='cuda')"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "No usable NVIDIA driver was found. Install" in result.stderr.splitlines()[-1]


def test_without_cuda_python(monkeypatch):
    monkeypatch.setitem(sys.modules, "cuda.bindings", None)
    with pytest.raises(RuntimeError, match=r"needs cuda-python.*cuda13"):
        on_gpu()


def test_auto_never_touches_the_driver(standin):
    assert _backends.choose_backend(check_execution({"backend": "auto"})) == "cpu"
    assert PALMADDetector((20, 22), dense=True).fit(X).backend_ == "cpu"
    assert standin["calls"] == 0


def test_the_report(gpu, capsys, monkeypatch):
    monkeypatch.setattr(gpu_check, "_SECONDS_EACH", 1000)
    assert gpu_check._report(0, 600, (20, 21), paper_size=3000)
    report = capsys.readouterr().out
    assert report.count(" s | ") == 22
    assert "doubles at 1/" in report
    assert not gpu_check._report(99)
    assert "FAILED: device=99" in capsys.readouterr().out


def test_the_report_gives_up_what_takes_too_long(gpu, capsys, monkeypatch):
    monkeypatch.setattr(gpu_check, "_cases", lambda size: ())
    monkeypatch.setattr(gpu_check, "_SECONDS_EACH", 0)
    assert gpu_check._report(0, paper_size=3000)
    assert capsys.readouterr().out.count("over 0 s") == 6


def test_a_gpu_is_checked_once(gpu, checked):
    assert PALMADDetector((20, 22), backend="cuda").fit(X).backend_ == "cuda"
    on_gpu()
    assert COMPARE_WITH_CPU.cache_info().misses == 1


@pytest.fixture
def sabotage(standin, tmp_path):
    """Plugs in a GPU whose kernels have one edit."""

    def plug_in(name, old, new):
        folder = shutil.copytree(compiler.source_folder(), tmp_path / "sources")
        source = (folder / name).read_text()
        assert source.count(old) == 1
        (folder / name).write_text(source.replace(old, new))
        standin.plug_in(build_kernels(tmp_path / "kernels.so", folder=folder))

    yield plug_in
    standin.plug_in()


@pytest.mark.parametrize("factor", ["0.999", "(s.is_self ? 1.0 : 0.999)"])
def test_a_gpu_that_is_wrong_is_refused(factor, sabotage, checked):
    sabotage("pairs.cuh", "1.0 - cov * a * b", f"1.0 - {factor} * cov * a * b")
    with pytest.raises(RuntimeError, match=r"failed its self-check.*backend='cpu'"):
        on_gpu()


def test_the_standin_catches_a_removed_barrier(sabotage, standin):
    sabotage("pd3.cu", "__syncthreads_or(!is_done)", "!is_done")
    detector = PALMADDetector((20, 20), dense=True, backend="cuda").fit(X)
    with pytest.raises(AssertionError):
        naive.assert_exact(detector, X)


@pytest.mark.parametrize(
    ("name", "old", "new", "guard_front", "diagnosis"),
    [
        ("windows.cu", "t < s.length; ++t) mean", "t <= s.length; ++t) mean", 0, "out of bounds"),
        ("diagonals.cuh", "    if (i == 0) return {0, 0};\n", "", 1, "out of bounds"),
        ("probes.cuh", "if (owns_row && diagonal_in", "if (diagonal_in", 0, "out of bounds"),
        ("keys.cuh", "!__any_sync(ALL_LANES, own < best)", "own >= best", 0, "warp operation"),
        (
            "candidates.cu",
            "if (threadIdx.x == 0) first",
            "if (i >= count) return;\nfirst",
            0,
            "div",
        ),
    ],
    ids=[
        "read past the end",
        "read before the start",
        "shared overrun",
        "divergent warp",
        "divergent barrier",
    ],
)
def test_the_standin_catches(name, old, new, guard_front, diagnosis, sabotage, standin):
    sabotage(name, old, new)
    standin["guard_front"] = guard_front
    with pytest.raises(DeviceError, match=r"ILLEGAL_ADDRESS|LAUNCH_FAILED"):
        [on_gpu(algorithm=algorithm) for algorithm in ("auto", "merlin")]
    assert diagnosis in standin.diagnosis


def test_the_standin_poisons_memory_and_enforces_limits(standin):
    with closing(Device(0)) as device:
        assert (device.download(device.allocate(4, float), 4, float) > 1e280).all()
        with pytest.raises(DeviceError, match="INVALID_VALUE"):
            device.download(device.allocate(4, float), 5, float)
        with pytest.raises(DeviceError, match="INVALID_VALUE"):
            device.launch("confirm", 0)
        device.segment *= 2
        with pytest.raises(DeviceError, match="OUT_OF_RESOURCES"):
            device.launch("confirm", 1)
