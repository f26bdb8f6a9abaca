"""Contrast, several neighbours, the Euclidean metric, the noise floor and views."""

import numpy as np
import pandas as pd
import pytest

from skpalmad import PALMADDetector, find_discords
from skpalmad._discords.search import BASELINE_RANK
from skpalmad.datasets import make_anomalous_series
from tests import naive
from tests.series import HOSTILE, daily, gaps, growing, periodic, rare_counts, walk


def sine(n=900, period=30, noise=0.02):
    rng = np.random.default_rng(0)
    return np.sin(2 * np.pi * np.arange(n) / period) + noise * rng.standard_normal(n)


def best_covers(detector, x, *points):
    best = detector.fit(x).anomalies_.iloc[0]
    return any(best.start <= point < best.end for point in points)


def naive_baselines(x, lengths, **options):
    found = (naive.top_discords(naive.profile(x, m, **options), m, BASELINE_RANK) for m in lengths)
    return np.array([discords[-1][1] for discords in found])


@pytest.mark.parametrize("top_k", [1, 8])
@pytest.mark.parametrize("algorithm", ["auto", "merlin"])
def test_contrast(top_k, algorithm, backend):
    x = walk(np.random.default_rng(0), 400)
    options = {"calibration": "contrast", "top_k": top_k, "algorithm": algorithm, "dense": True}
    detector = PALMADDetector((10, 60), length_step=1.5, backend=backend, **options).fit(x)
    lengths = detector.lengths_
    expected = naive.heatmap(x, lengths) / naive_baselines(x, lengths)[:, None]
    for m, truth in zip(lengths, expected, strict=True):
        found = detector.discords_[detector.discords_.length == m]
        naive.assert_top_discords(found.start, found.score, truth, m, top_k)
    np.testing.assert_allclose(detector.heatmap(x), expected, atol=1e-7)
    np.testing.assert_allclose(detector.score_samples(x), expected.max(axis=0), atol=1e-7)
    assert detector.anomalies_.score[0] == pytest.approx(expected.max())
    assert detector.score_points(x).max() == pytest.approx(expected.max())


@pytest.mark.parametrize("novelty", [False, True])
def test_contrast_of_a_new_series(novelty):
    rng = np.random.default_rng(1)
    train, x = walk(rng, 400), periodic(rng, 300)
    detector = PALMADDetector((10, 14), calibration="contrast", dense=True, novelty=novelty)
    lengths = detector.fit(train).lengths_
    baselines = naive_baselines(train if novelty else x, lengths)
    expected = naive.heatmap(x, lengths, train if novelty else None) / baselines[:, None]
    np.testing.assert_allclose(detector.score_samples(x), expected.max(axis=0), atol=1e-7)
    assert detector.score_points(x).max() == pytest.approx(expected.max())


def test_contrast_sees_past_a_noisy_channel():
    x, y = make_anomalous_series(kind="noise", random_state=0)
    X = np.column_stack([np.random.default_rng(0).standard_normal(len(x)), x])
    assert PALMADDetector((50, 60)).fit(X).anomalies_.channel[0] == 0
    detector = PALMADDetector(calibration="contrast")
    assert best_covers(detector, X, *np.flatnonzero(y))
    assert detector.lengths_[-1] > 16 * detector.lengths_[0]


def test_contrast_without_noise_is_finite():
    x = sine(noise=0)
    x[400:405] += 1
    detector = PALMADDetector(calibration="contrast")
    assert best_covers(detector, x, 400, 404)
    assert 100 < detector.anomalies_.score[0] < np.inf


@pytest.mark.parametrize("seed", range(3))
def test_twins_need_two_neighbors(backend, seed):
    x = sine(noise=0)
    x[200:208] = x[620:628] = x[200:208] + 1
    x += 0.02 * np.random.default_rng(seed).standard_normal(len(x))
    one, two = (PALMADDetector((30, 32), n_neighbors=k, backend=backend).fit(x) for k in (1, 2))
    assert one.anomalies_.score[0] < 0.01
    assert (two.anomalies_.score[:2] > 0.05).all()
    assert (two.predict(x)[[204, 624]] == -1).all()


def test_a_tall_cycle_needs_the_euclidean_metric(backend):
    x = sine()
    x[450:480] *= 3
    shape, level = (
        PALMADDetector((30, 30), metric=metric, dense=True, backend=backend).fit(x)
        for metric in ("znorm", "euclidean")
    )
    assert shape.score_samples(x)[450] < 0.01
    assert abs(level.anomalies_.start[0] - 450) <= 3


def test_euclidean_scores_have_no_units_and_distances_do():
    x = walk(np.random.default_rng(0), 500)
    plain, scaled = (find_discords(v, (20, 22), metric="euclidean") for v in (x, 1e6 * x - 3e7))
    np.testing.assert_allclose(scaled.score, plain.score)
    np.testing.assert_allclose(scaled.distance, 1e6 * plain.distance)
    start, neighbor = plain.start[0], plain.neighbor[0]
    distance = np.linalg.norm(x[start:][:20] - x[neighbor:][:20])
    assert plain.distance[0] == pytest.approx(distance)
    assert plain.score[0] == pytest.approx(distance**2 / (2 * 20 * x.var()))


def test_a_noise_floor_quietens_an_idle_baseline(backend):
    x = np.where(np.arange(900) % 180 < 90, sine(noise=0), 0) + sine(period=np.inf, noise=0.01)
    x[400:410] += 1
    assert not best_covers(PALMADDetector((30, 30), backend=backend), x, 400, 409)
    assert best_covers(PALMADDetector((30, 30), min_std=0.05, backend=backend), x, 400, 409)


def naive_roughness(x):
    bends = [abs(x[t - 1] - 2 * x[t] + x[t + 1]) for t in range(1, len(x) - 1)]
    bends = [np.nan] * 9 + bends + [np.nan] * 8
    rough = np.array([np.mean(bends[t : t + 16]) for t in range(len(x))])
    return np.log(rough + 0.05 * np.nanmean(rough))


def test_views_are_searches_of_transformed_series(backend):
    x = gaps(np.random.default_rng(0), 400)
    x[~np.isfinite(x)] = np.nan
    detector = PALMADDetector((10, 12), views="all", dense=True, backend=backend).fit(x)
    views = {"shape": (x, "znorm"), "level": (x, "euclidean")}
    views["roughness"] = naive_roughness(x), "euclidean"
    heatmaps = []
    for view, (series, metric) in views.items():
        baselines = naive_baselines(series, detector.lengths_, metric=metric)
        heatmaps.append(
            naive.heatmap(series, detector.lengths_, metric=metric) / baselines[:, None]
        )
        for m, truth in zip(detector.lengths_, heatmaps[-1], strict=True):
            found = detector.discords_.query(f"view == '{view}' and length == {m}")
            naive.assert_top_discords(found.start, found.score, truth, m, 5)
    np.testing.assert_allclose(detector.heatmap(x), np.max(heatmaps, axis=0), atol=1e-7)


def test_each_view_finds_its_kind():
    x = sine(6000, noise=0.05)
    x[1500:1620] += 0.7 * np.hanning(120)
    x[4000:4120] = sine(6000, noise=0)[4000:4120]
    X = pd.DataFrame({"quiet": sine(6000, noise=0.05), "eventful": x})
    best = PALMADDetector(views="all").fit(X).anomalies_
    best = best.drop_duplicates("view")[:2].sort_values("start")
    assert best.view.tolist() == ["level", "roughness"]
    assert best.channel.tolist() == [1, 1]
    np.testing.assert_allclose((best.start + best.end) / 2, [1560, 4060], atol=70)


@pytest.mark.parametrize("kind", HOSTILE)
def test_views_of_hostile_numbers(kind):
    x = HOSTILE[kind](np.random.default_rng(0), 400)
    detector = PALMADDetector((10, 20), views="all", novelty=True).fit(x)
    assert np.isfinite(detector.score_points(x)).all()
    assert np.isfinite(detector.score_points(x[::-1])).all()
    if kind in ("ramp", "constant", "zeros"):
        assert "roughness" not in set(detector.discords_.view)


def test_views_invent_nothing_at_the_ends():
    x = daily(720, noise=0.002)
    scores = PALMADDetector(views="all", dense=True).fit(x).score_samples(x)
    assert max(scores[:30].max(), scores[-40:].max()) <= scores[30:-40].max() < 3


def test_views_see_past_steady_growth():
    assert best_covers(PALMADDetector(views="all"), growing(), 703)


def test_views_of_rare_counts_have_a_modest_contrast():
    detector = PALMADDetector(views="all")
    assert best_covers(detector, rare_counts(), 2100)
    assert detector.anomalies_.score[1] < 10
