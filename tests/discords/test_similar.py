"""`find_similar`, against the naive reference and against STUMPY's figures."""

import io

import numpy as np
import pandas as pd
import pytest

from skpalmad import PALMADDetector, PALMADEnsemble, find_discords, find_similar
from tests import naive
from tests.series import daily, hourly, walk


@pytest.fixture(params=range(4))
def rng(request):
    return np.random.default_rng([request.param, 42])


def assert_nearest(table, profile, k):
    """Replay the greedy choice on the true scores, letting any of a tie win."""
    left = profile.copy()
    for start, end, score in table[["start", "end", "score"]].itertuples(index=False):
        assert score == pytest.approx(left[start], abs=1e-7, rel=1e-12)
        assert score <= left.min() * (1 + 1e-12) + 1e-7
        left[max(2 * start - end + 1, 0) : end] = np.inf
    assert len(table) == k or (len(table) < k and np.isinf(left).all())
    assert table["rank"].tolist() == list(range(1, len(table) + 1))


def awkward(rng, size):
    """A walk with a gap, a flat, a huge spike, a quiet part and an exact copy."""
    x, at = walk(rng, size), rng.integers(size - 100, size=6)
    x[at[0] : at[0] + 3], x[at[1] : at[1] + 90] = np.nan, 3.0
    x[at[2]] += 10.0 ** rng.integers(2, 12)
    x[at[3] : at[3] + 100] *= 1e-9
    x[at[4] : at[4] + 80] = x[at[5] : at[5] + 80].copy()
    return x + rng.choice([0, 1e6])


@pytest.mark.parametrize("flat", ["match", "anomalous", "ignore"])
@pytest.mark.parametrize("metric", ["znorm", "euclidean"])
def test_matches_are_the_naive_ones(rng, metric, flat):
    for size in rng.integers(150, 6000, 6):
        x, m, k = awkward(rng, size), int(rng.integers(3, 80)), int(rng.choice([1, 5, 10**9]))
        options = {"metric": metric, "flat": flat, "min_std": rng.choice([0, 0.5])}
        for query in walk(rng, m), np.full(m, 3.0):
            table = find_similar(x, query, k, **options)
            assert_nearest(table, naive.pair_scores(query, m, x, **options)[0], k)
        start = int(rng.choice(np.flatnonzero(np.isfinite(np.convolve(x, np.ones(m), "valid")))))
        table = find_similar(x, {"start": start, "end": start + m}, k, **options)
        assert_nearest(table, naive.pair_scores(x, m, rows=[start], **options)[0], k)


@pytest.mark.parametrize(
    ("metric", "starts", "distances"),
    [
        ("znorm", [15908, 6913, 16586], [3.61692, 3.894074, 3.920983]),
        ("euclidean", [6272, 7277, 173], [19.910985, 21.198836, 22.011621]),
    ],
)
def test_matches_are_those_of_stumpy(metric, starts, distances):
    """The figures are from `stumpy.match` 1.14, with an exclusion zone of one length."""
    x = np.random.default_rng(0).standard_normal(20_050).cumsum()
    table = find_similar(x[50:], x[:50], 3, metric=metric)
    assert table.start.tolist() == starts
    np.testing.assert_allclose(table.distance, distances, atol=1e-6)


@pytest.mark.parametrize(
    "form", [lambda t: t.iloc[0], lambda t: t[:1], lambda t: next(t.itertuples())]
)
@pytest.mark.parametrize("dated", [np.asarray, hourly])
def test_the_best_match_of_a_discord_is_its_neighbour(rng, form, dated):
    x = dated(walk(rng, 900))
    discords = find_discords(x, (40, 40))
    best = find_similar(x, form(discords)).iloc[0]
    assert (best.start, best.length) == (discords.neighbor[0], 40)
    assert best.distance == pytest.approx(discords.distance[0])
    assert list(best.index) == list(discords.drop(columns="neighbor"))


@pytest.mark.parametrize("length", [1, 12])
def test_a_fault_of_the_ensemble_finds_its_like(rng, length):
    x, starts = hourly(daily(3000, seed=rng)), [400, 1313, 2750]
    for start in starts:
        x.iloc[start : start + length] = rng.normal(0, 0.05, length)
    x.iloc[900] = 20
    ensemble = PALMADEnsemble().fit(x[:2000])
    ensemble.update(x[2000:])
    saved = pd.read_csv(io.StringIO(ensemble.alerts_.to_csv()))
    for alerts, series in (ensemble.alerts_, x), (saved, x[100:]):
        table = find_similar(series, alerts.query("start == 2750"), 2)
        assert sorted(table.start_time) == x.index[starts[:2]].tolist()
        assert table.length.tolist() == [length] * 2


@pytest.mark.parametrize("is_dated", [False, True])
def test_a_panel_is_searched_within_each_series(rng, is_dated):
    wide = pd.DataFrame(rng.normal(size=(300, 3)), columns=list("abc"))
    wide.index = pd.date_range("2024", periods=300, freq="h") if is_dated else wide.index
    pattern = rng.normal(size=30)
    wide.iloc[100:130, 0], wide.iloc[40:70, 2] = pattern, 2 * pattern
    wide.iloc[285:, 0], wide.iloc[:15, 1] = pattern[:15], pattern[15:]
    X = wide.stack().swaplevel()  # interleaved
    table = find_similar(X, pattern, 3)
    assert sorted(zip(table.id[:2], table.start[:2], strict=True)) == [("a", 300), ("c", 122)]
    assert table.score[1] < 1e-12 < 0.2 < table.score[2]
    assert find_similar(X, table.iloc[0], 1).start[0] == table.start[1]


def test_no_match_spans_missing_rows(rng):
    x = hourly(rng.normal(size=2000))
    rest = x.drop(x.index[510:530])
    assert find_similar(rest, rest[500:520].to_numpy()).score[0] > 0.05
    with pytest.warns(UserWarning, match="missing"):
        assert find_similar(rest, rest[500:520].to_numpy(), gaps="warn").start[0] == 500


def test_positions_decide_among_rows_that_share_a_time(rng):
    x = pd.Series(walk(rng, 900), pd.date_range("2024", periods=300, freq="h").repeat(3))
    with pytest.warns(UserWarning, match="unevenly"):
        discords = find_discords(x, (40, 40))
    with pytest.warns(UserWarning, match="unevenly"):
        assert find_similar(x, discords.iloc[0]).start[0] == discords.neighbor[0]


def test_channels_are_searched_in_turn_by_name_or_together(rng):
    X = pd.DataFrame(rng.normal(size=(800, 3)), columns=list("abc"))
    X.iloc[600:630, 2] = query = X.a[100:130].to_numpy()
    found = find_similar(X, query, 2)
    assert sorted(zip(found.channel_name, found.start, strict=True)) == [("a", 100), ("c", 600)]
    assert set(find_similar(X, X.a[100:130]).channel) == {0}
    assert find_similar(X, X.a[100:130], channel="c").start[0] == 600
    row = PALMADDetector((30, 30)).fit(X).anomalies_.iloc[0]
    assert set(find_similar(X[list("cab")], row).channel_name) == {row.channel_name}
    both = np.mean([naive.pair_scores(X[n][100:130], 30, X[n])[0] for n in "ba"], axis=0)
    assert_nearest(table := find_similar(X, X[["b", "a"]][100:130]), both, 5)
    np.testing.assert_allclose(table.distance**2, 2 * 60 * table.score, atol=1e-9)


ROW = {"start_time": "2024-01-02", "end_time": "2024-01-03"}


@pytest.mark.parametrize(
    ("query", "options", "message"),
    [
        ([1.0, 2.0], {}, "needs 3"),
        (np.ones(500), {}, "series comes first"),
        ([1, np.nan, 2, 3], {}, "missing values"),
        (np.ones((9, 2)), {}, "Pass one channel"),
        ([1, 2, 4], {"channel": "load"}, "no channel 'load'"),
        ([1, 2, 4], {"top_k": 0}, "top_k must be"),
        (ROW, {"context": -1}, "context must be"),
        ({"start": 390, "end": 410}, {}, "start=390 to end=410"),
        (pd.DataFrame([ROW, ROW]), {}, "table of 2 rows"),
        ({"start_time": "2030-01-01", "end_time": "2030-02-01"}, {}, "no row from 2030"),
        (ROW | {"start_time": "2024-01-02T00:00Z"}, {}, "same time zone"),
        ({"begin": 3}, {}, "start and end"),
    ],
)
def test_bad_queries_are_refused(query, options, message):
    with pytest.raises(ValueError, match=message):
        find_similar(hourly(daily(400)), query, **options)
