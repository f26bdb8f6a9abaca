"""Many channels, judged together: in a file, against a reference, and on a stream."""

import pickle

import numpy as np
import pandas as pd
import pytest

from benchmarks.synthetic import SMALL_MOVES, linked, moved
from skpalmad import PALMADEnsemble
from skpalmad._ensemble import fitted

PAST = 1000


def alone(X):
    return PALMADEnsemble().fit(X).anomalies_.query("p_value < 0.05")


def against_a_reference(X):
    rows = PALMADEnsemble(novelty=True).fit(X[:PAST])._plot_data(X[PAST:]).anomalies
    return rows.query("is_flagged").assign(
        start=lambda t: t.start + PAST, end=lambda t: t.end + PAST
    )


def on_a_stream(X):
    ensemble = PALMADEnsemble().fit(X[:PAST])
    ensemble.update(X[PAST:])
    return ensemble.alerts_


WAYS = pytest.mark.parametrize("flagged", [alone, against_a_reference, on_a_stream])


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=(2000, count))


@WAYS
@pytest.mark.parametrize(("length", "size"), [(64, 1.2), *SMALL_MOVES[1:]])
def test_small_moves_in_several_channels_add_up(flagged, length, size):
    rows = flagged(moved(30, 10, length, size, seed=0)[0])
    assert len(rows)
    assert ((rows.end > 1490) & (rows.start < 1510 + length)).all()
    assert max(rows.channels.iloc[0][:5]) < 10


def test_a_move_that_no_channel_shows_alone_is_called_joint():
    X = moved(20, 20, 64, 0.6, seed=0)[0]
    assert "joint" in set(alone(X)["view"])
    assert not any(len(alone(x)) for x in X.T[:5])


@WAYS
def test_fifty_channels_of_noise_neither_hide_a_fault_nor_add_one(flagged):
    (row,) = flagged(moved(51, 1, 1, 10, seed=0)[0]).itertuples()
    assert (row.start, row.end, row.channels) == (1500, 1501, (0,))


@WAYS
def test_channels_come_most_involved_first(flagged):
    X = noise(6)
    X[1500:1510, [4, 1, 2]] += [40, 12, 6]
    assert flagged(X).channels.iloc[0] == (4, 1, 2)


@WAYS
def test_copies_of_one_signal_count_once(flagged):
    X = noise(2)
    X[1500:1503] += [7, 3]
    (row,), (again,) = (flagged(Y).itertuples() for Y in (X, X[:, [0, 1, 1, 1]] * [1, 1, 3, -2]))
    assert np.log(again.p_value) == pytest.approx(np.log(row.p_value), abs=1.0)


@WAYS
@pytest.mark.parametrize("seed", range(3))
def test_constants_states_and_counters_are_ordinary(flagged, seed):
    rng, X = np.random.default_rng(seed + 1), noise(6)
    X[:, 1] = 7
    X[:, 2] = rng.random(2000) < 0.01
    X[:, 3] = np.cumsum(rng.random(2000) < 0.02) % 2
    X[:, 4] = rng.uniform(0, 40, 2000).round().cumsum()
    X = pd.DataFrame(X)
    assert flagged(X).empty
    usual = X.iloc[1500, 4]
    X.iloc[1500:, 4] += 900
    (row,) = flagged(X).itertuples()
    assert (row.start, row.end, row.channel, row.observed) == (1500, 1501, 4, usual + 900)
    assert row.expected == pytest.approx(usual, abs=30)


@pytest.mark.parametrize("before", [0.0, 3.0])
@pytest.mark.parametrize("seed", range(3))
def test_a_state_that_the_reference_never_showed_does_not_flag_the_rest(before, seed):
    X = np.random.default_rng(seed).normal(size=(6000, 4))
    X[:, 3] = before + (np.arange(6000) >= 1000)
    X[4000, 1] += 12
    flagged = PALMADEnsemble(novelty=True).fit(X[:500]).predict(X) < 0
    assert flagged[1000:1010].any()
    assert np.flatnonzero(flagged[1600:]).tolist() == [2400]


def test_after_a_lasting_change_a_stream_still_alerts():
    X = np.random.default_rng(0).normal(size=(12_000, 4))
    X[10_100:, :2] += 15
    X[11_000, 3] += 15
    ensemble = PALMADEnsemble().fit(X[:10_000])
    assert ensemble.update(X[10_000:]).start.tolist() == [10_100, 11_000]


def test_a_reference_that_never_moves_does_not_make_rest_an_anomaly():
    x = np.full(4000, 5.0)
    x[3000] = 9
    flagged = PALMADEnsemble(novelty=True).fit(x[:500]).predict(x) < 0
    assert np.flatnonzero(flagged).tolist() == [3000]


@WAYS
@pytest.mark.filterwarnings("ignore:.*missing")
def test_a_gap_in_one_channel_is_no_fault(flagged):
    X = noise(5, seed=2)
    X[1300:1600, 0] = X[1700:1750] = X[::37, 1] = np.nan
    silences = [["silence", 1300, 1600], ["silence", 1700, 1750]] * (flagged is on_a_stream)
    assert flagged(X)[["view", "start", "end"]].to_numpy().tolist() == silences


def test_a_stream_of_many_channels_may_be_cut_and_stored_anywhere():
    X = moved(12, 6, 8, 3.0, seed=0)[0][600:1700]
    X[:, 11] = np.abs(X[:, 11]).cumsum()
    X[800:880, 1] = X[850:855] = np.nan
    whole, cut = (PALMADEnsemble().fit(X[:700]) for _ in range(2))
    whole.update(X[700:])
    for batch in np.split(X[700:], [1, 120, 151, 152, 199, 201, 202, 203, 300]):
        cut.update(batch)
        cut = pickle.loads(pickle.dumps(cut)) if len(batch) == 47 else cut
    assert len(whole.alerts_)
    pd.testing.assert_frame_equal(cut.alerts_, whole.alerts_)


def test_threads_that_share_channels_change_nothing():
    X = np.random.default_rng(0).normal(size=(4200, 9))
    one, two = (PALMADEnsemble(n_jobs=n_jobs).fit(X).score_points(X) for n_jobs in (1, 2))
    np.testing.assert_array_equal(one, two)


def test_scores_and_labels_of_one_series_share_the_work(monkeypatch):
    ensemble, X, calls = PALMADEnsemble(novelty=True).fit(noise(2)), noise(2, seed=1), []
    score = fitted.score_panel
    monkeypatch.setattr(fitted, "score_panel", lambda *args: calls.append(1) or score(*args))
    ensemble.score_points(X)[:] = 0
    assert ensemble.score_points(X).all()
    assert (ensemble.predict(X) > 0).all()
    assert len(calls) == 1
    X[500, 0] = 30
    assert ensemble.predict(X)[500] < 0


def test_a_broken_relation_expects_what_the_others_say():
    X, y = linked(4000, seed=3, is_faulty=True)
    row = alone(X).iloc[0]
    assert (row["view"], y[row.start : row.end].mean() > 0.9) == ("relation", True)
    (at,) = np.flatnonzero(X[:, row.channel] == row.observed)
    (partner,) = {X.shape[1] - 1, X.shape[1] - 2} - {row.channel}
    assert abs(row.expected - X[at, partner]) < abs(row.observed - X[at, partner]) / 5


@WAYS
def test_a_constant_that_changes_is_flagged(flagged):
    X = noise(3)
    X[:, 1] = 0
    X[1500:1504, 1] = [3, 40, 41, 2]
    assert flagged(X)[["start", "channel"]].to_numpy().tolist() == [[1500, 1]]
