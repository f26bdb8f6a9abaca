"""One fit spread over worker processes on loopback."""

import os
import re
import signal
import threading
import time

import dask.array as da
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from sklearn.model_selection import GridSearchCV

from skpalmad import PALMADDetector, find_discords
from skpalmad._parallel.cluster import cluster_size
from tests.series import noise, walk

pytestmark = pytest.mark.usefixtures("small_partitions")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


def tasks_done(dask_worker):
    return dask_worker.state.executed_count


def bytes_fetched(dask_worker):
    return sum(entry["total"] for entry in dask_worker.transfer_incoming_log)


def test_same_results_with_the_series_sent_once(client):
    rng = np.random.default_rng(0)
    X = np.column_stack([walk(rng, 20_000) for _ in range(6)])
    with joblib.parallel_config(backend="dask"):
        found = find_discords(X, (30, 45))
    pd.testing.assert_frame_equal(found, find_discords(X, (30, 45)))
    assert min(client.run(tasks_done).values()) >= 1
    assert sum(client.run(tasks_done).values()) == 6 + 1
    assert max(client.run(bytes_fetched).values()) == X.nbytes


@pytest.mark.filterwarnings("error:Sending large graph")
def test_a_large_series_travels_without_a_warning(client):
    X = np.full((700_000, 2), np.nan)
    X[-3000:] = walk(np.random.default_rng(0), 6000).reshape(2, -1).T
    with joblib.parallel_config(backend="dask"):
        found = find_discords(X, (30, 30))
    pd.testing.assert_frame_equal(found, find_discords(X, (30, 30)))


def test_dense_novelty(client):
    rng = np.random.default_rng(1)
    train, x = walk(rng, 900), walk(rng, 700)
    detector = PALMADDetector((30, 45), dense=True, novelty=True).fit(train)
    with joblib.parallel_config(backend="dask"):
        scores, heatmap = detector.score_samples(x), detector.heatmap(x)
    np.testing.assert_allclose(scores, detector.score_samples(x), atol=1e-9)
    np.testing.assert_allclose(heatmap, detector.heatmap(x), atol=1e-9)


def test_a_grid_search_on_the_cluster(client):
    x = walk(np.random.default_rng(3), 3000)
    search = GridSearchCV(PALMADDetector(), {"length_range": [(10, 20), (30, 40)]}, cv=2, n_jobs=-1)
    with joblib.parallel_config(backend="dask"):
        spread = search.fit(x).cv_results_["mean_test_score"]
    np.testing.assert_allclose(
        spread, search.set_params(n_jobs=1).fit(x).cv_results_["mean_test_score"]
    )


def when_running(client, task, act):
    """A thread that calls `act` with a worker that holds data and runs such a task."""

    def watch():
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline:
            holders = {worker for worker, keys in client.has_what().items() if keys}
            for worker, keys in client.processing().items():
                if worker in holders and any(task in str(key) for key in keys):
                    thread.acted = True
                    return act(worker)
            time.sleep(0.01)

    thread = threading.Thread(target=watch)
    thread.acted = False
    thread.start()
    return thread


def by_joblib(x, lengths, **params):
    with joblib.parallel_config(backend="dask"):
        return find_discords(x, lengths, **params)


def in_parts(x, lengths, **params):
    return find_discords(da.from_array(x, len(x) // 4), lengths, **params)


both_ways = pytest.mark.parametrize(
    ("search", "task"), [(by_joblib, "collect_task"), (in_parts, "_on_extent")]
)


@both_ways
@pytest.mark.usefixtures("usual_ctrl_c")
def test_progress_and_ctrl_c(search, task, client, capsys):
    search(walk(np.random.default_rng(4), 4000), (30, 45), verbose=1)
    assert re.search(r"100%|[1-9]\d*task", capsys.readouterr().err)
    watcher = when_running(client, task, lambda _: os.kill(os.getpid(), signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        search(noise(np.random.default_rng(5), 600_000), (30, 300))  # it would take minutes
    watcher.join()
    # Each worker has one thread, so these run only once the search has let go of it.
    for worker in client.nthreads():
        assert client.submit(abs, -1, workers=[worker], pure=False).result(timeout=20) == 1


@both_ways
def test_a_worker_is_killed_mid_run(search, task, client):
    client.wait_for_workers(2)
    x, pids = walk(np.random.default_rng(2), 200_000), client.run(os.getpid)
    killer = when_running(client, task, lambda worker: os.kill(pids[worker], signal.SIGKILL))
    found = search(x, (60, 80))
    killer.join()
    assert killer.acted
    pd.testing.assert_frame_equal(found, find_discords(x, (60, 80)))


def test_tasks_go_to_the_workers_that_were_named(client):
    before, x = client.run(tasks_done), walk(np.random.default_rng(3), 5000)
    chosen = min(before)
    with joblib.parallel_config(backend="dask", workers=[chosen]):
        find_discords(x, (30, 45))
    assert [name for name, done in client.run(tasks_done).items() if done > before[name]] == [
        chosen
    ]


def test_one_job_starts_no_processes():
    with joblib.parallel_config(backend="loky", n_jobs=1):
        assert cluster_size() == 0
    with joblib.parallel_config(backend="loky", n_jobs=3):
        assert cluster_size() == 3


def test_a_masked_array_of_integers(client):
    x = np.ma.masked_greater((100 * walk(np.random.default_rng(4), 3000)).astype(np.int16), 2500)
    x[1000:1010] = np.ma.masked
    found = find_discords(da.from_array(x, chunks=700), (30, 31))
    pd.testing.assert_frame_equal(found, find_discords(x, (30, 31)))


def test_an_array_that_is_persisted_on_the_cluster(client):
    x = walk(np.random.default_rng(5), 3000)
    found = find_discords(da.from_array(x, chunks=700).persist(), (30, 31))
    pd.testing.assert_frame_equal(found, find_discords(x, (30, 31)))
