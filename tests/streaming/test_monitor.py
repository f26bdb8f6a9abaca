"""The monitor, against the naive left profile."""

import pickle
from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest

from skpalmad import PALMADDetector, PALMADEnsemble, PALMADMonitor
from skpalmad._streaming import history as history_module
from skpalmad._streaming.monitor import search
from tests import naive
from tests.discords.test_exactness import random_case
from tests.series import HOSTILE, daily, dipped, traffic

pytestmark = pytest.mark.filterwarnings("ignore:.*too short to judge")
HOURS = pd.date_range("2024-03-01", periods=1440, freq="h", tz="Europe/Paris")
TIMED = pd.DataFrame({"a": dipped(), "b": daily(1440, seed=1)}, HOURS)


def assert_as_naive(monitor, X, seen, rng, quantile):
    """Feed X in random batches, through a pickle now and then."""
    options = {name: getattr(monitor, name) for name in ("flat", "metric", "min_std")}
    monitor.fit(X[:seen])
    profiles = {}
    for channel, m in product(range(X.shape[1]), monitor.lengths_):
        x = np.where(np.isfinite(X[:, channel]), X[:, channel], np.nan)
        variance = np.nanvar(x[:seen]) if monitor.metric == "euclidean" else None
        profiles[channel, m] = naive.left_profile(x, m, monitor.history, variance, **options)
    thresholds = {
        cell: np.quantile(np.nan_to_num(p), quantile) * 0.999 + 1e-6 for cell, p in profiles.items()
    }
    monitor.threshold_ = np.reshape(list(thresholds.values()), (X.shape[1], -1))
    raised, grown = naive.events(profiles, thresholds, seen)

    points, flagged = np.zeros(len(X)), np.zeros(len(X), dtype=bool)
    for (channel, m), profile in profiles.items():
        for start in range(max(seen - m + 1, 0), len(profile)):
            points[start : start + m] = np.fmax(points[start : start + m], profile[start])
            flagged[start : start + m] |= profile[start] > thresholds[channel, m]
    np.testing.assert_allclose(monitor.score_points(X[seen:]), points[seen:], rtol=1e-7, atol=1e-7)
    np.testing.assert_array_equal(monitor.predict(X[seen:]) < 0, flagged[seen:])
    np.testing.assert_array_equal(monitor.decision_function(X[seen:]) < 0, flagged[seen:])

    alerts = []
    for first, stop in pairwise(
        [seen, *np.sort(rng.integers(seen, len(X), rng.choice([0, 5, 60]))), len(X)]
    ):
        alerts.append(monitor.update(X[first:stop]))
        assert alerts[-1].end.between(first + 1, stop).all()
        monitor = pickle.loads(pickle.dumps(monitor)) if rng.random() < 0.2 else monitor
    alerts = pd.concat(alerts)
    np.testing.assert_allclose(alerts[["end", "score"]], raised, rtol=1e-7, atol=1e-7)
    np.testing.assert_allclose(
        monitor.alerts_[["start", "end", "score"]], grown, rtol=1e-7, atol=1e-7
    )
    assert (
        alerts["rank"].tolist()
        == monitor.alerts_["rank"].tolist()
        == list(range(1, len(grown) + 1))
    )
    for alert in alerts.itertuples() if monitor.metric == "znorm" else ():
        pairs = naive.pair_scores(X[:, alert.channel], alert.length, rows=[alert.start], **options)
        assert alert.neighbor <= alert.start - alert.length
        assert alert.score == pytest.approx(pairs[0, alert.neighbor], abs=1e-7)


@pytest.mark.parametrize("seed", range(500, 542))
def test_alerts_are_the_naive_ones_however_the_stream_is_cut(seed, monkeypatch):
    monkeypatch.setattr(history_module, "_FEWEST_SPARE", 8)
    rng, make, _, lengths, scoring = random_case(seed)
    del scoring["n_neighbors"]
    X = np.column_stack([make(rng, 520) for _ in range(1 + seed % 2)])
    monitor = PALMADMonitor(**lengths, **scoring, history=[None, 110, 200][seed % 3])
    assert_as_naive(monitor, X, int(rng.integers(60, 200)), rng, rng.choice([0.8, 0.97]))


@pytest.mark.parametrize("kind", HOSTILE)
def test_hostile_numbers(kind):
    rng = np.random.default_rng(4)
    assert_as_naive(
        PALMADMonitor((14, 17), history=150), HOSTILE[kind](rng, 420)[:, None], 90, rng, 0.9
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_glitch_is_caught_the_first_time_and_as_soon_as_it_comes(seed):
    x = daily(4000, seed=seed)
    x[[2500, 3460]] += 3
    monitor = PALMADMonitor().fit(x[:2000])
    assert monitor.update(x[2000:2500]).empty
    (alert,) = monitor.update(x[2500]).itertuples()
    assert (alert.end, alert.p_value < 0.05) == (2501, True)
    assert monitor.partial_fit(x[2501:].tolist()) is monitor
    assert monitor.alerts_[["start", "end"]].to_numpy().tolist() == [[2501 - 36, 2500 + 36]]
    assert monitor.n_samples_seen_ == 4000


def test_the_rate_sets_the_thresholds():
    x = daily(2000)
    default, strict, longer = (
        PALMADMonitor(**params).fit(x).threshold_
        for params in ({}, {"false_alarm_rate": 0.001}, {"per_points": 500_000})
    )
    assert (strict > default).all()
    np.testing.assert_allclose(longer, strict)
    assert PALMADMonitor().fit(x).update(daily(12_000, seed=1)[2000:]).empty


def test_times_rows_and_the_columns_of_the_detector():
    monitor = PALMADMonitor().fit(TIMED[:880])
    alerts = pd.concat(monitor.update(row) for _, row in TIMED[880:950].iterrows())
    expected = PALMADDetector(views=None).fit(TIMED).anomalies_.dtypes
    expected = expected.drop(["channel_name", "flagged"])
    for table in (alerts, monitor.alerts_):
        pd.testing.assert_series_equal(table.dtypes, expected)
        assert table.start_time.tolist() == HOURS[table.start].tolist()
        assert table.end_time.tolist() == HOURS[table.end - 1].tolist()
        assert table.channel.tolist() == [0]


@pytest.mark.parametrize("options", [{}, {"gaps": "skip"}], ids=str)
@pytest.mark.parametrize("cut", [700, 705, 720])
def test_missing_rows(cut, options):
    holed = TIMED.b.drop(HOURS[705:710])
    monitor = PALMADMonitor(**options).fit(holed[:600])
    assert monitor.update(holed[600:cut]).empty
    assert monitor.update(holed[cut:]).empty
    with pytest.warns(UserWarning, match='gaps="skip"'):
        alerts = PALMADMonitor(gaps="warn").fit(holed[:600]).update(holed[600:])
    assert alerts.end.between(705, 715).tolist() == [True]


@pytest.mark.parametrize(
    ("batch", "message"),
    [
        (TIMED[800:].rename(columns={"b": "c"}), "feature names"),
        (np.zeros((9, 3)), "3 features"),
        (TIMED[799:], "repeat"),
        (TIMED[800:][::-1], "run backwards"),
        (TIMED[800:].tz_localize(None), "Convert them"),
        (TIMED[800:].assign(b="off"), "holds text"),
        (pd.concat({"x": TIMED[800:], "y": TIMED[800:]}), "watches one"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_batch_changes_nothing(batch, message):
    monitor = PALMADMonitor().fit(TIMED[:800])
    before = pickle.dumps(monitor)
    with pytest.raises(ValueError, match=message):
        monitor.update(batch)
    assert pickle.dumps(monitor) == before


def test_an_interrupt_and_scoring_change_nothing(monkeypatch):
    monitor, undisturbed = (PALMADMonitor(per_points=1000).fit(TIMED[:800]) for _ in range(2))
    monitor.score_points(TIMED[800:] ** 2)
    scan_points = search.scan_points

    def interrupted(*arguments):
        scan_points(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(search, "scan_points", interrupted)
        monitor.update(TIMED[800:810] ** 2)
    pd.testing.assert_frame_equal(monitor.update(TIMED[800:]), undisturbed.update(TIMED[800:]))
    assert len(monitor.alerts_) == 1


def test_memory_stays_level_and_a_spike_leaves_no_trace():
    x = 1e6 + daily(600_000)
    x[5000], x[-40] = 1e12, x[-40] + 1
    monitor, sizes = PALMADMonitor((24, 25), history=500).fit(x[:2000]), set()
    for batch in np.split(x[2000:], 299):
        monitor.update(batch)
        sizes.add(len(monitor._fitted.history.ticks))
    assert max(sizes) < 5000
    assert monitor.alerts_.start.tolist() == [5000 - 24, len(x) - 63]
    expected = max(np.nanmax(naive.left_profile(x[-700:], m, 500)[-100:]) for m in (24, 25))
    assert monitor.alerts_.score[1] == pytest.approx(expected, abs=1e-9)


def test_bad_settings():
    with pytest.raises(ValueError, match=r"history.*at least 60"):
        PALMADMonitor((20, 30), history=59).fit(daily(500))
    with pytest.warns(UserWarning, match="too short to judge"):
        monitor = PALMADMonitor((20, 30)).fit(daily(40))
    monitor.threshold_ = [0.1, 0.2]
    with pytest.raises(ValueError, match="one for each length"):
        monitor.update(1.0)


def test_thresholds_that_no_score_can_reach():
    """A few windows, some far worse than the rest, leave too wide a tail."""
    x = np.sin(np.arange(400) * np.pi / 12)
    x += np.random.default_rng(0).standard_normal(400) * np.geomspace(1e-3, 1, 400)
    with pytest.warns(UserWarning, match="too short to judge"):
        monitor = PALMADMonitor((24, 24)).fit(x)
    assert 2 < monitor.threshold_.min() < np.inf


@pytest.mark.parametrize("metric", ["znorm", "euclidean"])
@pytest.mark.parametrize("channels", [1, 2])
def test_a_change_of_regime_is_exact_though_it_skips_windows(metric, channels):
    rng = np.random.default_rng(channels)
    X = np.column_stack([daily(700, seed=rng) for _ in range(channels)])
    X[300:560] = rng.normal(size=(260, channels)) * np.linspace(0.5, 2, 260)[:, None]
    assert_as_naive(PALMADMonitor((20, 26), metric=metric), X, 250, rng, 0.6)


def with_outages(seed):
    x = 90 + daily(2000, seed=seed)
    x[600:612] = x[1300:1315] = 10
    return x


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("make", "metric", "message"),
    [
        (lambda rng: rng.uniform(1, 2, 3000), "znorm", "no shape to depart from"),
        (lambda rng: traffic(rng, 28, 24, weekend=0.1), "euclidean", "a total outage"),
        (with_outages, "znorm", "holds wild values"),
    ],
)
def test_it_is_never_blind_in_silence(make, metric, message, seed):
    with pytest.warns(UserWarning, match=f"{message}.*PALMADEnsemble.update"):
        PALMADMonitor(metric=metric).fit(make(np.random.default_rng(seed)))


@pytest.mark.filterwarnings("ignore:The past holds wild values")
@pytest.mark.parametrize("seed", range(3))
def test_outages_in_the_past_do_not_move_the_lengths(seed):
    assert PALMADMonitor().fit(with_outages(seed)).lengths_.tolist() == [*range(24, 37)]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("days", [3, 5, 7])
def test_a_few_long_cycles_do_not_switch_it_off(days):
    x = 50 + 10 * np.sin(np.arange(1000 * days + 60) * np.pi / 500)
    x += np.random.default_rng(days).normal(0, 0.05, len(x))
    x[-20:] *= 0.9
    alerts = PALMADMonitor(length_step=8).fit(x[:-60]).update(x[-60:])
    assert alerts.end.tolist() == [len(x) - 19]


@pytest.mark.parametrize("history", [None, 1500])
def test_the_past_is_not_matched_with_its_own_copy(history):
    x = daily(3000)
    x[[700, 2300]] += [3, -3]
    monitor = PALMADMonitor(history=history)
    flagged = np.flatnonzero(monitor.fit_predict(x) < 0)
    assert {700, 2300} <= set(flagged) <= {*range(665, 736), *range(2265, 2336)}
    assert np.median(monitor.score_points(x)) > 1e-3


@pytest.mark.parametrize("estimator", [PALMADMonitor, PALMADEnsemble])
@pytest.mark.parametrize("style", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%d.%m.%y %H:%M"])
@pytest.mark.parametrize("is_index", [False, True])
def test_the_order_of_day_and_month_is_remembered(estimator, style, is_index):
    times = pd.date_range("2023-09-20", periods=1100, freq="h")
    frame = pd.DataFrame({"time": times.strftime(style), "value": daily(1100)})
    frame.loc[1020, "value"] += 5
    frame = frame.set_index("time") if is_index else frame
    fitted = pickle.loads(pickle.dumps(estimator().fit(frame[:1008])))
    assert fitted.update(frame[1008:1030]).end_time.tolist() == [pd.Timestamp("2023-11-01 12:00")]
