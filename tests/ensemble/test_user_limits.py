"""The user's say: the direction and least size of a change, and known events."""

import pickle
from datetime import date

import holidays
import numpy as np
import pandas as pd
import pytest
from pandas.tseries.holiday import USFederalHolidayCalendar
from sklearn.base import clone

from skpalmad import PALMADEnsemble

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

PAST = 800
FAULTS = {900: (1, 30), 1050: (1, -30), 1200: (12, 80), 1400: (12, -80)}


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng([request.param, 35])


def load(rng, size=1600):
    x = 200 + 20 * np.sin(np.arange(size) * np.pi / 12) + rng.normal(0, 1, size)
    return pd.Series(x, pd.date_range("2025-10-01", periods=size, freq="h"), name="load")


def faulty(rng, delay=0):
    x = load(rng)
    for start, (length, change) in FAULTS.items():
        x.iloc[start + delay : start + delay + length] += change
    return x


def in_a_batch(X, **params):
    return PALMADEnsemble(**params).fit(X).anomalies_.query("flagged").sort_values("start")


def on_a_stream(X, **params):
    ensemble = PALMADEnsemble(**params).fit(X[:PAST])
    ensemble.update(X[PAST:])
    return ensemble.alerts_


WAYS = pytest.mark.parametrize("flagged", [in_a_batch, on_a_stream])


@WAYS
@pytest.mark.parametrize(
    ("params", "starts"),
    [
        ({}, [900, 1050, 1200, 1400]),
        ({"direction": "up"}, [900, 1200]),
        ({"direction": {"load": "down"}}, [1050, 1400]),
        ({"min_change": 50}, [1200, 1400]),
        ({"min_relative_change": 0.25, "direction": "down"}, [1400]),
        ({"min_change": 10, "min_relative_change": 1}, []),
    ],
    ids=str,
)
def test_only_the_wanted_changes_are_flagged(rng, flagged, params, starts):
    rows = flagged(faulty(rng), **params)
    assert rows.start.tolist() == starts
    np.testing.assert_allclose(rows.change, [FAULTS[start][1] for start in starts], atol=7)


@WAYS
def test_each_channel_may_have_its_own_direction(rng, flagged):
    X = pd.DataFrame({"a": faulty(rng), "b": faulty(rng, delay=72)})
    rows = flagged(X, direction={"a": "up", 1: "down"})
    assert rows.start.tolist() == [900, 1122, 1200, 1472]


@WAYS
def test_a_drop_right_after_an_unwanted_spike_is_flagged(rng, flagged):
    x = load(rng)
    x.iloc[1000:1003] += 150
    x.iloc[1003:1006] -= 60
    rows = flagged(x, direction="down")
    assert rows[["start", "end"]].to_numpy().tolist() == [[1003, 1006]]


@WAYS
@pytest.mark.parametrize("direction", ["up", "down"])
def test_noise_has_no_direction_but_has_a_size(rng, flagged, direction):
    x = load(rng)
    x.iloc[1000:1060] += rng.normal(0, 8, 60)
    rows = flagged(x, direction=direction)
    assert len(rows)
    assert rows.start.between(990, 1060).all()
    assert flagged(x, direction=direction, min_change=50).empty


@pytest.mark.parametrize("params", [{}, {"contamination": 0.01}])
def test_scores_labels_and_the_band_follow_the_limits(rng, params):
    x = faulty(rng)
    ensemble = PALMADEnsemble(direction="down", min_change=50, **params).fit(x)
    for X in x, x + 1:
        assert np.flatnonzero(ensemble.predict(X) < 0).tolist() == [*range(1400, 1412)]
    assert 1400 <= ensemble.score_samples(x).argmax() < 1412
    assert (ensemble.score_samples(x)[:1390] <= 1).all()
    band = ensemble.expected_band(x)
    assert (band.upper == np.inf).all()
    assert (band.lower <= band.expected - 50).all()


def test_parameters_take_effect_at_the_next_update(rng):
    x = faulty(rng)
    ensemble = PALMADEnsemble().fit(x[:PAST])
    assert ensemble.set_params(direction="down").update(x[PAST:1000]).empty
    assert ensemble.set_params(direction="both", false_alarm_rate=1e-300).update(x[1000:1150]).empty
    ensemble.set_params(false_alarm_rate=0.05, known_events=[(x.index[1200], x.index[1211])])
    assert ensemble.update(x[1150:]).start.tolist() == [1400]


@WAYS
@pytest.mark.parametrize(
    "known_events",
    [
        ["2025-11-27"],
        "2025-11-27",
        [date(2025, 11, 27), "2024-01-01"],
        [("2025-11-27 00:00", "2025-11-27 23:00")],
        pd.DatetimeIndex(["2025-11-27"]),
        holidays.US(),
        USFederalHolidayCalendar(),
        [holidays.DE(), ("2025-11-26", "2025-11-27")],
    ],
    ids=lambda given: type(given).__name__,
)
def test_known_events_are_not_flagged(flagged, known_events):
    x = load(np.random.default_rng(0))
    x["2025-11-27"] *= 3
    x.iloc[1100] += 30
    assert flagged(x, known_events=known_events).start.tolist() == [1100]


@WAYS
def test_known_events_are_not_learnt_from(rng, flagged):
    x, events = load(rng), [("2025-10-05", "2025-10-15"), ("2025-11-05", "2025-11-12")]
    x.iloc[1300] += 15
    wild = x.copy()
    for first, last in events:
        wild[first:last] *= rng.uniform(0, 5, len(wild[first:last]))
    calm, other = (
        flagged(X, known_events=events).drop(columns=["neighbor", "distance"]) for X in (x, wild)
    )
    pd.testing.assert_frame_equal(calm, other)
    assert calm.start.tolist() == [1300]


def test_a_calendar_survives_cloning_and_storing_unchanged():
    x, calendar = load(np.random.default_rng(0)), holidays.US()
    x["2025-11-27"] *= 3
    ensemble = pickle.loads(pickle.dumps(clone(PALMADEnsemble(known_events=calendar)).fit(x)))
    assert (ensemble.predict(x + 1) > 0).all()
    assert not calendar.years


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"direction": "drop"}, "direction must be one of 'both', 'up', 'down'.*'drop'"),
        ({"direction": {"lode": "up"}}, r"key 'lode'.*\['load'\]"),
        ({"direction": {"load": 1}}, r"direction\['load'\] must be one of"),
        ({"min_change": -1}, "min_change must be"),
        ({"min_relative_change": "5%"}, "min_relative_change must be.*'5%'"),
        ({"false_alarm_rate": 2}, "false_alarm_rate must be"),
        ({"known_events": ["Black Friday"]}, "known_events must be.*'Black Friday' is no date"),
        ({"known_events": 3}, "known_events must be.*got 3"),
        ({"known_events": [("2025-02-02", "2025-01-01")]}, "start must come first"),
        ({"known_events": [pd.Timestamp("2025", tz="UTC")]}, "times with a zone"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_value_is_named_and_nothing_is_lost(params, message):
    x = load(np.random.default_rng(0), 300)
    ensemble = PALMADEnsemble().fit(x[:200]).set_params(**params)
    for method in ensemble.fit, ensemble.update:
        with pytest.raises(ValueError, match=message):
            method(x[200:])
    assert ensemble.n_samples_seen_ == 200


def test_known_events_need_dates_and_must_leave_something():
    x = load(np.random.default_rng(0), 300)
    with pytest.raises(ValueError, match="known_events needs dates"):
        PALMADEnsemble(known_events=["2025-10-02"]).fit(x.to_numpy())
    with pytest.raises(ValueError, match="Every value of X lies in known_events"):
        PALMADEnsemble(known_events=["2025"]).fit(x)
