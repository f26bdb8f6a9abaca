"""The ensemble on a stream: the contract of `update`, and what an operator expects of it."""

import pickle
import re
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from skpalmad import PALMADEnsemble
from skpalmad._ensemble.stream import driver, model, silence, state
from tests.series import HOSTILE, daily, hourly, traffic

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.fixture(params=range(4))
def rng(request):
    return np.random.default_rng([request.param, 21])


def watched(x, past, **params):
    ensemble = PALMADEnsemble(**params).fit(x[:past])
    ensemble.update(x[past:])
    return ensemble.alerts_


def raised(x, past):
    return (PALMADEnsemble().fit(x[:past]).update(x[past:]).end - 1).tolist()


def eventful(rng, size=1500):
    X = np.column_stack([daily(size, seed=rng), rng.normal(size=size).cumsum()])
    X[[520, 1300], 0] += 6
    X[800:840, 1] = X[800, 1]
    X[1000:] += [3, 40]
    X[rng.random(X.shape) < 0.02] = np.nan
    X[1100:1200, 1] = np.nan
    times = pd.date_range("2024-03-01", periods=size, freq="h", tz="Europe/Paris")
    return pd.DataFrame(X, times, ["load", "level"])


@pytest.mark.parametrize("is_dated", [False, True])
def test_alerts_are_the_same_however_the_stream_is_cut_or_stored(rng, is_dated, monkeypatch):
    for module in (driver, silence, state):  # so that the history forgets
        monkeypatch.setattr(module, "FITTED_POINTS", 500)
    for module in (model, state):
        monkeypatch.setattr(module, "LONGEST_INTERVAL", 150)
    monkeypatch.setattr(driver, "_NEIGHBORHOOD", 200)
    X = eventful(rng) if is_dated else eventful(rng).to_numpy()
    whole, cut = (PALMADEnsemble(false_alarm_rate=0.5).fit(X[:400]) for _ in range(2))
    expected, found = whole.update(X[400:]), []
    edges = np.sort([400, *rng.integers(400, 1500, 40), *range(995, 1030), 1500])
    for first, stop in pairwise(edges):
        found.append(cut.update(X[first:stop]))
        assert found[-1].end.between(first + 1, stop).all()
        cut = pickle.loads(pickle.dumps(cut)) if rng.random() < 0.15 else cut
    assert len(expected) >= 3
    found = pd.concat([table for table in found if len(table)], ignore_index=True)
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)
    pd.testing.assert_frame_equal(cut.alerts_, whole.alerts_, rtol=1e-9)
    assert cut.alerts_["rank"].tolist() == found["rank"].tolist() == [*range(1, len(found) + 1)]
    assert cut.n_samples_seen_ == 1500


def test_the_columns_are_those_of_the_anomalies():
    X = eventful(np.random.default_rng(0))
    ensemble = PALMADEnsemble().fit(X[:515])
    before = ensemble.anomalies_.copy()
    assert ensemble.alerts_.empty
    alerts = pd.concat(ensemble.update(row) for _, row in X[515:530].iterrows())
    for table in (alerts, ensemble.alerts_, ensemble.update(X[:0])):
        pd.testing.assert_series_equal(table.dtypes[:-2], before.dtypes.drop("flagged"))
        assert list(table)[-2:] == ["alert_id", "status"]
    (alert,) = alerts.itertuples()
    assert (alert.start, alert.end, alert.channel_name, alert.channels) == (520, 521, "load", (0,))
    assert (alert.end_time, alert.observed) == (X.index[520], X.load.iloc[520])
    assert alert.expected == pytest.approx(alert.observed - 6, abs=0.5)
    assert re.fullmatch("far above the usual for .*16:00", alert.reason)
    assert alert.distance == pytest.approx(abs(alert.observed - X.load.iloc[alert.neighbor]))
    pd.testing.assert_frame_equal(ensemble.anomalies_, before)
    assert ensemble.fit(X[:515]).alerts_.empty


def test_a_wild_value_without_a_period(rng):
    x = rng.uniform(10, 13, 3300)
    x[3150] = 1e7
    assert watched(x, 3000)[["start", "end"]].to_numpy().tolist() == [[3150, 3151]]


@pytest.mark.parametrize("starts", [[1650, 1900, 2150], [400, 1010, 2150]])
def test_every_outage_alerts_once_at_its_first_point(rng, starts):
    x = 80 + daily(2400, seed=rng)
    for start in starts:
        x[start : start + 14] = np.r_[50, rng.normal(20, 0.01, 11), 45, 70]
    expected = [[start, start + 14] for start in starts if start > 1500]
    assert watched(x, 1500)[["start", "end"]].to_numpy().tolist() == expected


@pytest.mark.parametrize("season", [0, 5])
@pytest.mark.parametrize(("shift", "noise"), [(30, 1), (-12, 0.1), (0, 8)])
def test_a_lasting_change_alerts_once_and_becomes_normal(rng, season, shift, noise):
    x = rng.normal(size=4000)
    x[1100:] = shift + noise * x[1100:]
    x[3500] += 15 * max(noise, 1)
    first, *later = raised(x + season * np.sin(np.arange(4000) * np.pi / 12), 1000)
    assert 1100 <= first < 1110
    assert later == [3500]


@pytest.mark.parametrize(("hour", "hours", "factor"), [(1, 4, 0), (3, 1, 10), (13, 3, 0)])
def test_an_hour_is_judged_by_its_like(rng, hour, hours, factor):
    x, first = traffic(rng, 42, 24), 24 * 38 + hour
    x[first : first + hours] *= factor
    (at,) = raised(x, 24 * 35)
    assert first <= at < first + hours


def test_a_weekday_as_quiet_as_a_weekend(rng):
    x = traffic(rng, 35, 96, weekend=0.1)
    x[96 * 31 : 96 * 32] = traffic(rng, 7, 96, weekend=0.1)[-96:]
    assert [at // 96 for at in raised(x, 96 * 28)] == [31]


@pytest.mark.parametrize("dated", [np.asarray, hourly])
def test_it_picks_up_the_week(rng, dated):
    x = traffic(rng, 70, 24, weekend=0.1)
    x[24 * 65 : 24 * 66] = traffic(rng, 7, 24, weekend=0.1)[-24:]
    days = [at // 24 for at in raised(dated(x), 24 * 12) if at >= 24 * 28]
    assert days.count(65) == 1
    assert len(days) <= 2  # a day may be very busy by chance
    assert all(day % 7 < 5 for day in days)


def test_a_job_that_did_not_run(rng):
    x = rng.poisson(3, 24 * 50).astype(float)
    x[2::24] += rng.normal(300, 20, 50).round()
    x[24 * 41 + 2] = 3
    assert raised(x, 24 * 20) == [24 * 41 + 2]


@pytest.mark.parametrize(
    ("factor", "reason"), [(0, "stuck at one value"), (3, "noisier than usual")]
)
def test_faults_within_the_band(factor, reason):
    x = np.random.default_rng(3).normal(size=2400).cumsum()
    x[2100:2250] = x[2100] + factor * (-1) ** np.arange(150)
    x[2250:] += x[2249] - x[2250]
    (alert,) = PALMADEnsemble().fit(x[:2000]).update(x[2000:]).itertuples()
    assert (2100 <= alert.end < 2170, alert.reason) == (True, reason)


def test_a_short_past_is_enough_and_the_rate_moves_the_cut(rng):
    x = rng.normal(size=3000)
    x[260] += 12
    assert raised(x, 200) == [260]
    assert len(watched(x, 200, false_alarm_rate=1e-300)) == 0


def test_late_repeated_and_missing_times_stop_nothing():
    x = hourly(traffic(np.random.default_rng(0), 40, 24))
    x.iloc[900] *= 5
    rows = np.r_[720:730, 731:740, 730, 740:760, 759, 759, 760:800, 830:960]
    feed = x.iloc[rows].rename("value").rename_axis("time").reset_index()
    feed.loc[60:62, "time"] = pd.NaT
    ensemble = PALMADEnsemble().fit(x[:720].rename("value").rename_axis("time").reset_index())
    with pytest.warns(UserWarning, match="later than max_delay") as caught:
        alerts = pd.concat(ensemble.update(feed[k : k + 7]) for k in range(0, len(feed), 7))
    assert len(caught) == 1
    assert alerts.end_time.tolist() == [x.index[900]]
    assert ensemble.n_samples_seen_ == 720 + len(rows) - 3  # one was too late, and two came again


def test_plain_numbers_go_on_by_the_clock_of_the_past():
    x = hourly(traffic(np.random.default_rng(0), 40, 24))
    x.iloc[901] = 0
    (alert,) = PALMADEnsemble().fit(x[:720]).update(x.to_numpy()[720:]).itertuples()
    assert (alert.end_time, alert.reason) == (x.index[901], "far below the usual for 13:00")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda X: X.rename(columns={"load": "other"}), "feature names"),
        (lambda X: np.zeros((9, 3)), "3 features"),
        (lambda X: X.tz_localize(None), "Convert them"),
        (lambda X: X.assign(level="off"), "holds text"),
        (lambda X: pd.concat({"x": X, "y": X}), "watches one"),
    ],
)
def test_a_bad_batch_takes_nothing(spoil, message):
    X = eventful(np.random.default_rng(0))
    ensemble = PALMADEnsemble().fit(X[:400])
    ensemble.update(X[400:510])
    before = pickle.dumps(ensemble)
    with pytest.raises(ValueError, match=message):
        ensemble.update(spoil(X[510:]))
    assert pickle.dumps(ensemble) == before


def test_an_interrupt_takes_nothing(monkeypatch):
    X = eventful(np.random.default_rng(0))
    ensemble, undisturbed = (PALMADEnsemble().fit(X[:400]) for _ in range(2))
    for each in (ensemble, undisturbed):
        each.update(X[400:530])
    take = driver._take

    def interrupted(stream, *arguments):
        take(stream, *arguments)
        if stream.history.seen > 1000:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(driver, "_take", interrupted)
        ensemble.update(X[530:] ** 2)
    pd.testing.assert_frame_equal(ensemble.update(X[530:]), undisturbed.update(X[530:]))
    assert len(ensemble.alerts_) > 1
    pd.testing.assert_frame_equal(ensemble.alerts_, undisturbed.alerts_)


def test_memory_stays_level():
    x = daily(200_000)
    x[-50] += 3
    ensemble, sizes = PALMADEnsemble().fit(x[:60_000]), []
    for batch in np.split(x[60_000:], 4):
        ensemble.update(batch)
        sizes.append(len(pickle.dumps(ensemble)))
    assert max(sizes) < 1.01 * min(sizes)
    assert ensemble.alerts_.start.iloc[-1] == len(x) - 50


@pytest.mark.filterwarnings("ignore:.*looks like a time")
@pytest.mark.parametrize("kind", HOSTILE)
def test_hostile_numbers(kind):
    x = HOSTILE[kind](np.random.default_rng(4), 900)
    finite, spiked = x[np.isfinite(x)], x.copy()
    with np.errstate(over="ignore"):
        spiked[700] = finite.max() + 30 * (np.ptp(finite) or 1)
    plain, raised_by_spike = (watched(own, 300, false_alarm_rate=0.9) for own in (x, spiked))
    for alerts in plain, raised_by_spike:
        assert alerts.p_value.between(0, 0.9).all()
        np.testing.assert_array_equal(alerts.start[1:] >= alerts.end[:-1].to_numpy(), True)
    holds_spike = (raised_by_spike.start <= 700) & (raised_by_spike.end > 700)
    assert holds_spike.any() == np.isfinite(spiked[700])


def test_a_constant_past_and_a_channel_that_starts_late():
    X = np.column_stack([np.full(1500, 7.0), daily(1500)])
    X[:500, 1], X[450, 0] = np.nan, 8
    X[1400, 1] += 4
    assert watched(X, 400)[["start", "channel"]].to_numpy().tolist() == [[450, 0], [1400, 1]]
