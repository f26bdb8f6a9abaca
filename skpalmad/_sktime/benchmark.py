"""Running sktime detectors over labelled series, and measuring them."""

import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import joblib
import numpy as np
import pandas as pd
from sktime.base import BaseObject
from sktime.detection.base import BaseDetector
from sktime.detection.compose import DetectorPipeline
from sktime.performance_metrics.detection import FalseAlarmRate, TimeSeriesAUPRC

from .._common import covered
from .._input.labels import anomaly_mask
from .._parallel.progress import progress_bar
from .._parameters import check_buffer
from .._results.metrics import event_f1, volume_under_pr, windowed_f1

_OWN_COLUMNS = "detector", "dataset", "event_f1", "vus_pr", "share_flagged", "seconds", "error"


def benchmark(
    detectors: Mapping[str, Any],
    datasets: Mapping[str, tuple[Any, Any]],
    *,
    metrics: Mapping[str, Callable[..., float]] | Iterable[Callable[..., float]] | None = None,
    buffer: int = 100,
    n_jobs: int | None = None,
    verbose: int = 1,
) -> pd.DataFrame:
    """Run every detector on every labelled series, and measure its flags and scores.

    A clone of each detector is fitted to a series, without the labels, and then asked about it.

    Parameters
    ----------
    detectors : dict of str to sktime detector
        The detectors by name. Points and segments that they predict count as flagged.
    datasets : dict of str to (X, y)
        The series by name, each with a label for every point: anomalies are 1 among 0s, True
        among False, or -1 among +1s.
    metrics : dict of str to metric, or list of metrics, default=None
        More columns: sktime's detection metrics, or functions of ``(y_true, y_pred, X)`` that
        take the same tables of ``ilocs``. One named ``"windowed_f1"`` replaces ours. For an empty
        prediction a metric is not called, and has its worst value: 0, or infinity if lower is
        better, or NaN for a plain function. ``FalseAlarmRate`` has its true value, 0.
    buffer : int, default=100
        The widest allowance of VUS-PR, as in `~skpalmad.model_selection.vus_pr_score`.
    n_jobs : int or None, default=None
        The number of processes; -1 is all cores. Times compare best with one.
    verbose : int, default=1
        Show a progress bar if positive.

    Returns
    -------
    DataFrame
        A row for each pair: ``detector``, ``dataset``, ``windowed_f1`` (of points, with a margin
        of one), ``event_f1``, ``vus_pr`` (NaN without ``transform_scores``), any `metrics`,
        ``share_flagged``, ``seconds`` (to fit and predict) and ``error``. That is missing unless
        the detector or a metric raised; what could not be measured is then NaN. So are the
        measures of a series whose labels are all alike.

    Examples
    --------
    >>> from skpalmad.datasets import make_anomalous_series
    >>> from skpalmad.sktime import PALMADAnnotator, benchmark
    >>> datasets = {"made": make_anomalous_series(random_state=0)}
    >>> table = benchmark({"PALMAD": PALMADAnnotator()}, datasets, verbose=0)
    >>> bool(table.event_f1[0] > 0.5)
    True
    """
    _check_detectors(detectors)
    labelled = {name: _check_dataset(name, pair) for name, pair in _named("datasets", datasets)}
    measures = _check_metrics(metrics)
    run = joblib.delayed(partial(_measure, metrics=measures, buffer=check_buffer(buffer)))
    pairs = [(detector, dataset) for detector in detectors for dataset in labelled]
    rows = []
    with progress_bar(len(pairs), verbose, "run") as tick:
        results = joblib.Parallel(n_jobs, return_as="generator")(
            run(detectors[detector], *labelled[dataset]) for detector, dataset in pairs
        )
        for (detector, dataset), result in zip(pairs, results, strict=True):
            rows.append({"detector": detector, "dataset": dataset} | result)
            tick()
    numbers = ["windowed_f1", "event_f1", "vus_pr", *measures, "share_flagged", "seconds"]
    numbers = list(dict.fromkeys(numbers))
    table = pd.DataFrame(rows, columns=["detector", "dataset", *numbers, "error"])
    return table.astype(dict.fromkeys(numbers, float) | {"error": object})


def _named(argument: str, given: Any) -> Iterable[tuple[str, Any]]:
    if not isinstance(given, Mapping):
        raise TypeError(f"{argument} must be a dict by name, got {type(given).__name__}.")
    return given.items()


def _check_detectors(detectors: Any) -> None:
    for name, detector in _named("detectors", detectors):
        if not isinstance(detector, BaseObject):
            raise TypeError(
                f"detectors[{name!r}] is {detector!r}, which is no sktime estimator. Pass an "
                "instance of one, such as PALMADAnnotator() in place of PALMADDetector()."
            )


def _check_dataset(name: str, pair: Any) -> tuple[Any, np.ndarray]:
    if not isinstance(pair, tuple | list) or len(pair) != 2 or pair[1] is None:
        raise TypeError(f"datasets[{name!r}] must be a pair (X, y), with a label for each point.")
    X = pd.DataFrame(pair[0])  # some of sktime's detectors take nothing else
    try:
        return X, anomaly_mask(pair[1], len(X))
    except ValueError as error:
        raise ValueError(f"In datasets[{name!r}], {error}") from None


def _check_metrics(metrics: Any) -> dict[str, Any]:
    if not isinstance(metrics, Mapping):
        listed = metrics if isinstance(metrics, list | tuple) else [metrics] * (metrics is not None)
        metrics = {getattr(metric, "__name__", type(metric).__name__): metric for metric in listed}
        if len(metrics) < len(listed):
            raise ValueError("Two of the metrics have the same name. Pass a dict that names each.")
    for name, metric in metrics.items():
        if not callable(metric) or isinstance(metric, type):
            raise TypeError(
                f"metrics holds {metric!r}. Pass an instance of one of sktime's detection metrics, "
                "such as DirectedChamfer(), or a function of (y_true, y_pred, X)."
            )
        if name in _OWN_COLUMNS:
            raise ValueError(
                f"The table already has a column {name!r}. Give the metric another name."
            )
    return dict(metrics)


def _measure(
    detector: Any, X: pd.DataFrame, is_anomaly: np.ndarray, metrics: dict[str, Any], buffer: int
) -> dict[str, Any]:
    """Run one detector on one series, and return its row of the table without the names."""
    row: dict[str, Any] = {"error": None}
    start = time.perf_counter()
    try:
        detector = detector.clone()
        flagged = _fit_flags(detector, X.copy())
    except Exception as error:
        return {"seconds": time.perf_counter() - start, "error": _describe(error)}
    row |= {"seconds": time.perf_counter() - start, "share_flagged": flagged.mean()}
    if is_anomaly.all() or not is_anomaly.any():
        return row

    measures: dict[str, Callable[[], float]] = {
        name: partial(_apply, metric, is_anomaly, flagged, X) for name, metric in metrics.items()
    }
    measures.setdefault("windowed_f1", partial(windowed_f1, is_anomaly, flagged))
    measures["event_f1"] = partial(event_f1, is_anomaly, flagged)
    measures["vus_pr"] = partial(_vus_pr, detector, X, is_anomaly, buffer)
    for name, measure in measures.items():
        try:
            row[name] = float(measure())
        except Exception as error:
            row["error"] = "; ".join(filter(None, [row["error"], f"{name}: {_describe(error)}"]))
    return row


def _fit_flags(detector: Any, X: pd.DataFrame) -> np.ndarray:
    """Fit a detector, and return whether it flags each point."""
    if not isinstance(detector, BaseDetector):  # such as STRAY, which is a transformer
        return anomaly_mask(np.asarray(detector.fit_transform(X), dtype=float) != 0, len(X))
    # Not `transform`, which numbers the segments from 0, and the points outside them -1.
    found = detector.fit_predict(X)
    places = found["ilocs"] if "ilocs" in found else found.iloc[:, 0]
    if not isinstance(places.dtype, pd.IntervalDtype):
        return covered(len(X), first := places.to_numpy(np.int64), first + 1)
    segments = pd.IntervalIndex(places)
    first = segments.left.to_numpy(np.int64) + segments.open_left
    stop = segments.right.to_numpy(np.int64) + segments.closed_right
    return covered(len(X), first, np.minimum(stop, len(X)))


def _apply(metric: Any, is_anomaly: np.ndarray, flagged: np.ndarray, X: pd.DataFrame) -> float:
    if flagged.any() or isinstance(metric, FalseAlarmRate):
        truth, found = (pd.DataFrame({"ilocs": np.flatnonzero(m)}) for m in (is_anomaly, flagged))
        # Given X, sktime's distances are in its index's units, and fail if those are times.
        wants_X = not isinstance(metric, BaseObject) or metric.get_tag("requires_X", True, False)
        return float(metric(truth, found, X if wants_X else pd.DataFrame({0: np.zeros(len(X))})))
    # sktime's DirectedChamfer would give a perfect 0, and DirectedHausdorff would raise.
    if not isinstance(metric, BaseObject):
        return np.nan
    # The tag of TimeSeriesAUPRC says that lower is better, which is wrong.
    is_loss = metric.get_tag("lower_is_better") and not isinstance(metric, TimeSeriesAUPRC)
    return np.inf if is_loss else 0.0


def _vus_pr(detector: Any, X: pd.DataFrame, is_anomaly: np.ndarray, buffer: int) -> float:
    while isinstance(detector, DetectorPipeline):  # it does not pass on transform_scores
        for _, transformer in detector.steps_[:-1]:
            X = transformer.transform(X)
        detector = detector.estimator_
    if not isinstance(detector, BaseDetector):
        return np.nan
    try:
        scores = np.asarray(detector.transform_scores(X.copy()), dtype=float)
    except NotImplementedError:
        return np.nan
    # A point takes its highest channel's score, and one without any ranks last.
    scores = np.fmax.reduce(scores.reshape(len(is_anomaly), -1), axis=1, initial=-np.inf)
    return volume_under_pr(is_anomaly, scores, buffer)


def _describe(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
