import inspect
import pickle

import holidays
import numpy as np
import pandas as pd
import pytest
from sktime.detection.compose import DetectorPipeline
from sktime.transformations.detrend import Detrender
from sktime.transformations.savitzky_golay import SavitzkyGolayTransformer
from sktime.utils.estimator_checks import check_estimator

from skpalmad import PALMADDetector, PALMADEnsemble, PALMADMonitor
from skpalmad.datasets import make_anomalous_series
from skpalmad.sktime import PALMADAnnotator, PALMADEnsembleAnnotator, PALMADMonitorAnnotator

X, Y = make_anomalous_series(3000, n_anomalies=2, random_state=0)
INDEXES = {
    "range": pd.RangeIndex(3000),
    "shifted range": pd.RangeIndex(100, 3100),
    "datetime": pd.date_range("2024-01-01", periods=3000, freq="h"),
    "period": pd.period_range("2000-01-01", periods=3000, freq="D"),
}


# A twin fits again for a late row, so it has no use for these.
OF_FEEDS = "max_delay", "forget_after"
TWINS = {
    PALMADAnnotator: PALMADDetector,
    PALMADEnsembleAnnotator: PALMADEnsemble,
    PALMADMonitorAnnotator: PALMADMonitor,
}


@pytest.mark.filterwarnings("ignore:No window has a score", "ignore:.*too short to judge")
@pytest.mark.parametrize("twin", TWINS)
def test_sktime_checks(twin):
    results = check_estimator(twin, verbose=False)
    assert len(results) > 30
    assert {name: result for name, result in results.items() if result != "PASSED"} == {}


def test_same_parameters():
    for twin, estimator in TWINS.items():
        own, others = (dict(inspect.signature(kind).parameters) for kind in (twin, estimator))
        assert list(own.values()) == [p for name, p in others.items() if name not in OF_FEEDS]
    params = {"views": "all", "n_neighbors": 2, "min_std": 0.1, "length_range": (40, 42)}
    fitted = PALMADAnnotator(**params).fit(X).detector_
    assert fitted.get_params() == PALMADDetector(**params).get_params()


@pytest.mark.parametrize("container", [pd.Series, pd.DataFrame])
@pytest.mark.parametrize("index", INDEXES)
def test_every_output(index, container):
    series = container(X, index=INDEXES[index])
    detector = PALMADDetector().fit(X)
    flagged, scores = detector.predict(X) == -1, detector.score_points(X)
    annotator = PALMADAnnotator()
    labels = pd.DataFrame({"labels": flagged.astype("int64")}, index=series.index)
    pd.testing.assert_frame_equal(annotator.fit_transform(series), labels)
    pd.testing.assert_frame_equal(annotator.transform(series), labels)
    expected_scores = pd.DataFrame({"scores": scores}, index=series.index)
    pd.testing.assert_frame_equal(annotator.transform_scores(series), expected_scores)
    points = pd.DataFrame({"ilocs": np.flatnonzero(flagged)})
    pd.testing.assert_frame_equal(annotator.predict(series), points)
    pd.testing.assert_frame_equal(annotator.predict_points(series), points)
    np.testing.assert_array_equal(annotator.predict_scores(series).scores, scores[flagged])
    segments = annotator.predict_segments(series).ilocs
    assert len(segments) == 2
    assert [i for i in range(3000) if any(i in s for s in segments)] == points.ilocs.tolist()


def test_nothing_found():
    constant = np.ones(300)
    annotator = PALMADAnnotator().fit(constant)
    assert annotator.predict(constant).empty
    assert annotator.predict_segments(constant).empty
    assert not annotator.transform(constant).labels.any()


def test_pipeline():
    series = pd.Series(X + 0.01 * np.arange(3000))
    pipeline = Detrender() * PALMADAnnotator((50, 60), metric="euclidean")
    assert isinstance(pipeline, DetectorPipeline)
    labels = pipeline.fit(series).transform(series).labels
    assert labels[Y == 1].mean() > 0.9
    assert labels.mean() < 0.1


def test_the_ensembles_twin():
    ensemble, twin = PALMADEnsemble().fit(X), PALMADEnsembleAnnotator().fit(X)
    np.testing.assert_array_equal(twin.transform(X).labels, ensemble.predict(X) < 0)
    np.testing.assert_array_equal(twin.transform_scores(X).scores, ensemble.score_points(X))


@pytest.mark.parametrize("index", [None, "datetime"])
@pytest.mark.parametrize("twin", TWINS)
def test_updates(twin, index):
    x = make_anomalous_series(3000, n_anomalies=0, random_state=0)[0]
    x[2800] += 3
    x = x if index is None else pd.Series(x, INDEXES[index])
    annotator = twin().fit(x[:2000])
    assert annotator.update_predict(x[2000:2300]).empty
    flagged = annotator.update(x[2300:2500]).update_predict(x[2500:]).ilocs
    assert 300 in flagged.tolist()
    assert flagged.between(150, 450).all()
    table = getattr(
        annotator.detector_, "alerts_" if twin is PALMADMonitorAnnotator else "anomalies_"
    )
    assert table.start[0] <= 2800 < table.end[0]


def test_the_ensembles_twin_watches_a_stream(monkeypatch):
    x = pd.Series(make_anomalous_series(3000, n_anomalies=0, random_state=0)[0], INDEXES["period"])
    x.iloc[2495:2505] += 6
    ensemble, twin = PALMADEnsemble().fit(x[:2000]), PALMADEnsembleAnnotator().fit(x[:2000])
    ensemble.update(x[2000:])
    with monkeypatch.context() as patch:
        patch.setattr(PALMADEnsemble, "fit", None)
        assert twin.update_predict(x[2000:2500]).ilocs.tolist() == [*range(495, 500)]
        assert twin.update_predict(x[2500:]).ilocs.tolist() == [*range(5)]
    pd.testing.assert_frame_equal(twin.alerts_, ensemble.alerts_)
    # Points that replace earlier ones start afresh.
    assert twin.update_predict(x[2495:2505] - 6).empty
    assert twin.alerts_.empty


def with_a_fault():
    x = make_anomalous_series(3000, n_anomalies=0, random_state=0)[0]
    x[2800:2805] += 3
    return pd.Series(x, INDEXES["datetime"])


against_the_past = pytest.mark.parametrize(
    "twin",
    [
        PALMADAnnotator(novelty=True),
        PALMADEnsembleAnnotator(novelty=True),
        PALMADMonitorAnnotator(),
    ],
    ids=lambda twin: type(twin).__name__,
)


def assert_only_the_fault(flagged, first_row):
    rows = flagged.ilocs + first_row
    assert 2802 in rows.tolist()
    assert rows.between(2650, 2950).all()


@against_the_past
@pytest.mark.parametrize("index", ["range", "datetime", None])
def test_any_part_of_the_taken_points_is_judged_without_its_own_copy(twin, index):
    x = with_a_fault().to_numpy()
    x = x if index is None else pd.Series(x, INDEXES[index])
    twin = twin.clone().fit(x[:2000]).update(x[2000:2900]).update(x[2900:2950])
    twin = pickle.loads(pickle.dumps(twin))
    for first, stop in (2300, 2880), (2000, 2950), (2790, 2815), (0, 2900), (30, 2900):
        assert_only_the_fault(twin.predict(x[first:stop]), first)
    assert twin.predict(x[2100:2700]).empty
    if index is not None:
        assert_only_the_fault(twin.predict(x[2500:]), 2500)  # some of them are new
        assert_only_the_fault(twin.predict(x[2300:2880].round(3)), 2300)


@against_the_past
def test_a_smoother_does_not_hide_the_taken_points(twin):
    x = with_a_fault().reset_index(drop=True).to_frame("v")
    pipeline = SavitzkyGolayTransformer(window_length=7, polyorder=2) * twin.clone()
    assert_only_the_fault(pipeline.fit(x[:2000]).update_predict(x[2000:]), 2000)


@against_the_past
def test_points_that_are_sent_again_are_flagged_again(twin):
    x = with_a_fault().reset_index(drop=True)
    assert_only_the_fault(twin.clone().fit(x).update_predict(x[2500:]), 2500)


@pytest.mark.parametrize("twin", [PALMADAnnotator, PALMADEnsembleAnnotator])
def test_the_taken_points_of_a_panel(twin):
    clean = make_anomalous_series(3000, n_anomalies=0, random_state=1)[0]
    panel = pd.concat({"a": pd.Series(clean), "b": with_a_fault().reset_index(drop=True)})
    part = panel.to_frame("v").loc[["b"]].iloc[2300:2900]
    assert_only_the_fault(twin(novelty=True).fit(panel.to_frame("v")).predict(part), 2300)


@against_the_past
@pytest.mark.parametrize("size", [1000, 3000])
def test_another_recording_on_the_same_index_is_new(twin, size):
    clean = make_anomalous_series(3000, n_anomalies=0, random_state=0)[0]
    twin = twin.clone().fit(pd.Series(clean))
    other = make_anomalous_series(size, random_state=1)[0]
    scores = twin.transform_scores(pd.Series(other)).scores
    np.testing.assert_array_equal(scores, twin.detector_.score_points(pd.DataFrame(other)))


def test_the_fit_before_an_update_is_not_made_again(monkeypatch):
    x = with_a_fault()
    annotator = PALMADAnnotator(novelty=True).fit(x[:2000]).update(x[2000:])
    monkeypatch.setattr(PALMADDetector, "fit", None)
    assert_only_the_fault(annotator.predict(x[2000:2900]), 2000)


@against_the_past
def test_points_that_were_just_taken_do_not_match_themselves(twin):
    x = with_a_fault().reset_index(drop=True).to_frame("v")
    piped = (Detrender() * twin.clone()).fit(x[:2000]).update_predict(x[2000:])
    for flagged in (piped, twin.clone().fit(x[:2000]).update(x[2000:]).predict(x[2000:])):
        assert 802 in flagged.ilocs.tolist()
        assert flagged.ilocs.between(650, 950).all()


def test_a_short_batch_under_novelty():
    x = with_a_fault()
    annotator = PALMADAnnotator(novelty=True).fit(x[:2790])
    assert annotator.update_predict(x[2790:2795]).empty
    assert 7 in annotator.update_predict(x[2795:2810]).ilocs.tolist()


@pytest.mark.parametrize("index", INDEXES)
@pytest.mark.parametrize("strip", [np.asarray, lambda x: x.rename(None), lambda x: x.rename("w")])
def test_an_update_keeps_the_name_and_the_time_axis(index, strip):
    x = pd.Series(X, INDEXES[index], name="v")
    annotator = PALMADAnnotator((50, 51)).fit(x.iloc[:2000]).update(strip(x.iloc[2000:]))
    whole = PALMADAnnotator((50, 51)).fit(x)
    pd.testing.assert_frame_equal(annotator.detector_.discords_, whole.detector_.discords_)


def test_a_missing_value_replaces_the_old_one():
    x = with_a_fault()
    annotator = PALMADAnnotator((50, 51)).fit(x).update(x[2800:2805] * np.nan)
    assert not annotator.detector_.discords_.start.between(2750, 2804).any()


def test_panels_as_arrays():
    panel = X.reshape(3, 1, 1000)
    whole = PALMADAnnotator((50, 51)).fit(panel)
    updated = PALMADAnnotator((50, 51)).fit(panel[..., :700]).update(panel[..., 700:])
    pd.testing.assert_frame_equal(updated.detector_.discords_, whole.detector_.discords_)
    pd.testing.assert_frame_equal(whole.predict_points(panel), whole.predict(panel))
    with pytest.raises(ValueError, match="3 series"):
        updated.update(panel[:2])
    with pytest.raises(ValueError, match="panel with a panel"):
        updated.update(X)


def test_only_streams_promise_an_update_without_a_fit():
    assert [twin.get_class_tag("capability:update") for twin in TWINS] == [False, True, True]


def test_a_new_fit_forgets_the_monitors_last_batch():
    x = with_a_fault()
    refitted = PALMADMonitorAnnotator((20, 21)).fit(x[:500]).update(x[2500:]).fit(x[1000:2500])
    fresh = PALMADMonitorAnnotator((20, 21)).fit(x[1000:2500])
    pd.testing.assert_frame_equal(
        refitted.transform_scores(x[2500:]), fresh.transform_scores(x[2500:])
    )


@pytest.mark.parametrize("twin", TWINS)
def test_an_empty_batch_flags_nothing(twin):
    assert twin().fit(pd.Series(X)).update_predict(pd.Series(X)[:0]).empty


def test_the_ensemble_watches_a_panel_without_fitting_again(monkeypatch):
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(500, 3)), columns=list("abc"))
    wide.iloc[450, 1] = 30
    past, new, last = (
        part.stack().swaplevel().sort_index().to_frame("x")
        for part in (wide[:400], wide[400:430], wide[430:])
    )
    annotator = PALMADEnsembleAnnotator().fit(past)
    monkeypatch.setattr(PALMADEnsembleAnnotator, "_fitted_to", None)
    assert annotator.update(new).update_predict(last)["ilocs"].tolist() == [70 + 20]
    assert annotator.alerts_[["id", "start"]].to_numpy().tolist() == [["b", 450]]


def test_an_ensemble_annotator_from_before_its_newest_parameters():
    state = PALMADEnsembleAnnotator().__getstate__()
    del state["direction"], state["known_events"]
    (old := object.__new__(PALMADEnsembleAnnotator)).__setstate__(state)
    assert old.get_params() == PALMADEnsembleAnnotator().get_params()


@pytest.mark.parametrize("form", [lambda own: own, lambda own: [own, "2024-01-05"]])
def test_a_clone_keeps_a_calendar_of_holidays(form):
    x = pd.Series(np.random.default_rng(0).normal(size=300), pd.date_range("2024", periods=300))
    x[["2024-07-04", "2024-08-01"]] = 30
    flagged = PALMADEnsembleAnnotator(known_events=form(holidays.US())).clone().fit_predict(x)
    assert x.index[flagged["ilocs"]].tolist() == [pd.Timestamp("2024-08-01")]


def test_a_row_after_a_gap_is_judged_at_once():
    x = pd.Series(np.random.default_rng(0).normal(size=400), INDEXES["datetime"][:400])
    x.iloc[350] = 30
    flagged = PALMADEnsembleAnnotator().fit(x[:300]).update_predict(x[350:351])
    assert flagged["ilocs"].tolist() == [0]


@pytest.mark.parametrize("form", ["points", "segments", "labels"])
def test_pretrain_holds_for_every_later_fit(form):
    values = np.random.default_rng(0).normal(size=(3, 1500))
    values[:, [300, 700, 1200]] += 15
    values[:, 1400] -= 15
    panel = pd.concat({name: pd.DataFrame(values[k]) for k, name in enumerate("ab")})
    index = pd.MultiIndex.from_product([list("ab"), [0]])
    y = {
        "points": pd.DataFrame({"ilocs": 1400}, index),
        "segments": pd.DataFrame({"ilocs": pd.Interval(1400, 1401, "left")}, index),
        "labels": np.tile(np.arange(1500) == 1400, 2),
    }
    twin, x = PALMADEnsembleAnnotator().pretrain(panel, y[form]), pd.Series(values[2])
    for own in twin.clone(), pickle.loads(pickle.dumps(twin)):
        assert own.fit_predict(x)["ilocs"].tolist() == [1400]
    assert twin.fit(x[:1000]).update_predict(x[1000:])["ilocs"].tolist() == [400]
    with pytest.raises(ValueError, match="pretrain learnt from 1"):
        twin.fit(pd.DataFrame(values.T))
    with pytest.raises(ValueError, match="event 9000 of instance 'a'"):
        twin.pretrain(panel, y["points"].assign(ilocs=9000))
    assert len(twin.reset().fit_predict(x)) == 4
