"""The parts of the baseline, each against its definition or a known truth."""

import calendar

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from skpalmad._input.rows import Rows
from skpalmad._signal.calendar import Season
from skpalmad._signal.decomposition import decompose
from skpalmad._signal.level import steady_slope
from skpalmad._signal.local_model import LocalModel
from skpalmad._signal.medians import group_upper_quartiles, quantile
from skpalmad._signal.power_scale import candidate_scales
from skpalmad._signal.seasonal_model import Expectation
from skpalmad._signal.timeline import Timeline


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


def standardised(x):
    return (x - np.median(x)) / x.std(), -np.median(x) / x.std()


def test_quantiles_are_numpys(rng):
    for size in 1, 2, 7, 100:
        x, groups = rng.normal(size=size), np.arange(size) % 3
        for share in 0, 0.3, 0.5, 1:
            assert quantile(x, share) == pytest.approx(np.quantile(x, share))
        own = np.sort(x[groups == 0])
        assert group_upper_quartiles(x, groups, 4)[0] == own[3 * len(own) // 4]


def test_each_scale_rises_inverts_and_has_its_slope(rng):
    x, zero = standardised(rng.lognormal(size=300))
    scales, grid = candidate_scales(x, zero, 0.0), np.linspace(zero - 1, 20, 500)
    assert [scale.power for scale in scales] == [1, 0.5, 0]
    for scale in scales:
        y = scale.transform(grid)
        assert (np.diff(y) > 0).all()
        np.testing.assert_allclose(scale.inverse_transform(y), np.maximum(grid, zero), atol=1e-9)
        slopes = (scale.transform(grid + 1e-7) - y) / 1e-7
        np.testing.assert_allclose(slopes, scale.slope(grid), rtol=1e-4)


@pytest.mark.parametrize("power", [1, 0.5, 0])
def test_the_scale_on_which_noise_and_seasons_add_is_chosen(rng, power):
    time = np.arange(2000)
    y = 2.4 + np.sin(time * np.pi / 12) + time / 1000 + rng.normal(0, 0.05, 2000)
    x, zero = standardised(y ** (1 / power) if power else np.exp(y))
    assert decompose(x, zero, Timeline(time)).scale.power == power
    assert decompose(x, 0.0, Timeline(time)).scale.zero == -np.inf


def test_a_slope_is_steady_and_a_step_is_none(rng):
    time, noise = np.arange(600), rng.normal(size=600)
    assert steady_slope(noise + time / 20 + 40 * (time > 300), time) == pytest.approx(0.05, rel=0.1)
    assert steady_slope(noise + 40 * (time > 300), time) == 0


def test_the_phases_of_the_calendar():
    days = pd.date_range("1967-11-20", "1972-03-10")
    timeline = Timeline.of(Rows(days), len(days))
    phases = {
        name: Season(name, n).phases(timeline)
        for name, n in [("month", 31), ("business month", 23), ("date", 365), ("year", 12)]
    }
    for at, day in enumerate(days):
        size = calendar.monthrange(day.year, day.month)[1]
        assert phases["month"][at] == (day.day - 1 if day.day <= size - 2 else 30 - size + day.day)
        work = [n for n in range(1, size + 1) if calendar.weekday(day.year, day.month, n) < 5]
        numbers = dict(zip(work, [*range(len(work) - 2), 21, 22], strict=True))
        assert phases["business month"][at] == numbers.get(day.day, -1)
        plain = pd.Timestamp(2001, day.month, min(day.day, calendar.monthrange(2001, day.month)[1]))
        assert (phases["date"][at], phases["year"][at]) == (plain.day_of_year - 1, day.month - 1)


@pytest.mark.parametrize("memory", [0, 0.6, 0.95])
def test_the_local_model_finds_the_best_interpolation(rng, memory):
    y = lfilter([(1 - memory**2) ** 0.5], [1, -memory], rng.normal(size=4000))
    flat = Expectation(np.zeros(4000), np.zeros(4000), np.ones(4000), np.zeros(4000))
    model = LocalModel.fit(y, flat)
    assert model.deviation == pytest.approx(((1 - memory**2) / (1 + memory**2)) ** 0.5, rel=0.07)
    spiked, stepped = y + 50 * (np.arange(4000) == 900), y + 50 * (np.arange(4000) >= 900)
    assert model.predict(spiked, flat).value[900] == model.predict(y, flat).value[900]

    def off(x):
        value, slack, deviation = model.predict(x, flat)
        return (np.abs(x - value) - slack) / deviation > 6

    assert np.flatnonzero(off(spiked)).tolist() == [900]
    assert not off(stepped)[:900].any()
