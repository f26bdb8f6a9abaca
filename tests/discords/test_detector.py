"""The interface: how scores, tables and labels follow from the discords."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from skpalmad import PALMADDetector, find_discords
from skpalmad._discords.run import searches as searches_module
from skpalmad.datasets import make_anomalous_series
from tests import naive
from tests.series import noise, periodic, walk

COLUMNS = ["channel", "length", "rank", "start", "end", "score", "distance", "neighbor"]


@pytest.fixture
def X():
    rng = np.random.default_rng(0)
    return np.column_stack([walk(rng, 600), periodic(rng, 600), noise(rng, 600)])


@pytest.fixture
def searches(monkeypatch):
    calls, run = [], searches_module.run
    monkeypatch.setattr(searches_module, "run", lambda *a, **k: calls.append(a) or run(*a, **k))
    return calls


def test_scores_follow_from_the_table(X):
    detector = PALMADDetector((20, 30), length_step=2, dense=False).fit(X)
    heatmap, points = np.zeros((6, 600)), np.zeros(600)
    for row in detector.discords_.itertuples():
        cell = (row.length - 20) // 2, row.start
        heatmap[cell] = max(heatmap[cell], row.score)
        points[row.start : row.end] = np.maximum(points[row.start : row.end], row.score)
    assert list(detector.discords_) == COLUMNS
    assert list(detector.anomalies_) == [*COLUMNS, "p_value", "flagged"]
    assert isinstance(detector.heatmap(X), scipy.sparse.sparray)
    np.testing.assert_array_equal(detector.heatmap(X).toarray(), heatmap)
    np.testing.assert_array_equal(detector.score_samples(X), heatmap.max(axis=0))
    np.testing.assert_array_equal(detector.score_points(X), points)
    np.testing.assert_array_equal(detector.decision_function(X), detector.threshold_ - points)
    labels = np.where(points > detector.threshold_, -1, 1)
    np.testing.assert_array_equal(detector.predict(X), labels)
    np.testing.assert_array_equal(detector.fit_predict(X), labels)
    pd.testing.assert_frame_equal(find_discords(X, (20, 30), length_step=2), detector.discords_)


@pytest.mark.parametrize("dense", [False, True])
def test_channels_are_searched_on_their_own(X, dense, backend):
    X[:, 2] = X[:, 0]  # so that channels share cells
    together = PALMADDetector((20, 22), dense=dense, backend=backend).fit(X)
    alone = [PALMADDetector((20, 22), dense=dense).fit(x) for x in X.T]
    tables = [d.discords_.assign(channel=channel) for channel, d in enumerate(alone)]
    pd.testing.assert_frame_equal(together.discords_, pd.concat(tables, ignore_index=True))
    expected = np.max([d.score_samples(x) for d, x in zip(alone, X.T, strict=True)], axis=0)
    np.testing.assert_allclose(together.score_samples(X), expected, atol=1e-9)
    heatmap = together.heatmap(X)
    np.testing.assert_allclose((heatmap if dense else heatmap.toarray()).max(axis=0), expected)


def test_anomalies_are_the_greedy_choice(X):
    detector = PALMADDetector((15, 40)).fit(X)
    left, expected = detector.discords_, []
    while len(left):
        best = left.loc[left.score.idxmax()]
        expected.append((best.start, best.end))
        left = left[(left.end <= best.start) | (left.start >= best.end)]
    anomalies = detector.anomalies_
    assert list(zip(anomalies.start, anomalies.end, strict=True)) == expected
    assert anomalies["rank"].tolist() == list(range(1, len(expected) + 1))


def test_on_a_tie_the_longer_anomaly_wins():
    x = make_anomalous_series(3000, n_anomalies=0, random_state=0)[0]
    x[500:560], x[2000:2090] = 0.3, 0.7
    anomalies = PALMADDetector((50, 100), flat="anomalous").fit(x).anomalies_
    assert anomalies[["start", "length", "score"]][:2].to_numpy().tolist() == [
        [2000, 90, 1],
        [500, 60, 1],
    ]


@pytest.mark.parametrize("options", [{}, {"dense": True}, {"novelty": True}], ids=str)
def test_the_fitted_series_is_recognised_by_content(X, searches, options):
    X[5, 0] = np.nan
    detector = PALMADDetector((20, 22), **options).fit(X)
    detector.predict(X)  # the false-alarm rule's own search waits for its first use
    detector.score_samples(X)  # and so does that of the other windows
    searches.clear()
    before = detector.score_samples(X.tolist())
    detector.predict(X.copy())
    assert not searches
    assert before.max() > 0
    X[300:320] = X[300:320][::-1]
    assert not np.array_equal(detector.score_samples(X), before)
    assert searches


def test_results_are_copies(X):
    detector = PALMADDetector((20, 22), dense=True).fit(X)
    scores, points = detector.score_samples(X), detector.score_points(X)
    detector.score_samples(X)[:] = 0
    detector.discords_.loc[:, "score"] = 0.0
    detector.lengths_[:] = 5
    np.testing.assert_array_equal(detector.score_samples(X), scores)
    np.testing.assert_array_equal(detector.score_points(X), points)
    assert detector.heatmap(X).shape == (3, 600)


def test_parameters_take_effect_at_fit(X):
    detector = PALMADDetector((20, 22)).fit(X)
    before = detector.score_samples(X[:400])
    detector.set_params(top_k=1, metric="euclidean", length_range=(5, 6))
    np.testing.assert_array_equal(detector.score_samples(X[:400]), before)


def test_novelty_finds_what_repeats_only_in_the_new_series():
    train = make_anomalous_series(2000, n_anomalies=0, random_state=0)[0]
    new, y = make_anomalous_series(2000, kind="amplitude", n_anomalies=4, random_state=1)
    detector = PALMADDetector((50, 60), novelty=True, metric="euclidean").fit(train)
    assert (detector.predict(new)[y == 1] == -1).mean() > 0.95
    own = find_discords(train, (50, 60), metric="euclidean")
    pd.testing.assert_frame_equal(detector.discords_, own)


@pytest.mark.parametrize(
    ("step", "lengths"),
    [(1, range(10, 41)), (7, [10, 17, 24, 31, 38]), (2.0, [10, 20, 40]), (1.0001, range(10, 41))],
)
def test_length_step(X, step, lengths):
    assert PALMADDetector((10, 40), length_step=step).fit(X).lengths_.tolist() == list(lengths)


@pytest.mark.parametrize("period", [12, 50, 333])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: x,
        lambda x: 1e9 + x + 0.05 * np.arange(len(x)),
        lambda x: 1e150 * x,
        lambda x: np.where(np.arange(len(x)) == 700, 1e12, x),
        lambda x: np.where(np.arange(len(x)) % 3001 < 20, np.nan, x),
        lambda x: x + noise(np.random.default_rng(0), len(x)),
    ],
    ids=["clean", "trend", "huge", "spike", "gaps", "noisy"],
)
def test_auto_starts_at_the_period(period, spoil):
    x = spoil(make_anomalous_series(8000, period=period, random_state=0)[0])
    lengths = PALMADDetector(top_k=1, length_step=5).fit(x).lengths_
    assert lengths[0] == pytest.approx(period, rel=0.03)
    assert len(lengths) > 1


@pytest.mark.parametrize("make", [walk, noise, lambda rng, n: np.ones(n)])
def test_auto_without_a_period(make):
    assert PALMADDetector().fit(make(np.random.default_rng(0), 5000)).lengths_[0] == 64


@pytest.mark.parametrize("options", [{}, {"views": "all"}, {"n_neighbors": 2}], ids=str)
@pytest.mark.parametrize("n", [9, 12, 20, 50, 200])
def test_auto_shrinks_to_fit(n, options):
    detector = PALMADDetector(**options).fit(noise(np.random.default_rng(n), n))
    assert 3 <= detector.lengths_[0] <= detector.lengths_[-1] <= n // 2
    assert len(detector.discords_)


def test_auto_shrinks_to_fit_between_gaps():
    x = walk(np.random.default_rng(0), 3000)
    x[::40] = np.nan
    with warnings.catch_warnings(action="error"):
        assert len(PALMADDetector().fit(x).discords_)


def test_a_shorter_series_is_scored_at_the_automatic_lengths_that_fit():
    x = make_anomalous_series(random_state=0)[0]
    detector = PALMADDetector(novelty=False).fit(x)
    with pytest.warns(UserWarning, match=f"lengths 56 to {detector.lengths_[-1]}"):
        heatmap = detector.heatmap(x[:110]).toarray()
    assert heatmap.any(axis=1).tolist() == (detector.lengths_ <= 55).tolist()
    with pytest.warns(UserWarning, match="too short"):
        assert (detector.predict(x[:10]) == 1).all()


@pytest.mark.parametrize("share", [0.001, 0.02, 0.1, 0.5])
def test_contamination_is_the_most_that_is_flagged(X, share):
    detector = PALMADDetector((10, 14), contamination=share).fit(X)
    assert (detector.predict(X) == -1).mean() <= share
    at_threshold = detector.score_points(X) >= detector.threshold_
    assert at_threshold.mean() > share


@pytest.mark.parametrize("options", [{}, {"top_k": 1}, {"calibration": "contrast"}], ids=str)
@pytest.mark.parametrize("kind", ["shape", "frequency", "noise", "flat"])
@pytest.mark.parametrize("seed", range(3))
def test_auto_contamination_flags_the_planted_anomaly(seed, kind, options):
    x, y = make_anomalous_series(kind=kind, random_state=seed)
    flagged = PALMADDetector(**options).fit_predict(x) == -1
    assert flagged[y == 1].mean() > 0.8
    assert flagged.mean() < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_auto_contamination_flags_several_anomalies_and_nothing_else(seed):
    x, y = make_anomalous_series(10_000, n_anomalies=3, random_state=seed)
    flagged = PALMADDetector().fit_predict(x) == -1
    assert flagged[y == 1].reshape(3, -1).any(axis=1).all()
    assert not flagged[np.convolve(y, np.ones(151), "same") == 0].any()


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-03-20", periods=600, freq="h", tz="Europe/Paris"),
        pd.date_range("1970-01-01", periods=600, freq="MS"),
        pd.bdate_range("2020-01-01", periods=600),
        pd.period_range("2020-01", periods=600, freq="M"),
        pd.to_timedelta(np.arange(600) / 360, unit="s"),
    ],
    ids=["zone", "months", "business days", "periods", "360 Hz"],
)
def test_times(X, index):
    with warnings.catch_warnings(action="error"):
        found = find_discords(pd.DataFrame(X, index=index), (20, 21))
    assert list(found) == [*COLUMNS, "start_time", "end_time"]
    assert found.start_time.tolist() == index[found.start].tolist()
    assert found.end_time.tolist() == index[found.end - 1].tolist()


def test_progress_bar(X, capsys):
    PALMADDetector((20, 29)).fit(X)
    assert capsys.readouterr() == ("", "")
    PALMADDetector((20, 29), verbose=1).fit(X)
    assert "30/30" in capsys.readouterr().err


def test_dense_scores_of_a_new_series(X):
    detector = PALMADDetector((20, 24), dense=True, novelty=False).fit(X[:, 0])
    expected = naive.heatmap(X[:, 1], detector.lengths_).max(axis=0)
    np.testing.assert_allclose(detector.score_samples(X[:, 1]), expected, atol=1e-7)


def test_generator():
    X, y = make_anomalous_series(
        900, n_anomalies=3, anomaly_length=40, n_channels=2, random_state=1
    )
    assert X.shape == (900, 2)
    assert (y.sum(), (np.diff(y) == 1).sum()) == (120, 3)
    again = make_anomalous_series(
        900, n_anomalies=3, anomaly_length=40, n_channels=2, random_state=1
    )
    np.testing.assert_array_equal(X, again[0])
    with pytest.raises(ValueError, match="at least 150"):
        make_anomalous_series(100)
