"""A fleet: a stream for each id of a panel."""

import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from skpalmad import PALMADEnsemble
from skpalmad._ensemble.stream import driver, fleet
from tests.series import daily, hourly

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

PAST = 400


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng([request.param, 33])


def hosts(rng, names="abcd", size=700):
    """A frame with a column for each host, each of its own size."""
    return pd.DataFrame(
        {name: hourly(10.0**k * (20 + daily(size, seed=rng))) for k, name in enumerate(names)}
    )


def panel(wide):
    """Stack by time. Infinite values become rows with NaN, and NaN no rows at all."""
    long = wide.rename_axis(index="time", columns="host").stack().dropna().swaplevel()
    return long.replace(np.inf, np.nan).to_frame("load")


def eventful(rng):
    wide = hosts(rng, "abcde")
    wide.iloc[450, 0] *= 3
    wide.iloc[450:460, 1] = 0
    wide.iloc[500:540, 2] = np.nan
    wide.iloc[600:630, 3] = np.inf
    wide.iloc[:470, 4] = np.nan
    wide.iloc[650, 4] *= 3
    wide.iloc[rng.choice(np.arange(PAST, 440), 3), 0] = np.nan
    return wide


def watched(wide, **params):
    ensemble = PALMADEnsemble(**params).fit(panel(wide[:PAST]))
    ensemble.update(panel(wide[PAST:]))
    return ensemble


def summary(alerts, wide):
    rows = wide.index.get_indexer(alerts.start_time)
    return list(zip(alerts.id, rows, alerts.view == "silence", strict=True))


def test_each_id_alerts_for_its_own_faults_and_silences(rng):
    alerts = watched(wide := eventful(rng)).alerts_
    expected = [("a", 450, 0), ("b", 450, 0), ("c", 499, 1), ("d", 600, 1), ("e", 650, 0)]
    assert summary(alerts, wide) == expected
    assert alerts.reason[2:4].tolist() == ["its rows have stopped", "its values have stopped"]
    assert alerts["rank"].tolist() == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("is_dated", [False, True])
def test_alerts_are_the_same_however_the_rows_are_cut_or_stored(rng, is_dated):
    wide = eventful(rng) if is_dated else eventful(rng).reset_index(drop=True)
    whole, cut = (PALMADEnsemble(false_alarm_rate=0.5).fit(panel(wide[:PAST])) for _ in range(2))
    rows, found = panel(wide[PAST:]), []
    expected = whole.update(rows)
    edges = np.sort([0, *rng.integers(0, len(rows), 40), *range(390, 430), len(rows)])
    for first, stop in pairwise(edges):
        found.append(cut.update(rows[first:stop]))
        cut = pickle.loads(pickle.dumps(cut)) if rng.random() < 0.1 else cut
    assert len(expected) >= 5
    found = pd.concat([table for table in found if len(table)], ignore_index=True)
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)
    pd.testing.assert_frame_equal(cut.alerts_, whole.alerts_, rtol=1e-9)
    assert cut.n_samples_seen_ == len(panel(wide))


def test_a_fleet_may_be_split_by_id(rng):
    wide = eventful(rng).drop(columns="c")
    whole = watched(wide, false_alarm_rate=0.5).alerts_
    parts = [watched(wide[list(ids)], false_alarm_rate=0.5).alerts_ for ids in ("ae", "bd")]
    whole, joined = (
        table.drop(columns="rank").sort_values(["id", "start"], ignore_index=True)
        for table in (whole, pd.concat(parts))
    )
    assert whole.id.nunique() > 1
    pd.testing.assert_frame_equal(joined, whole)


def test_ids_may_report_at_their_own_times(rng):
    wide = hosts(rng, "abc")
    wide.iloc[600, 1] *= 3
    wide.iloc[np.arange(len(wide)) % 6 > 0, 2] = np.nan
    late = {name: wide[name].dropna().shift(17 * k, "min") for k, name in enumerate(wide)}
    rows = pd.concat(late, names=["host", "time"]).sort_index(level="time")
    is_past = rows.index.get_level_values("time") < wide.index[PAST]
    alerts = PALMADEnsemble(gaps="skip").fit(rows[is_past]).update(rows[~is_past])
    assert alerts[["id", "start"]].to_numpy().tolist() == [["b", 600]]


def test_a_pause_of_the_whole_fleet_is_no_silence(rng):
    wide = hosts(rng)
    wide.iloc[500:560] = np.nan
    assert watched(wide).alerts_.empty


def test_a_forgotten_id_is_not_missed_and_keeps_its_alerts(rng):
    wide = hosts(rng)
    wide.iloc[450, 0] *= 3
    ensemble = watched(wide[:500])
    assert ensemble.forget("a").forget(["b"]) is ensemble
    assert ensemble.update(panel(wide[500:600][["c", "d"]])).empty
    assert ensemble.update(panel(wide[600:650] * [1000, 1, 1, 1])).empty  # a newcomer now
    assert summary(pickle.loads(pickle.dumps(ensemble)).alerts_, wide) == [("a", 450, False)]
    with pytest.raises(ValueError, match="no id 'z'"):
        ensemble.forget(["c", "z"])
    assert ensemble.forget("c").n_samples_seen_ == 2400
    with pytest.raises(ValueError, match="forget is for a fleet"):
        PALMADEnsemble().fit(wide.a).forget("a")


def test_a_batch_that_fails_leaves_nothing_behind(monkeypatch):
    wide = eventful(np.random.default_rng(0))
    ensemble, undisturbed = watched(wide[:440]), watched(wide[:440])

    def interrupted(stream, *arguments, calls=[]):  # noqa: B006
        calls.append(1)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return driver.advance_stream(stream, *arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(fleet, "advance_stream", interrupted)
        ensemble.update(panel(wide[440:] ** 2))
    rest = panel(wide[440:])
    pd.testing.assert_frame_equal(ensemble.update(rest), undisturbed.update(rest))
    assert len(ensemble.alerts_) > 1
    pd.testing.assert_frame_equal(ensemble.alerts_, undisturbed.alerts_)


@pytest.mark.parametrize(
    "form",
    [
        lambda rows: rows.load,
        lambda rows: rows.swaplevel(),
        lambda rows: rows.reset_index("time").set_index([["x"] * len(rows)], append=True)
        .set_index("time", append=True),
        lambda rows: rows.rename(index={"a": 0, "b": 1, "c": 2, "d": 3}),
        lambda rows: rows.rename(index=lambda time: str(time), level="time"),
    ],
    ids=["series", "time first", "two levels", "numbers", "text times"],
)  # fmt: skip
def test_every_form_of_panel_is_taken(form):
    wide = hosts(np.random.default_rng(0))
    wide.iloc[450, 1] *= 3
    ensemble = PALMADEnsemble().fit(form(panel(wide[:PAST])))
    empty = ensemble.update(form(panel(wide[PAST:440])))
    alerts = ensemble.update(form(panel(wide[440:])))
    assert alerts.id.tolist() in (["b"], [1], [("b", "x")])
    assert alerts.start_time.tolist() == [wide.index[450]]
    assert list(empty) == list(alerts) == [*list(ensemble.anomalies_)[:-1], "alert_id", "status"]


def test_rows_must_say_whose_they_are():
    wide = hosts(np.random.default_rng(0))
    with pytest.raises(ValueError, match="fleet of 4 ids, and X does not say whose"):
        PALMADEnsemble().fit(panel(wide)).update(1.0)
    with pytest.raises(ValueError, match=r"holds 4 series.*fit it to a panel"):
        PALMADEnsemble().fit(wide.a.to_frame("load")).update(panel(wide))
    assert PALMADEnsemble().fit(panel(wide[["a"]])).update(1e3).id.tolist() == ["a"]


def test_refits_are_spread_over_the_ticks():
    wide = hosts(np.random.default_rng(0), "a", 401).set_axis([0], axis=1)
    ensemble = watched(wide[[0] * 60].set_axis(range(60), axis=1))
    due = [own.schedule.refit_at for own in ensemble._stream_state.streams.values()]
    assert np.bincount(due).max() <= 4


def test_separate_faults_on_separate_channels_are_separate_alerts(rng):
    X = pd.DataFrame({name: 100 + 4 * daily(2000, noise=0.5, seed=rng) for name in "abc"})
    X.loc[1700:1760, "a"] = X.loc[1790:1800, "b"] = X.loc[1730:1735, "c"] = 0
    ensemble = PALMADEnsemble().fit(X[:1500])
    ensemble.update(X[1500:])
    found = ensemble.alerts_[["channel_name", "start", "end"]].to_numpy().tolist()
    assert found == [["a", 1700, 1761], ["c", 1730, 1736], ["b", 1790, 1801]]


def test_a_burst_soon_after_a_taller_one_is_a_new_alert(rng):
    x = rng.poisson(200 + 80 * np.sin(np.arange(28 * 96) * np.pi / 48)).astype(float)
    for at, size in (2200, 400), (2300, 2000), (2350, 400):
        x[at : at + 4] += size
    x = pd.Series(x, pd.date_range("2024", periods=len(x), freq="15min"))
    assert PALMADEnsemble().fit(x[:2016]).update(x[2016:]).start.tolist() == [2200, 2300, 2350]


def test_a_feed_that_turns_to_nan_alerts_once(rng):
    x = daily(1500, seed=rng)
    x[rng.random(1500) < 0.05] = x[1200:] = np.nan
    x[1199] = x[1175]
    ensemble = PALMADEnsemble().fit(x[:800])
    (alert,) = ensemble.update(x[800:]).itertuples()
    assert (alert.view, alert.start) == ("silence", 1200)
    assert alert.end < 1215
    assert ensemble.alerts_.end.tolist() == [1500]


def test_gaps_that_recur_are_no_silence(rng):
    x = hourly(daily(24 * 56, seed=rng))
    x[x.index.day_of_week >= 5] = np.nan
    assert "silence" not in PALMADEnsemble().fit(x[:700]).update(x[700:]).view.tolist()
