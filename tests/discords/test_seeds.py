"""`predict` starts its deeper search from the matches that `fit` has found."""

import numpy as np
import pandas as pd
import pytest

from skpalmad import PALMADDetector
from skpalmad._discords.cpu.backend import CpuBackend
from skpalmad._discords.run import runner
from tests.series import gaps, noise, periodic, walk


def counts(rng, n):
    return rng.poisson(2, n).astype(float)


def with_and_without_seeds(x, lengths, **options):
    seeded, unseeded = (PALMADDetector(lengths, **options).fit(x) for _ in range(2))
    assert all(matches is not None for matches in seeded._fitted._seeds[0].values())
    unseeded._fitted._seeds = None
    return seeded, unseeded


def cells_of_predict(detector, x, monkeypatch):
    cells, close = [], CpuBackend.close
    with monkeypatch.context() as patch:
        patch.setattr(CpuBackend, "close", lambda self: cells.append(self.cells) or close(self))
        detector.predict(x)
    return sum(cells)


@pytest.mark.parametrize(
    "options", [{}, {"n_neighbors": 2}, {"metric": "euclidean"}, {"views": "all"}], ids=str
)
@pytest.mark.parametrize("make", [walk, periodic, gaps, counts])
def test_seeds_change_no_result_and_are_used_up(make, options):
    x = make(np.random.default_rng(0), 5000)
    seeded, unseeded = with_and_without_seeds(x, (20, 45), **options)
    np.testing.assert_array_equal(seeded.predict(x), unseeded.predict(x))
    pd.testing.assert_frame_equal(seeded.anomalies_, unseeded.anomalies_)
    assert seeded._fitted._seeds is None


def test_seeds_save_work(monkeypatch):
    x = noise(np.random.default_rng(0), 20_000)
    detectors = with_and_without_seeds(x, (40, 80), n_jobs=1)
    seeded, unseeded = (cells_of_predict(each, x, monkeypatch) for each in detectors)
    assert seeded < 0.8 * unseeded


def test_lengths_far_apart_are_tasks_of_their_own(monkeypatch):
    x = walk(np.random.default_rng(0), 5000)
    expected = PALMADDetector((20, 45), n_jobs=1).fit(x).anomalies_
    detector, tasks, run_task = PALMADDetector((20, 45), n_jobs=2).fit(x), [], runner.run_task
    monkeypatch.setattr(runner, "run_task", lambda *args: tasks.append(args[0]) or run_task(*args))
    pd.testing.assert_frame_equal(detector.anomalies_, expected)
    assert sorted(task.lengths.start for task in tasks) == [0, 1, 2, 3]
