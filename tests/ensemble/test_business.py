"""Series that are short, skewed, growing or tied to a calendar, and faults that might hide."""

import numpy as np
import pandas as pd
import pytest

from skpalmad import PALMADEnsemble
from tests.series import daily, hourly

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng([request.param, 32])


def dated(x, step="D", start="2021-01-01"):
    return pd.Series(x, pd.date_range(start, periods=len(x), freq=step))


def findings(X):
    return PALMADEnsemble().fit(X).anomalies_.query("flagged")


def extents(rows):
    return sorted(zip(rows.start, rows.end, strict=True))


def alerts(X, past):
    ensemble = PALMADEnsemble().fit(X[:past])
    ensemble.update(X[past:])
    return ensemble.alerts_


def test_a_fall_to_zero_among_skewed_values(rng):
    x = dated(np.append(rng.lognormal(8.5, 0.35, 89).round(), 0))
    ensemble = PALMADEnsemble().fit(x)
    assert extents(ensemble.anomalies_.query("flagged")[:1]) == extents(alerts(x, 89)) == [(89, 90)]
    for coverage in None, 0.99:
        assert ensemble.expected_band(x, coverage).lower.min() >= 0


@pytest.mark.parametrize("at", [0, 20, 37])
def test_a_stray_value_on_a_short_rise(rng, at):
    rise = 40 + rng.gamma(2, 2.3, 38).cumsum()
    x = rise + 140 * (np.arange(38) == at)
    ensemble = PALMADEnsemble().fit(x)
    assert extents(ensemble.anomalies_.query("flagged")) == [(at, at + 1)]
    assert np.abs(ensemble.expected_band(x).expected - rise).mean() < 10


@pytest.mark.parametrize(
    ("step", "count", "words"),
    [("MS", 12, "for May"), ("ME", 12, "for May"), ("QS", 4, "for the 1st quarter")],
)
def test_a_weak_month_in_a_season_that_grows(rng, step, count, words):
    time = np.arange(144)
    wave = 0.17 * np.sin((time - 2.5) * 2 * np.pi / count)
    x = 110 * np.exp(time / 100 + wave + rng.normal(0, 0.025, 144))
    x[100] *= 0.7
    (row,) = findings(dated(x.round(), step, "1980-01-01")).itertuples()
    assert (row.start, row.end) == (100, 101)
    assert row.reason.endswith(f"below the usual {words}")
    assert row.expected == pytest.approx(x[100] / 0.7, rel=0.1)


@pytest.mark.parametrize("timed", [np.asarray, hourly])
def test_trends_are_followed(rng, timed):
    ramp = timed(1000 + np.arange(1000) + rng.normal(size=1000))
    ensemble = PALMADEnsemble().fit(ramp)
    band = ensemble.expected_band(ramp)
    assert not ensemble.anomalies_.flagged.any()
    assert (band.upper - band.lower).median() < 20
    assert findings(timed(np.exp(3 * np.arange(2000) / 2000) * rng.normal(100, 2, 2000))).empty


def test_a_stream_follows_a_ramp(rng):
    x = 1000 + np.arange(2000) + rng.normal(size=2000)
    x[1600] += 20
    (alert,) = alerts(x, 1500).itertuples()
    assert (alert.start, alert.expected) == (1600, pytest.approx(2600, abs=5))


def test_a_billing_day_that_did_not_come(rng):
    days = pd.date_range("2023-01-01", "2024-06-30")
    level = np.select([days.day == 1, days.day == 15, days.is_month_end], [4, 3, 2.5], 1)
    x = pd.Series(1000 * level * rng.lognormal(0, 0.05, len(days)), days)
    x["2024-04-15"] = 1000
    for rows in findings(x), alerts(x, 365):
        assert rows.start_time.tolist() == [pd.Timestamp("2024-04-15")]
        assert rows.reason.iloc[0].endswith("below the usual for the 15th of the month")


def test_the_first_business_day_of_the_month(rng):
    days = pd.bdate_range("2022-01-03", periods=500)
    is_first = days.isin(pd.date_range("2022", "2024", freq="BMS"))
    x = pd.Series(rng.normal(200, 6, 500) + 300 * is_first, days)
    x["2023-07-03"] = 200
    (row,) = findings(x).itertuples()
    assert row.start_time == pd.Timestamp("2023-07-03")
    assert row.reason.endswith("for the 1st business day of the month")


def test_a_date_that_differs_every_year(rng):
    days = pd.date_range("2014-03-01", periods=8 * 365)
    x = pd.Series(rng.normal(500, 10, len(days)), days)
    x[(days.month == 12) & (days.day == 25) & (days.year != 2019)] = 100
    (row,) = findings(x).itertuples()
    assert (row.start_time.year, row.reason[-15:]) == (2019, "for 25 December")


def test_summers_that_swell_every_year(rng):
    times = pd.date_range("2021", periods=3 * 8760, freq="h")
    day = 0.06 + np.exp(-(((times.hour - 14) / 4) ** 2)) * np.where(times.day_of_week < 5, 1, 0.6)
    summer = 1 + 0.9 * np.exp(-(((times.day_of_year - 210) / 35) ** 2))
    mean = 600 * day * summer * rng.lognormal(0, 0.04, 3 * 365).repeat(24)
    x = pd.Series(rng.poisson(mean).astype(float), times)
    assert findings(x).empty
    assert (PALMADEnsemble(novelty=True).fit(x[:-8760]).predict(x[-8760:]) == 1).all()


def test_nine_nights_make_a_job_routine(rng):
    x = rng.normal(10, 1, 288 * 9) + 100 * (np.arange(288 * 9) % 288 == 36)
    x[2052] -= 100
    assert extents(findings(dated(x, "5min"))) == [(2052, 2053)]


def test_office_hours_stamped_in_utc(rng):
    times = pd.date_range("2024", periods=8760, freq="h", tz="Europe/Berlin")
    x = pd.Series(rng.normal(100, 3, 8760) + 60 * times.hour.isin(range(9, 17)), times)
    rows = findings(x.tz_convert("UTC"))
    assert len(rows) <= 8
    assert all(min(abs(day - 91), abs(day - 301)) <= 3 for day in rows.start_time.dt.day_of_year)


def test_a_fortnight_is_reference_enough(rng):
    x = dated(np.append(rng.normal(80_000, 800, 14).round(), 100_000))
    assert PALMADEnsemble(novelty=True).fit(x[:14]).predict(x[14:]).tolist() == [-1]


@pytest.mark.parametrize("fill", [-9999, 0])
def test_a_fill_value_that_recurs_does_not_become_normal(rng, fill):
    x, places = daily(2000, seed=rng), rng.choice(2000, 40, replace=False)
    x[places] = fill
    ensemble = PALMADEnsemble().fit(hourly(x))
    is_flagged = ensemble.predict(hourly(x)) < 0
    assert is_flagged[places].all()
    assert is_flagged.sum() < 60
    assert ensemble.expected_band(hourly(x)).lower.min() > 7


def test_a_huge_burst_does_not_hide_a_spike(rng):
    x = daily(2000, noise=0.1, seed=rng)
    x[300:330] += 1e7
    x[1600] += 3
    assert extents(findings(hourly(x))) == [(300, 330), (1600, 1601)]


def test_an_availability_that_drops_is_no_state(rng):
    X = np.column_stack([daily(2000, seed=rng), daily(2000, seed=rng), np.full(2000, 100.0)])
    X[1600:1650, 2] = 0
    (row,) = findings(X).itertuples()
    assert (row.start, row.end, row.channel) == (1600, 1650, 2)


def test_a_counter_that_resets_after_a_gap(rng):
    count = rng.poisson(50, 2000).cumsum().astype(float)
    count[1600:] -= count[1600]
    count[1300:1320] = count[1599] = np.nan
    X = np.column_stack([daily(2000, seed=rng), count])
    assert extents(findings(X)) == [(1600, 1601)]
    assert extents(alerts(X, 1000)) == [(1300, 1320), (1600, 1601)]  # the first is a silence
    ensemble = PALMADEnsemble().fit(X[:1000])
    batches = np.split(X[1000:], [599, 600])
    assert pd.concat(map(ensemble.update, batches)).start.tolist() == [1300, 1600]


def test_no_weekday_is_named_without_a_weekly_pattern(rng):
    x = daily(2000, noise=0.1, seed=rng)
    x[300:330] += 50
    assert not PALMADEnsemble().fit(hourly(x)).anomalies_.reason.str.contains("day|week").any()


def _real(data, name):
    table = pd.read_csv(data / "business" / f"{name}.csv", index_col=0, parse_dates=True)
    return table.iloc[:, 0].astype(float)


def _row_at(x, time):
    (row,) = findings(x).query("start_time <= @time <= end_time").itertuples()
    assert row.observed < row.expected
    return row


def test_hurricane_sandy(data):
    row = _row_at(_real(data, "bike_rentals"), pd.Timestamp("2012-10-29"))
    assert (row.observed, row.length <= 3) == (22, True)
    assert "far below the usual" in row.reason


@pytest.mark.parametrize("month", ["1952-02-01", "1957-05-01", "1960-07-01"])
def test_a_month_of_air_passengers_cut_by_30_percent(data, month):
    x = _real(data, "air_passengers")
    x[month] *= 0.7
    row = _row_at(x, time := pd.Timestamp(month))
    assert row.length == 1
    assert row.reason.endswith(f"below the usual for {time.month_name()}")


def test_melbournes_lockdown_is_a_fall(data):
    rows = findings(_real(data, "pedestrians"))
    rows = rows.query("end_time > '2020-03-25' and start_time < '2020-10-25'")
    assert rows.length.sum() >= 14
    assert (rows.observed < rows.expected).all()
    assert rows.reason.str.contains("below the usual").all()
