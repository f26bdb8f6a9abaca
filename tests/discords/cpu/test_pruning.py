"""Pruned blocks, hashed matches, several neighbours, and whole ranges."""

import numpy as np
import pytest

from skpalmad import PALMADDetector, find_discords
from skpalmad._discords.cpu.backend import CpuBackend
from skpalmad._discords.cpu.sparse import hashing, pruning
from skpalmad._discords.cpu.sparse.rectangles import PART, bound_rectangles, new_rectangles
from skpalmad._discords.cpu.sparse.sketch import Sketcher
from skpalmad._discords.join import Join
from skpalmad._discords.pd3 import pd3
from skpalmad._jit.vectors import LANES
from skpalmad._parameters import Scoring
from tests import naive
from tests.series import HOSTILE, ORDINARY, gaps, periodic, walk

pytestmark = pytest.mark.filterwarnings("ignore:No window has a score", "ignore:Column 0 looks")
SERIES = {make.__name__: make for make in ORDINARY} | HOSTILE
OPTIONS = [{}, {"metric": "euclidean"}, {"flat": "ignore", "min_std": 0.011}, {"min_std": 0.3}]


@pytest.fixture
def restored(monkeypatch):
    """Lets short series be pruned, and lists how many blocks each call in a length restored."""
    monkeypatch.setattr(pruning, "_FEWEST_ROWS", 0)
    counts, restore = [], pruning.PrunedBlocks.restore

    def counting(self, score):
        blocks = restore(self, score)
        counts.append(blocks.sum() * (score > 0))
        return blocks

    monkeypatch.setattr(pruning.PrunedBlocks, "restore", counting)
    return counts


def cells_with_and_without(module, least_size, join, length, top_k, monkeypatch):
    """The cells of a search with a shortcut on and then off. Both must find the same scores."""
    scores, cells = [], []
    for fewest in 0, np.inf:
        monkeypatch.setattr(module, least_size, fewest)
        backend = CpuBackend(join, 1, lambda: None)
        scores.append(next(backend.best_first(np.array([length]), top_k)).scores)
        cells.append(backend.cells)
    np.testing.assert_allclose(*scores, atol=1e-9)
    return cells


def upper_bounds_of(x, reference, options, target=np.inf):
    backend = CpuBackend(Join(x, reference, Scoring(**options)), 1, lambda: None)
    backend.advance(40)
    pd3(backend, 0.0)
    grid = backend._grid
    upper_bounds = np.zeros(len(x) // LANES + 1)
    diagonals = np.zeros((len(upper_bounds), LANES // PART, backend._matches.slots), np.int32)
    sketch = Sketcher(backend._pool).sketch(grid, 55)
    work = new_rectangles(upper_bounds, diagonals, sketch, 48, target, 8)
    bound_rectangles(grid, backend._matches, work, np.arange(len(upper_bounds)))
    return np.repeat(upper_bounds, LANES)


@pytest.mark.parametrize("kind", SERIES)
def test_no_window_is_above_its_upper_bound(kind):
    rng = np.random.default_rng(3)

    def make(size):
        """With a regular end, since some kinds have no scores, or no bounds, of their own."""
        regular = np.sin(np.arange(250) / 8) + 0.05 * rng.standard_normal(250)
        return np.concatenate([SERIES[kind](rng, size), regular])

    x, held = make(500), 0
    for options in OPTIONS:
        reference = make(400) if rng.integers(2) else None
        upper_bounds = upper_bounds_of(x, reference, options, rng.choice([0.2, np.inf]))[: len(x)]
        for scores in naive.heatmap(x, np.array([40, 44, 48]), reference, **options):
            assert (scores <= upper_bounds * (1 + 1e-9)).all()
            held += np.sum((scores > 0) & (upper_bounds < 1))
    assert held or kind == "near the largest float"  # beside which the regular end is flat


@pytest.mark.parametrize("options", [{}, {"metric": "euclidean"}, {"n_neighbors": 3}], ids=str)
def test_upper_bounds_are_close_on_a_regular_series(options):
    x = np.sin(np.arange(2000) / 16) + 0.05 * np.random.default_rng(0).standard_normal(2000)
    upper_bounds = upper_bounds_of(x, None, options, 0.5)[: len(x)]
    assert (naive.heatmap(x, np.array([40, 48]), **options) <= upper_bounds).all()
    assert np.mean(upper_bounds < 0.5) > 0.4


@pytest.mark.parametrize("kind", SERIES)
def test_discords_with_blocks_pruned(kind, restored):
    rng = np.random.default_rng(len(kind))
    x = SERIES[kind](rng, 800)
    lengths = {"length_range": (36, 56), "length_step": int(rng.choice([1, 1, 2]))}
    detector = PALMADDetector(**lengths, top_k=int(rng.integers(1, 4)), **OPTIONS[rng.integers(4)])
    naive.assert_exact(detector.fit(x), x)


@pytest.mark.parametrize("options", [{}, {"n_neighbors": 2}, {"metric": "euclidean"}], ids=str)
def test_blocks_are_restored_when_the_floor_falls(options, restored):
    """The anomaly lies between two gaps, and drops out once the windows outgrow that stretch."""
    x = periodic(np.random.default_rng(0), 1500)
    x[700:745] = 5 * np.random.default_rng(1).standard_normal(45)
    x[[699, 745]] = np.nan
    naive.assert_exact(PALMADDetector((40, 52), top_k=1, **options).fit(x), x)
    assert sum(restored) > 0


@pytest.mark.parametrize("make", [walk, periodic, gaps])
def test_cuts_and_a_reference_with_blocks_pruned(make, restored):
    rng, lengths = np.random.default_rng(4), np.arange(40, 56)
    x, reference = make(rng, 900), make(rng, 1200)
    expected = naive.heatmap(x, lengths, reference)
    cuts = 0.8 * expected.max(axis=1)
    backend = CpuBackend(Join(x, reference, Scoring()), 1, lambda: None)
    found = backend.best_first(lengths, len(x), cuts)
    for length, discords, truth, cut in zip(lengths, found, expected, cuts, strict=True):
        naive.assert_top_discords(discords.starts, discords.scores, truth, length, len(discords[0]))
        for start in discords.starts:
            truth[max(start - length + 1, 0) : start + length] = 0
        assert truth.max() < cut


def test_most_of_a_walk_is_pruned_from_the_first_length_on():
    backend = CpuBackend(Join(walk(np.random.default_rng(0), 60_000), None, Scoring()), 1, int)
    next(backend.best_first(np.array([200]), 1))
    assert LANES * backend._pruned.is_active.sum() < 20_000


@pytest.mark.parametrize(
    ("kind", "metric"),
    [(kind, "znorm") for kind in ("walk", "periodic", "gaps", "offset", "spike", "decay")]
    + [(kind, "euclidean") for kind in ("walk", "periodic", "gaps", "offset")],
)
def test_neighbors_with_barely_room(kind, metric):
    """The order of tied matches decides what remains, and by a spike all Euclidean ones tie."""
    x = SERIES[kind](np.random.default_rng(len(kind)), 500)
    detector = PALMADDetector((40, 90), length_step=25, n_neighbors=4, metric=metric)
    naive.assert_exact(detector.fit(x), x)


@pytest.mark.parametrize("n_neighbors", [2, 4])
@pytest.mark.parametrize("make", [walk, periodic, gaps])
def test_several_neighbors_over_many_lengths(make, n_neighbors):
    x = make(np.random.default_rng(6), 6000)
    detector = PALMADDetector((50, 70), n_neighbors=n_neighbors, n_jobs=1).fit(x)
    dense = PALMADDetector((60, 70), length_step=5, n_neighbors=n_neighbors, dense=True).fit(x)
    for m, truth in zip(dense.lengths_, dense.heatmap(x), strict=True):
        found = detector.discords_[detector.discords_.length == m]
        naive.assert_top_discords(found.start, found.score, truth, m, 5)


@pytest.mark.parametrize("kind", SERIES)
def test_whole_ranges(kind):
    rng = np.random.default_rng(len(kind))
    X = np.column_stack([SERIES[kind](rng, 260), walk(rng, 260)])
    options = OPTIONS[rng.integers(2)] | {"flat": str(rng.choice(["match", "ignore"]))}
    found = find_discords(X, (20, 130), length_step=3, top_k=3, **options)
    for channel, m in np.ndindex(2, 131):
        if m in range(20, 131, 18):
            rows = found[(found.channel == channel) & (found.length == m)]
            truth = naive.profile(X[:, channel], m, **options)
            naive.assert_top_discords(rows.start, rows.score, truth, m, 3)


@pytest.mark.parametrize("kind", SERIES)
def test_guessed_matches(kind, monkeypatch):
    monkeypatch.setattr(hashing, "_FEWEST_HASHED", 0)
    monkeypatch.setattr("skpalmad._discords.cpu.backend.FIRST_REVIEW", 0.5)
    monkeypatch.setattr(hashing, "_GUESS_GAIN", 0)
    rng = np.random.default_rng(len(kind))
    x, options = SERIES[kind](rng, 700), OPTIONS[rng.integers(4)]
    naive.assert_exact(PALMADDetector((6, 12), length_step=3, **options).fit(x), x)


@pytest.mark.parametrize("metric", ["znorm", "euclidean"])
@pytest.mark.parametrize("has_reference", [False, True])
def test_guesses_spare_most_probes(metric, has_reference, monkeypatch):
    x, other = np.random.default_rng(0).standard_normal((2, 40_000))
    join = Join(x, other if has_reference else None, Scoring(metric=metric))
    few, many = cells_with_and_without(hashing, "_FEWEST_HASHED", join, 6, 3, monkeypatch)
    assert few < many / 2
