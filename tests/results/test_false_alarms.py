"""The false-alarm rule, on its own and in the estimators."""

import warnings

import numpy as np
import pytest

from benchmarks import synthetic
from skpalmad import PALMADDetector, PALMADEnsemble
from skpalmad._results.tails import fit_tails
from tests import naive
from tests.series import daily

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
both = pytest.mark.parametrize("estimator", [PALMADDetector, PALMADEnsemble])


def tail_of(scores):
    return fit_tails([np.sort(scores)[::-1][:64]], np.array([1e-9]))


@pytest.mark.parametrize("rate", [0.2, 0.05, 1e-4])
def test_cuts_are_the_inverse_of_p_values(rate):
    tail = tail_of(np.random.default_rng(0).chisquare(9, 500))
    assert tail.p_values(tail.cuts(rate)) == pytest.approx(rate)
    assert tail.for_new_series(50).cuts(rate) > tail.cuts(rate)


@pytest.mark.parametrize("count", [1, 5, 40])
def test_anomalies_do_not_mask_each_other(count):
    scores = np.random.default_rng(count).chisquare(20, 500)
    scores[:count] += 150
    assert np.flatnonzero(scores > tail_of(scores).cuts(0.05)).tolist() == list(range(count))


@both
def test_clean_series_are_seldom_flagged(estimator):
    warnings.filterwarnings("ignore", "X is too short to judge")
    sizes = [200, 200, 200, 600, 600, 2000]
    series = [
        synthetic.make(kind, n, 10 * k + j)[0]
        for k, kind in enumerate(synthetic.NOISE)
        for j, n in enumerate(sizes)
    ]
    fitted = [estimator().fit(x) for x in series]
    flagged = [(one.predict(x) < 0).any() for one, x in zip(fitted, series, strict=True)]
    assert sum(flagged) <= 3
    assert flagged == [one.anomalies_.p_value.min() < 0.05 for one in fitted]


@both
@pytest.mark.parametrize("novelty", [False, True])
def test_more_of_the_same_is_not_flagged(estimator, novelty):
    fitted = estimator(novelty=novelty).fit(daily(1440))
    flagged = [
        (fitted.predict(daily(n, seed=seed)) < 0).any()
        for seed, n in enumerate([240] * 10 + [6000], 1)
    ]
    assert sum(flagged) <= 1


@both
def test_a_spike_in_a_short_series(estimator):
    x = daily(240)
    x[130] += 3
    fitted = estimator().fit(x)
    assert fitted.predict(x)[130] == -1
    assert (fitted.predict(x) < 0).sum() <= 24
    assert fitted.anomalies_.p_value[0] < 0.01 < fitted.anomalies_.p_value[1]
    np.testing.assert_array_equal(fitted.predict(x) < 0, fitted.decision_function(x) < 0)
    assert (estimator(false_alarm_rate=1e-200).fit_predict(x) == 1).all()


@both
def test_a_long_outage(estimator):
    new = daily(1440, seed=1)
    new[300:1140] = 0
    flagged = estimator(novelty=True).fit(daily(1440)).predict(new) < 0
    assert flagged[300:1140].all()
    assert flagged.sum() < 840 + 72


@pytest.mark.parametrize("options", [{}, {"views": ["shape"]}, {"algorithm": "merlin"}], ids=str)
def test_top_k_does_not_cap_what_is_flagged(options):
    x, rng = daily(6000), np.random.default_rng(0)
    starts = np.arange(200, 6000, 400)
    for start in starts:
        x[start : start + 12] += rng.normal(size=12)
    few, many = (PALMADDetector((24, 26), top_k=k, **options).fit_predict(x) for k in (1, 60))
    np.testing.assert_array_equal(few, many)
    assert (few[starts + 6] == -1).all()
    assert (few < 0).mean() < 0.15


def test_every_discord_over_its_cut_is_flagged():
    reference, x = daily(700), daily(600, noise=0.12, seed=1)
    x[:300] = daily(300, seed=2)
    detector = PALMADDetector((24, 24), novelty=True, top_k=2).fit(reference)
    flagged = detector.predict(x) < 0
    cut = detector._fitted.tails.for_new_series(6 / 7).cuts(0.05).item()
    over = [
        start
        for start, score in naive.top_discords(naive.profile(x, 24, reference), 24, 99)
        if score > cut
    ]
    assert len(over) > 2
    assert all(flagged[start : start + 24].all() for start in over)
    assert not flagged[: min(over)].any()


@both
def test_a_threshold_set_by_hand_is_obeyed_until_the_next_fit(estimator):
    x, new = daily(600), daily(500, seed=1)
    fitted = estimator().fit(x)
    automatic = fitted.threshold_
    fitted.threshold_ = by_hand = np.quantile(fitted.score_points(new), 0.9)
    for series in (x, new):
        np.testing.assert_array_equal(
            fitted.decision_function(series), by_hand - fitted.score_points(series)
        )
    assert fitted.fit(x).threshold_ == automatic


def test_a_share_that_can_flag_nothing():
    x = daily(1000)
    x[500] += 3
    with pytest.warns(UserWarning, match=r"allows 10 point.*can flag nothing.*above 0.02"):
        assert (PALMADDetector(contamination=0.01, views=None).fit_predict(x) == 1).all()
    assert (PALMADEnsemble(contamination=0.01).fit_predict(x) < 0).sum() in range(1, 11)


@pytest.mark.parametrize(
    ("estimator", "size"), [(PALMADDetector((24, 24)), 100), (PALMADEnsemble(), 20)]
)
def test_a_series_too_short_to_judge(estimator, size):
    with pytest.warns(UserWarning, match="too short to judge"):
        assert (estimator.fit_predict(daily(size)) == 1).all()
    assert np.isfinite(estimator.threshold_)


@pytest.mark.parametrize("rate", [0, 1, "low", None])
def test_bad_rates(rate):
    with pytest.raises(ValueError, match="false_alarm_rate must be a chance"):
        PALMADEnsemble(false_alarm_rate=rate).fit(daily(99))


@pytest.mark.parametrize("rate", [0.01, 0.05, 0.3])
@pytest.mark.parametrize("seed", range(3))
def test_views_of_rare_counts(rate, seed):
    x = np.random.default_rng(seed).poisson(rate, 3000).astype(float)
    assert (PALMADDetector(views="all").fit_predict(x) == 1).all()
    x[2100] = 50
    assert PALMADDetector(views="all").fit_predict(x)[2100] == -1
