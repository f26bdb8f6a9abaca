"""What holds of the ensemble's flags by its design, over seeds, sizes and kinds of noise."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from skpalmad import PALMADEnsemble
from skpalmad._ensemble.baseline import Baseline
from tests.series import daily, hourly

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:The stream has late")

# Each has a deviation of about 1 around its expected value.
NOISE = {
    "normal": lambda rng, n: rng.normal(50, 1, n),
    "cycle": lambda rng, n: 5 * daily(n, noise=0.2, seed=rng),
    "skewed": lambda rng, n: rng.lognormal(1.4, 0.25, n),
    "memory": lambda rng, n: 50 + lfilter([0.6], [1, -0.8], rng.normal(size=n)),
    "counts": lambda rng, n: rng.poisson(1.0, n).astype(float),
}
each_noise = pytest.mark.parametrize("draw", NOISE.values(), ids=NOISE)


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng([request.param, 40])


def flags(X):
    return PALMADEnsemble().fit_predict(X) < 0


def alerts(X, past):
    ensemble = PALMADEnsemble().fit(X[:past])
    ensemble.update(X[past:])
    return ensemble.alerts_


def alerted(x, past):
    is_alerted = np.zeros(len(x), bool)
    for alert in alerts(x, past).itertuples():
        is_alerted[alert.start : alert.end] = True
    return is_alerted


def by_the_minute(x):
    return pd.DataFrame(x, pd.date_range("2025", periods=len(x), freq="min"))


@each_noise
@pytest.mark.parametrize("size", [300, 4000])
def test_more_faults_unflag_none_and_flags_cover_few_others(rng, draw, size):
    clean, order, heights = draw(rng, size), rng.permutation(size), rng.integers(20, 60, size)
    for count in 1, size // 100, size // 25, size // 11:
        is_fault = order < count
        is_flagged = flags(clean + is_fault * heights)
        assert is_flagged[is_fault].all()
        assert is_flagged[~is_fault].sum() <= 0.1 * count + 1


@each_noise
def test_more_faults_silence_no_alert(rng, draw):
    clean, order, heights = draw(rng, 3000), rng.permutation(3000), rng.integers(45, 90, 3000)
    for count in 10, 100, 270:
        is_fault = order < count
        assert alerted(clean + is_fault * heights, 1500)[1500:][is_fault[1500:]].all()


@pytest.mark.parametrize("share", [0.01, 0.05, 0.1])
def test_slow_requests(rng, share):
    x, is_slow = rng.lognormal(3, 0.25, 4000), rng.random(4000) < share
    x[is_slow] *= rng.uniform(8, 40, is_slow.sum())
    assert flags(x)[is_slow].mean() >= 0.9


def test_many_short_outages(rng):
    x = (900 + 500 * np.sin(np.arange(20_160) * np.pi / 720)) * rng.lognormal(0, 0.1, 20_160)
    outages = [slice(at, at + rng.integers(1, 8)) for at in rng.choice(20_150, 120, replace=False)]
    is_out = np.zeros(len(x), bool)
    for outage in outages:
        x[outage], is_out[outage] = x[outage] * rng.uniform(0, 0.5), True
    is_flagged = flags(by_the_minute(x.round()))
    assert np.mean([is_flagged[outage].any() for outage in outages]) >= 0.9
    assert is_out[is_flagged].mean() > 0.9


def test_three_spikes_in_a_fortnight(rng):
    x = rng.normal(10, 0.6, 16)
    x[[3, 8, 12]] = 48, 55, 41
    assert np.flatnonzero(flags(x)).tolist() == [3, 8, 12]


@each_noise
def test_a_larger_fault_unflags_neither_itself_nor_another(rng, draw):
    X = np.column_stack([draw(rng, 2500), draw(rng, 2500)])
    X[2200, 0] += 15
    X[600:640, 1] = X[600, 1]  # stuck, which no one point shows
    X[302, 1] += 15
    before = np.zeros(2500, bool)
    for height in 15, 100, 1e4, 1e9:
        moved = X.copy()
        moved[300:305, 0] += height
        is_flagged = flags(moved)
        assert is_flagged[[*range(300, 305), 2200]].all()
        assert is_flagged[before].all()
        before[500:] = is_flagged[500:]


@pytest.mark.parametrize("seed", range(30))
def test_a_day_of_zero_among_skewed_totals(seed):
    rng = np.random.default_rng([seed, 41])
    x = (5000 * rng.lognormal(0, rng.uniform(0.25, 0.5), rng.integers(60, 400))).round()
    x[-1] = 0
    x = pd.Series(x, pd.date_range("2025", periods=len(x)))
    assert flags(x)[-1]
    assert alerted(x, len(x) - 1)[-1]


@pytest.mark.parametrize("errors", [1, 800])
def test_the_first_error_in_a_channel_that_was_always_zero(rng, errors):
    X = np.column_stack([daily(3000, seed=rng), rng.normal(45, 2, 3000), np.zeros(3000)])
    X[2100, 2] = errors
    assert np.flatnonzero(flags(X)).tolist() == [2100]
    assert alerts(X, 1500)[["start", "channel"]].to_numpy().tolist() == [[2100, 2]]


@pytest.mark.parametrize("share", [0.03, 0.1, 0.3])
def test_the_events_of_a_series_that_rests_are_no_faults(rng, share):
    rain = (rng.random(5000) < share) * rng.lognormal(0, 0.7, 5000)
    rain[3000] = 100
    is_flagged = flags(rain)
    assert is_flagged[3000]
    assert is_flagged.sum() < 0.08 * np.count_nonzero(rain)


def test_a_coarse_sensor_on_a_cycle_is_no_fault(rng):
    x = (10 * np.sin(np.arange(4000) / 16) + rng.normal(0, 0.15, 4000)).round() ** 3 / 7
    assert flags(x).sum() <= 4


def test_a_new_level_hides_no_fault_on_top_of_it(rng):
    x = rng.normal(50, 1, 3000) + 40 * (np.arange(3000) >= 1200)
    x[2200] += 15
    scores = PALMADEnsemble().fit(x[:1000]).score_points(x[1000:])
    assert 1400 + scores[400:].argmax() == 2200


def test_a_change_of_level_does_not_widen_the_band_at_the_new_level(rng):
    x = 5 * daily(3054, noise=0.2, seed=rng) + 30 * (np.arange(3054) >= 1100)
    _, lower, upper = PALMADEnsemble().fit(x).expected_band(x, 0.99).to_numpy()[1500:].T
    assert (upper - lower).max() < 8


def test_frequent_faults_do_not_narrow_the_band(rng):
    time = np.arange(24 * 70)
    mean = (200 + 100 * np.sin(time * np.pi / 12)) * np.where(time // 24 % 7 < 5, 1, 0.4)
    x, is_faulty = mean * rng.normal(1, 0.02, len(time)), rng.random(len(time)) < 0.05
    band = PALMADEnsemble().fit(x := x + 500 * is_faulty).expected_band(x)
    assert ((band.upper - band.expected) / mean)[mean > 250].mean() > 4 * 0.02


def test_random_walks_have_no_relation(rng):
    table = PALMADEnsemble().fit(rng.normal(size=(500, 20)).cumsum(axis=0)).anomalies_
    assert "relation" not in table.query("flagged").view.tolist()


def test_a_late_launch_becomes_the_level(rng):
    x = np.append(np.zeros(80), rng.poisson(400, 20))
    ensemble = PALMADEnsemble().fit(x := pd.Series(x, pd.date_range("2025", periods=100, freq="W")))
    assert set(np.flatnonzero(ensemble.predict(x) < 0)) <= set(range(80, 90))
    assert ensemble.expected_band(x).expected.iloc[-1] == pytest.approx(400, abs=50)


@each_noise
@pytest.mark.parametrize("change", [300, 1500, 2650])
def test_a_level_that_lasts_becomes_the_level(rng, draw, change):
    x = draw(rng, 3000) + 30 * (np.arange(3000) >= change)
    ensemble = PALMADEnsemble().fit(x)
    is_flagged = ensemble.predict(x) < 0
    assert is_flagged[change - 60 : change + 60].any()
    assert is_flagged.sum() < 60
    errors = ensemble.expected_band(x, 0.9).expected.to_numpy() - x
    assert np.abs([errors[:100].mean(), errors[-100:].mean()]).max() < 2


@pytest.mark.parametrize("later", [10, 30, 100, 250])
def test_an_open_event_does_not_swallow_a_graver_one(rng, later):
    x = rng.normal(100, 1, 3000) + 12 * (np.arange(3000) >= 2000)
    x[2000 + later] += 360
    assert alerts(x, 1500).start.tolist() == [2000, 2000 + later]


def test_a_second_fault_on_another_channel(rng):
    X = 30 + 8 * np.sin(np.arange(2000) * np.pi / 24)[:, None] + rng.normal(0, 0.8, (2000, 3))
    X[1500:1580, 1], X[1560:1566, 0] = 0, 75
    assert alerts(X, 1200)[["start", "channel"]].to_numpy().tolist() == [[1500, 1], [1560, 0]]


@pytest.mark.parametrize("columns", [[0], [0, 1]])
@pytest.mark.parametrize("skipped", [1, 40])
def test_a_counter_goes_by_the_clock(rng, columns, skipped):
    rises = rng.poisson([600, 90], (2000, 2))[:, columns]

    def rows(rises):
        return (X := by_the_minute(rises.cumsum(axis=0))).drop(X.index[1500 : 1500 + skipped])

    assert alerts(rows(rises), 1000).empty
    assert not flags(rows(rises)).any()
    for at, rise in (slice(1700, 1760), 0), (1500, 20_000):
        faulty = rises.copy()
        faulty[at, 0] = rise
        first = 1500 if rise else 1700 - skipped
        assert alerts(rows(faulty), 1000).start[0] in range(first, first + 10)
        if len(columns) > 1 or not rise:  # `fit` takes a lone counter for a growing series
            assert flags(rows(faulty))[first - 1 : first + 60].any()


@pytest.mark.parametrize("jump", [0, 40])
def test_growth_goes_on_across_a_pause(rng, jump):
    x = 500 + 0.5 * np.arange(2000) + rng.normal(0, 2, 2000)
    x[1500:1503] += jump
    x = hourly(x).drop(hourly(x).index[1300:1500])
    assert alerts(x, 1000).start.tolist() == [1300] * (jump > 0)
    assert np.flatnonzero(flags(x)).tolist() == [1300, 1301, 1302] * (jump > 0)


def test_a_machine_that_works_on_weekdays(rng):
    x = hourly(rng.normal(70, 2, 24 * 7 * 8))
    x = x.where((x.index.day_of_week < 5) & (x.index.hour >= 8) & (x.index.hour < 18))
    assert alerts(x, 336).empty
    x.iloc[24 * 36 :] = np.nan
    assert alerts(x, 336)["view"].tolist() == ["silence"]


def test_a_stream_goes_on_from_the_baseline_of_the_fit(monkeypatch):
    x, calls, fit = daily(1100), [], Baseline.fit
    monkeypatch.setattr(Baseline, "fit", lambda *given: calls.append(1) or fit(*given))
    x[1050] += 1
    assert PALMADEnsemble().fit(x[:1000]).update(x[1000:]).start.tolist() == [1050]
    assert len(calls) == 1


def test_three_clean_channels_keep_the_stated_rate():
    def has_flags(seed):
        rng = np.random.default_rng([seed, 42])
        cycles = [daily(900, noise=noise, seed=rng) for noise in (0.05, 0.3)]
        return flags(np.column_stack([*cycles, rng.normal(size=900).cumsum()])).any()

    assert sum(map(has_flags, range(60))) <= 5
