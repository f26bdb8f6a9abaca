"""Stored detectors, from this release and from earlier ones."""

import io
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest

from skpalmad import PALMADDetector, PALMADEnsemble, PALMADMonitor
from skpalmad._persistence import FORMAT_VERSION
from tests.series import walk

FIXTURES = Path(__file__).parent / "fixtures"


def assert_same_table(table, stored_csv):
    """The last digit of what is computed on opening depends on NumPy and the processor."""
    texts = table.to_csv(lineterminator="\n"), stored_csv
    own, stored = (pd.read_csv(io.StringIO(text), dtype=str) for text in texts)
    for frame in own, stored:
        for name in {"p_value", "score" if "view" in frame else None} & {*frame}:
            frame[name] = frame[name].astype(float)
    pd.testing.assert_frame_equal(own, stored, rtol=1e-14, atol=0)


def without_newer_columns(table, version):
    """Drop the columns that follow from the others, and that a fixture's tables lack."""
    if "change" in table:
        np.testing.assert_array_equal(table["change"], table["observed"] - table["expected"])
    if "channels" in table:  # an ensemble's
        since = {"flagged": 5, "change": 5, "alert_id": 7, "status": 7}
    else:
        since = {"p_value": 2, "flagged": 6, "channel_name": 6}
    return table.drop(columns=[name for name in since if version < since[name]], errors="ignore")


def is_own(detector, values):
    return np.array_equal(detector._fitted.channels.T, values, equal_nan=True)


X = walk(np.random.default_rng(0), 300)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_released_format_opens_whole(version):
    """A fixture holds fitted detectors with their input and results. It is never rewritten."""
    for stored in pickle.loads((FIXTURES / f"format_{version}.pickle").read_bytes()):
        detector = stored["detector"]
        assert stored["params"].items() <= detector.get_params().items()
        assert detector.threshold_ == stored["threshold"]
        assert detector.feature_names_in_.tolist() == ["a", "b"]
        for name in stored.keys() & {"discords_", "anomalies_"}:
            assert_same_table(without_newer_columns(getattr(detector, name), version), stored[name])
        if isinstance(detector, PALMADEnsemble):
            continue  # its series is a new one, which today's model judges: see below
        for values, samples, points in stored["scored"]:
            series = pd.DataFrame(values, columns=["a", "b"])
            if version == 1 and detector.views and not is_own(detector, values):
                # Format 1 mirrored the roughness at a series' ends, which today's views do not.
                assert np.corrcoef(detector.score_points(series), points)[0, 1] > 0.7
                continue
            np.testing.assert_allclose(detector.score_samples(series), samples, atol=1e-7)
            np.testing.assert_allclose(detector.score_points(series), points, atol=1e-7)
        if "labels" in stored:
            np.testing.assert_array_equal(detector.predict(series), stored["labels"])


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(300),
        pd.date_range("2024-03-30", periods=300, freq="h", tz="Europe/Paris"),
        pd.period_range("2000", periods=300, freq="Q"),
        pd.timedelta_range(0, periods=300, freq="s"),
    ],
    ids=lambda index: type(index).__name__,
)
def test_pickles_hold_plain_data(index, backend):
    detector = PALMADDetector((10, 12), backend=backend).fit(pd.Series(X, index=index))
    detector.threshold_ = 0.123
    stored = pickle.dumps(detector)
    words = {word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)}
    assert {w for w in words if w.startswith(("skpalmad", "pandas", "cuda."))} == {
        "skpalmad.detector"
    }
    loaded = pickle.loads(stored)
    pd.testing.assert_frame_equal(loaded.anomalies_, detector.anomalies_)
    assert vars(loaded).keys() == vars(detector).keys()
    assert loaded.threshold_ == 0.123


def test_another_process_scores_the_same(tmp_path):
    detector = PALMADDetector((10, 12), novelty=True).fit(X)
    joblib.dump(detector, tmp_path / "detector")
    np.save(tmp_path / "x.npy", X[::-1])
    code = (
        "import joblib, numpy as np; detector = joblib.load('detector', mmap_mode='r');"
        "np.save('scores', detector.score_samples(np.load('x.npy')))"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    np.testing.assert_array_equal(np.load(tmp_path / "scores.npy"), detector.score_samples(X[::-1]))


def test_a_newer_format_is_refused():
    state = PALMADDetector((10, 12)).fit(X).__getstate__() | {"_format": FORMAT_VERSION + 1}
    with pytest.raises(ValueError, match="Upgrade skpalmad"):
        PALMADDetector().__setstate__(state)


class _Bare:
    """Takes an estimator's place, to show what was stored."""


class _BareUnpickler(pickle.Unpickler):
    def find_class(self, module, name):
        return _Bare if module.startswith("skpalmad") else super().find_class(module, name)


@pytest.mark.parametrize("version", [2, 3, 4])
def test_a_stored_ensemble_keeps_its_results_and_scores_new_series(version):
    with (FIXTURES / f"format_{version}.pickle").open("rb") as file:
        fit = _BareUnpickler(file).load()[-1]["detector"]._fitted
    stored = pickle.loads((FIXTURES / f"format_{version}.pickle").read_bytes())[-1]
    ensemble, own = stored["detector"], pd.DataFrame(fit["channels"].T, columns=["a", "b"])
    names = (
        ("outcome", "points", "verdict") if version < 4 else ("result", "point_scores", "flagged")
    )
    np.testing.assert_array_equal(ensemble.score_points(own), fit[names[0]][names[1]])
    labels, verdict = np.ones(len(own)), fit[names[0]][names[2]]
    assert ensemble.anomalies_.flagged.sum() == len(verdict["start"])
    assert np.isfinite(ensemble.expected_band(own).loc[own.notna().all(axis=1)]).all(axis=None)
    for start, end in zip(verdict["start"], verdict["end"], strict=True):
        labels[start:end] = -1
    if ensemble.contamination != "auto":
        labels = np.where(fit[names[0]][names[1]] > stored["threshold"], -1, 1)
    np.testing.assert_array_equal(ensemble.predict(own), labels)

    ((values, _, points),) = stored["scored"]
    new = pd.DataFrame(values, columns=["a", "b"])
    assert np.corrcoef(ensemble.score_points(new), points)[0, 1] > 0.8
    assert ((ensemble.predict(new) < 0) & (stored["labels"] < 0)).any()


def test_a_monitor_of_format_2_goes_on():
    stored = pickle.loads((FIXTURES / "format_2.pickle").read_bytes())[-1]
    monitor = stored["monitor"]
    assert_same_table(monitor.alerts_, stored["alerts_"])
    raised = monitor.update(pd.DataFrame(**stored["next"]))
    assert len(raised)
    np.testing.assert_allclose(raised[["start", "end", "score"]], stored["raised"], atol=1e-7)


@pytest.mark.parametrize("version", [3, 4])
def test_stored_streams_go_on(version):
    stored = pickle.loads((FIXTURES / f"format_{version}.pickle").read_bytes())[-1]
    ensemble, monitor = stored["stream"], stored["monitor"]
    alerts = without_newer_columns(ensemble.alerts_, version)
    assert alerts.to_csv(lineterminator="\n") == stored["alerts_"]
    (alert,) = ensemble.update(pd.DataFrame(stored["next"], columns=["a", "b"])).itertuples()
    assert (alert.rank, alert.start, alert.channel_name) == (2, 650, "b")
    assert alert.start_time == pd.Timestamp("2024-04-16 03:00", tz="Europe/Paris")
    scores = monitor.score_points(pd.DataFrame(stored["monitor_next"], columns=["a", "b"]))
    np.testing.assert_allclose(scores, stored["monitor_scores"], atol=1e-7)


@pytest.mark.parametrize("estimator", [PALMADEnsemble, PALMADMonitor])
def test_the_other_estimators_store_plain_data_too(estimator):
    series = pd.Series(X, index=pd.date_range("2024", periods=300, freq="h", tz="UTC"))
    stored = pickle.dumps(estimator().fit(series))
    words = {word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)}
    assert {w for w in words if w.startswith(("skpalmad", "pandas"))} == {estimator.__module__}


def test_a_stored_fleet_goes_on():
    stored = pickle.loads((FIXTURES / "format_5.pickle").read_bytes())[-1]
    fleet = stored["fleet"]
    assert fleet.direction == {"a": "up"}
    assert_same_table(without_newer_columns(fleet.alerts_, 5), stored["fleet_alerts"])
    index = pd.MultiIndex.from_product([["y"], pd.date_range("2024-01-20", periods=2, freq="h")])
    (alert,) = fleet.update(pd.DataFrame({"a": [-50.0, 50.0], "b": 0.0}, index)).itertuples()
    assert (alert.rank, alert.id, alert.start_time) == (3, "y", index[1][1])


def test_a_stored_open_event_goes_on_and_lets_a_graver_one_alert():
    stream = pickle.loads((FIXTURES / "format_7.pickle").read_bytes())[-1]["stream"]
    assert stream.update([12.0] * 5).empty
    assert stream.update(900.0).start.tolist() == [325]
    assert stream.alerts_[["start", "end"]].to_numpy().tolist() == [[300, 325], [325, 326]]


def test_a_stored_feed_keeps_its_alerts_and_its_waiting_rows():
    stored = pickle.loads((FIXTURES / "format_7.pickle").read_bytes())[-1]
    fleet = stored["fleet"]
    assert_same_table(fleet.alerts_, stored["fleet_alerts"])
    assert (len(fleet.changes_), fleet.row_counts_["waiting"]) == (3, 1)
    (alert,) = fleet.update(pd.Series({("y", pd.Timestamp("2024-01-09 06:00")): 0.0})).itertuples()
    assert (alert.rank, alert.id, alert.start) == (3, "y", 199)


def test_a_stored_ensemble_keeps_what_it_has_learnt():
    """It has learnt that spikes are no faults."""
    learnt = pickle.loads((FIXTURES / "format_7.pickle").read_bytes())[-1]["learnt"]
    x = np.random.default_rng(1).normal(size=300)
    x[[100, 220]] += 15, -15
    assert np.flatnonzero(learnt.predict(x) < 0).tolist() == [220]
    assert learnt.update(x).start.tolist() == [600 + 220]


def test_a_fleet_stores_plain_data():
    series = pd.Series(X, index=pd.date_range("2024", periods=300, freq="h", tz="UTC"))
    fleet = PALMADEnsemble(direction="up").fit(pd.concat({"a": series[:200], "b": series[:200]}))
    fleet.update(pd.concat({"a": series[200:] + 100}))
    stored = pickle.dumps(fleet)
    words = {word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)}
    assert {w for w in words if w.startswith(("skpalmad", "pandas"))} == {"skpalmad.ensemble"}
