"""The forecast's kernel, against plain medians of lists."""

from collections import defaultdict

import numpy as np
import pytest

from skpalmad._signal.forecast_kernel import Medians, Points, forecast


@pytest.mark.parametrize("seed", range(4))
def test_it_is_the_median_of_earlier_points(seed):
    rng, depth, size, count = np.random.default_rng(seed), 3 + seed, 2 + seed, 5
    x, given = rng.normal(size=200), np.where(rng.random((200, 2)) < 0.5, np.nan, 0.25)
    rings = np.column_stack([np.arange(200) % 4, rng.choice([-1, 4, 5, 6], 200)])
    peers, rests, blocks, expected = defaultdict(list), [], [0.0] * count, []
    level = 0.0
    for t, value in enumerate(x):
        parts = [level]
        for ring, stand_in in zip(rings[t], given[t], strict=True):
            known = peers[ring][-depth:]
            is_given = len(known) < depth and np.isfinite(stand_in)
            peers[ring].append(value - sum(parts))
            parts.append(0 if ring < 0 else stand_in if is_given else np.median(known or [0]))
        expected.append(parts)
        rests.append(value - sum(parts[1:]))
        if len(rests) % size == 0:
            blocks.append(np.median(rests[-size:]))
            level = np.clip(level, *np.sort(blocks[-count:])[[1, -2]])

    arrays = np.zeros(7 * depth), np.zeros(7, int), np.zeros(size), np.zeros(count), np.zeros(1)
    medians, levels = Medians(*arrays, np.zeros(9), depth, 2, size, count), np.zeros(200)
    for part in slice(0, 77), slice(77, 200):
        points = Points(x[part], levels[part], rings[part].ravel(), given[part].ravel())
        forecast(medians, points, part.start, part.stop - part.start)
    np.testing.assert_allclose(np.column_stack([levels, given]), expected, atol=1e-12)
