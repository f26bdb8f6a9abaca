"""What the kernels count, and the limits on a launch."""

from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from benchmarks import cuda_counts
from skpalmad import PALMADDetector
from skpalmad._discords import dense
from skpalmad._discords.best_first import best_first
from skpalmad._discords.cuda import launches, probes
from skpalmad._discords.cuda.backend import CudaBackend
from skpalmad._discords.cuda.driver import Device
from skpalmad._discords.cuda.state import COUNTS
from skpalmad._discords.join import Join
from skpalmad._parameters import Scoring
from tests import naive
from tests.series import HOSTILE, noise, periodic, walk
from tests.standin import build_kernels


def opened(x):
    return closing(CudaBackend(Join(x, None, Scoring()), 0, lambda: None))


@pytest.mark.parametrize(("top_k", "most"), [(1, (8, 3)), (10, (25, 8))])
def test_launches_and_downloads_a_length(top_k, most, standin):
    assert (np.array(cuda_counts.traffic(standin, top_k)) <= most).all()


def test_instructions_in_the_tile_loop():
    pytest.importorskip("cuda.bindings")
    counts = cuda_counts.tile_loop_instructions()
    assert 4 <= counts[0] <= counts[-1] <= 8


def test_a_dense_self_join_meets_each_pair_once(gpu):
    assert 1 <= cuda_counts.passes_per_pair(5000) < 1.25


def test_probes_carry_their_sums_to_the_next_length(gpu):
    x = periodic(np.random.default_rng(0), 4000)
    x[2000:2100] *= -1
    with opened(x) as backend:
        counts = [
            backend.counts()["start_products"] for _ in best_first(backend, np.arange(200, 230), 1)
        ]
    # Without carrying, the share is 1 or more. It is 0.14, some of it for anchors that move.
    assert 0 < (counts[-1] - counts[0]) / 29 < 0.15 * 200 * len(x)


@pytest.mark.parametrize("watchdog", [0, 1])
def test_restarts_count_against_a_launch(watchdog, standin, monkeypatch):
    """Every window is far quieter than the one before, so each cell starts afresh."""
    x = noise(np.random.default_rng(0), 1400) * 10.0 ** -(2 * (np.arange(1400) % 70))
    budget, launch, work, restarts = 2**24, Device.launch, [], []
    standin["watchdog"] = watchdog
    monkeypatch.setattr(launches, "LAUNCH_WORK", budget * 8**watchdog)

    def counted(device, name, *arguments):
        launch(device, name, *arguments)
        restarts.append(backend._state.restarts)
        counts = backend.counts()
        work.append(int(counts["cells"] + counts["start_products"]))

    monkeypatch.setattr(Device, "launch", counted)
    with opened(x) as backend:
        (scores,) = dense.profiles(backend, np.array([20]))
        assert backend._device.launch_work == budget
        assert max(restarts) > 16
        assert backend._state.restarts == 1  # or later sweeps would be cut up as finely
    # A launch may exceed its budget by one block.
    assert work[-1] > budget > np.diff(work).max() - 512 * 512 * 21
    np.testing.assert_allclose(scores, naive.profile(x, 20), atol=1e-7)
    monkeypatch.undo()
    naive.assert_exact(
        PALMADDetector((20, 21), n_neighbors=2, backend="cuda").fit(x[:400]), x[:400]
    )


def launches_of(kernel, monkeypatch):
    """For each launch of a kernel: its blocks, and the products that it borrowed or started."""
    launch, seen = Device.launch, []

    def counted(device, name, blocks, state, *arguments):
        before = device.download(state.counts, 1, COUNTS)[0]
        launch(device, name, blocks, state, *arguments)
        after = device.download(state.counts, 1, COUNTS)[0]
        if name == kernel:
            seen.append((blocks, sum(int(after[k] - before[k]) for k in COUNTS.names[1:3])))

    monkeypatch.setattr(Device, "launch", counted)
    return seen


def test_only_the_rows_that_borrow_count_against_a_launch(standin, monkeypatch):
    x, lengths, budget = walk(np.random.default_rng(0), 3000), np.arange(200, 204), 2**17
    monkeypatch.setattr(launches, "LAUNCH_WORK", budget)
    seen, merges = (launches_of(name, monkeypatch) for name in ("find_leaders", "merge_probes"))
    with opened(x) as backend:
        found = [discords.scores[0] for discords in best_first(backend, lengths, 1)]
    np.testing.assert_allclose(found, [naive.profile(x, m).max() for m in lengths], atol=1e-9)
    # Every launch takes all rows, though they could not all borrow in one.
    assert {blocks for blocks, _ in seen + merges} == {6}
    one_row = 2 * 9 * 203
    assert budget / 4 < max(work for _, work in seen) < budget + one_row


@pytest.mark.parametrize("kernel", ["find_leaders", "probe_rows"])
def test_the_work_of_a_block_has_a_cap(kernel, standin, monkeypatch):
    x, most = walk(np.random.default_rng(0), 1500), []
    detector = PALMADDetector((200, 201), backend="cuda").fit(x)  # the self-check
    seen = launches_of(kernel, monkeypatch)
    for cap in launches.BLOCK_WORK, 2**13:
        for module in launches, probes:
            monkeypatch.setattr(module, "BLOCK_WORK", cap)
        seen.clear()
        naive.assert_exact(detector.fit(x), x)
        most.append(max(work / blocks for blocks, work in seen))
    assert most[1] < 2 * cap < most[0]


def test_hostile_numbers_with_fused_multiply_add(standin, tmp_path):
    if (
        "fma" not in Path("/proc/cpuinfo").read_text()
        and "asimd" not in Path("/proc/cpuinfo").read_text()
    ):
        pytest.skip("this CPU has no fused multiply-add")
    standin.plug_in(build_kernels(tmp_path / "kernels.so", fused=True))
    for make in HOSTILE.values():
        x = make(np.random.default_rng(1), 300)
        for metric in ("znorm", "euclidean"):
            naive.assert_exact(
                PALMADDetector((24, 26), dense=True, metric=metric, backend="cuda").fit(x), x
            )
