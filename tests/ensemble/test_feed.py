"""Feeds as they really arrive: late, repeated, misdated and stopped; and the life of an alert."""

import pickle
import warnings
from itertools import pairwise

import holidays
import numpy as np
import pandas as pd
import pytest

from skpalmad import PALMADDetector, PALMADEnsemble, PALMADMonitor

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "error::RuntimeWarning", "ignore:The time index"
)

PAST, STEP = 500, pd.Timedelta("5min")


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng([request.param, 41])


def hosts(rng, size=700, names="abcde", freq=STEP):
    times = pd.date_range("2025-03-03", periods=size, freq=freq)
    return pd.DataFrame(rng.normal(40, 2, (size, len(names))), times, list(names))


def rows(wide):
    """A panel in the order of time, without the rows that are NaN."""
    return wide.stack().dropna().swaplevel()


def ticks(wide, size=1):
    return [rows(wide[at : at + size]) for at in range(0, len(wide), size)]


def fed(past, batches, **params):
    ensemble = PALMADEnsemble(**params).fit(past)
    for batch in batches:
        ensemble.update(batch)
    return ensemble


def summary(ensemble):
    return ensemble.alerts_[["id", "start", "view", "status"]].to_numpy().tolist()


def by_alert_id(alerts):
    """Only the rank says when an alert was raised."""
    return alerts.drop(columns="rank").sort_values(["alert_id", "status"], ignore_index=True)


def eventful(rng):
    wide = hosts(rng, 800, "abcdef")
    wide.iloc[[530, 700], 0] = 90
    wide.iloc[550:560, 1] = 0
    wide.iloc[580:620, 2] = wide.iloc[720:, 3] = wide.iloc[:520, 5] = np.nan
    wide.iloc[640:660] = np.nan  # an outage of the whole feed
    wide.iloc[[620, 660, 760], [2, 4, 5]] = 100
    return wide.mask((rng.random(wide.shape) < 0.03) & (wide < 80))


@pytest.mark.parametrize("is_fleet", [True, False])
@pytest.mark.parametrize(("max_delay", "steps"), [("auto", 3), ("1h", 12)])
def test_shuffled_repeated_and_recut_rows_give_the_same_alerts(rng, is_fleet, max_delay, steps):
    wide = eventful(rng)
    if is_fleet:  # each host reports at a second of its own, give or take a few
        feed = rows(wide)
        ids, times = (feed.index.get_level_values(level) for level in (0, 1))
        seconds = 40 * pd.factorize(ids)[0] + rng.integers(0, 20, len(feed))
        feed = feed.set_axis([ids, times + pd.to_timedelta(seconds, "s")])
    else:
        feed = wide.c.dropna()
    is_past = (times := feed.index.get_level_values(-1)) < wide.index[PAST]
    past, feed, times = feed[is_past], feed[~is_past], times[~is_past]
    in_order = fed(past, [feed], max_delay=max_delay)
    assert len(in_order.alerts_) >= (9 if is_fleet else 3)

    sent = np.append(np.arange(len(feed)), rng.integers(0, len(feed), 200))
    delays = np.append(rng.uniform(0, 0.98 * steps, len(feed)), rng.uniform(steps, 100, 200))
    feed = feed.iloc[sent[np.argsort(times[sent] + STEP * delays)]]
    ensemble, changes = PALMADEnsemble(max_delay=max_delay).fit(past), []
    for first, stop in pairwise(np.sort([0, *rng.integers(0, len(feed), 250), len(feed)])):
        ensemble.update(feed.iloc[first:stop])
        ensemble = pickle.loads(pickle.dumps(ensemble)) if rng.random() < 0.03 else ensemble
        changes.append(ensemble.changes_)
    changes = pd.concat([table for table in changes if len(table)])
    pd.testing.assert_frame_equal(by_alert_id(ensemble.alerts_), by_alert_id(in_order.alerts_))
    pd.testing.assert_frame_equal(by_alert_id(changes), by_alert_id(in_order.changes_))
    assert ensemble.row_counts_ == in_order.row_counts_ | {"repeated": 200}


def test_rows_in_order_get_the_same_ranks_however_they_are_cut(rng):
    wide = eventful(rng)
    whole, feed = fed(rows(wide[:PAST]), [rows(wide[PAST:])]), rows(wide[PAST:])
    cut = fed(rows(wide[:PAST]), [feed.iloc[at : at + 4] for at in range(0, len(feed), 4)])
    assert len(whole.alerts_) > 2
    pd.testing.assert_frame_equal(cut.alerts_, whole.alerts_)


def test_a_batch_may_be_in_any_order(rng):
    past, wide = rows((wide := eventful(rng))[:PAST]), wide[PAST:]
    expected = by_alert_id(fed(past, [feed := rows(wide)]).alerts_)
    assert len(expected) > 2
    for batch in feed.sort_index(), feed[::-1], feed.sample(frac=1, random_state=rng):
        pd.testing.assert_frame_equal(by_alert_id(fed(past, [batch]).alerts_), expected)
    past, feed = past["c"], wide.c.dropna()
    pd.testing.assert_frame_equal(fed(past, [feed[::-1]]).alerts_, fed(past, [feed]).alerts_)


@pytest.mark.parametrize("ahead", ["1h", "2000D"])
@pytest.mark.parametrize("count", [1, 60])
@pytest.mark.parametrize("size", [1, 200])
def test_a_host_with_a_wrong_clock_hides_no_silence(rng, ahead, count, size):
    warnings.filterwarnings("ignore", ".*far ahead")
    wide = hosts(rng)
    wide.iloc[600:, 3] = np.nan
    batches = ticks(wide[PAST:])
    for at in range(20, 20 + count):
        wrong = pd.DataFrame({"z": [40.0]}, [wide.index[PAST + at] + pd.Timedelta(ahead)])
        batches[at] = pd.concat([batches[at], rows(wrong)])
    batches = [pd.concat(batches[at : at + size]) for at in range(0, 200, size)]
    alerts = fed(rows(wide[:PAST]), batches).alerts_
    expected = fed(rows(wide[:PAST]), [rows(wide[PAST:])]).alerts_
    assert expected[["id", "view"]].to_numpy().tolist() == [["d", "silence"]]
    pd.testing.assert_frame_equal(by_alert_id(alerts[alerts.id != "z"]), by_alert_id(expected))


@pytest.mark.parametrize("count", [1, 10])
def test_a_single_stream_outlives_a_wrong_clock(rng, count):
    x = hosts(rng).a
    x.iloc[650] = 90
    wrong = x[520 : 520 + count].shift(2000, "D")
    with pytest.warns(UserWarning, match=f"{count} row.*far ahead of the rest") as caught:
        ensemble = fed(x[:PAST], [x[PAST:520], wrong, x[520:600], wrong, x[600:]])
    assert len(caught) == 1
    assert ensemble.alerts_.start_time.tolist() == [x.index[650]]
    assert (ensemble.row_counts_["ahead"], ensemble.n_samples_seen_) == (2 * count, 700)


@pytest.mark.parametrize(("back", "n_ticks"), [("abcde", 4), ("a", 30)])
def test_a_jump_after_an_outage_is_taken_once_the_feed_confirms_it(rng, back, n_ticks):
    wide = hosts(rng, 900)
    wide.iloc[800, 0] = 90
    ensemble = fed(rows(wide[:PAST]), ticks(wide[list(back)][800 : 799 + n_ticks]))
    assert ensemble.alerts_.empty
    alerts = ensemble.update(rows(wide[list(back)][799 + n_ticks : 800 + n_ticks]))
    assert (alerts.id[0], alerts.start_time[0]) == ("a", wide.index[800])
    assert ensemble.row_counts_["waiting"] == ensemble.row_counts_["ahead"] == 0


def test_a_row_after_a_gap_waits_no_longer_than_it_must(rng):
    x = hosts(rng).a
    x.iloc[501] = 90
    ensemble = fed(x[:PAST], [x[501:503]])
    assert (ensemble.row_counts_["waiting"], ensemble.n_samples_seen_) == (2, 502)
    for release in {"X": x[500:501]}, {"X": x[503:505]}, {"now": x.index[504]}:
        alerts = pickle.loads(pickle.dumps(ensemble)).update(**release)
        assert alerts.start_time.tolist() == [x.index[501]]
    assert len(PALMADEnsemble(max_delay=0).fit(x[:PAST]).update(x[501:502])) == 1
    days = x.set_axis(pd.bdate_range("2020-01-03", periods=700))
    assert days.index[501].day_name() == "Monday"
    assert len(PALMADEnsemble().fit(days[:501]).update(days[501:502])) == 1


def test_a_row_that_is_too_late_is_counted_and_changes_nothing(rng):
    x = hosts(rng).a
    ensemble = fed(x[:PAST], [x[501:600]])
    with pytest.warns(UserWarning, match="1 row.*later than max_delay"):
        assert ensemble.update(x[500:502] + 1000).empty
    assert ensemble.row_counts_ == {
        "taken": 599,
        "waiting": 0,
        "repeated": 1,
        "late": 1,
        "ahead": 0,
    }


def test_a_stale_row_that_is_sent_again_is_a_silence(rng):
    wide = hosts(rng)
    last = rows(wide[599:600][["d"]])
    later = [pd.concat([tick, last]) for tick in ticks(wide[600:].drop(columns="d"))]
    ensemble = fed(rows(wide[:PAST]), ticks(wide[PAST:600]) + later)
    assert summary(ensemble) == [["d", 600, "silence", "open"]]


def test_a_host_that_lags_alerts_once(rng):
    wide = hosts(rng)
    lagging = ticks(wide[PAST:680][["a"]])
    batches = ticks(wide[PAST:].drop(columns="a"))
    batches[20:] = map(pd.concat, zip(batches[20:], lagging, strict=True))
    ensemble = fed(rows(wide[:PAST]), batches)
    assert summary(ensemble) == [["a", PAST, "silence", "resolved"]]
    assert ensemble.n_samples_seen_ == wide.size - 20


def test_times_that_repeat_by_design_lose_no_row(rng):
    x = pd.Series(rng.normal(size=900), pd.date_range("2025", periods=300).repeat(3))
    x.iloc[800] = 30
    assert PALMADEnsemble().fit(x[:600]).update(x[600:]).start.tolist() == [800]


@pytest.mark.parametrize("form", [rows, lambda wide: wide.a])
def test_a_feed_that_stops_raises_one_alert(rng, form):
    wide = hosts(rng)
    ensemble, last = fed(form(wide[:PAST]), [form(wide[PAST:520])]), wide.index[519]
    assert ensemble.update(now=last + 4 * STEP).empty
    (alert,) = ensemble.update(form(wide[:0]), now=last + pd.Timedelta("2h")).itertuples()
    assert (alert.reason, alert.start_time) == ("the whole feed has stopped", last)
    ensemble = pickle.loads(pickle.dumps(ensemble))
    assert ensemble.update(now=str(last + pd.Timedelta("3h"))).empty
    assert ensemble.update(form(wide[520:522]), now=wide.index[599]).empty  # and lags
    assert ensemble.alerts_.status.tolist() == ["open"]
    assert ensemble.update(form(wide[600:601]), now=wide.index[600]).empty
    changes = ensemble.changes_[["alert_id", "status"]]
    assert changes.to_numpy().tolist() == [[alert.alert_id, "resolved"]]


@pytest.mark.parametrize("weeks", [1.1, 2])
@pytest.mark.parametrize("absent", ["rows", "values", "feed"])
def test_silence_goes_by_the_hours_that_an_id_keeps(rng, weeks, absent):
    wide, past = hosts(rng, 24 * 35, "ab", "h"), int(weeks * 168)
    times, death = wide.index, 24 * 30 + 10
    is_off = (times.day_of_week >= 5) | (times.hour < 8) | (times.hour >= 18)
    wide.loc[is_off | (times >= times[death]), "a"] = np.nan
    if absent == "feed":
        ensemble = PALMADEnsemble().fit(wide.a[:past].dropna())
        for at in range(past, len(wide), 2):
            ensemble.update(wide.a[at : at + 2].dropna(), now=times[min(at + 1, len(wide) - 1)])
    else:
        form = rows if absent == "rows" else lambda wide: wide.a
        ensemble = fed(form(wide[:past]), [form(wide[past:])])
    (alert,) = ensemble.alerts_.itertuples()
    assert (alert.view, alert.status) == ("silence", "open")
    assert abs(alert.start_time - times[death]) <= pd.Timedelta("1h")
    assert absent == "values" or alert.end_time == times[death + 4]


def test_a_daily_schedule_shows_within_days(rng):
    wide = hosts(rng, 96 * 6, "ab", "15min")
    wide.loc[wide.index.hour < 7, "a"] = np.nan
    assert fed(rows(wide[: 96 * 5 // 2]), [rows(wide[96 * 5 // 2 :])]).alerts_.empty
    wide.iloc[96 * 4 + 40 :, 0] = np.nan  # from ten in the morning
    (alert,) = fed(rows(wide[: 96 * 5 // 2]), [rows(wide[96 * 5 // 2 :])]).alerts_.itertuples()
    assert (alert.id, alert.view) == ("a", "silence")


@pytest.mark.parametrize("estimator", [PALMADEnsemble, PALMADMonitor])
def test_a_time_that_cannot_be_read_takes_nothing(estimator):
    table = hosts(np.random.default_rng(0), names=["load"]).rename_axis("time").reset_index()
    table["load"] += 30 * np.sin(np.arange(700) * np.pi / 12)
    seconds = table.time.astype("datetime64[s]").astype(int)
    table = table.astype({"time": str})
    fitted = estimator().fit(table[:PAST])
    before = pickle.dumps(fitted)
    for at, stop in (500, 501), (500, 520), (510, 520), (519, 520):
        batch = table[PAST:stop].copy()
        batch.loc[at, "time"] = "n/a"
        for form in batch, batch.set_index("time"):
            with pytest.raises(ValueError, match="holds 'n/a' where the stream has times"):
                fitted.update(form)
    for epoch in seconds, seconds * 1000.0:
        with pytest.raises(ValueError, match=f"holds {epoch[PAST]} where"):
            fitted.update(table[["load"]].set_index(epoch).iloc[PAST:])
    assert pickle.dumps(fitted) == before


def test_a_fleet_refuses_epoch_numbers_after_dates(rng):
    wide = hosts(rng)
    ensemble = PALMADEnsemble().fit(rows(wide[:PAST]))
    for time in 1741110000, "n/a":
        with pytest.raises(ValueError, match=f"holds {time!r} where"):
            ensemble.update(rows(wide[PAST : PAST + 1].set_axis([time])))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda e: e.update(now="soon"), "now must be a time.*'soon'"),
        (lambda e: e.update(now=1741110000), "now must be a time"),
        (lambda e: e.update(now=pd.Timestamp("2025", tz="UTC")), "times of now.*Convert"),
        (lambda e: e.fit(np.arange(50.0) % 7).update(now="2025-01-01"), "now needs a stream"),
        (lambda e: e.set_params(max_delay=5).update(), 'max_delay must be.*"2h"; got 5'),
        (lambda e: e.set_params(forget_after="-1D").fit([1, 2]), "forget_after must be"),
        (lambda e: e.trim_alerts(-1), "keep must be an integer"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(PALMADEnsemble().fit(hosts(np.random.default_rng(0)).a))


def test_an_alert_opens_once_and_resolves_once(rng):
    wide = hosts(rng)
    wide.iloc[550:554, 0], wide.iloc[560:600, 1], wide.iloc[690:, 2] = 90, np.nan, 90
    ensemble, log = PALMADEnsemble().fit(rows(wide[:PAST])), []
    for at, tick in enumerate(ticks(wide[PAST:]), PAST):
        raised, changes = ensemble.update(tick), ensemble.changes_
        assert raised.equals(changes[changes.status == "open"])
        log += [(at, own.id, own.status, own.alert_id) for own in changes.itertuples()]
    a, b, c = ensemble.alerts_.alert_id
    assert len({a, b, c}) == 3
    assert log == [
        (550, "a", "open", a),
        (568, "b", "open", b),
        (569, "a", "resolved", a),
        (603, "b", "resolved", b),
        (690, "c", "open", c),
    ]
    assert ensemble.trim_alerts(keep=1).alerts_.alert_id.tolist() == [b, c]
    assert ensemble.trim_alerts().alerts_.alert_id.tolist() == [c]
    ensemble.forget("c").update()
    assert ensemble.changes_[["rank", "status"]].to_numpy().tolist() == [[3, "resolved"]]
    assert ensemble.update().empty
    assert ensemble.changes_.empty


def test_the_rows_just_taken_come_with_their_score_and_band(rng):
    wide = hosts(rng)
    wide.iloc[PAST + 1, 1] = 90
    ensemble = PALMADEnsemble().fit(rows(wide[:PAST]))
    assert ensemble.latest_rows_.empty
    (alert,) = ensemble.update(batch := rows(wide[PAST : PAST + 3])).itertuples()
    latest = ensemble.latest_rows_
    np.testing.assert_array_equal(latest.observed[batch.index], batch)
    np.testing.assert_allclose(latest.expected, 40, atol=1.5)
    is_outside = ~latest.observed.between(latest.lower, latest.upper)
    assert latest.index[is_outside].tolist() == [("b", alert.start_time)]
    np.testing.assert_allclose(
        latest.loc[is_outside, ["score", "expected"]], [[alert.score, alert.expected]]
    )

    X = np.column_stack([rng.poisson(50, 600).cumsum(), wide.a[:600]])  # the first is a counter
    X[590, 1] = np.nan
    latest = fed(X[:PAST], [X[PAST:]]).latest_rows_
    assert latest.index.tolist() == list(range(PAST, 600))
    np.testing.assert_allclose(latest["expected", 0], X[PAST:, 0], atol=35)
    assert latest.loc[590, ("score", 1)] == 0


@pytest.mark.parametrize("size", [10, 400])
def test_ids_that_stay_silent_are_forgotten(rng, size):
    wide = hosts(rng, 900, "abcz")
    wide.iloc[520:800, 0] = wide.iloc[520:560, 1] = wide.iloc[:505, 3] = wide.iloc[507:, 3] = np.nan
    wide.iloc[800:, 0] *= 1000  # no news in a new id
    ensemble = fed(rows(wide[:PAST]), ticks(wide[PAST:], size), forget_after="6h")
    assert summary(ensemble) == [[name, 520, "silence", "resolved"] for name in "ab"]
    lengths = {name: own.history.seen for name, own in ensemble._stream_state.streams.items()}
    assert lengths == {"a": 100, "b": 860, "c": 900}


def test_a_long_pause_of_the_whole_fleet_forgets_no_id(rng):
    wide = hosts(rng, 900)
    ensemble = fed(rows(wide[:PAST]), ticks(wide[800:], 5), forget_after="1h")
    assert [own.history.seen for own in ensemble._stream_state.streams.values()] == [600] * 5


def test_each_id_may_have_its_own_limits_and_events(rng):
    wide = hosts(rng)
    wide.iloc[[550, 650]] += 40
    first, second = (wide.index[at : at + 1] for at in (550, 650))
    params = {
        "known_events": [(first[0], first[0])],
        "min_change": 10,
        "by_id": {
            "a": {"min_change": 80},
            "b": {"direction": "down"},
            "c": {"known_events": second},
        },
    }
    table = PALMADEnsemble(**params).fit(rows(wide)).anomalies_.query("flagged")
    past = PALMADEnsemble(**params).fit(rows(wide[:PAST]))
    new = past.anomalies(rows(wide[PAST:])).query("flagged")
    for found in table, new, pickle.loads(pickle.dumps(past)).update(rows(wide[PAST:])):
        assert sorted(zip(found.id, found.start_time, strict=True)) == [
            (n, second[0]) for n in "de"
        ]
    for wrong in {"a": 5}, {"a": {"size": 5}}, ["a"]:
        with pytest.raises(ValueError, match="by_id must be"):
            PALMADEnsemble(by_id=wrong).fit(rows(wide))
    with pytest.raises(ValueError, match="use by_id"):
        PALMADEnsemble(known_events={"a": ["2025-03-04"]}).fit(rows(wide))


@pytest.mark.parametrize("estimator", [PALMADDetector, PALMADEnsemble])
def test_a_panel_of_one_row_ids_is_refused(estimator):
    index = pd.MultiIndex.from_product([range(200_000), pd.DatetimeIndex(["2025-03-05"])])
    with pytest.raises(ValueError, match="200,000 ids in 200,000 rows"):
        estimator().fit(many := pd.Series(np.arange(200_000.0) % 7, index))
    if estimator is PALMADEnsemble:
        with pytest.raises(ValueError, match="200,000 ids"):
            fed(rows(hosts(np.random.default_rng(0))), [many])


@pytest.mark.parametrize("history", [1e30, 10**30])
def test_a_history_beyond_any_memory_is_refused(history):
    with pytest.raises(ValueError, match="history"):
        PALMADMonitor(history=history).fit(np.arange(500.0) % 7)


@pytest.mark.parametrize(
    "event",
    [
        "Dec 25",
        "04/07/2024",
        "",
        "now",
        None,
        pd.NaT,
        np.datetime64("NaT"),
        np.nan,
        pd.Interval(1, 2),
        ("2025-03-04", pd.NaT),
        ("2025-03-04", None),
    ],
)
def test_what_is_no_date_is_refused_by_name(event):
    shown = repr(event[1] if isinstance(event, tuple) else event)
    with pytest.raises(ValueError, match="known_events must be") as caught:
        PALMADEnsemble(known_events=[event]).fit(hosts(np.random.default_rng(0)).a)
    assert shown in str(caught.value)


@pytest.mark.parametrize("closed", ["left", "right"])
def test_an_interval_keeps_its_open_end(rng, closed):
    x = hosts(rng).a
    x.iloc[[100, 300]] = 90
    event = pd.Interval(x.index[100], x.index[300], closed)
    flags = PALMADEnsemble(known_events=[event]).fit_predict(x)
    assert np.flatnonzero(flags < 0).tolist() == [300 if closed == "left" else 100]


@pytest.mark.parametrize("novelty", [True, False])
@pytest.mark.parametrize("last", ["2024-06-01", "2024-07-03 23:00"])
def test_a_batch_that_lies_wholly_in_a_holiday_is_unflagged(rng, novelty, last):
    x = pd.Series(rng.normal(size=2000), pd.date_range("2024-05-01", periods=2000, freq="h"))
    ensemble = PALMADEnsemble(known_events=holidays.US(), novelty=novelty).fit(x[:last])
    batch = x["2024-07-04"] + 100
    assert (ensemble.predict(batch) == 1).all()
    assert not ensemble.score_points(batch).any()
    assert ensemble.anomalies(batch).empty
    assert ensemble.update(batch).empty
