"""The batch form's kernels and short searches, against plain loops."""

import numpy as np
import pytest

from skpalmad._ensemble.batch.feature_kernels import add_excess, add_z_scores
from skpalmad._ensemble.detectors.exact import _profile
from skpalmad._ensemble.windows import WindowScores, grid

SIZE = 120


@pytest.fixture(params=[(seed, length) for seed in range(2) for length in (1, 3, 8, 13)], ids=str)
def windows(request):
    rng, length = np.random.default_rng(request.param), request.param[1]
    x = np.where(rng.random(SIZE) < 0.04, np.nan, rng.normal(size=SIZE))
    starts = grid(x, length)
    return x, WindowScores(starts, rng.integers(1, 9, len(starts)).astype(float), length)


def covering(starts, length, reach=0):
    places = np.arange(SIZE)[:, None]
    return (starts - reach <= places) & (places < starts + length + reach)


def test_the_grid_covers_what_whole_windows_can(windows):
    x, (starts, _, length) = windows
    whole = np.array([s for s in range(SIZE - length + 1) if np.isfinite(x[s : s + length]).all()])
    assert set(starts) <= set(whole)
    assert (np.diff(starts) > 0).all()
    assert (covering(starts, length).any(1) == covering(whole, length).any(1)).all()


def test_peaks(windows):
    starts, scores, length = (own := windows[1]).above(1.0)
    apart, rises = np.diff(starts) >= length, np.diff(scores) > 0
    is_peak = np.append(True, apart | rises) & np.append(apart | ~rises, True)
    np.testing.assert_array_equal(own.peaks(1.0).starts, starts[is_peak])


def test_z_scores_reach_the_points(windows):
    (starts, scores, length), found = windows[1], np.zeros((3, SIZE), np.float32)
    for shift in -9, -5:
        add_z_scores(starts, scores + shift, length, *found)
    is_in = covering(starts, length)
    means = np.arcsinh([is_in @ (scores + s) / np.maximum(is_in.sum(1), 1) for s in (-9, -5)])
    np.testing.assert_allclose(found, [means.sum(0), means.max(0), 2 * is_in.any(1)], atol=1e-6)


@pytest.mark.parametrize("share", [0.0, 0.25])
def test_excesses_reach_the_points(windows, share):
    (starts, logs, length), feature = windows[1], np.ones(SIZE, np.float32)
    add_excess(starts, logs, 4.0, 2.0, length, 2, share, scratch := np.zeros(SIZE), feature)
    best = (covering(starts, length, 2) * np.log1p(np.maximum(logs - 4, 0) / 2)).max(axis=1)
    np.testing.assert_allclose(feature, 1 + share * best if share else np.maximum(best, 1), 1e-6)
    assert not scratch.any()


@pytest.mark.parametrize("is_self", [False, True])
def test_a_short_profile(windows, is_self):
    x, length = windows[0], windows[1].length
    other = x if is_self else x[::-1] * 2
    rows, columns = (np.lib.stride_tricks.sliding_window_view(own, length) for own in (x, other))
    squares = np.square(rows[:, None] - columns).sum(axis=2)
    squares[is_self & (np.abs(np.subtract.outer(*2 * [np.arange(len(rows))])) < length)] = np.nan
    expected = np.nan_to_num(np.fmin.reduce(squares, axis=1)) / (2 * length)
    found = _profile(x, None if is_self else other, length)
    np.testing.assert_allclose(found[: len(rows)], expected, atol=1e-10)
