"""`learn`: a few answers change the flags of their own kind, and of no other."""

import pickle
from copy import deepcopy

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from skpalmad import PALMADEnsemble
from skpalmad._ensemble import correction, fitted
from tests.series import hourly

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

PAST, MARKED, NEXT, OTHER = 3000, [610, 1333, 2150], 3570, 4321
# By kind: its length, and what it makes of the values.
KINDS = {
    "spike": (1, lambda x, rng: x + rng.uniform(12, 18)),
    "dip": (1, lambda x, rng: x - rng.uniform(12, 18)),
    "outage": (12, lambda x, rng: 0 * x),
    "burst": (15, lambda x, rng: x + rng.uniform(8, 12)),
    "noise": (50, lambda x, rng: x + rng.normal(0, 5, 50)),
    "stuck": (40, lambda x, rng: 0 * x + x[0]),
    "faint": (6, lambda x, rng: 0.1 * (x - 50) + 47.5),
}


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng([request.param, 12])


def series(rng, kind, other="dip", cycle=0):
    """Four faults of a kind, three of them in the past, and a later one of another."""
    x = rng.normal(50, 1, 5000) + cycle * np.sin(np.arange(5000) * np.pi / 12)
    for start, name in zip([*MARKED, NEXT, OTHER], [kind] * 4 + [other], strict=True):
        length, change = KINDS[name]
        x[start : start + length] = change(x[start : start + length], rng)
    return x


def faults_at(places):
    """Name the fault that each place lies at, or give the place."""
    near = {s: (s - 30, s + 110) for s in (*MARKED, NEXT, OTHER)}
    return {next((s for s, (a, b) in near.items() if a <= p < b), p) for p in np.asarray(places)}


def flagged(ensemble, x, first=0):
    return faults_at(first + np.flatnonzero(ensemble.predict(x[first:]) < 0))


def alerted(ensemble, x):
    return faults_at(deepcopy(ensemble).update(x[PAST:]).start)


def false_alarms(ensemble):
    return ensemble.anomalies_.query("flagged").assign(is_anomaly=False)


@pytest.mark.parametrize("cycle", [0, 8])
@pytest.mark.parametrize(
    ("kind", "other"),
    [
        ("spike", "dip"),
        ("dip", "outage"),
        ("outage", "spike"),
        ("burst", "noise"),
        ("stuck", "spike"),
    ],
)
def test_three_false_alarms_stop_the_next_and_no_other_kind(rng, kind, other, cycle):
    x = series(rng, kind, other, cycle)
    ensemble = PALMADEnsemble().fit(x[:PAST])
    assert flagged(ensemble, x, PAST) == alerted(ensemble, x) == {NEXT, OTHER}
    before = ensemble.score_samples(x)
    assert ensemble.learn(x[:PAST], false_alarms(ensemble)) is ensemble
    assert flagged(ensemble, x) == alerted(ensemble, x) == {OTHER}
    assert not ensemble.anomalies_.flagged.any()
    assert faults_at(ensemble.anomalies(x).query("flagged").start) == {OTHER}
    assert ensemble.score_samples(x)[NEXT:][:50].max() < 0.7 * before[NEXT:][:50].max()


MISSED = pd.DataFrame({"start": MARKED, "end": np.add(MARKED, 6), "is_anomaly": True})


def test_three_missed_faults_mostly_flag_the_next():
    """These faults are little more than noise, some of which is therefore flagged with them."""
    found = []
    for seed in range(10):
        x = series(np.random.default_rng([seed, 12]), "faint")
        ensemble = PALMADEnsemble().fit(x[:PAST])
        assert NEXT not in flagged(ensemble, x) | alerted(ensemble, x)
        ensemble.learn(x[:PAST], MISSED)
        assert flagged(ensemble, x) >= {*MARKED, OTHER}
        found.append([flagged(ensemble, x, PAST), alerted(ensemble, x)])
    # In a file, and on a stream, where no detector responds to some of them.
    for own, least in zip(zip(*found, strict=True), (1, 0.7), strict=True):
        assert np.mean([NEXT in places for places in own]) >= least
        assert np.mean([len(places - {NEXT, OTHER}) for places in own]) < 2


def test_every_form_of_labels_says_the_same(rng):
    x, y = series(rng, "faint"), np.full(5000, np.nan)
    y[np.add.outer(MARKED, np.arange(6))] = 1

    def scores(labels):
        return PALMADEnsemble().fit(x).learn(x, labels).score_points(x).tolist()

    assert scores(MISSED) == scores(y) == scores(pd.Series(y).astype("boolean")) != scores(0 * y)
    assert scores(y == 1) == scores(np.where(y == 1, -1, 1)) == scores(np.nan_to_num(y)[:, None])


def test_a_far_larger_fault_of_the_same_kind_is_still_flagged(rng):
    x = series(rng, "spike", "spike")
    x[OTHER] += 300
    ensemble = PALMADEnsemble().fit(x[:PAST])
    ensemble.learn(x[:PAST], false_alarms(ensemble))
    assert flagged(ensemble, x) == alerted(ensemble, x) == {OTHER}


def test_one_answer_holds_for_its_own_row_and_a_later_answer_replaces_it(rng):
    x = series(rng, "outage")
    row = (ensemble := PALMADEnsemble().fit(x)).anomalies_.query(f"start == {NEXT}")
    assert NEXT not in flagged(ensemble.learn(x, row.assign(is_anomaly=False)), x)
    assert NEXT in flagged(ensemble.learn(x, row.assign(is_anomaly=True)), x)


@pytest.mark.parametrize("novelty", [True, False])
def test_answers_add_up_over_calls_and_series(rng, novelty):
    x = series(rng, "spike")
    ensemble = PALMADEnsemble(novelty=novelty).fit(rng.normal(50, 1, 2000))
    for start in MARKED:
        row = pd.DataFrame({"start": [500], "end": 501, "is_anomaly": False})
        ensemble.learn(x[start - 500 : start + 200], row)
    assert flagged(ensemble, x, PAST) == {OTHER}
    ensemble.learn(x[PAST:], row.assign(start=OTHER - PAST, end=OTHER - PAST + 1))
    assert flagged(ensemble, x, PAST) == set()


@pytest.mark.parametrize("dated", [np.asarray, hourly])
def test_alerts_are_labels_and_the_stream_goes_on_however_it_is_cut(rng, dated):
    x = dated(series(rng, "burst"))
    ensemble = PALMADEnsemble().fit(x[:500])
    ensemble.update(x[500:PAST])
    earlier = ensemble.alerts_
    assert faults_at(earlier.start) == set(MARKED)
    seen = x[500:PAST] if dated is hourly else x[:PAST]  # without times, positions must fit
    other = pickle.loads(pickle.dumps(ensemble.learn(seen, earlier.assign(is_anomaly=False))))
    assert faults_at(ensemble.update(x[PAST:]).start) == {OTHER}
    scores = ensemble.latest_rows_.score.to_numpy()
    assert scores[NEXT - PAST :][:15].max() < earlier.score.min()
    for first in range(PAST, 5000, 13):
        other.update(x[first : first + 13])
    pd.testing.assert_frame_equal(other.alerts_, ensemble.alerts_)
    pd.testing.assert_frame_equal(ensemble.alerts_[:3], earlier)


def test_the_ids_of_a_fleet_share_what_is_learnt_and_channels_do_not(rng):
    def host(level):
        return pd.DataFrame({"a": level * series(rng, "spike"), "b": rng.normal(size=5000)})

    hosts = {"web": host(1), "db": host(30), "new": host(0.1)}
    hosts["db"].loc[4700, "b"] += 15
    past, later = (
        pd.concat({k: v[rows] for k, v in hosts.items()}) for rows in np.s_[:PAST, PAST:]
    )
    fleet = PALMADEnsemble().fit(past := past.drop("new"))
    fleet.learn(past, false_alarms(fleet).query("id == 'web'"))
    assert not fleet.anomalies_.flagged.any()
    alerts = fleet.update(later)
    expected = [("db", OTHER), ("db", 4700), ("new", OTHER - PAST), ("web", OTHER)]
    assert sorted(zip(alerts.id, alerts.start, strict=True)) == expected


def test_a_fault_is_learnt_in_the_channel_that_its_row_names(rng):
    X = pd.DataFrame({"a": series(rng, "faint"), "b": series(rng, "spike")})[:PAST]
    ensemble = PALMADEnsemble().fit(X).learn(X, pl.from_pandas(MISSED.assign(channel_name="a")))
    assert list(ensemble._fitted.corrections.in_files) == [0]


def test_it_is_stored_and_fit_starts_afresh(rng):
    x = series(rng, "spike")
    ensemble = PALMADEnsemble().fit(x[:PAST])
    shipped, y = ensemble.score_points(x), false_alarms(ensemble)
    learnt = ensemble.learn(x[:PAST], y).score_points(x)
    stored = pickle.dumps(ensemble)
    assert b"sklearn" not in stored
    np.testing.assert_array_equal(pickle.loads(stored).score_points(x), learnt)
    for fresh in clone(ensemble), ensemble:
        np.testing.assert_array_equal(fresh.fit(x[:PAST], np.zeros(PAST)).score_points(x), shipped)


def test_contamination_keeps_its_share(rng):
    x = series(rng, "spike")
    ensemble = PALMADEnsemble(contamination=0.0004).fit(x)
    ensemble.learn(x, ensemble.anomalies_[:5].query(f"start != {OTHER}").assign(is_anomaly=False))
    assert 1 <= np.count_nonzero(ensemble.predict(x) < 0) <= 2
    assert OTHER in flagged(ensemble, x)


def test_the_examples_are_bounded(rng, monkeypatch):
    monkeypatch.setattr(correction, "_MOST_EXAMPLES", {1: 5, 0: 40, -1: 5})
    ensemble = PALMADEnsemble().fit(x := series(rng, "outage"))
    for _ in range(3):
        ensemble.learn(series(rng, "outage")[:PAST], np.zeros(PAST))
    assert len(ensemble._fitted.corrections.in_files[0].labels) <= 50
    assert OTHER in flagged(ensemble, x)


def test_an_interrupt_learns_nothing(monkeypatch):
    ensemble = PALMADEnsemble().fit(x := series(np.random.default_rng(0), "spike"))
    before = ensemble.score_points(x)

    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(fitted, "score_panel", interrupted)
    with pytest.raises(KeyboardInterrupt):
        ensemble.learn(x, false_alarms(ensemble))
    np.testing.assert_array_equal(ensemble.score_points(x), before)
    assert not ensemble._fitted.corrections.on_streams


ROW = pd.DataFrame({"start": [5], "end": [9]})


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (None, "one label a point"),
        (np.zeros(7), "X has 300 points"),
        (np.ones(300), "Pass True for faults"),
        (np.full(300, 0.5), "y holds"),
        (ROW, "is_anomaly.*has none"),
        (ROW.assign(is_anomaly="no"), r"holds \['no'\]"),
        (ROW.assign(end=301, is_anomaly=True), "end=301"),
        (ROW.add_suffix("_time").assign(is_anomaly=True), "X has no times"),
    ],
)
def test_bad_labels_are_refused(y, message):
    x = np.random.default_rng(0).normal(size=300)
    with pytest.raises(ValueError, match=message):
        PALMADEnsemble().fit(x).learn(x, y)
    with pytest.raises(NotFittedError):
        PALMADEnsemble().learn(x, y)


@pytest.mark.parametrize(
    "y", [np.full(300, np.nan), ROW.assign(is_anomaly=None), ROW[:0].assign(is_anomaly=True)]
)
def test_no_label_changes_nothing(y):
    ensemble = PALMADEnsemble().fit(x := np.random.default_rng(0).normal(size=300))
    before = ensemble.anomalies_
    with pytest.warns(UserWarning, match="nothing was learnt"):
        ensemble.learn(x, y)
    pd.testing.assert_frame_equal(ensemble.anomalies_, before)
