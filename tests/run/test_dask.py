"""One fit spread over worker processes on loopback."""

import os
import signal
import threading
import time

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from sklearn.model_selection import GridSearchCV

from skpalmad import PALMADDetector, find_discords

from ..series import noise, walk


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


def test_a_worker_is_killed_mid_run(client):
    x = noise(np.random.default_rng(2), 60_000)
    pids, killed = client.run(os.getpid), []

    def kill_the_holder_of_the_series():
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline and not killed:
            holders = {worker for worker, keys in client.has_what().items() if keys}
            for worker, keys in client.processing().items():
                if worker in holders and any("collect_block" in key for key in keys) and not killed:
                    os.kill(pids[worker], signal.SIGKILL)
                    killed.append(worker)
            time.sleep(0.01)

    killer = threading.Thread(target=kill_the_holder_of_the_series)
    killer.start()
    with joblib.parallel_config(backend="dask"):
        found = find_discords(x, (60, 120))
    killer.join()
    assert killed
    pd.testing.assert_frame_equal(found, find_discords(x, (60, 120)))
