"""A panel in `fit`: each id on its own scale, and shapes matched across them."""

import joblib
import numpy as np
import pandas as pd
import pytest

from skpalmad import PALMADEnsemble
from tests.series import hourly

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(params=range(4))
def rng(request):
    return np.random.default_rng([request.param, 34])


def shops(rng, sizes=(0.01, 1, 1, 1, 1, 1, 1, 1, 1, 50), length=500):
    cycle = 100 + 20 * np.sin(np.arange(length) * np.pi / 12)
    sales = {k: hourly(size * (cycle + rng.normal(0, 2, length))) for k, size in enumerate(sizes)}
    return pd.concat(sales, names=["shop", "time"])


def flagged(ensemble):
    return ensemble.anomalies_.query("flagged")


def test_a_small_shop_is_not_judged_by_a_large_one(rng):
    X = shops(rng)
    X.iloc[300] *= 5
    ensemble = PALMADEnsemble().fit(X)
    (row,) = flagged(ensemble).itertuples()
    assert (row.id, row.start, row.end, row.view) == (0, 300, 301, "spike")
    for coverage in None, 0.99:
        band = ensemble.expected_band(X, coverage)
        widths = ((band.upper - band.lower) / band.expected).groupby("shop").median()
        assert widths.max() < 2 * widths.min()


@pytest.mark.parametrize("odd", ["sawtooth", "faster", "square", "noise", None])
def test_one_recording_unlike_all_the_others_is_found(rng, odd):
    phases = np.arange(400) / 50 + rng.random((20, 1))
    X = np.sin(2 * np.pi * phases)
    shapes = {"sawtooth": 2 * (phases[7] % 1), "faster": np.sin(5 * np.pi * phases[7])}
    X[7] = (shapes | {"square": np.sign(X[7]), "noise": rng.normal(size=400), None: 5 * X[7]})[odd]
    ensemble = PALMADEnsemble().fit(pd.DataFrame(X + rng.normal(0, 0.03, X.shape)).stack())
    expected = [[7, 400, "unlike all the other series"]] * (odd is not None)
    assert flagged(ensemble)[["id", "length", "reason"]].to_numpy().tolist() == expected


@pytest.mark.parametrize("size", [1, 10, 100])
def test_a_small_shop_is_not_unlike_the_others_for_its_noise(rng, size):
    X = shops(rng, [size / 100] + [50] * 9)
    rows = flagged(PALMADEnsemble().fit(X.transform(lambda x: rng.poisson(x))))
    assert (rows.length == 1).all() if size == 1 else rows.empty  # a 6 among 0s and 1s may be


def test_new_series_are_scored_against_their_own_id_or_the_nearest(rng):
    X = shops(rng, (0.01, 1, 50), 700)
    is_past = X.groupby("shop").cumcount() < 500
    ensemble, new = PALMADEnsemble(novelty=True).fit(X[is_past]), X[~is_past]
    assert (ensemble.predict(new) > 0).all()
    assert (ensemble.predict(new.rename({0: "p", 1: "q", 2: "r"}, level="shop")) > 0).all()
    assert (ensemble.predict(new[2]) > 0).all()
    swapped = ensemble.predict(new.rename({0: 1, 1: 0}, level="shop")) < 0
    assert swapped[:400].mean() > 0.9
    assert not swapped[400:].any()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("novelty", [False, True])
@pytest.mark.parametrize("n_channels", [1, 3])
def test_ids_may_be_tiny_constant_or_missing(novelty, n_channels):
    rng = np.random.default_rng(0)
    parts = {n: rng.normal(size=(n, n_channels)) for n in (1, 2, 3, 5, 9, 12, 30, 300)}
    parts |= {-1: np.ones((50, n_channels)), -2: np.full((50, n_channels), np.nan)}
    parts[300][100] += 30
    for dated in hourly, lambda x: x:
        X = pd.concat(
            {n: pd.concat([pd.Series(dated(c)) for c in x.T], axis=1) for n, x in parts.items()}
        )
        ensemble = PALMADEnsemble(novelty=novelty).fit(X)
        assert flagged(ensemble).id.tolist() == [300]
        assert np.isfinite(ensemble.score_samples(X + 1)).all()
        assert len(ensemble.expected_band(X + 1, 0.9)) == len(ensemble.expected_band(X)) == len(X)


def test_a_cluster_gives_the_same_result():
    distributed = pytest.importorskip("distributed")
    X = shops(np.random.default_rng(0))
    X.iloc[[300, 2700]] *= 5
    here = PALMADEnsemble().fit(X)
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.Client(**options) as client,
        distributed.get_task_stream(client) as stream,
        joblib.parallel_config(backend="dask"),
    ):
        there = PALMADEnsemble().fit(X)
    assert len(stream.data) >= 4
    pd.testing.assert_frame_equal(there.anomalies_, here.anomalies_)
    np.testing.assert_array_equal(there.score_samples(X), here.score_samples(X))
