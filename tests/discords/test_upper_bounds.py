"""The scores of a series that is too long for `dense="auto"` to be exact."""

import numpy as np
import pytest

from skpalmad import PALMADDetector
from skpalmad._discords import fitted, upper_bounds
from skpalmad._discords.cpu.backend import CpuBackend
from tests import naive
from tests.series import HOSTILE, ORDINARY, periodic, walk

OPTIONS = [
    {},
    {"metric": "euclidean"},
    {"n_neighbors": 2},
    {"flat": "anomalous"},
    {"flat": "ignore", "min_std": 0.02},
    {"top_k": 1, "length_step": 7},
]


@pytest.fixture(autouse=True)
def _small_budget(monkeypatch):
    monkeypatch.setattr(fitted, "_MOST_EXACT_PAIRS", 200**2)
    monkeypatch.setattr(upper_bounds, "_COARSE_LENGTH", 8)
    monkeypatch.setattr(upper_bounds, "_COLUMNS", 64)
    monkeypatch.setattr(upper_bounds, "_STRIP", 64)


def assert_bounds(scores, exact, discord_starts):
    assert (scores >= exact - 1e-7).all()
    np.testing.assert_allclose(scores[discord_starts], exact[discord_starts], atol=1e-7)
    assert scores.max() == pytest.approx(exact.max(), abs=1e-7)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("make", ORDINARY)
def test_bounds_are_above_the_truth_and_exact_at_the_discords(make, options, backend):
    x = make(np.random.default_rng(len(str(options))), 600)
    detector = PALMADDetector((12, 30), backend=backend, **options).fit(x)
    scoring = {name: own for name, own in options.items() if name not in ("top_k", "length_step")}
    exact = naive.heatmap(x, detector.lengths_, **scoring).max(axis=0)
    assert not detector.scores_are_exact(x)
    assert_bounds(detector.score_samples(x), exact, detector.discords_.start)


@pytest.mark.parametrize("kind", HOSTILE)
def test_bounds_of_hostile_numbers(kind, backend):
    x = HOSTILE[kind](np.random.default_rng(0), 400)
    detector = PALMADDetector((16, 22), backend=backend).fit(x)
    exact = naive.heatmap(x, detector.lengths_).max(axis=0)
    assert_bounds(detector.score_samples(x), exact, detector.discords_.start)


@pytest.mark.parametrize("options", [{}, {"views": "all"}, {"calibration": "contrast"}], ids=str)
@pytest.mark.parametrize("rows", [slice(700, 1200), slice(300, 900), slice(0, 1200)], ids=str)
def test_bounds_of_a_new_series(rows, options, backend):
    x = walk(np.random.default_rng(0), 1200)
    bounded, dense = (
        PALMADDetector((16, 24), **own, **options).fit(x[:600])
        for own in ({"backend": backend}, {"dense": True})
    )
    starts = [] if "views" in options else bounded.heatmap(x[rows]).nonzero()[1]
    assert_bounds(bounded.score_samples(x[rows]), dense.score_samples(x[rows]), starts)


@pytest.mark.parametrize("seed", range(3))
def test_bounds_are_close(seed, backend):
    x = periodic(np.random.default_rng(seed), 4000)
    bounded, exact = (
        PALMADDetector((40, 60), **own).fit(x).score_samples(x)
        for own in ({"backend": backend}, {"dense": True})
    )
    assert np.median(bounded[:3900] / exact[:3900]) < 1.25


def test_the_user_can_tell_which_they_got():
    x = walk(np.random.default_rng(0), 400)
    answers = [
        PALMADDetector((10, 12), dense=dense).fit(x[:size]).scores_are_exact(x[:size])
        for dense, size in [("auto", 200), ("auto", 201), (True, 400), (False, 400)]
    ]
    assert answers == [True, False, True, True]
    assert PALMADDetector((10, 12)).fit(x).scores_are_exact(x[:100])


@pytest.mark.usefixtures("gpu")
@pytest.mark.parametrize("seed", range(2))
def test_the_defaults_need_no_cpu_search_on_cuda(seed, monkeypatch):
    x = periodic(np.random.default_rng(seed), 900)
    x[500:506] += 4
    on_cpu, on_gpu = (PALMADDetector(backend=name).fit(x) for name in ("cpu", "cuda"))
    flags, exact = on_cpu.predict(x), PALMADDetector(dense=True).fit(x).score_samples(x)
    monkeypatch.delattr(CpuBackend, "advance")
    assert flags[503] == -1
    np.testing.assert_array_equal(on_gpu.predict(x), flags)
    assert_bounds(on_gpu.score_samples(x), exact, on_gpu.discords_.start)
