"""Missing and unsorted rows, under the defaults."""

import numpy as np
import pandas as pd
import pytest

from skpalmad import PALMADDetector, PALMADEnsemble, PALMADMonitor, find_discords
from skpalmad._input.recording import read_to_fit
from tests.series import daily, dipped, hourly

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
both = pytest.mark.parametrize("estimator", [PALMADDetector, PALMADEnsemble])
ORDERS = {
    "newest first": np.arange(1440)[::-1],
    "pasted": np.roll(np.arange(1440), 333),
    "shuffled": np.random.default_rng(0).permutation(1440),
}


@both
@pytest.mark.parametrize("seed", range(3))
def test_a_gap_is_no_anomaly(estimator, seed):
    x = hourly(daily(2000, noise=0.03, seed=seed))
    assert (estimator().fit_predict(x.drop(x.index[1005 + seed : 1014 + seed])) == 1).all()


def test_gaps_can_be_spanned_with_a_warning():
    x = hourly(daily(1440))
    with pytest.warns(UserWarning, match='missing at 1 place.*gaps="skip"'):
        best = find_discords(x.drop(x.index[700:709]), (24, 24), gaps="warn").iloc[0]
    assert best.start < 700 < best.end


@both
@pytest.mark.parametrize("minutes", [5, 15, 60, 180])
def test_a_markets_nights_leave_an_answer(estimator, minutes):
    times = pd.date_range("2024-01-01", periods=30_000, freq=f"{minutes}min")
    times = times[(times.day_of_week < 5) & (times.hour >= 9) & (times.hour < 16)][:2000]
    x = pd.Series(daily(2000), times)
    x.iloc[1203] += 3
    fitted = estimator().fit(x)
    flagged = np.flatnonzero(fitted.predict(x) < 0)
    assert 1203 in flagged
    assert np.abs(flagged - 1203).max() < 50
    if minutes <= 15:
        assert (fitted.anomalies_.start_time.dt.date == fitted.anomalies_.end_time.dt.date).all()


@both
@pytest.mark.parametrize("order", ORDERS)
def test_unsorted_rows_get_the_answer_of_the_sorted_ones(estimator, order):
    x, rows = hourly(dipped()), ORDERS[order]
    expected, fitted = estimator().fit(x), estimator().fit(mixed := x.iloc[rows])
    for method in "score_samples", "score_points", "predict":
        answer = getattr(expected, method)(x)[rows]
        np.testing.assert_array_equal(getattr(fitted, method)(mixed), answer)
        np.testing.assert_array_equal(getattr(expected, method)(mixed), answer)
    columns = ["start_time", "end_time", "length", "score"]
    pd.testing.assert_frame_equal(fitted.anomalies_[columns], expected.anomalies_[columns])
    best = fitted.anomalies_.iloc[0]
    assert {best.start_time, best.end_time} == set(mixed.index[[best.start, best.end - 1]])
    assert best.start < best.end


@pytest.mark.parametrize("estimator", [PALMADEnsemble, PALMADMonitor])
def test_a_stream_goes_on_from_an_unsorted_past(estimator):
    x = hourly(daily(1440))
    x.iloc[1200] += 3
    expected, alerts = (estimator().fit(x[:1000][::way]).update(x[1000:]) for way in (1, -1))
    assert len(alerts) == 1
    pd.testing.assert_frame_equal(alerts, expected)


@pytest.mark.parametrize("way", [1, -1])
def test_the_hour_that_a_clock_repeats_is_not_interleaved(way):
    times = pd.date_range("2024-10-26", periods=600, freq="5min", tz="Europe/Paris")
    x = pd.Series(daily(600), times.tz_localize(None))
    np.testing.assert_array_equal(read_to_fit(x[::way], "auto").channels[0], x)


def test_an_unsorted_panel():
    panel = pd.concat({"a": hourly(daily(1440, seed=1)), "b": hourly(dipped())})
    rows = np.append(0, 1 + np.random.default_rng(0).permutation(2879))
    scores = PALMADEnsemble().fit(panel).score_points(panel)
    mixed = panel.iloc[rows]
    np.testing.assert_array_equal(PALMADEnsemble().fit(mixed).score_points(mixed), scores[rows])


@pytest.mark.parametrize("n_partitions", [1, 4, 9])
def test_a_dask_frame_respects_its_times(n_partitions):
    dd = pytest.importorskip("dask.dataframe")
    x = hourly(dipped(1458)).rename("value").rename_axis("time")
    table = x.drop(x.index[[*range(200, 209), *range(729, 738)]]).reset_index()
    lazy = dd.from_pandas(table, n_partitions)
    pd.testing.assert_frame_equal(find_discords(lazy, (20, 22)), find_discords(table, (20, 22)))
    pasted = table.iloc[np.roll(np.arange(1440), 720)].reset_index(drop=True)
    with pytest.warns(UserWarning, match="out of order, so all of it is loaded"):
        found = find_discords(dd.from_pandas(pasted, n_partitions), (20, 22))
    pd.testing.assert_frame_equal(found, find_discords(pasted, (20, 22)))
