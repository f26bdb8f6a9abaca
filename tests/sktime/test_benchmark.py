import numpy as np
import pandas as pd
import pytest
from sktime.detection.dummy import DummyRegularAnomalies, ZeroAnomalies
from sktime.detection.naive import ThresholdDetector
from sktime.detection.stray import STRAY
from sktime.performance_metrics.detection import (
    DirectedChamfer,
    DirectedHausdorff,
    EventTPR,
    FalseAlarmRate,
    TimeSeriesAUPRC,
)
from sktime.transformations.detrend import Detrender

from skpalmad import PALMADDetector
from skpalmad.datasets import make_anomalous_series
from skpalmad.model_selection import event_f1_scorer, vus_pr_scorer
from skpalmad.sktime import PALMADAnnotator, benchmark

X, Y = make_anomalous_series(2000, n_anomalies=2, random_state=0)
TIMED = pd.Series(X, pd.date_range("2024", periods=2000, freq="h"))
DATASETS = {"array": (X, Y), "timed": (TIMED, 1 - 2 * Y)}
MEASURES = ["windowed_f1", "event_f1", "vus_pr", "share_flagged"]


def test_the_measures_are_those_of_the_detector(capsys):
    annotator, detector = PALMADAnnotator(), PALMADDetector().fit(X)
    table = benchmark({"ours": annotator, "dummy": DummyRegularAnomalies(50)}, DATASETS, buffer=20)
    assert table.columns.tolist() == ["detector", "dataset", *MEASURES, "seconds", "error"]
    assert table.detector.tolist() == ["ours", "ours", "dummy", "dummy"]
    assert table.dataset.tolist() == ["array", "timed"] * 2
    flagged = detector.predict(X) < 0
    is_near = np.abs(np.flatnonzero(Y)[:, None] - np.flatnonzero(flagged)) <= 1
    expected = [
        pytest.approx(2 / (1 / is_near.any(axis=0).mean() + 1 / is_near.any(axis=1).mean())),
        event_f1_scorer(detector, X, Y),
        vus_pr_scorer(detector, X, Y, buffer=20),
        flagged.mean(),
    ]
    assert table[MEASURES][:2].to_numpy().tolist() == [expected] * 2
    assert table.vus_pr[2:].isna().all()
    assert table.error.isna().all()
    assert (table.seconds > 0).all()
    assert not annotator.is_fitted
    assert "4/4" in capsys.readouterr().err


def test_segments_transformers_and_pipelines():
    x, y = np.random.default_rng(0).normal(size=500), np.zeros(500)
    x[200:203], y[200:203] = [30, 60, 90], 1
    detectors = {
        "segments": ThresholdDetector(upper=10, mode="segments"),
        "transformer": STRAY(),
        "pipeline": Detrender() * PALMADAnnotator((3, 3), metric="euclidean"),
    }
    table = benchmark(detectors, {"spike": (x, y)}, verbose=0)
    assert table.error.isna().all()
    assert table.event_f1[:2].tolist() == [1, 1]
    assert table.vus_pr[2] > 0.5


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_an_error_is_a_row_and_the_rest_goes_on(n_jobs):
    detectors = {"too long": PALMADAnnotator((5000, 5000)), "dummy": DummyRegularAnomalies(50)}
    metrics = {"broken": lambda y_true, y_pred, X: 1 / 0, "chamfer": DirectedChamfer()}
    table = benchmark(detectors, DATASETS, metrics=metrics, n_jobs=n_jobs, verbose=0)
    assert table.error[:2].str.match("ValueError: length_range goes up to 5000").all()
    assert table[MEASURES][:2].isna().all(axis=None)
    assert table.error[2:].tolist() == ["broken: ZeroDivisionError: division by zero"] * 2
    assert table.chamfer[2] == table.chamfer[3] > 0


def test_an_empty_prediction_never_wins():
    metrics = [DirectedChamfer(), DirectedHausdorff(), EventTPR(), TimeSeriesAUPRC()]
    datasets = {"faulty": (X, Y), "clean": (X, 0 * Y)}
    faulty, clean = benchmark({"none": ZeroAnomalies()}, datasets, metrics=metrics, verbose=0).iloc
    assert faulty[["DirectedChamfer", "DirectedHausdorff"]].tolist() == [np.inf] * 2
    assert faulty[["windowed_f1", "event_f1", "EventTPR", "TimeSeriesAUPRC"]].tolist() == [0] * 4
    assert faulty.error is None
    assert clean[["windowed_f1", "DirectedChamfer"]].isna().all()
    assert clean.share_flagged == 0


def test_no_alarm_is_no_false_alarm():
    detectors = {"none": ZeroAnomalies(), "dummy": DummyRegularAnomalies(50)}
    table = benchmark(detectors, {"faulty": (X, Y)}, metrics=[FalseAlarmRate()], verbose=0)
    assert table.FalseAlarmRate[0] == 0 < table.FalseAlarmRate[1] < np.inf


def test_one_flag_near_several_labels_counts_once():
    x, y = np.zeros(100), np.zeros(100)
    x[51], y[50:53] = 9, 1
    detectors = {"one point": ThresholdDetector(upper=5, mode="points")}
    assert benchmark(detectors, {"spike": (x, y)}, verbose=0).windowed_f1[0] == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"detectors": [ZeroAnomalies()]}, "dict by name"),
        ({"detectors": {"bare": PALMADDetector()}}, "'bare'.*PALMADAnnotator"),
        ({"datasets": {"unlabelled": X}}, "'unlabelled'.*pair"),
        ({"datasets": {"short": (X, Y[1:])}}, "'short'.*one label a point"),
        ({"buffer": 10**9}, "buffer must be an integer from 0 to 10,000"),
        ({"metrics": [DirectedChamfer]}, "instance"),
        ({"metrics": [EventTPR(), EventTPR(1, 2)]}, "same name"),
        ({"metrics": {"seconds": EventTPR()}}, "already has a column 'seconds'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        benchmark(**{"detectors": {"none": ZeroAnomalies()}, "datasets": DATASETS} | arguments)
