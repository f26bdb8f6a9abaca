"""`find_discords` on a Dask array, against the definitions and the search in memory."""

import re
import threading
from types import SimpleNamespace

import cloudpickle
import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest

from skpalmad import PALMADDetector, find_discords
from skpalmad._discords.partitioned import search, tasks
from skpalmad._discords.partitioned.chunks import Chunks
from skpalmad._discords.partitioned.search import partition_size
from skpalmad._parallel import memory
from skpalmad._parameters import Scoring
from tests import naive
from tests.discords.test_exactness import random_case
from tests.series import HOSTILE, gaps, noise, periodic, walk

pytestmark = [
    pytest.mark.filterwarnings("ignore:No window has a score"),
    pytest.mark.usefixtures("small_partitions"),
]


def chunked(X, rng):
    """Uneven chunks, some of them empty or shorter than a window."""
    edges = np.sort(rng.integers(0, len(X), rng.integers(1, 12)))
    return da.from_array(X, chunks=(tuple(np.diff([0, *edges, len(X)])), *[1] * (X.ndim - 1)))


def assert_exact(found, x, lengths, top_k, **scoring):
    for m in lengths:
        rows = found[found.length == m]
        naive.assert_top_discords(rows.start, rows.score, naive.profile(x, m, **scoring), m, top_k)
        pairs = naive.pair_scores(x, m, **scoring)
        np.testing.assert_allclose(pairs[rows.start, rows.neighbor], rows.score, atol=1e-7)


@pytest.mark.parametrize("seed", range(400, 428))
def test_any_chunking(seed):
    rng, _, x, lengths, scoring = random_case(seed)
    del scoring["n_neighbors"]
    top_k = int(rng.integers(1, 7))
    found = find_discords(chunked(x, rng), **lengths, **scoring, top_k=top_k)
    assert_exact(found, x, PALMADDetector(**lengths).fit(x).lengths_, top_k, **scoring)


@pytest.mark.parametrize("kind", HOSTILE)
def test_hostile_numbers(kind):
    x = HOSTILE[kind](np.random.default_rng(3), 330)
    metric = ("znorm", "euclidean")[list(HOSTILE).index(kind) % 2]
    found = find_discords(da.from_array(x, chunks=70), (16, 17), top_k=2, metric=metric)
    assert_exact(found, x, (16, 17), 2, metric=metric)


@pytest.mark.parametrize("metric", ["znorm", "euclidean"])
def test_the_table_is_that_of_the_array_in_memory(metric):
    rng = np.random.default_rng(0)
    X = np.column_stack([periodic(rng, 40_000), walk(rng, 40_000)])
    X[19_990:20_010, 0] += 1  # across an edge
    options = {"length_range": (30, 33), "metric": metric, "top_k": 2}
    found = find_discords(da.from_array(X, chunks=(20_000, 1)), **options)
    pd.testing.assert_frame_equal(found, find_discords(X, **options))


@pytest.mark.parametrize("anomalies", [0, 2, 4])
def test_a_first_cut_that_enough_anomalies_reach_or_not(anomalies, monkeypatch):
    monkeypatch.setattr(search, "_SAMPLE", 0)
    rng, cuts, list_discords = np.random.default_rng(2), [], tasks.list_discords
    monkeypatch.setattr(
        tasks, "list_discords", lambda *args: cuts.append(args[-1].min()) or list_discords(*args)
    )
    x = np.sin(np.arange(20_000) / 5) + 0.05 * rng.standard_normal(20_000)
    for at in range(4000, 4000 * (anomalies + 1), 4000):
        x[at : at + 12] += rng.standard_normal(12)
    found = find_discords(da.from_array(x, chunks=5000), (30, 33), top_k=3)
    pd.testing.assert_frame_equal(found, find_discords(x, (30, 33), top_k=3))
    assert min(cuts[1:5]) > 0
    assert (len(cuts) == 5) == (anomalies == 4)


@pytest.mark.parametrize("seed", range(6))
def test_noise_where_most_windows_are_candidates(seed):
    x, metric = noise(np.random.default_rng(seed), 2000), ("znorm", "euclidean")[seed % 2]
    x[700:703] = np.nan
    found = find_discords(da.from_array(x, chunks=250), (10, 13), top_k=1 + seed, metric=metric)
    assert_exact(found, x, range(10, 14), 1 + seed, metric=metric)


@pytest.mark.parametrize(
    ("shape", "chunk", "expected"),
    [
        ((50_000, 1), 1000, 2**20),
        ((10**9, 1), 10**5, 10**6),
        ((10**9, 1), 2**22, 2**20),
        ((10**9, 64), 10**4, 130_000),
    ],
)
def test_a_partition_is_as_many_chunks_as_a_worker_can_search(shape, chunk, expected):
    parts = SimpleNamespace(size=shape[0], n_channels=shape[1], usual_chunk=chunk)
    assert partition_size(parts) == expected


def test_many_chunks_in_one_partition(monkeypatch):
    monkeypatch.setattr(search, "partition_size", partition_size)
    x = noise(np.random.default_rng(0), 1500)
    assert_exact(find_discords(da.from_array(x, chunks=100), (10, 13)), x, range(10, 14), 5)


def test_lengths_far_apart():
    x = gaps(np.random.default_rng(3), 900)
    found = find_discords(da.from_array(x, chunks=200), (10, 45), top_k=2)
    assert_exact(found, x, range(10, 46), 2)


def test_automatic_lengths_and_unknown_chunk_sizes():
    x = periodic(np.random.default_rng(1), 900)
    lazy = da.from_array(x, chunks=300)
    pd.testing.assert_frame_equal(find_discords(lazy[lazy < 9], top_k=1), find_discords(x, top_k=1))


def test_a_window_whose_only_match_is_in_another_partition():
    x = np.full(2000, np.nan)
    x[100:125], x[1700:1722] = np.random.default_rng(0).normal(size=25), np.arange(22) ** 0.5
    assert_exact(find_discords(da.from_array(x, chunks=250), (20, 21)), x, (20, 21), 5)


def test_positions_are_64_bit():
    x, first = walk(np.random.default_rng(0), 300), 2**40
    terms = tasks.ScoreSettings(np.array([20]), Scoring(), np.zeros(1))
    (listing,) = tasks.list_discords(x[None], first, lambda: None, terms, 1, np.zeros((1, 1)))
    place = listing.starts - first, listing.starts, terms.lengths
    candidates = {0: tasks.Candidates(x, *place, np.zeros(1), listing.bounds, np.array([-1]))}
    ((_, neighbor),) = tasks.refine_candidates(x[None], first, lambda: None, terms, candidates)
    best = find_discords(x, (20, 20), top_k=1)
    assert (listing.starts[0] - first, neighbor[0] - first) == (best.start[0], best.neighbor[0])


def test_no_task_holds_the_whole_series(monkeypatch):
    sizes, on_span = [], tasks.list_discords
    monkeypatch.setattr(
        tasks, "list_discords", lambda x, *rest: sizes.append(x.size) or on_span(x, *rest)
    )
    find_discords(
        da.from_array(periodic(np.random.default_rng(0), 8000), chunks=1000), (20, 21), top_k=1
    )
    assert max(sizes) == 1020


@pytest.mark.parametrize(
    "option",
    [{"n_neighbors": 2}, {"views": "all"}, {"calibration": "contrast"}, {"algorithm": "merlin"}],
    ids=str,
)
def test_options_that_need_the_whole_series(option):
    (name,) = option
    with pytest.raises(ValueError, match=f"in parts with {name}, and this one is too large"):
        find_discords(da.zeros(10**12, chunks=10**9), (20, 21), **option)
    x = walk(np.random.default_rng(0), 300)
    with pytest.warns(UserWarning, match=f"{name}, so all of it is loaded"):
        found = find_discords(da.from_array(x), (20, 21), **option)
    pd.testing.assert_frame_equal(found, find_discords(x, (20, 21), **option))


def test_fit_loads_the_array_or_names_find_discords():
    x = walk(np.random.default_rng(0), 300)
    pd.testing.assert_frame_equal(
        PALMADDetector().fit(da.from_array(x)).discords_, find_discords(x)
    )
    with pytest.raises(MemoryError, match="find_discords"):
        PALMADDetector().fit(da.zeros(10**12, chunks=10**9))


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (da.zeros((9, 9, 9)), "3 dimensions"),
        (da.zeros(99, dtype=complex), "Complex"),
        (da.zeros(30), "is 15"),
    ],
)
def test_bad_arrays(x, message):
    with pytest.raises(ValueError, match=message):
        find_discords(x, (20, 21))


def test_progress_and_an_interrupt(capsys, monkeypatch):
    x = da.from_array(walk(np.random.default_rng(0), 1600), chunks=100)
    find_discords(x, (10, 11), top_k=1, verbose=1)
    assert int(re.findall(r"(\d+)task ", capsys.readouterr().err)[-1]) > 32

    calls = []

    def interrupted(*_):
        calls.append(threading.current_thread())
        raise KeyboardInterrupt

    monkeypatch.setattr(tasks, "list_discords", interrupted)
    with dask.config.set(num_workers=2), pytest.raises(KeyboardInterrupt):
        find_discords(x, (10, 11))
    assert 0 < len(calls) <= 2


def timed_table():
    rng = np.random.default_rng(5)
    times = pd.date_range("2024-03-01", periods=3000, freq="h", tz="Europe/Paris", name="time")
    return pd.DataFrame({"a": walk(rng, 3000), "b": (9 * walk(rng, 3000)).astype(int)}, times)


@pytest.mark.parametrize(
    "form",
    [lambda X: X, lambda X: X.a, pd.DataFrame.reset_index, lambda X: X.reset_index(drop=True)],
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_frames_are_searched_in_parts_and_keep_their_times(form, monkeypatch):
    dd = pytest.importorskip("dask.dataframe")
    X = form(timed_table())
    expected, lazy = find_discords(X, (20, 22)), dd.from_pandas(X, 7)
    pd.testing.assert_frame_equal(PALMADDetector((20, 22)).fit(lazy).discords_, expected)
    monkeypatch.setattr(PALMADDetector, "fit", None)
    pd.testing.assert_frame_equal(find_discords(lazy, (20, 22)), expected)


def test_xarray_is_searched_in_parts_and_keeps_its_times(monkeypatch):
    xarray = pytest.importorskip("xarray")
    X = timed_table().tz_convert(None)
    expected, array = find_discords(X, (20, 22)), xarray.DataArray(X)
    pd.testing.assert_frame_equal(find_discords(array, (20, 22)), expected)
    monkeypatch.setattr(PALMADDetector, "fit", None)
    pd.testing.assert_frame_equal(find_discords(array.chunk(time=400), (20, 22)), expected)


def test_what_is_too_large_is_refused_even_if_its_size_is_unknown(monkeypatch):
    monkeypatch.setattr(memory, "_memory_limit", lambda: 100_000)
    x = da.from_array(walk(np.random.default_rng(0), 10_000), chunks=1000)
    with pytest.raises(MemoryError, match="find_discords"):
        PALMADDetector().fit(x[x < 1e9])
    with pytest.raises(ValueError, match="too large to load"):
        find_discords(x[x < 1e9], n_neighbors=2)
    with pytest.raises(MemoryError, match="smaller chunks"):
        find_discords(x.rechunk(-1), (20, 21))


@pytest.mark.parametrize("lengths", ["auto", (20, 21)])
def test_an_array_without_values(lengths):
    with pytest.raises(ValueError, match="Every value of X is missing"):
        find_discords(da.full(3000, np.nan, chunks=500), lengths)


def test_a_task_carries_only_its_own_chunks():
    x = da.from_array(np.random.default_rng(0).normal(size=500_000), chunks=500)
    chunks = Chunks(x[:, None], is_persisted=False)
    assert len(cloudpickle.dumps([dict(p.dask) for p in chunks.delayed((1200, 1900))])) < 20_000
    assert len(cloudpickle.dumps([chunks.reader([(1200, 1900)]), chunks.sources])) < 20_000


class Store:
    """Like a Zarr array, and counts its reads."""

    def __init__(self, x):
        self.x, self.shape, self.dtype, self.ndim, self.reads = x, x.shape, x.dtype, x.ndim, 0

    def __getitem__(self, rows):
        self.reads += 1
        return self.x[rows]


def test_a_task_reads_the_chunks_of_a_store_itself_and_once():
    store = Store(np.arange(1000.0)[:, None])
    chunks = Chunks(da.from_array(store, chunks=100), is_persisted=False)
    store.reads, extents = 0, [(0, 220), (200, 420), (400, 500)]
    read = list(chunks.reader(extents).read(chunks.sources))
    assert [list(x[0]) for x in read] == [list(range(*extent)) for extent in extents]
    assert chunks.are_independent
    assert store.reads == 5


def test_chunks_that_share_work_are_left_to_dask():
    x = noise(np.random.default_rng(0), 1500)
    lazy = da.from_array(x, chunks=200).cumsum(0)
    assert not Chunks(lazy[:, None], is_persisted=False).are_independent
    assert_exact(find_discords(lazy, (20, 21)), x.cumsum(), (20, 21), 5)
