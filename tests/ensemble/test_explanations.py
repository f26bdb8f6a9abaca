"""What the ensemble expects, and how it says what it saw instead."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest

from benchmarks import metrics, synthetic
from skpalmad import PALMADEnsemble
from tests.series import daily, hourly, traffic, walk


def best(X, **params):
    return PALMADEnsemble(**params).fit(X).anomalies_.iloc[0]


@pytest.mark.parametrize("seed", range(2, 14))
def test_there_is_one_ranking(seed):
    X = metrics.make(seed)[0][:3000]
    X = np.column_stack([X, np.asarray(X)[::-1]]) if seed % 3 == 0 else X
    ensemble = PALMADEnsemble(false_alarm_rate=[0.05, 0.5][seed % 2]).fit(X)
    rows, scores = ensemble.anomalies_, ensemble.score_points(X)
    assert rows.p_value.is_monotonic_increasing
    assert rows.score.is_monotonic_decreasing
    assert rows.score[0] == pytest.approx(scores.max())
    expected = np.ones(len(X))
    for row in rows[rows.p_value < ensemble.false_alarm_rate].itertuples():
        expected[row.start : row.end] = -1
    np.testing.assert_array_equal(ensemble.predict(X), expected)


@pytest.mark.parametrize("kind", synthetic.NOISE)
def test_ordinary_points_score_about_one_to_three(kind):
    x = synthetic.make(kind, 3000, 0)[0]
    low, high = np.quantile(PALMADEnsemble().fit(x).score_points(x), [0.05, 0.8])
    assert 0.8 < low < high < 3


def test_an_outage_in_the_users_terms():
    x = hourly(traffic(np.random.default_rng(0), 56, 24, weekend=0.3))
    usual = x["2024-02-13 14:00"]
    x["2024-02-13 14:00"] = 5
    row = best(pd.DataFrame({"load": daily(len(x)), "orders": x}))
    assert (row.channel, row.channel_name, row.observed) == (1, "orders", 5)
    assert row.expected == pytest.approx(usual, rel=0.15)
    assert re.fullmatch("a spike far below the usual for a (Tuesday|weekday) at 14:00", row.reason)
    assert best(x.rename("orders")).channel_name == "orders"
    assert "channel_name" not in best(x.to_numpy())


@pytest.mark.parametrize(
    ("fault", "view", "reason"),
    [
        (lambda x, rng: x + 2, "level", "far above the usual for that part of its 24-point cycle"),
        (lambda x, rng: 0 * x, "level", "stuck far below the usual"),
        (lambda x, rng: 0 * x + 10, "noise", "stuck at one value"),
        (
            lambda x, rng: x + rng.normal(0, 0.2, 48),
            "noise|roughness",
            "noisier than usual",
        ),
    ],
)
def test_reasons(fault, view, reason):
    x = daily(2400)
    x[1200:1248] = fault(x[1200:1248], np.random.default_rng(1))
    row = best(x)
    assert row["view"] in view.split("|")
    assert row.reason.startswith(reason)
    assert 1190 < row.start < row.end < 1258


@pytest.mark.parametrize("height", [15, -300, 1e7])
@pytest.mark.parametrize("seed", range(3))
def test_a_lone_spike_is_one_point_however_tall(seed, height):
    x = walk(np.random.default_rng(seed), 2500)
    x[1300] += height
    row = best(x)
    assert (row.start, row.end, row["view"], row.observed) == (1300, 1301, "spike", x[1300])


@pytest.mark.parametrize("dated", [np.asarray, hourly])
def test_the_band_follows_two_seasons_and_no_fault(dated):
    rng, time = np.random.default_rng(0), np.arange(24 * 70)
    mean = (200 + 100 * np.sin(time * np.pi / 12)) * np.where(time // 24 % 7 < 5, 1, 0.4)
    x = mean * rng.normal(1, 0.02, len(time))
    is_faulty = rng.random(len(time)) < 0.05
    x[is_faulty] += 500
    band = PALMADEnsemble().fit(dated(x)).expected_band(dated(x))
    assert np.quantile(np.abs(band.expected / mean - 1), 0.95) < 0.04
    width = (band.upper - band.lower).to_numpy()
    assert width[mean > 250].mean() > 2 * width[mean < 70].mean()
    assert np.mean(((band.lower < x) & (x < band.upper))[~is_faulty]) > 0.995


def test_a_season_that_predicts_nothing_is_not_kept():
    x = hourly(np.random.default_rng(0).normal(size=2000))
    assert np.ptp(PALMADEnsemble().fit(x).expected_band(x).expected) < 0.1


def test_the_band_lies_on_the_index_of_x():
    X = pd.DataFrame({"a": hourly(daily(600)), "b": hourly(-3 * daily(600, seed=1))})
    X.iloc[300, 1] = 0
    ensemble = PALMADEnsemble().fit(X)
    band = ensemble.expected_band(X)
    pd.testing.assert_index_equal(band.index, X.index)
    assert band.columns.tolist() == [(q, c) for q in ("expected", "lower", "upper") for c in "ab"]
    assert band["expected"]["b"].iloc[300] == ensemble.anomalies_.expected[0]
    assert np.argwhere(((band["lower"] > X) | (band["upper"] < X)).to_numpy()).tolist() == [
        [300, 1]
    ]


@pytest.mark.parametrize(("fitted", "new"), [(hourly, np.asarray), (np.asarray, hourly)])
def test_a_new_series_without_a_shared_calendar_is_aligned_by_its_values(fitted, new):
    ensemble = PALMADEnsemble(novelty=True).fit(fitted(daily(1000)))
    x = new(daily(407, seed=1)[7:])
    for each in ensemble, pickle.loads(pickle.dumps(ensemble)):
        np.testing.assert_allclose(each.expected_band(x).expected, x, atol=0.25)
        assert (each.predict(x) == 1).all()


@pytest.mark.parametrize("novelty", [False, True])
def test_each_series_of_a_panel_has_its_own_routine(novelty):
    parts = {"a": daily(500), "b": 50 - 4 * daily(505, seed=1)[5:] + 30}
    panel = pd.concat({name: hourly(x) for name, x in parts.items()})
    ensemble = PALMADEnsemble(novelty=novelty).fit(panel)
    panel = panel.iloc[::-1].sort_index(level=1) + 0.01
    np.testing.assert_allclose(ensemble.expected_band(panel).expected, panel, atol=1)


def _awkward_times(rng, size):
    hours = pd.date_range("2024-03-25", periods=size, freq="h")
    yield hours[::-1]
    yield hours[rng.permutation(size)]
    yield hours[np.arange(size) // 3]
    yield hours[[0] * size]
    yield hours.where(rng.random(size) < 0.9)
    yield hours.where(np.arange(size) < size // 2, hours + pd.Timedelta(days=9000))
    yield hours[0] + pd.to_timedelta(rng.exponential(size=size).cumsum(), unit="h")
    yield hours - hours[0]
    for step in ("ns", "10ms", "7min", "B", "W"):
        yield pd.date_range("1969-12-01", periods=size, freq=step)
    yield pd.period_range("1900", periods=size, freq="M")
    yield pd.MultiIndex.from_arrays([np.minimum(np.arange(size) // 2, 3), hours])


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("size", [10, 400])
def test_awkward_times_hide_no_spike(size):
    rng = np.random.default_rng(0)
    for index in _awkward_times(rng, size):
        x = pd.Series(daily(size), index)
        ensemble = PALMADEnsemble(novelty=True).fit(x)
        x.iloc[-2] += 500
        assert ensemble.score_points(x).argmax() == size - 2
        assert np.isfinite(ensemble.expected_band(x[-3:])).all(axis=None)
        assert PALMADEnsemble(gaps="skip").fit(x).anomalies_.observed[0] == x.iloc[-2]


@pytest.mark.parametrize("kind", ["AR(1)", "random walk", "noisy sine"])
def test_daily_values_that_move_slowly_have_no_weekend(kind):
    x = pd.Series(synthetic.make(kind, 2000, 0)[0], pd.date_range("2015-01-01", periods=2000))
    x.iloc[1500] += 4 * np.ptp(x)
    row = best(x)
    assert row.start == 1500
    assert "week" not in row.reason
