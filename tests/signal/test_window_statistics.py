"""The ensemble's kernels, against NumPy."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from skpalmad._signal.nearest import as_points, nearest
from skpalmad._signal.window_statistics import describe_windows


@pytest.mark.parametrize(
    ("queries", "sampled", "width", "zone"), [(70, 50, 7, 9), (5, 2, 1, 0), (33, 300, 16, 0)]
)
def test_nearest(queries, sampled, width, zone):
    rng = np.random.default_rng(queries)
    a, b = rng.normal(size=(queries, width)), rng.normal(size=(sampled, width))
    distances, which = nearest(
        as_points(a, np.arange(queries)), as_points(b, np.arange(sampled)), zone
    )
    expected = np.pad(cdist(a, b), ((0, 0), (0, 3)), constant_values=np.inf)
    expected[abs(np.arange(queries)[:, None] - np.arange(sampled + 3)) < zone] = np.inf
    quarters = np.split(expected[:, :sampled], np.arange(1, 4) * sampled // 4, axis=1)
    np.testing.assert_allclose(distances.T, [q.min(axis=1, initial=np.inf) for q in quarters])
    np.testing.assert_allclose(np.take_along_axis(expected, which, axis=1), distances)


@pytest.mark.parametrize("length", [4, 24])
def test_summaries(length):
    x, starts = (
        1e6 + np.random.default_rng(0).normal(size=90).cumsum(),
        np.array([0, 7, 90 - length]),
    )
    statistics, pieces = describe_windows(x, starts, length, 4)
    for start, row, parts in zip(starts, statistics, pieces, strict=True):
        w = x[start : start + length]
        steps, bends = abs(np.diff(w)), abs(np.diff(w, 2))
        slope = np.polyfit(np.arange(length) / length, w - w[0], 1)[0]
        expected = (
            w.mean(),
            w.std(),
            w.min(),
            w.max(),
            slope,
            steps.mean(),
            steps.max(),
            bends.mean(),
            bends.max(),
        )
        np.testing.assert_allclose(row, expected, rtol=1e-8)
        np.testing.assert_allclose(parts, w.reshape(4, -1).mean(axis=1) - w.mean(), atol=1e-8)
