"""What the kernels count, and the limits on a launch."""

from contextlib import closing
from ctypes import sizeof
from pathlib import Path

import numpy as np
import pytest

from benchmarks import cuda_counts
from skpalmad import PALMADDetector, find_discords
from skpalmad._discords import dense
from skpalmad._discords.cuda import launches, search
from skpalmad._discords.cuda.backend import CudaBackend
from skpalmad._discords.cuda.driver import Device
from skpalmad._discords.cuda.state import COUNTS, Search, StepKind
from skpalmad._discords.join import Join
from skpalmad._parameters import Scoring
from tests import naive
from tests.series import HOSTILE, noise, periodic, walk
from tests.standin import build_kernels


def opened(x):
    return closing(CudaBackend(Join(x, None, Scoring()), 0, lambda: None))


@pytest.mark.parametrize("top_k", [1, 10])
def test_many_lengths_share_a_launch_and_a_download(top_k, standin):
    x, lengths = walk(np.random.default_rng(0), 5000), np.arange(64, 114)
    assert 0 < max(cuda_counts.traffic(standin, x, lengths, top_k)) <= len(lengths) / 2


def test_a_dense_self_join_meets_each_pair_once(gpu):
    assert 1 <= cuda_counts.passes_per_pair(5000) < 1.25


def test_probes_carry_their_sums_to_the_next_length(gpu):
    x = periodic(np.random.default_rng(0), 4000)
    x[2000:2100] *= -1
    _, (later, _) = cuda_counts.first_and_later(x, np.arange(200, 230), cuda_counts.products)
    # Without carrying, the share is 1 or more. It is 0.14, some of it for anchors that move.
    assert 0 < later < 0.15 * 200 * len(x)


@pytest.mark.parametrize("watchdog", [0, 1])
def test_restarts_count_against_a_launch(watchdog, standin, monkeypatch):
    """Every window is far quieter than the one before, so each cell starts afresh."""
    x = noise(np.random.default_rng(0), 1400) * 10.0 ** -(2 * (np.arange(1400) % 70))
    budget, launch, work, restarts = 2**24, Device.launch, [], []
    standin["watchdog"] = watchdog
    monkeypatch.setattr(launches, "LAUNCH_WORK", budget * 8**watchdog)

    def counted(device, name, *arguments, **shape):
        launch(device, name, *arguments, **shape)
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


def searches_of(monkeypatch):
    """For each launch of the search: its first step, that step's items, and its products."""
    launch, seen = Device.launch, []

    def counted(device, name, blocks, state, *arguments, **shape):
        if name != "search_lengths":
            return launch(device, name, blocks, state, *arguments, **shape)
        step = Search.from_buffer(device.download(arguments[1].value, sizeof(Search), "u1")).step
        before = device.download(state.counts, 1, COUNTS)[0]
        launch(device, name, blocks, state, *arguments)
        after = device.download(state.counts, 1, COUNTS)[0]
        seen.append(
            (step.kind, step.items, sum(int(after[k] - before[k]) for k in COUNTS.names[1:3]))
        )

    monkeypatch.setattr(Device, "launch", counted)
    return seen


def steps_of(kinds, monkeypatch):
    """Has each launch take one step. The function returned lists those of some kinds so far."""
    monkeypatch.setattr(search, "_LEAST_STEP_WORK", 2**40)
    seen = searches_of(monkeypatch)

    def taken():
        steps = [(items, work) for kind, items, work in seen if kind in kinds]
        seen.clear()
        return steps

    return taken


def top_scores(x, lengths):
    with opened(x) as backend:
        return [discords.scores[0] for discords in backend.best_first(lengths, 1)]


def test_only_the_rows_that_borrow_count_against_a_step(standin, monkeypatch):
    x, lengths, budget = walk(np.random.default_rng(0), 3000), np.arange(200, 204), 2**17
    monkeypatch.setattr(launches, "LAUNCH_WORK", 2 * budget)
    taken = steps_of([StepKind.BORROW], monkeypatch)
    expected = [naive.profile(x, m).max() for m in lengths]
    np.testing.assert_allclose(top_scores(x, lengths), expected, atol=1e-9)
    items, work = zip(*taken(), strict=True)
    # Every step takes all rows, though they could not all borrow in one.
    assert set(items) == {6}
    assert budget / 4 < max(work) <= budget


def test_merges_have_a_cap_and_grow_as_the_probes_do(standin, monkeypatch):
    budget, shares = 2**17, []
    monkeypatch.setattr(launches, "LAUNCH_WORK", 2 * budget)
    monkeypatch.setattr(search, "_LEAST_STEP_WORK", 2**40)
    seen = searches_of(monkeypatch)
    for size in 1500, 12_000:
        x = cuda_counts.planted(size, 100)
        assert top_scores(x, np.array([100])) == pytest.approx(
            find_discords(x, (100, 100)).score[:1]
        )
        merges = [own for own in seen if own[0] in (StepKind.MERGE, StepKind.MERGE_ROWS)]
        probed = sum(items for kind, items, _ in seen if kind == StepKind.PROBE)
        assert 0 < max(work for *_, work in merges) <= budget
        shares.append(sum(items for _, items, _ in merges) / probed)
        seen.clear()
    assert shares[1] < 1.5 * shares[0]


def test_a_long_series_has_larger_items(standin, monkeypatch):
    x, taken = cuda_counts.planted(20_000, 50), steps_of([StepKind.CARRY], monkeypatch)
    assert top_scores(x, np.array([50])) == pytest.approx(find_discords(x, (50, 50)).score[:1])
    assert [items for items, _ in taken()] == [13]  # 39 segments, for three blocks


def test_a_larger_device_does_more_in_a_launch():
    shares = [launches.launch_work(count, False) / launches.LAUNCH_WORK for count in (4, 16, 132)]
    assert shares == [1, 1, 8]


@pytest.mark.parametrize("watchdog", [0, 1])
def test_a_launch_of_the_search_has_a_cap(watchdog, standin, monkeypatch):
    x, budget = walk(np.random.default_rng(0), 3000), 2**21
    standin["watchdog"] = watchdog
    monkeypatch.setattr(launches, "LAUNCH_WORK", budget * 8**watchdog)
    seen = searches_of(monkeypatch)
    top_scores(x, np.arange(200, 204))
    work = [work for *_, work in seen]
    assert sum(work) > 2 * budget > 2 * max(work) > budget / 2


@pytest.mark.parametrize("kind", [StepKind.BORROW, StepKind.PROBE])
def test_the_work_of_a_block_has_a_cap(kind, standin, monkeypatch):
    x, most = walk(np.random.default_rng(0), 1500), []
    detector, taken = PALMADDetector((200, 201), backend="cuda"), steps_of([kind], monkeypatch)
    for cap in launches.BLOCK_WORK, 2**13:
        monkeypatch.setattr(launches, "BLOCK_WORK", cap)
        naive.assert_exact(detector.fit(x), x)
        most.append(max(work / items for items, work in taken()))
    assert most[1] < 2 * cap < most[0]


def test_a_search_stops_between_launches(standin, monkeypatch):
    monkeypatch.setattr(launches, "LAUNCH_WORK", 2**20)

    def checkpoint():
        if standin["launches"] == 3:
            raise KeyboardInterrupt

    join = Join(walk(np.random.default_rng(0), 3000), None, Scoring())
    with closing(CudaBackend(join, 0, checkpoint)) as backend, pytest.raises(KeyboardInterrupt):
        list(backend.best_first(np.arange(50, 500), 1))
    assert standin["launches"] == 3


def test_more_discords_than_the_log_holds(gpu, monkeypatch):
    monkeypatch.setattr(search, "_LOG_SIZE", 70)
    monkeypatch.setattr(search, "_MOST_VERIFIED", 8)
    x = noise(np.random.default_rng(0), 1500)
    naive.assert_exact(PALMADDetector((6, 8), top_k=150, backend="cuda").fit(x), x)


def test_a_search_turns_to_tiles_where_probes_cost_more(gpu):
    x = noise(np.random.default_rng(0), 2500)
    with opened(x) as backend:
        found = list(backend.best_first(np.array([8, 9]), 100))
        assert backend.counts()["cells"] > 0
    for m, discords in zip((8, 9), found, strict=True):
        naive.assert_top_discords(discords.starts, discords.scores, naive.profile(x, m), m, 100)


def test_the_search_ends_at_its_cuts(gpu):
    x, lengths = walk(np.random.default_rng(0), 1200), np.array([20, 21, 30])
    profiles = [naive.profile(x, m) for m in lengths]
    cuts = np.array([0.8, 1.1, 0.6]) * [profile.max() for profile in profiles]
    with opened(x) as backend:
        found = list(backend.best_first(lengths, len(x), cuts))
    for m, cut, profile, discords in zip(lengths, cuts, profiles, found, strict=True):
        expected = [start for start, score in naive.top_discords(profile, m, 99) if score >= cut]
        assert discords.starts[discords.scores >= cut].tolist() == expected
        assert len(discords.starts) < 20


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
