"""Everyday metrics: the ensemble flags what a person would, and nothing else."""

import numpy as np
import pandas as pd
import pytest

from skpalmad import PALMADEnsemble
from tests.series import daily, hourly, traffic

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.fixture(params=range(4))
def rng(request):
    return np.random.default_rng([request.param, 11])


def flagged(x, past=0):
    """With a `past`, that is the reference and only the rest is judged."""
    if not past:
        return np.flatnonzero(PALMADEnsemble().fit_predict(x) < 0).tolist()
    labels = PALMADEnsemble(novelty=True).fit(x[:past]).predict(x[past:])
    return (past + np.flatnonzero(labels < 0)).tolist()


@pytest.mark.parametrize("dated", [np.asarray, hourly])
@pytest.mark.parametrize("past", [0, 24 * 35])
def test_a_nightly_job_is_routine_and_its_absence_is_not(rng, dated, past):
    x = rng.poisson(3, 24 * 50).astype(float)
    x[2::24] += rng.normal(300, 20, 50).round()
    assert flagged(dated(x), past) == []
    x[24 * 41 + 2] = 3
    assert flagged(dated(x), past) == [24 * 41 + 2]


@pytest.mark.parametrize("turn", ["is_month_end", "is_month_start"])
def test_the_turn_of_the_month_is_routine(rng, turn):
    days = pd.date_range("2019-03-05", periods=1000)
    x = rng.normal(40, 2, 1000) * np.where(days.day_of_week < 5, 1, 0.5) + 70 * getattr(days, turn)
    assert flagged(pd.Series(x, days)) == []


@pytest.mark.parametrize("size", [28, 60, 151, 250])
@pytest.mark.parametrize("where", [0, 0.4, 1])
def test_a_wild_value_in_a_short_series(rng, size, where):
    x, at = rng.uniform(70, 90, size).round(1), round(where * (size - 1))
    x[at] = 200
    assert flagged(x) == [at]


def test_a_wild_value_among_skewed_ones(rng):
    x = rng.exponential(6, 30)
    x[17] = 900
    ensemble = PALMADEnsemble().fit(x)
    assert ensemble.score_points(x).argmax() == ensemble.anomalies_.start[0] == 17


@pytest.mark.parametrize("past", [0, 24 * 35])
@pytest.mark.parametrize(("hours", "factor"), [(4, 0), (1, 10)])
def test_a_night_is_judged_as_a_night(rng, past, hours, factor):
    x, first = traffic(rng, 42, 24), 24 * 37 + 1
    x[first : first + hours] *= factor
    assert flagged(x, past) == list(range(first, first + hours))


@pytest.mark.parametrize("past", [0, 96 * 28])
def test_a_weekday_as_quiet_as_a_weekend(rng, past):
    x = traffic(rng, 35, 96, weekend=0.1)
    x[96 * 31 : 96 * 32] = traffic(rng, 7, 96, weekend=0.1)[-96:]
    assert {at // 96 for at in flagged(x, past)} == {31}


def test_wild_weekends_do_not_hide_a_weekday(rng):
    x = 500 + rng.normal(size=420) * np.where(np.arange(420) % 7 < 5, 4, 80)
    x[7 * 40 + 3] = 560
    assert flagged(x) == [7 * 40 + 3]


def test_a_fault_is_not_blamed_on_clean_stretches(rng):
    x = rng.lognormal(3, 0.05, 3500)
    x[1200:1204] *= 80
    x[1700:1712] *= 3
    assert flagged(x) == [*range(1200, 1204), *range(1700, 1712)]


@pytest.mark.parametrize("clean", [20 + 9 * np.cos(np.arange(800) / 14), np.arange(4000.0)])
def test_a_fault_is_not_blamed_on_the_ends(clean):
    x = clean.copy()
    x[690:708] = 16
    found = flagged(x)
    assert len(found) >= 12
    assert set(found) <= set(range(690, 708))


@pytest.mark.parametrize("past", [0, 1500])
@pytest.mark.parametrize(("first", "apart"), [(1500, 2), (1600, 3)])
def test_close_spikes_do_not_hide_each_other(rng, past, first, apart):
    x = rng.normal(8, 0.3, 1700)
    x[[first, first + apart]] = 70
    assert {first, first + apart} <= set(flagged(x, past)) <= set(range(first, first + apart + 1))


@pytest.mark.parametrize("past", [0, 2000])
def test_faults_that_recur(rng, past):
    x, starts = daily(3000, seed=rng), np.array([310, 820, 1333, 2210, 2600, 2790])
    outages = (starts[:, None] + np.arange(12)).ravel()
    x[outages] = rng.normal(2, 0.01, len(outages))
    assert flagged(x, past) == outages[outages >= past].tolist()


def test_a_fault_that_lasts(rng):
    x = daily(3000, seed=rng)
    x[1800:2150] += 1.5
    assert flagged(x) == list(range(1800, 2150))


@pytest.mark.parametrize("zone", ["America/New_York", "UTC"])
def test_traffic_follows_the_local_clock(rng, zone):
    times = pd.date_range("2023-09-20", periods=24 * 60, freq="h", tz="America/New_York")
    x = pd.Series(traffic(rng, 60, 24).reshape(60, 24)[np.arange(1440) // 24, times.hour], times)
    ensemble = PALMADEnsemble(novelty=True).fit(x[: 24 * 42])
    assert (ensemble.predict(x[24 * 42 :].tz_convert(zone)) == 1).all()


def test_seasons_are_kept_where_rows_are_missing(rng):
    x = hourly(traffic(rng, 42, 24))
    x.iloc[913:916] = 0
    x = x.drop(x.index[np.r_[100:107, 400:431, 650:653]])
    assert (
        x.iloc[np.flatnonzero(PALMADEnsemble(gaps="skip").fit_predict(x) < 0)].tolist() == [0] * 3
    )
