"""The ensemble: the kinds that it finds, its reasons, and what must not change its answer."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import synthetic
from skpalmad import PALMADEnsemble
from skpalmad._ensemble import exact, features
from tests.series import HOSTILE, ORDINARY, daily, dipped, growing, rare_counts


def best(X, **params):
    return PALMADEnsemble(**params).fit(X).anomalies_.iloc[0]


def test_a_spike_on_noise():
    x = np.random.default_rng(1).normal(size=3000)
    x[1700] += 30
    anomaly = best(x)
    assert (anomaly.start, anomaly.end, anomaly["view"], anomaly.channels) == (
        1700,
        1701,
        "spike",
        (0,),
    )
    assert anomaly.distance == pytest.approx(abs(x[1700] - x[anomaly.neighbor]))


@pytest.mark.parametrize("seed", range(3))
def test_a_burst_in_rare_counts(seed):
    x = rare_counts(seed)
    assert np.flatnonzero(PALMADEnsemble().fit_predict(x) < 0).tolist() == [2100]


def test_spikes_that_are_each_others_neighbours():
    x, rows = daily(4800), range(300, 4800, 504)
    x[rows] += 3
    assert sorted(PALMADEnsemble().fit(x).anomalies_.start[:9]) == list(rows)


def test_channels_that_stop_agreeing():
    rng = np.random.default_rng(0)
    load, other, third = (
        np.convolve(rng.normal(size=4039), np.hanning(40), "valid") for _ in range(3)
    )
    share = np.interp(np.arange(4000), [2500, 2530, 2670, 2700], [0, 1, 1, 0])
    X = np.column_stack([third, load, (1 - share) ** 0.5 * load + share**0.5 * other])
    anomaly = best(X + rng.normal(0, 0.05, X.shape))
    assert (anomaly["view"], anomaly.channels) == ("relation", (1, 2))
    np.testing.assert_allclose([anomaly.start, anomaly.end], [2500, 2700], atol=20)


def test_a_dip_in_a_growing_series():
    anomaly = best(growing())
    assert 684 <= anomaly.start <= 703 < anomaly.end <= 722


@pytest.mark.parametrize("count", [1, 5])
@pytest.mark.parametrize("fault", synthetic.FAULTS)
def test_plain_faults_are_flagged(fault, count):
    found, extra = [], 0
    for seed, kind in enumerate(synthetic.NOISE):
        x, spans = synthetic.make(kind, 2000, seed, fault, count)
        flagged = PALMADEnsemble().fit_predict(x) < 0
        found += [flagged[span].any() for span in spans]
        extra += flagged.sum() - sum(flagged[span].sum() for span in spans)
    assert np.mean(found) >= 0.95
    assert extra < 40 * len(found)


def test_every_point_is_graded_and_anomalies_do_not_overlap():
    x = dipped()
    x[100:110] = np.nan
    ensemble = PALMADEnsemble().fit(x, y="ignored")
    scores, anomalies = ensemble.score_points(x), ensemble.anomalies_
    np.testing.assert_array_equal(scores > 0, np.isfinite(x))
    np.testing.assert_array_equal(ensemble.score_samples(x), scores)
    assert len(np.unique(scores)) > 500
    assert abs(scores.argmax() - 903) < 8
    assert anomalies.score.is_monotonic_decreasing
    in_order = anomalies.sort_values("start")
    assert (in_order.start[1:].to_numpy() >= in_order.end[:-1]).all()
    assert (abs(anomalies.neighbor - anomalies.start) >= anomalies.length).all()
    scores[:] = 0
    assert ensemble.score_points(x).any()


@pytest.mark.parametrize("make", [*ORDINARY[:4], HOSTILE["sparse counts"]])
@pytest.mark.parametrize("is_shifted", [False, True])
def test_units_change_nothing(make, is_shifted):
    rng = np.random.default_rng(0)
    X = np.column_stack([make(rng, 700), make(rng, 700)])
    X -= is_shifted * X.max(axis=0)  # only a channel that is never negative minds a shift
    moved = X * [1e-7, 3e11] - is_shifted * np.array([4e-4, 1e13])
    plain, scaled = (PALMADEnsemble().fit(Z) for Z in (X, moved))
    np.testing.assert_allclose(scaled.score_points(moved), plain.score_points(X), rtol=1e-4)
    assert scaled.anomalies_.start.tolist() == plain.anomalies_.start.tolist()


def test_threads_batches_and_repeats_change_nothing(monkeypatch):
    x = dipped(5000)
    expected = PALMADEnsemble(n_jobs=1).fit(x)
    monkeypatch.setattr(features, "_BATCH", 2**12)
    found = PALMADEnsemble(n_jobs=3).fit(x)
    np.testing.assert_array_equal(found.score_points(x), expected.score_points(x))
    pd.testing.assert_frame_equal(found.anomalies_, expected.anomalies_)


def test_a_series_of_several_partitions(monkeypatch):
    monkeypatch.setattr(exact, "_PARTITION", 700)
    anomaly = best(dipped(3000, at=2200))
    assert anomaly.start <= 2203 < anomaly.end


@pytest.mark.filterwarnings("ignore:.*too short to judge", "error::RuntimeWarning")
@pytest.mark.parametrize("kind", HOSTILE)
def test_hostile_numbers(kind):
    rng = np.random.default_rng(0)
    x = HOSTILE[kind](rng, 400)
    for X in (x, x[:50], np.column_stack([x, np.ones(400), np.full(400, np.nan), daily(400)])):
        ensemble = PALMADEnsemble(novelty=X.ndim > 1).fit(X)
        assert not ensemble.anomalies_.isna().any(axis=None)
        for Z in (X, X[::-1], X[-3:]):
            assert np.isfinite(ensemble.decision_function(Z)).all()
    if kind in ("constant", "zeros", "ramp", "exactly periodic"):
        assert (PALMADEnsemble().fit_predict(x) == 1).all()


def test_batches_compare_under_novelty():
    ensemble = PALMADEnsemble(novelty=True).fit(daily(3000, seed=1))
    calm = dipped(2048)
    wild = np.concatenate([calm[:1536], 5 * daily(512, noise=1)])
    ratios = ensemble.score_points(wild)[:960] / ensemble.score_points(calm)[:960]
    np.testing.assert_allclose(ratios, 1, rtol=0, atol=1e-12)
    assert ensemble.score_points(wild)[1600:].min() > 3 * np.median(ensemble.score_points(calm))


def test_bad_input_and_an_interrupt_spare_an_earlier_fit(monkeypatch, capsys):
    ensemble = PALMADEnsemble(verbose=1).fit(dipped())
    assert "100%" in capsys.readouterr().err
    before = ensemble.anomalies_
    with pytest.raises(ValueError, match="needs 10"):
        ensemble.fit(daily(9))

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(features, "score_windows", interrupt)
    with pytest.raises(KeyboardInterrupt):
        ensemble.fit(daily(5000))
    assert ensemble.anomalies_ is before
