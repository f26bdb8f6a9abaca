"""How many threads a search takes."""

import joblib
import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV

from skpalmad import PALMADDetector
from skpalmad._parallel.threads import thread_count
from tests.series import walk

X = walk(np.random.default_rng(0), 8000)


@pytest.mark.parametrize("pool", ["loky", "threading"])
def test_a_parallel_grid_search_shares_the_cores(pool):
    def threads_after_a_fit(detector, X, y=None):
        from skpalmad._parallel.threads import thread_count

        return thread_count(detector.n_jobs)

    grid = {"length_range": [(30, 40), (50, 60)]}
    search = GridSearchCV(PALMADDetector(), grid, scoring=threads_after_a_fit, cv=2, n_jobs=2)
    with joblib.parallel_config(backend=pool):
        search.set_params(refit=False).fit(X)
    assert (search.cv_results_["mean_test_score"] <= max(joblib.cpu_count() // 2, 1)).all()


def test_thread_count(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 8)
    assert [thread_count(n) for n in (-1, -2, -99, None, 3)] == [8, 7, 1, 1, 3]
