"""The two bands: one holds a share of the points, and one agrees with the flags."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import synthetic
from skpalmad import PALMADEnsemble
from tests.series import daily

KINDS = {
    "cycle": lambda rng, n: daily(n, seed=rng),
    "walk": lambda rng, n: rng.normal(size=n).cumsum(),
    "skewed": lambda rng, n: rng.lognormal(3, 0.4, n),
    "heavy tails": lambda rng, n: rng.standard_t(4, n),
}
each_kind = pytest.mark.parametrize("make", KINDS.values(), ids=KINDS)


def is_inside(x, band):
    return ((band.lower <= x) & (x <= band.upper)).to_numpy()


@each_kind
def test_a_band_holds_its_share_of_a_series_and_of_a_new_one(make):
    x = make(np.random.default_rng(0), 8000)
    past, new = x[:5000], x[5000:] - (x[5000] - x[2500]) * (make is KINDS["walk"])
    ensemble = PALMADEnsemble(novelty=True).fit(past)
    for coverage, tolerance in (0.8, 0.04), (0.99, 0.008):
        for own in past, new:
            share = is_inside(own, ensemble.expected_band(own, coverage=coverage)).mean()
            assert share == pytest.approx(coverage, abs=tolerance)


def test_the_band_of_skewed_values_is_skewed():
    x = KINDS["skewed"](np.random.default_rng(0), 3000)
    _, lower, upper = PALMADEnsemble().fit(x).expected_band(x, 0.99).median()
    np.testing.assert_allclose([lower, upper], np.exp(3 + 0.4 * 2.576 * np.array([-1, 1])), 0.12)


def test_a_share_that_the_points_are_too_few_to_show_still_widens_the_band():
    ensemble = PALMADEnsemble().fit(x := np.random.default_rng(0).normal(size=60))
    uppers = [ensemble.expected_band(x, share).upper[0] for share in (0.9, 0.99, 0.9999)]
    assert x.max() < uppers[2] > uppers[1] > uppers[0] > 1


@each_kind
@pytest.mark.parametrize("side", ["lower", "upper"])
def test_a_lone_point_is_flagged_outside_the_band_and_not_inside(make, side):
    x, agreed = make(np.random.default_rng(1), 1500), []
    band = PALMADEnsemble().fit(x).expected_band(x)
    for at, share in (400, 0.7), (700, 1.5), (1000, 0.7), (1300, 1.5):
        moved, (expected, edge) = x.copy(), band.loc[at, ["expected", side]]
        is_ratio = make is KINDS["skewed"] and edge > 0
        moved[at] = (
            expected * (edge / expected) ** share
            if is_ratio
            else expected + share * (edge - expected)
        )
        agreed.append((PALMADEnsemble().fit_predict(moved)[at] < 0) == (share > 1))
    assert all(agreed)


@pytest.mark.parametrize("params", [{}, {"false_alarm_rate": 0.9}, {"contamination": 0.01}])
@pytest.mark.parametrize("kind", ["AR(1)", "counts"])
def test_the_picture_and_the_flags_agree(kind, params):
    x, spans = synthetic.make(kind, 2000, 0, "spike", 5)
    ensemble = PALMADEnsemble(**params).fit(x)
    is_flagged, inside = ensemble.predict(x) < 0, is_inside(x, ensemble.expected_band(x))
    assert inside[~is_flagged].all()
    found = [span for span in spans if is_flagged[span].all()]
    assert len(found) >= 4
    assert not any(inside[span].any() for span in found)
    rows = ensemble.anomalies_
    assert rows.flagged.tolist() == [is_flagged[r.start : r.end].any() for r in rows.itertuples()]


def test_a_threshold_set_by_hand_moves_the_band_and_the_column():
    x = synthetic.make("noise", 1000, 0, "spike", 1)[0]
    ensemble = PALMADEnsemble().fit(x)
    before, flagged = ensemble.expected_band(x), ensemble.anomalies_.flagged.sum()
    ensemble.threshold_ = 1.1 * ensemble.anomalies_.score[0]
    assert (flagged, ensemble.anomalies_.flagged.sum()) == (1, 0)
    assert (ensemble.expected_band(x).upper > before.upper).all()


def test_a_fault_has_no_say_in_the_band_around_it():
    clean = np.random.default_rng(2).normal(size=2000).cumsum()
    x = clean + 500 * (np.arange(2000) == 900)
    band = PALMADEnsemble().fit(x).expected_band(x, 0.99)[895:906]
    assert np.abs(band.expected - clean[895:906]).max() < 4
    assert (band.upper - band.lower).max() < 15


@pytest.mark.parametrize("coverage", [0, 1, 99, "most", float("nan")])
def test_bad_coverage(coverage):
    with pytest.raises(ValueError, match="coverage must be a share between 0 and 1"):
        PALMADEnsemble().fit(x := pd.Series(daily(50))).expected_band(x, coverage)
