"""Every search on every back end, against the naive reference."""

import numpy as np
import pandas as pd
import pytest

from skpalmad import PALMADDetector, find_discords, range_discords
from tests import naive
from tests.series import HOSTILE, ORDINARY, flats, periodic, walk

pytestmark = pytest.mark.filterwarnings("ignore:No window has a score")


def random_case(seed):
    rng = np.random.default_rng(seed)
    make = ORDINARY[seed % len(ORDINARY)]
    shortest = int(rng.integers(4, 40))
    lengths = {
        "length_range": (shortest, shortest + int(rng.integers(0, 12))),
        "length_step": [1, 1, 1, 2, 5, 1.2][rng.integers(6)],
    }
    scoring = {
        "flat": str(rng.choice(["match", "anomalous", "ignore"])),
        "metric": str(rng.choice(["znorm", "znorm", "euclidean"])),
        "min_std": float(rng.choice([0, 0, 0.011, 0.3])),
        "n_neighbors": int(rng.choice([1, 1, 2, 3])),
    }
    # Which of several tied matches is picked first decides what remains for the next.
    if make is flats or scoring["min_std"]:
        scoring["n_neighbors"] = 1
    return rng, make, make(rng, int(rng.integers(120, 420))), lengths, scoring


@pytest.mark.parametrize("algorithm", ["auto", "merlin"])
@pytest.mark.parametrize("seed", range(42))
def test_discords(seed, algorithm, backend):
    rng, _, x, lengths, scoring = random_case(seed)
    detector = PALMADDetector(
        **lengths, **scoring, top_k=int(rng.integers(1, 9)), algorithm=algorithm, backend=backend
    )
    naive.assert_exact(detector.fit(x), x)
    assert detector.backend_ == backend


@pytest.mark.parametrize("seed", range(100, 135))
def test_dense(seed, backend):
    _, _, x, lengths, scoring = random_case(seed)
    detector = PALMADDetector(**lengths, **scoring, dense=True, backend=backend).fit(x)
    expected = naive.heatmap(x, detector.lengths_, **scoring)
    np.testing.assert_allclose(detector.heatmap(x), expected, rtol=0, atol=1e-7)
    np.testing.assert_allclose(detector.score_samples(x), expected.max(axis=0), rtol=0, atol=1e-7)


@pytest.mark.parametrize("seed", range(200, 228))
def test_novelty(seed, backend):
    rng, make, train, lengths, scoring = random_case(seed)
    x = make(rng, int(rng.integers(55, 500)))
    algorithm = "merlin" if seed % 3 == 0 else "auto"
    detector = PALMADDetector(**lengths, **scoring, novelty=True, algorithm=algorithm)
    heatmap = detector.fit(train).set_params(backend=backend).heatmap(x).toarray()
    expected = naive.heatmap(x, detector.lengths_, train, **scoring)
    for m, row, truth in zip(detector.lengths_, heatmap, expected, strict=True):
        starts = np.flatnonzero(row)[np.argsort(-row[row > 0], kind="stable")]
        naive.assert_top_discords(starts, row[starts], truth, m, detector.top_k)

    detector.set_params(dense=True, backend="cpu").fit(train).set_params(backend=backend)
    np.testing.assert_allclose(detector.heatmap(x), expected, rtol=0, atol=1e-7)
    np.testing.assert_allclose(detector.score_samples(x), expected.max(axis=0), rtol=0, atol=1e-7)


@pytest.mark.parametrize("seed", range(300, 321))
def test_range_discords(seed, backend):
    rng, _, x, lengths, scoring = random_case(seed)
    m = lengths["length_range"][0]
    distances = np.sqrt(2 * m * naive.profile(x, m, **scoring))
    if scoring["metric"] == "euclidean":
        distances *= x[np.isfinite(x)].std()
    radius = rng.uniform(0.2, 1.05) * np.nanmax(distances, initial=0.1)
    found = range_discords(x, m, radius, **scoring, backend=backend)
    assert sorted(found.start) == np.flatnonzero(distances >= radius).tolist()
    np.testing.assert_allclose(found.distance, distances[found.start], rtol=1e-6)
    assert found.score.is_monotonic_decreasing


def test_range_discords_includes_its_radius(backend):
    x = walk(np.random.default_rng(0), 300)
    best = find_discords(x, (20, 20), top_k=1)
    assert range_discords(x, 20, best.distance[0], backend=backend).start.tolist() == [*best.start]
    assert len(range_discords(x, 20, 0, backend=backend)) == 281


@pytest.mark.parametrize("options", [{}, {"algorithm": "merlin"}, {"length_step": 4}], ids=str)
@pytest.mark.parametrize("kind", HOSTILE)
def test_hostile_numbers(kind, options, backend):
    x = HOSTILE[kind](np.random.default_rng(1), 330)
    flat = "anomalous" if "length_step" in options else "match"
    detector = PALMADDetector((24, 29), dense=True, flat=flat, backend=backend, **options).fit(x)
    naive.assert_exact(detector, x)
    assert (detector.score_samples(x) >= 0).all()


@pytest.mark.parametrize("kind", HOSTILE)
def test_hostile_numbers_euclidean(kind, backend):
    x = HOSTILE[kind](np.random.default_rng(2), 250)
    detector = PALMADDetector((24, 28), dense=True, metric="euclidean", backend=backend).fit(x)
    naive.assert_exact(detector, x)


@pytest.mark.parametrize("kind", ["constant", "zeros", "ramp", "exactly periodic"])
def test_regular_series_have_no_discords(kind, backend):
    x = HOSTILE[kind](np.random.default_rng(0), 400)
    detector = PALMADDetector((17, 20), backend=backend).fit(x)
    assert detector.discords_.empty
    assert detector.anomalies_.empty
    assert (detector.predict(x) == 1).all()


def test_the_same_shape_at_two_scales_matches(backend):
    shape = walk(np.random.default_rng(0), 150)
    x = np.concatenate([1e4 * shape, 1e-4 * shape])
    scores = PALMADDetector((20, 24), dense=True, backend=backend).fit(x).score_samples(x)
    assert scores[:126].max() < 1e-9
    assert scores[150:].max() < 1e-9


@pytest.mark.parametrize("length", [3, 60])
@pytest.mark.parametrize("n", [120, 121, 125])
def test_extreme_lengths(n, length, backend):
    x = walk(np.random.default_rng(n), n)
    naive.assert_exact(PALMADDetector((length, length), dense=True, backend=backend).fit(x), x)


@pytest.mark.parametrize("flat", ["match", "anomalous", "ignore"])
def test_several_neighbors_among_flats(flat, backend):
    x = periodic(np.random.default_rng(0), 400)
    x[50:70] = x[200:220] = 0.5
    detector = PALMADDetector((18, 20), n_neighbors=2, flat=flat, dense=True, backend=backend)
    naive.assert_exact(detector.fit(x), x)
    assert (detector.score_samples(x)[50] == 1) == (flat != "ignore")


def test_neighbors_are_the_nearest(backend):
    x = walk(np.random.default_rng(3), 400)
    found = find_discords(x, (20, 22), backend=backend)
    for row in found.itertuples():
        assert row.neighbor == naive.pair_scores(x, row.length)[row.start].argmin()
        assert row.distance == pytest.approx(np.sqrt(2 * row.length * row.score))


def test_ties_are_broken_the_same_way_again(backend):
    x = HOSTILE["binary"](np.random.default_rng(0), 600)
    first, second = (find_discords(x, (8, 12), backend=backend) for _ in range(2))
    pd.testing.assert_frame_equal(first, second)
