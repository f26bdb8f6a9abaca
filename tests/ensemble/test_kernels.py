"""The scaler, the matching and the way from windows to points, against plain loops."""

import numpy as np
import pytest

from skpalmad._ensemble.channel import _heatmap_cells
from skpalmad._ensemble.detectors import Key
from skpalmad._ensemble.features import (
    FEATURES,
    N_ROWS,
    FittedDetectors,
    Windows,
    add_windows,
)
from skpalmad._ensemble.intervals import find_intervals
from skpalmad._ensemble.matching import count_windows, sample_windows
from skpalmad._ensemble.scaler import GAP, Scaler

SIZE = 120
NOISE = {
    "normal": lambda rng, n: rng.normal(size=n),
    "skewed": lambda rng, n: rng.exponential(size=n),
    "heavy tails": lambda rng, n: rng.standard_t(3, n),
}


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng([request.param, 40])


@pytest.mark.parametrize("draw", NOISE.values(), ids=NOISE)
def test_the_ordinary_extreme_is_the_median_block_maximum_up_to_the_gap(rng, draw):
    scaler = Scaler.fit(scores := draw(rng, 3200), 0.1, 32)
    excess = (scores - np.median(scores)).reshape(32, -1)
    maxima = np.where(excess <= GAP * scaler.extreme, excess, 0).max(axis=1)
    assert scaler.median == np.median(scores)
    assert scaler.extreme == pytest.approx(np.median(maxima))
    assert scaler.extreme > np.quantile(excess, 0.97)


@pytest.mark.parametrize("draw", NOISE.values(), ids=NOISE)
@pytest.mark.parametrize("share", [0.001, 0.02, 0.09])
def test_faults_beyond_the_gap_have_no_say(rng, draw, share):
    scores, is_fault = draw(rng, 3200), rng.random(3200) < share
    clean = Scaler.fit(scores, 0.1, 32)
    small, large = (Scaler.fit(np.where(is_fault, size, scores), 0.1, 32) for size in (30, 1e6))
    assert small == large
    assert small.extreme == pytest.approx(clean.extreme, rel=0.2)


def test_what_fills_more_than_a_tenth_of_most_blocks_is_ordinary(rng):
    scores = rng.normal(size=3200)
    assert Scaler.fit(scores + 50 * (rng.random(3200) < 0.2), 0.1, 32).extreme > 50
    assert Scaler.fit(scores + 50 * (np.arange(3200) < 640), 0.1, 32).extreme < 4


@pytest.mark.parametrize("length", [1, 3, 13])
def test_sampled_windows_are_whole_and_spread_evenly(rng, length):
    x = np.where(rng.random(2000) < 0.03, np.nan, 1.0)
    whole = np.flatnonzero(np.isfinite(np.convolve(x, np.ones(length), "valid")))
    assert count_windows(x, length) == len(whole)
    np.testing.assert_array_equal(sample_windows(x, length, len(whole)), whole)
    ranks = np.searchsorted(whole, starts := sample_windows(x, length, 100))
    np.testing.assert_array_equal(whole[ranks], starts)
    assert np.abs(ranks / len(whole) * 100 - np.arange(100) - 0.5).max() < 0.6


@pytest.mark.parametrize("length", [1, 3, 8, 13])
def test_a_point_gets_the_mean_of_the_windows_that_cover_it(rng, length):
    starts = np.sort(rng.choice(np.arange(-2, SIZE), 40, replace=False))
    scores = np.where(rng.random(40) < 0.2, np.nan, rng.normal(1, 3, 40))
    scalers = {Key("statistics", m): Scaler(1.0, 1.0, 1.5, 2.0, 0.2) for m in (8, 16)}
    features = np.zeros((N_ROWS, SIZE), np.float32)
    add_windows(FittedDetectors.of(scalers), 1, Windows(starts, scores, length), features)

    places, excess = np.arange(SIZE)[:, None], np.fmax(scores - 1, 0)
    covers = (starts <= places) & (places < starts + length) & np.isfinite(scores)
    bulk, tail = (
        covers @ own / np.maximum(covers.sum(axis=1), 1)
        for own in (np.log1p((excess / 1.5) ** 2) / 2, np.log(np.maximum(excess / 2, 1)) / 0.2)
    )
    expected = {"mean": bulk / 2, "highest": bulk, "tail": np.arcsinh(tail / 3) / 2}
    for name, found in zip(FEATURES, features, strict=False):
        group, kind = name.split()
        own = expected.get(kind, 0) if group == "statistics" else 0
        np.testing.assert_allclose(found, own, atol=1e-6)
    assert features.any()


@pytest.mark.parametrize("length", [1, 3, 8, 13])
def test_the_heatmap_holds_the_peaks_among_the_windows_that_stand_out(rng, length):
    starts, scores = np.arange(0, SIZE, max(length // 4, 1)), rng.integers(1, 9, SIZE).astype(float)
    windows, scaler = Windows(starts, scores[: len(starts)], length), Scaler(0, 1, 1, 2, 0.2)
    (cells,) = _heatmap_cells(Key("statistics", length), windows, scaler)
    starts, scores = (own[windows.scores > 2 * np.exp(0.4)] for own in windows[:2])
    apart, rises = np.diff(starts) >= length, np.diff(scores) > 0
    is_peak = np.append(True, apart | rises) & np.append(apart | ~rises, True)
    np.testing.assert_array_equal(cells["start"], starts[is_peak])
    np.testing.assert_allclose(cells["score"], np.log(scores[is_peak] / 2) / 0.2)


def test_intervals_are_the_points_that_are_off_or_else_the_tops_of_peaks():
    evidence, off = np.ones(100), np.zeros(100)
    evidence[10:30], evidence[20], off[20] = 15, 22, 3  # a spike, and the windows around it
    evidence[50:57] = 8, 10, 13, 14, 12, 13, 9  # a shape
    evidence[80], off[80] = 4, 1.1  # listed, but under the cut
    assert np.array(find_intervals(evidence, off, off > 1, 10, 0)).T.tolist() == [
        [20, 21, 20],
        [52, 56, 53],
    ]
    assert find_intervals(evidence, off, off > 1, 10, 3)[0].tolist() == [20, 52, 80]
