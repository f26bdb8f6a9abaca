"""The kernels of medians and levels, against NumPy and plain lists."""

import numpy as np
import pytest

from skpalmad._signal.level import running_level
from skpalmad._signal.medians import group_medians, group_upper_quartiles, neighbor_medians


@pytest.fixture(params=range(6))
def rng(request):
    return np.random.default_rng(request.param)


def test_medians_and_quartiles_of_groups(rng):
    values, groups = rng.integers(0, 9, 60).astype(float), rng.integers(0, 20, 60)
    each = [np.sort(values[groups == group]) for group in range(22)]
    medians = [np.median(own) if len(own) else np.nan for own in each]
    quartiles = [own[3 * len(own) // 4] if len(own) else np.nan for own in each]
    np.testing.assert_array_equal(group_medians(values, groups, 22), medians)
    np.testing.assert_array_equal(group_upper_quartiles(values, groups, 22), quartiles)


@pytest.mark.parametrize("n_phases", [2, 15, 60])
def test_medians_of_seasonal_neighbours(rng, n_phases):
    x, phases = rng.integers(-3, 4, 200).astype(float), rng.integers(-1, n_phases, 200)
    x[rng.random(200) < 0.1], expected = np.nan, np.zeros(200)
    for phase in range(n_phases):
        places = np.flatnonzero((phases == phase) & np.isfinite(x))
        for k, place in enumerate(places):
            others = [*x[places[max(k - 3, 0) : k]], *x[places[k + 1 : k + 4]]]
            if len(others) > 1:
                expected[place] = np.median(others + [0.0] * (1 - len(others) % 2))
    np.testing.assert_array_equal(neighbor_medians(x, phases, 3), expected)


def test_the_running_level_is_a_median_of_blocks(rng):
    x = rng.normal(size=150).cumsum()
    blocks = np.median(x.reshape(30, 5), axis=1)
    expected = [np.median(blocks[k - 4 : k + 5]) for k in range(4, 26)]
    np.testing.assert_allclose(running_level(x, 5)[22:130:5], expected)


@pytest.mark.parametrize("size", [15, 20, 37, 150])
def test_the_running_level_follows_a_line_to_its_ends(size):
    line = 3 - 0.5 * np.arange(size)
    np.testing.assert_allclose(running_level(line, 5, with_slope=True), line, atol=1e-12)
