import tracemalloc
from itertools import combinations

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skpalmad import PALMADDetector, PALMADEnsemble, PALMADMonitor, find_similar
from skpalmad.datasets import make_anomalous_series
from skpalmad.plotting import AnomalyNeighborsDisplay, DiscordHeatmapDisplay, ExpectedBandDisplay

matplotlib.use("Agg")
X = make_anomalous_series(3000, n_anomalies=2, random_state=0)[0]
HOURS = pd.date_range("2024-01-01", periods=3000, freq="h")


def extent(shade):
    """Before matplotlib 3.9, a shaded span is a polygon and not a rectangle."""
    return shade.get_bbox() if hasattr(shade, "get_bbox") else shade.get_path().get_extents()


@pytest.fixture(autouse=True)
def _draw_and_close():
    yield
    for number in pyplot.get_fignums():
        pyplot.figure(number).canvas.draw()
    pyplot.close("all")


@pytest.fixture(scope="module")
def detector():
    return PALMADDetector((50, 60)).fit(X)


def test_the_heatmap_paints_each_discord_over_its_span(detector):
    start = detector.anomalies_.start[0] - 100
    display = DiscordHeatmapDisplay.from_estimator(detector, zoom=(start, start + 300))
    expected = np.zeros((11, 3000))
    for row in detector.discords_.itertuples():
        expected[row.length - 50, row.start : row.end] = row.score
    np.testing.assert_array_equal(display.mesh_.get_array(), expected[:, start : start + 300])
    assert display.series_ax_.get_xlim() == display.heatmap_ax_.get_xlim() == (start, start + 300)
    assert extent(display.series_ax_.patches[0]).x0 == start + 100


@pytest.mark.parametrize("index", [HOURS, HOURS.tz_localize("Asia/Tokyo"), HOURS.to_period()])
def test_dates(index):
    fitted = PALMADDetector((50, 52)).fit(pd.Series(X, index=index))
    display = DiscordHeatmapDisplay.from_estimator(fitted, zoom=("2024-02-01", "2024-02-10"))
    limits = dates.num2date(display.series_ax_.get_xlim(), getattr(index, "tz", None))
    assert [f"{limit:%F %H}" for limit in limits] == ["2024-02-01 00", "2024-02-11 00"]


def test_given_axes(detector):
    figure, axes = pyplot.subplots(3)
    pair = DiscordHeatmapDisplay.from_estimator(detector, ax=axes[:2])
    assert (pair.series_ax_, pair.heatmap_ax_) == tuple(axes[:2])
    assert DiscordHeatmapDisplay.from_estimator(detector, ax=axes[2]).figure_ is figure
    assert pyplot.get_fignums() == [figure.number]
    with pytest.raises(ValueError, match="one Axes or 2"):
        pair.plot(axes)
    with pytest.raises(ValueError, match="holds no point"):
        pair.plot(zoom=(4000, 5000))


def test_one_discord_shows_among_a_million_points():
    x = np.resize(X[:50], 1_000_000)
    x[654_321] += 3
    fitted = PALMADDetector((50, 149), top_k=1).fit(x)
    assert fitted.anomalies_.flagged[0]  # the search for the flags is not the plot's memory
    tracemalloc.start()
    display = DiscordHeatmapDisplay.from_estimator(fitted, colorbar=False)
    display.figure_.canvas.draw()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6  # the full matrix would be 800 MB
    pixels = np.asarray(display.figure_.canvas.buffer_rgba())[::-1]
    column, row = display.heatmap_ax_.transData.transform((654_321, 53)).astype(int)
    assert pixels[row, column - 2 : column + 3, 1].min() < 100
    assert pixels[row, column + 20, 1] > 230


def test_neighbors(detector):
    display = AnomalyNeighborsDisplay.from_estimator(detector, n_anomalies=2)
    for ax, row in zip(display.axes_, detector.anomalies_[:2].itertuples(), strict=True):
        neighbor, anomaly = (line.get_ydata() for line in ax.lines)
        assert np.linalg.norm(anomaly - neighbor) == pytest.approx(row.distance)


@pytest.mark.parametrize("metric", ["znorm", "euclidean"])
def test_matches_are_drawn_over_their_query(detector, metric):
    frame = pd.DataFrame({"other": X[::-1], "load": X}, HOURS)
    for query in X[100:150], detector.anomalies_.iloc[0]:
        options = {"metric": metric, "channel": "load"}
        display = AnomalyNeighborsDisplay.from_query(frame, query, 2, **options)
        matches = find_similar(frame, query, 2, **options).itertuples()
        for ax, row in zip(display.axes_, matches, strict=True):
            pattern, match = (line.get_ydata() for line in ax.lines)
            assert np.linalg.norm(match - pattern) == pytest.approx(row.distance, abs=1e-9)
            assert str(row.start_time) in ax.get_title("left")


def test_neighbors_of_a_novel_series_come_from_the_fitted_one():
    train = make_anomalous_series(2000, n_anomalies=0, random_state=1)[0]
    fitted = PALMADDetector((50, 52), novelty=True, metric="euclidean").fit(train)
    neighbor, anomaly = AnomalyNeighborsDisplay.from_estimator(fitted, X).axes_[0].lines
    assert np.isin(neighbor.get_ydata(), train).all()
    assert np.isin(anomaly.get_ydata(), X).all()


@pytest.mark.parametrize("display", [DiscordHeatmapDisplay, AnomalyNeighborsDisplay])
def test_unusual_detectors(display):
    channels = np.column_stack([X, np.where(np.arange(3000) == 5, np.nan, X[::-1])])
    pipeline = make_pipeline(StandardScaler(), PALMADDetector(views="all")).fit(channels)
    assert display.from_estimator(pipeline, channels).figure_.axes[0].lines
    assert display.from_estimator(PALMADDetector((9, 9)).fit(np.ones(99))).figure_.axes
    with pytest.raises(TypeError, match="got StandardScaler"):
        display.from_estimator(StandardScaler())


def test_the_ensembles_reasons():
    x = np.random.default_rng(0).normal(size=3000)
    x[1700] += 20
    ensemble = PALMADEnsemble().fit(x)
    display = DiscordHeatmapDisplay.from_estimator(ensemble, n_anomalies=1)
    assert extent(display.series_ax_.patches[0]).x0 == 1700
    assert "spike" in display.series_ax_.texts[1].get_text()
    ax = AnomalyNeighborsDisplay.from_estimator(ensemble, n_anomalies=1).axes_[0]
    assert x[1700] in ax.lines[1].get_ydata()


@pytest.mark.parametrize("is_taken", [True, False])
def test_the_monitors_alerts(is_taken):
    x = pd.Series(make_anomalous_series(3000, n_anomalies=0, random_state=0)[0], HOURS)
    x.iloc[2500] += 3
    monitor = PALMADMonitor(history=1500).fit(x[:2000])
    rest = None if is_taken and monitor.partial_fit(x[2000:]) else x[2000:]
    (shade,) = DiscordHeatmapDisplay.from_estimator(monitor, rest).series_ax_.patches
    assert 0 <= dates.date2num(HOURS[2500]) - extent(shade).x0 <= extent(shade).width
    anomaly = AnomalyNeighborsDisplay.from_estimator(monitor, rest).axes_[0].lines[1].get_ydata()
    assert anomaly.max() > 2


@pytest.mark.parametrize("display", [DiscordHeatmapDisplay, AnomalyNeighborsDisplay])
@pytest.mark.parametrize("estimator", [PALMADDetector, PALMADEnsemble])
def test_a_panel(estimator, display):
    panel = pd.Series(X, pd.MultiIndex.from_product([list("abc"), HOURS[:1000]]))
    assert display.from_estimator(estimator().fit(panel)).figure_.axes[0].lines


def test_listed_rows_look_unlike_flagged_ones_and_labels_keep_apart():
    x = np.random.default_rng(0).normal(size=20_000)
    x[[9000, 9030, 9070]] += [40, 30, 20]
    ax = DiscordHeatmapDisplay.from_estimator(PALMADEnsemble().fit(x)).series_ax_
    assert [patch.get_fill() for patch in ax.patches] == [True] * 3 + [False] * 2
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    panels = AnomalyNeighborsDisplay.from_estimator(PALMADEnsemble().fit(x), n_anomalies=4).axes_
    assert ["not flagged" in ax.get_title("left") for ax in panels] == [False] * 3 + [True]


def test_the_band_has_a_panel_for_each_channel_that_matters():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(3000, 3)), HOURS, list("abc"))
    frame.iloc[500, 2] += 90
    frame.iloc[2000:2010, 0] -= 12
    ensemble = PALMADEnsemble().fit(frame)
    axes = {ax.get_ylabel(): ax for ax in ExpectedBandDisplay.from_estimator(ensemble).axes_}
    assert sorted(axes) == ["a", "c"]
    for name, start, words in ("a", 2000, "far below"), ("c", 500, "a spike"):
        (shade,) = axes[name].patches
        assert extent(shade).x0 == dates.date2num(HOURS[start])
        assert words in axes[name].texts[1].get_text()
    edges = axes["c"].collections[0].get_paths()[0].vertices[:, 1]
    assert edges.max() == ensemble.expected_band(frame)["upper"]["c"].max()
    (quiet,) = ExpectedBandDisplay.from_estimator(ensemble, zoom=(600, 1900)).axes_
    assert not any(0 < extent(patch).x0 - quiet.get_xlim()[0] < 50 for patch in quiet.patches)


def test_the_band_shades_what_a_threshold_flags(detector):
    ensemble = PALMADEnsemble(contamination=0.1).fit(X)
    (ax,) = ExpectedBandDisplay.from_estimator(ensemble).axes_
    assert sum(extent(patch).width for patch in ax.patches) == np.sum(ensemble.predict(X) < 0)
    with pytest.raises(TypeError, match="Only PALMADEnsemble"):
        ExpectedBandDisplay.from_estimator(detector)


def test_the_band_of_a_stream():
    x = pd.Series(np.random.default_rng(0).normal(size=3000), HOURS, name="load")
    x.iloc[2500:2504] += 20
    ensemble = PALMADEnsemble().fit(x[:2000])
    ensemble.update(x[2000:])
    (ax,) = ExpectedBandDisplay.from_estimator(ensemble).axes_
    (shade,) = ax.patches
    assert (extent(shade).x0, ax.get_ylabel()) == (dates.date2num(HOURS[2500]), "load")
    assert "far above the usual" in ax.texts[1].get_text()
    assert 4 < ax.collections[0].get_paths()[0].vertices[:, 1].max() < 8
    assert len(DiscordHeatmapDisplay.from_estimator(ensemble).series_ax_.patches) == 1
    anomaly = AnomalyNeighborsDisplay.from_estimator(ensemble).axes_[0].lines[1].get_ydata()
    assert set(x[2500:2504]) <= set(anomaly)


def _shops(size=600):
    rng, times = np.random.default_rng(0), pd.date_range("2024", periods=size, freq="h")
    cycle = 100 + 20 * np.sin(np.arange(size) * np.pi / 12)
    wide = pd.DataFrame(cycle[:, None] + rng.normal(0, 2, (size, 4)), times, list("abcd"))
    wide.iloc[500, 1] += 30
    wide.iloc[520:530, 3] += 300
    return wide * [1, 10, 100, 1000]


@pytest.mark.parametrize("is_stream", [False, True])
def test_the_band_of_a_chosen_id_or_of_the_worst(is_stream):
    wide, past = _shops(), 400 if is_stream else 600
    ensemble = PALMADEnsemble(direction="up").fit(wide[:past].stack().swaplevel().to_frame("sales"))
    if is_stream:
        alerts = ensemble.update(wide[past:].stack().swaplevel().to_frame("sales"))
        assert set(alerts.id) == {"b", "d"}
    display = ExpectedBandDisplay.from_estimator(ensemble)
    assert [ax.get_ylabel() for ax in display.axes_] == ["d: sales", "b: sales"]
    assert len(display.plot(n_ids=1).axes_) == 1
    (ax,) = display.plot(id="c", zoom=("2024-01-05", "2024-01-06")).axes_
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), wide.c["2024-01-05":"2024-01-06"])
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert wide.c.max() * 0.9 < band.max() < wide.c.max() * 1.5
    with pytest.raises(ValueError, match="no id 'z'"):
        display.plot(id="z")


@pytest.mark.parametrize("name", ["cost_$_per_$", "_hidden", r"$\nothing$"])
def test_names_and_ids_are_drawn_as_they_are_written(name):
    x = np.sin(np.arange(1200) * np.pi / 12) + np.random.default_rng(0).normal(0, 0.05, (2, 1200))
    x[0, 900] += 5
    table = pd.DataFrame({name: x[0], "other": x[1]}, HOURS[:1200])
    panel = pd.concat({name: table, "b": table.clip(upper=1.2)})
    displays = [AnomalyNeighborsDisplay.from_query(table, table[890:910])]
    for kind in DiscordHeatmapDisplay, AnomalyNeighborsDisplay, ExpectedBandDisplay:
        displays += [kind.from_estimator(PALMADEnsemble().fit(X)) for X in (table, panel)]
    for display in displays:
        display.figure_.canvas.draw()
        texts = display.figure_.findobj(matplotlib.text.Text)
        named = [text for text in texts if name in text.get_text()]
        assert named
        assert not any(text.get_parse_math() for text in named)
