"""CPU paths that only longer series reach: partial rows, shortlists, spans and threads."""

import numpy as np
import pandas as pd
import pytest

from skpalmad import PALMADDetector, find_discords
from skpalmad._discords.cpu.backend import CpuBackend
from skpalmad._discords.join import Join
from skpalmad._parameters import Scoring
from tests import naive
from tests.series import HOSTILE, ORDINARY, noise, periodic, walk

SERIES = {make.__name__: make for make in ORDINARY} | HOSTILE


@pytest.mark.filterwarnings("ignore:No window has a score")
@pytest.mark.parametrize("kind", SERIES)
def test_many_lengths(kind):
    rng = np.random.default_rng(5)
    x = SERIES[kind](rng, 1100)
    options = [{}, {"metric": "euclidean"}, {"flat": "ignore", "min_std": 0.011}, {"min_std": 0.3}]
    options = options[rng.integers(4) if kind in HOSTILE else 0]
    naive.assert_exact(PALMADDetector((60, 75), dense=True, **options).fit(x), x)


@pytest.mark.parametrize("flat", ["match", "anomalous", "ignore"])
@pytest.mark.parametrize("metric", ["znorm", "euclidean"])
def test_windows_that_outgrow_the_noise_floor(flat, metric):
    x = walk(np.random.default_rng(6), 900)
    detector = PALMADDetector((40, 60), dense=True, min_std=2.0, flat=flat, metric=metric)
    naive.assert_exact(detector.fit(x), x)


@pytest.mark.parametrize("kind", SERIES)
def test_searches_agree_across_threads(kind):
    """Dense scores are held against the naive ones elsewhere; here they are the reference."""
    x = SERIES[kind](np.random.default_rng(7), 17_000)
    detector = PALMADDetector((50, 57), length_step=7, dense=True, n_jobs=3).fit(x)
    heatmap = detector.heatmap(x)
    rows = np.arange(0, 16_900, 199)
    expected = naive.pair_scores(x, 57, rows=rows).min(axis=1)
    np.testing.assert_allclose(heatmap[1, rows], np.nan_to_num(expected, posinf=0), atol=1e-7)
    for options in ({"n_jobs": 1}, {"n_jobs": 2}, {"algorithm": "merlin", "length_step": 7}):
        found = find_discords(x, (50, 57), **options)
        for m, truth in zip(detector.lengths_, heatmap, strict=True):
            rows = found[found.length == m]
            naive.assert_top_discords(rows.start, rows.score, truth, m, 5)


@pytest.mark.parametrize("make", [walk, noise, periodic])
def test_several_neighbors(make):
    x = make(np.random.default_rng(8), 20_000)
    detector = PALMADDetector((40, 42), n_neighbors=3, dense=True, n_jobs=2).fit(x)
    for m, truth in zip(detector.lengths_, detector.heatmap(x), strict=True):
        found = detector.discords_[detector.discords_.length == m]
        naive.assert_top_discords(found.start, found.score, truth, m, 5)
        expected = naive.profile(x, m, n_neighbors=3, rows=found.start.to_numpy())
        np.testing.assert_allclose(found.score, expected, atol=1e-7)


@pytest.mark.parametrize("length", [20, 100, 900])
@pytest.mark.parametrize("metric", ["znorm", "euclidean"])
@pytest.mark.parametrize("kind", ["walk", "gaps", "flats", "spike"])
def test_whole_rows(kind, metric, length):
    """A row starts at its own window and wraps around; every cell of it feeds later choices."""
    rng, rows = np.random.default_rng(11), {}
    x = SERIES[kind](rng, 9000)
    backend = CpuBackend(Join(x, None, Scoring(metric=metric)), 1, int)
    backend.advance(length)
    for row in rng.permutation(np.flatnonzero(backend.bounds > 0))[:20]:
        backend.resolve_rows(np.array([row]), np.array([-1.0]))
        rows[row] = backend._shards[0].space.spectra.scores[: len(backend.bounds)].copy()
    assert rows
    expected = naive.pair_scores(x, length, metric=metric, rows=list(rows))
    found = np.where(np.isnan(list(rows.values())), np.inf, list(rows.values()))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-7)


def test_two_thousand_lengths_do_not_drift():
    x = 1e9 + walk(np.random.default_rng(9), 4100)
    x[3000] += 1e6
    found = find_discords(x, (10, 2009), top_k=1, n_jobs=1)
    for m in (1000, 2009):
        rows = found[found.length == m]
        naive.assert_top_discords(rows.start, rows.score, naive.profile(x, m), m, 1)


def test_a_million_points_do_not_drift():
    x = 1e9 + walk(np.random.default_rng(10), 1_000_000)
    x[1000] = 1e12
    carried = find_discords(x, (24, 40), top_k=2, n_jobs=1).tail(2).reset_index(drop=True)
    pd.testing.assert_frame_equal(carried, find_discords(x[::-1], (40, 40), top_k=2).pipe(mirror))


def mirror(table, n=1_000_000):
    """The table of the reversed series, in which every rounding error falls differently."""
    flipped = {"start": n - table.end, "end": n - table.start}
    return table.assign(**flipped, neighbor=n - table.neighbor - table.length)


def test_expected_discords(data):
    expected = pd.read_csv(data / "expected_discords.csv")
    for (name, m), rows in expected.groupby(["series", "length"]):
        x = np.array((data / "classic" / name).read_text().split(), dtype=float)
        for options in ({}, {"algorithm": "merlin"}):
            found = find_discords(x, (m, m), top_k=3, **options)
            assert found.start.tolist() == rows.start.tolist()
            np.testing.assert_allclose(found.score, rows.score, rtol=0, atol=1e-7)
        scores = PALMADDetector((m, m), dense=True).fit(x).score_samples(x)
        naive.assert_top_discords(rows.start, rows.score, scores, m, 3)


def test_expected_discords_at_the_end_of_a_range(data):
    expected = pd.read_csv(data / "expected_discords.csv").query("length == 916")
    found = find_discords(np.loadtxt(data / "classic" / "koski_ecg.txt"), (458, 916), top_k=3)
    assert found.start.tail(3).tolist() == expected.start.tolist()
    np.testing.assert_allclose(found.score.tail(3), expected.score, rtol=0, atol=1e-7)
