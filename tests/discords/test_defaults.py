"""`PALMADDetector()` with no options: its flags, and how they agree with its scores and table."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import synthetic
from skpalmad import PALMADDetector, find_discords
from skpalmad._common import runs
from skpalmad._discords import fitted as fitted_module
from skpalmad._discords.run import searches
from skpalmad.datasets import make_anomalous_series
from tests.series import HOSTILE, daily, walk

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
seeds = pytest.mark.parametrize("seed", range(4))
MODES = [{}, {"views": None}, {"views": "all"}, {"length_range": (10, 40), "top_k": 1}]
modes = pytest.mark.parametrize("options", MODES, ids=str)


def heartbeats(seed, odd=30):
    """Beats that vary in spacing and height, on a wandering base line; and the odd one's rows."""
    rng, beats = np.random.default_rng(seed), []
    for beat in range(45):
        t = np.arange(int(rng.normal(120, 5)))
        waves = [(30, 7, 0.9), (48, 9, -0.6)]
        if beat != odd:
            waves = [(15, 5, 0.12), (38, 2.2, 1.0), (72, 9, rng.normal(0.25, 0.04))]
        beats.append(
            rng.normal(1, 0.08) * sum(h * np.exp(-(((t - at) / w) ** 2)) for at, w, h in waves)
        )
    x, first = np.concatenate(beats), sum(map(len, beats[:odd]))
    wander = np.convolve(rng.normal(size=len(x) + 199), np.hanning(200), "valid") / 100
    return x + wander + rng.normal(0, 0.025, len(x)), first


def with_many_faults(seed, count=12):
    x, rng = daily(4000, seed=seed), np.random.default_rng(seed)
    starts = np.linspace(200, 3800, count).astype(int)
    for start in starts:
        x[start : start + 12] += rng.normal(size=12)
    return x, starts


@seeds
def test_an_odd_heartbeat_is_flagged_and_little_else(seed):
    x, first = heartbeats(seed)
    flagged = np.flatnonzero(PALMADDetector().fit_predict(x) < 0) - first
    assert 38 in flagged
    assert -60 <= flagged[0] < flagged[-1] < 180


@seeds
@pytest.mark.parametrize("kind", ["amplitude", "level", "calm"])
def test_faults_that_keep_the_shape(kind, seed):
    x, span = daily(3000, seed=seed), slice(1500, 1596)
    changed = {"amplitude": 10 + 1.6 * (x - 10), "level": x + 0.5, "calm": daily(3000, noise=0)}
    x[span] = changed[kind][span]
    flagged = np.flatnonzero(PALMADDetector().fit_predict(x) < 0)
    assert np.isin(flagged, np.arange(1500, 1596)).any()
    assert 1400 < flagged[0] < flagged[-1] < 1700


@seeds
def test_a_fault_that_occurs_twice(seed):
    x = daily(3000, seed=seed)
    x[np.add.outer([1200, 2160], np.arange(6))] += 1
    assert (PALMADDetector().fit_predict(x)[[1203, 2163]] == -1).all()
    assert (PALMADDetector(views=None).fit_predict(x)[[1203, 2163]] == 1).all()


@seeds
def test_a_dozen_faults_do_not_hide_each_other(seed):
    x, starts = with_many_faults(seed)
    flagged = PALMADDetector().fit_predict(x) < 0
    assert flagged[starts + 6].all()
    assert flagged.mean() < 0.15


@pytest.mark.parametrize("kind", synthetic.NOISE)
def test_clean_series_keep_the_rate(kind):
    sizes = [400, 1000, 2000] * 5
    series = (synthetic.make(kind, size, 700 + seed)[0] for seed, size in enumerate(sizes))
    assert sum((PALMADDetector().fit_predict(x) < 0).any() for x in series) <= 1


def test_the_papers_results_stay_the_papers():
    x = make_anomalous_series(2000, random_state=0)[0]
    default, paper = PALMADDetector().fit(x), PALMADDetector(views=None, dense=True).fit(x)
    pd.testing.assert_frame_equal(default.discords_, paper.discords_)
    np.testing.assert_array_equal(default.score_samples(x), paper.score_samples(x))
    assert default.heatmap(x).nnz == len(default.discords_)
    assert "view" in default.anomalies_


@pytest.mark.parametrize(
    "options",
    [{"length_range": (50, 60)}, {"metric": "euclidean"}, {"calibration": "contrast"}],
    ids=str,
)
def test_naming_what_to_search_gives_the_papers_flags(options):
    x = make_anomalous_series(2000, random_state=0)[0]
    named, paper = PALMADDetector(**options).fit(x), PALMADDetector(views=None, **options).fit(x)
    pd.testing.assert_frame_equal(named.anomalies_, paper.anomalies_)
    assert named.anomalies_.score[0] == named.discords_.score.max()


def test_fit_waits_for_no_other_search(monkeypatch):
    calls, run = [], searches.run
    monkeypatch.setattr(searches, "run", lambda *a, **k: calls.append(a) or run(*a, **k))
    assert len(PALMADDetector().fit(daily(2000)).discords_)
    assert len(find_discords(daily(2000), contamination=0.1))
    assert len(calls) == 2


@modes
@pytest.mark.parametrize("is_new", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_flags_scores_and_the_table_agree(seed, is_new, options):
    x = with_many_faults(seed)[0]
    x[2000:2300] = 10 + np.random.default_rng(seed).normal(size=300) * is_new
    X = pd.DataFrame({"quiet": daily(4000, seed=9), "faulty": x})
    detector = PALMADDetector(**options).fit(
        X.assign(faulty=daily(4000, seed=8)) + 1e-2 if is_new else X
    )
    flagged, points = detector.predict(X) < 0, detector.score_points(X)
    rows = detector.anomalies(X).query("flagged")
    assert flagged.any()
    assert (points[flagged] > 0).all()
    assert rows.channel_name.iloc[0] == "faulty"
    assert all(flagged[row.start : row.end].any() for row in rows.itertuples())
    for first, stop in zip(*runs(flagged), strict=True):
        assert ((rows.start < stop) & (rows.end > first)).any()
    if not options:
        np.testing.assert_array_equal(flagged, points > detector.threshold_)
    detector.threshold_ = detector.threshold_
    np.testing.assert_array_equal(detector.predict(X) < 0, flagged)


def test_the_table_follows_a_threshold_set_by_hand():
    detector = PALMADDetector().fit(with_many_faults(0)[0])
    scores = detector.anomalies_.score
    detector.threshold_ = scores[3]
    assert detector.anomalies_.flagged.tolist() == [True] * 3 + [False] * (len(scores) - 3)


def test_the_rate_moves_the_threshold_and_not_the_ranking():
    x = make_anomalous_series(2000, random_state=0)[0]
    usual, strict = (PALMADDetector(false_alarm_rate=rate).fit(x) for rate in (0.05, 1e-6))
    assert usual.anomalies_.score.tolist() == strict.anomalies_.score.tolist()
    assert (usual.threshold_, strict.threshold_) == pytest.approx((np.log10(21), 6))


@pytest.mark.parametrize("options", [{}, {"views": None}, {"length_range": (20, 40)}], ids=str)
@pytest.mark.parametrize("top_k", [1, 5])
def test_contamination_flags_its_share_whatever_top_k_is(top_k, options):
    x, new = (daily(12_000, noise=0.2, seed=top_k + seed) for seed in (0, 1))
    detector = PALMADDetector(contamination=0.1, top_k=top_k, **options).fit(x)
    assert 0.07 <= (detector.predict(x) < 0).mean() <= 0.1
    assert 0.03 <= (detector.predict(new) < 0).mean() <= 0.3


def test_a_long_series_is_matched_within_partitions(monkeypatch):
    monkeypatch.setattr(fitted_module, "_PARTITION", 4000)
    x = daily(12_000)
    starts = [900, 3996, 9500]  # the second lies across two partitions
    for start, size in zip(starts, (1.0, -1.5, 2.0), strict=True):
        x[start : start + 8] += size
    detector = PALMADDetector().fit(x)
    rows = detector.anomalies_
    assert (detector.predict(x)[np.add(starts, 4)] == -1).all()
    assert len(runs(detector.predict(x) < 0)[0]) == 3
    assert ((rows.neighbor - rows.start).abs() <= 4000 + 512).all()
    best = rows[rows.view == "level"].iloc[0]
    windows = x[best.start : best.end], x[best.neighbor :][: best.length]
    assert best.distance == pytest.approx(np.linalg.norm(np.subtract(*windows)))


@pytest.mark.filterwarnings("ignore:.*too short to judge", "ignore:No window has a score")
@pytest.mark.parametrize("kind", HOSTILE)
def test_hostile_numbers(kind):
    x, new = (HOSTILE[kind](np.random.default_rng(seed), 400) for seed in (0, 1))
    detector = PALMADDetector().fit(x)
    for series in x, new, np.append(x, new):
        assert np.isfinite(detector.decision_function(series)).all()
        assert np.isfinite(detector.score_samples(series)).all()
    if kind in ("ramp", "constant", "zeros", "exactly periodic"):
        assert (detector.predict(x) == 1).all()


def test_both_back_ends_flag_alike(backend):
    x = walk(np.random.default_rng(0), 300)
    x[200] += 40
    expected, found = (PALMADDetector(backend=name).fit(x).anomalies_ for name in ("cpu", backend))
    assert found.flagged[0]
    np.testing.assert_allclose(found.score[:3], expected.score[:3])
