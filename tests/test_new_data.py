"""New data is judged against the fitted data, and never against its own copy."""

import numpy as np
import pandas as pd
import pytest

from skpalmad import PALMADDetector, PALMADEnsemble
from skpalmad._input.alignment import Alignment
from skpalmad._input.recording import read
from skpalmad.sktime import PALMADAnnotator, PALMADEnsembleAnnotator
from tests import naive
from tests.series import ORDINARY, daily, hourly, noise

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
both = pytest.mark.parametrize("estimator", [PALMADDetector, PALMADEnsemble])
seeds = pytest.mark.parametrize("seed", range(3))
FORMS = {"array": np.asarray, "counted": pd.Series, "timed": hourly}
forms = pytest.mark.parametrize("form", FORMS)
TIME = np.arange(3000)
GROWTH = {
    "linear": lambda e: 100 + 0.05 * TIME + 5 * np.sin(TIME * np.pi / 12) + e,
    "falling, without a season": lambda e: 100 - 0.02 * TIME + e,
    "compound": lambda e: np.exp(TIME / 1000) * (100 + 10 * np.sin(TIME * np.pi / 12) + e),
    "steepening": lambda e: 2e-5 * TIME**2 + 3 * np.sin(TIME * np.pi / 12) + e,
}


def with_two_faults(seed=0):
    """The first is a cycle that runs backwards, which only matching can see."""
    x = daily(3000, seed=seed)
    x[1203:1221] = x[1203:1221][::-1]
    x[2500:2505] += 2
    return x


@both
@seeds
def test_a_fault_all_through_the_new_series(estimator, seed):
    fitted = estimator().fit(daily(3000, seed=seed))
    healthy = daily(1500, seed=seed + 10)
    assert (fitted.predict(healthy) == 1).all()
    for faulty in healthy + 0.8 * np.sin(np.arange(1500) * np.pi / 2.5), healthy + 5:
        assert (fitted.predict(faulty) < 0).mean() > 0.85
        assert fitted.anomalies(faulty).flagged.any()
    alone = estimator(novelty=False).fit(daily(3000, seed=seed))
    assert (alone.predict(healthy + 5) == 1).all()


@both
@forms
def test_shared_rows_keep_what_the_fit_found(estimator, form):
    x = FORMS[form](with_two_faults())
    fitted = estimator().fit(x[:2000])
    own, labels = fitted.score_points(x[:2000]), fitted.predict(x[:2000])
    assert labels[1205] == -1
    for first, stop in (1000, 1500), (1204, 1240), (0, 3000), (1100, 2600):
        part, shared = x[first:stop], slice(first, min(stop, 2000))
        size = shared.stop - first
        np.testing.assert_array_equal(fitted.score_points(part)[:size], own[shared])
        found = fitted.predict(part)
        np.testing.assert_array_equal(found[:size], labels[shared])
        later = np.flatnonzero(found[size:] < 0) + 2000
        assert (2502 in later) == (stop > 2500)
        assert (np.abs(later - 2502) < 30).all()
        rows = fitted.anomalies(part).query("flagged")
        assert (found[rows.start] == -1).all()
        assert ((rows.start <= 1205 - first) & (1205 - first < rows.end)).any()


@pytest.mark.parametrize("twin", [PALMADAnnotator, PALMADEnsembleAnnotator])
def test_the_twins_give_the_estimators_answer(twin):
    x = hourly(with_two_faults()).to_frame("v")
    fitted = twin().fit(x[200:2000])
    for part in x[1000:1500], x:
        expected = np.flatnonzero(fitted.detector_.predict(part) < 0)
        assert len(expected)
        np.testing.assert_array_equal(fitted.predict(part).ilocs, expected)


@both
def test_a_mended_fault_is_gone_and_a_planted_one_shows(estimator):
    x, edited = hourly(with_two_faults()), hourly(with_two_faults())
    edited.iloc[2500:2505] -= 2
    edited.iloc[400:405] += 2
    assert estimator().fit(x).predict(edited)[[402, 1205, 2502]].tolist() == [-1, -1, 1]


@pytest.mark.parametrize("options", [{}, {"n_neighbors": 2}, {"metric": "euclidean"}], ids=str)
@pytest.mark.parametrize("make", ORDINARY)
def test_windows_match_every_fitted_one_that_they_do_not_overlap(make, options, backend):
    x = make(np.random.default_rng(0), 330)
    x[~np.isfinite(x)] = np.nan
    known = np.where((np.arange(330) >= 40) & (np.arange(330) < 260), x, np.nan)
    dense, sparse = (
        PALMADDetector((10, 13), dense=dense, backend=backend, **options).fit(x[40:260])
        for dense in (True, False)
    )
    for rows in slice(0, 330), slice(150, 330), slice(80, 200):
        query = np.full(330, np.nan)
        query[rows] = x[rows]
        expected = naive.heatmap(query, dense.lengths_, known, is_aligned=True, **options)[:, rows]
        np.testing.assert_allclose(dense.heatmap(x[rows]), expected, atol=1e-7)
        found = sparse.heatmap(x[rows]).toarray()
        np.testing.assert_allclose(found[found > 0], expected[found > 0], atol=1e-7)
        np.testing.assert_allclose(found.max(axis=1), expected.max(axis=1), atol=1e-7)


@both
@seeds
def test_rows_that_follow_on_are_judged_however_few(estimator, seed):
    x = hourly(300 + 40 * daily(1012, noise=0.1, seed=seed))
    fitted = estimator().fit(x[:1000])
    assert fitted.predict(x[1000:1001]).tolist() == [1]
    assert fitted.predict(x[1000:1001] + 150).tolist() == [-1]
    assert fitted.anomalies(x[1000:1001] + 150).start_time[0] == x.index[1000]
    assert (fitted.predict(x[1000:]) == 1).all()


@seeds
def test_the_ensemble_judges_a_lone_later_row_by_its_time(seed):
    x = hourly(300 + 40 * daily(1012, noise=0.1, seed=seed))
    fitted = PALMADEnsemble().fit(x[:1000])
    x.iloc[1005] += 150
    expected = [1] * 5 + [-1] + [1] * 6
    assert fitted.predict(x[1000:]).tolist() == expected
    assert [fitted.predict(x[row : row + 1])[0] for row in range(1000, 1012)] == expected


@both
@pytest.mark.parametrize("form", ["array", "timed"])
@pytest.mark.parametrize("kind", GROWTH)
def test_steady_growth_is_no_news(estimator, form, kind):
    for seed in range(3):
        values = GROWTH[kind](noise(np.random.default_rng(seed), 3000))
        x = FORMS[form](values.copy())
        fitted = estimator().fit(x[:2000])
        assert (fitted.predict(x[2000:]) == 1).all()
        another_run = GROWTH[kind](noise(np.random.default_rng(seed + 10), 3000))[:2000]
        assert (fitted.predict(another_run) < 0).mean() < 0.01
        values[2500:2503] *= 0.7
        assert fitted.predict(FORMS[form](values)[2000:])[501] == -1
        assert (fitted.predict(3 * x[2000:2200]) < 0).mean() > 0.85


@both
def test_a_panel_that_goes_on(estimator):
    parts = {"a": hourly(daily(3000, seed=1)), "b": hourly(with_two_faults())}
    fitted = estimator().fit(pd.concat({name: x[:2000] for name, x in parts.items()}))
    parts["new"] = hourly(daily(3000, seed=2))
    later = pd.concat({name: parts[name][1000:2600] for name in ("new", "b", "a")})
    rows = fitted.anomalies(later).query("flagged")
    assert set(rows.id) == {"b"}
    assert (fitted.predict(later)[1600 + np.array([205, 1502])] == -1).all()
    assert fitted.predict(parts["b"][1000:1500].to_numpy())[205] == -1


def test_the_band_of_shared_and_later_rows():
    x = hourly(GROWTH["linear"](noise(np.random.default_rng(0), 3000)))
    fitted = PALMADEnsemble().fit(x[:2000])
    band = fitted.expected_band(x[1500:])
    pd.testing.assert_frame_equal(band[:500], fitted.expected_band(x[:2000])[1500:])
    assert (band.expected - x[1500:]).abs().max() < 5


def sources(fitted, new):
    known, own = read(fitted, "auto"), read(new, "auto")
    return known.rows.at(own.rows.pick(Alignment(known, own).sources))


@seeds
@pytest.mark.parametrize("rate", [0.05, 1, 20])
def test_counts_are_recognised_and_not_met_by_chance(rate, seed):
    x, other = np.random.default_rng(seed).poisson(rate, (2, 5000)).astype(float)
    assert sources(x, x[1000:3000]).tolist() == list(range(1000, 3000))
    assert (sources(x, other) == -1).all()
    assert (sources(hourly(x), hourly(other)) == -1).all()


def test_rows_are_paired_across_what_either_lacks():
    x = hourly(daily(1000))
    fitted, new = x.drop(x.index[300:400]), x.drop(x.index[600:650])
    np.testing.assert_array_equal(sources(fitted, new), fitted.index.get_indexer(new.index))
    in_utc = x.tz_localize("UTC")
    assert sources(in_utc, in_utc[500:].tz_convert("Asia/Tokyo").round(4))[0] == 500
