"""Sets of matches two lengths apart, which bound a score with several neighbours."""

from itertools import combinations

import numpy as np
import pytest

from skpalmad._discords.cpu.backend import CpuBackend
from skpalmad._discords.cpu.sparse.spacing import choose_spaced, new_spacing, pick_and_lend
from skpalmad._discords.join import Join
from skpalmad._jit.decorators import kernel
from skpalmad._jit.vectors import LANES
from skpalmad._parameters import Scoring
from tests import naive
from tests.series import flats, gaps, periodic, walk


@kernel
def best_spaced(scores, size, picks, gap):
    return choose_spaced(scores, size, picks, len(picks), gap, 0.0, np.inf)


@kernel
def lend_from(grid, matches, spacing, start, scores):
    pick_and_lend(grid, matches, spacing, start, scores)


@pytest.mark.parametrize("count", [2, 3, 4])
def test_the_best_set_against_all_sets(count):
    rng, sizes = np.random.default_rng(count), set()
    for _ in range(200):
        columns = np.flatnonzero(rng.random(24) < rng.uniform(0, 0.6))
        scores, gap = rng.integers(0, 9, 24) / 8, int(rng.integers(1, 9))
        spaced = [list(c) for c in combinations(columns, count) if (np.diff(c) >= gap).all()]
        row, picks = np.full(24 + LANES, np.inf), np.zeros(count, np.int64)
        row[columns] = scores[columns]
        chosen = picks.tolist() if best_spaced(row, 24, picks, gap) else []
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
    matches, lenders = backend._matches, rng.permutation(581)[:60]
    for start in lenders.tolist():
        before = matches.bound[start]
        lend_from(backend._grid, matches, new_spacing(3), start, rng.random(581 + LANES) / 100)
        matches.bound[start] = before  # its own score is made up too
    bounds = matches.bound[:581]
    is_lent = np.isfinite(bounds)
    assert is_lent.mean() > 0.5
    assert (bounds >= naive.profile(x, 20, **options)[:581] - 1e-9)[is_lent].all()


def test_lent_sets_spare_probes(data):
    """Without them, this search probes about 2,000 rows."""
    x = np.loadtxt(data / "classic" / "koski_ecg.txt")
    backend = CpuBackend(Join(x, None, Scoring(n_neighbors=2)), 1, lambda: None)
    found = next(backend.best_first(np.array([668]), 5))
    expected = naive.profile(x, 668, n_neighbors=2, rows=found.starts)
    np.testing.assert_allclose(found.scores, expected, atol=1e-7)
    assert backend.cells < 200 * len(x)
