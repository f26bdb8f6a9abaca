"""The forecast's kernels, against plain medians of lists and the calendar of pandas."""

from collections import defaultdict

import numpy as np
import pandas as pd
import pytest

from skpalmad._input.rows import Rows
from skpalmad._signal.band import Band
from skpalmad._signal.calendar import Season
from skpalmad._signal.forecast import new_forecaster
from skpalmad._signal.forecast_kernel import Past, forecast_past
from skpalmad._signal.level import BLOCKS
from skpalmad._signal.power_scale import candidate_scales
from skpalmad._signal.seasonal_model import SeasonalModel
from skpalmad._signal.seasonal_parts import SEASONAL_NEIGHBORS
from skpalmad._signal.timeline import Timeline


@pytest.mark.parametrize("seed", range(4))
def test_it_is_the_median_of_earlier_points(seed):
    rng, size, periods = np.random.default_rng(seed), 2 + seed, (4, 3 + 2 * seed)
    x, given = rng.normal(size=300), np.where(rng.random((300, 2)) < 0.5, np.nan, 0.25)
    peers, rests, blocks, expected = defaultdict(list), [], [0.0] * BLOCKS, []
    level = 0.0
    for t, value in enumerate(x):
        parts = [level]
        for number, (period, stand_in) in enumerate(zip(periods, given[t], strict=True)):
            known = peers[number, t % period][-SEASONAL_NEIGHBORS:]
            is_given = len(known) < SEASONAL_NEIGHBORS and np.isfinite(stand_in)
            peers[number, t % period].append(value - sum(parts))
            parts.append(stand_in if is_given else np.median(known or [0]))
        expected.append([sum(parts), sum(parts[1:])])
        rests.append(value - sum(parts[1:]))
        if len(rests) % size == 0:
            blocks.append(np.median(rests[-size:]))
            level = np.clip(level, *np.sort(blocks[-BLOCKS:])[[1, -2]])

    scale, band = candidate_scales(x, 0.0, 0.0)[0], Band(np.zeros(1), np.ones(1))
    model = SeasonalModel(scale, {}, size, 0.0, (0.0, 0.0), band, {}, 0)
    forecaster = new_forecaster(model, [Season("period", float(p)) for p in periods], 1, size, 0.0)
    steps, out = np.arange(300), np.empty((3, 300))
    for part in slice(0, 77), slice(77, 300):
        past = Past(x[part], steps[part], 0 * x[part], given[part].ravel(), *out[:, part])
        forecast_past(forecaster, past, part.stop - part.start)
    np.testing.assert_allclose(out[:2].T, expected, atol=1e-12)


@pytest.mark.parametrize("start", ["1899-06-01", "1967-06-01", "1999-06-01", "2099-06-01"])
def test_phases_follow_the_calendar(start):
    days = pd.date_range(start, periods=1900, freq="D")
    timeline, dates = Timeline.of(Rows(days), len(days)), days.to_numpy().astype("M8[D]")
    left = days.days_in_month - days.day + 1
    months = dates.astype("M8[M]")
    worked, to_work = np.busday_count(months, dates), np.busday_count(dates, months + 1)
    day_of_year = days.day_of_year - 1 - (days.is_leap_year & (days.day_of_year >= 60))
    expected = {
        Season("week", 7): days.day_of_week,
        Season("weekend", 7): days.day_of_week >= 5,
        Season("month", 31): np.where(left <= 2, 31 - left, days.day - 1),
        Season("business month", 23): np.where(
            days.day_of_week < 5, np.where(to_work <= 2, 23 - to_work, worked), -1
        ),
        Season("date", 365): day_of_year,
        Season("year", 12): days.month - 1,
        Season("year", 52): day_of_year * 52 // 365,
    }
    for season, phases in expected.items():
        np.testing.assert_array_equal(season.phases(timeline), phases, str(season))
