"""Sets of matches two lengths apart, which bound a score with several neighbours."""

from itertools import combinations

import numpy as np
import pytest

from skpalmad._discords.best_first import best_first
from skpalmad._discords.cpu.backend import CpuBackend
from skpalmad._discords.cpu.sparse import shards
from skpalmad._discords.cpu.sparse.spacing import best_spaced, lend_spaced_matches
from skpalmad._discords.join import Join
from skpalmad._parameters import Scoring
from tests import naive
from tests.series import flats, gaps, periodic, walk


@pytest.mark.parametrize("count", [2, 3, 4])
def test_the_best_set_against_all_sets(count):
    rng, sizes = np.random.default_rng(count), set()
    for _ in range(200):
        columns = np.flatnonzero(rng.random(24) < rng.uniform(0, 0.6))
        scores, gap = rng.integers(0, 9, 24) / 8, int(rng.integers(1, 9))
        spaced = [list(c) for c in combinations(columns, count) if (np.diff(c) >= gap).all()]
        chosen = sorted(best_spaced(columns, scores[columns], count, gap))
        sizes.add(len(chosen))
        if spaced:
            assert chosen in spaced
            assert scores[chosen].max() == min(scores[own].max() for own in spaced)
        else:
            assert not chosen
    assert sizes == {0, count}


@pytest.mark.parametrize("metric", ["znorm", "euclidean"])
@pytest.mark.parametrize("make", [walk, periodic, gaps, flats])
def test_lent_bounds_hold(make, metric):
    """Any set will do, so the lender's scores are made up."""
    rng, options = np.random.default_rng(1), {"n_neighbors": 3, "metric": metric}
    x = make(rng, 600)
    backend = CpuBackend(Join(x, None, Scoring(**options)), 1, lambda: None)
    backend.advance(20)
    for start in rng.integers(0, 581, 60).tolist():
        lend_spaced_matches(backend._grid, backend._matches, start, rng.random(581), np.inf)
    bounds = backend._matches.bound[:581]
    is_lent = np.isfinite(bounds)
    assert is_lent.mean() > 0.5
    assert (bounds >= naive.profile(x, 20, **options)[:581] - 1e-9)[is_lent].all()


def test_lent_sets_spare_probes(data, monkeypatch):
    x, scores, cells = np.loadtxt(data / "classic" / "koski_ecg.txt"), [], []
    for lend in lend_spaced_matches, lambda *_: None:
        monkeypatch.setattr(shards, "lend_spaced_matches", lend)
        backend = CpuBackend(Join(x, None, Scoring(n_neighbors=2)), 1, lambda: None)
        scores.append(next(best_first(backend, np.array([668]), 5)).scores)
        cells.append(backend.cells)
    np.testing.assert_allclose(*scores, atol=1e-9)
    assert cells[0] < cells[1] / 10
