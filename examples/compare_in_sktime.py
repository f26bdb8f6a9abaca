"""Compare PALMAD with two of sktime's detectors, by sktime's metrics.

The mitdb and yahoo series ship with sktime. With --data, the series in its nab/ folder (from the
Numenta Anomaly Benchmark, with their windows.json) are added.
"""

import argparse
import json
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
from sktime.detection.lof import SubLOF
from sktime.detection.stray import STRAY
from sktime.performance_metrics.detection import DirectedChamfer, WindowedF1Score

from skpalmad.sktime import PALMADAnnotator

DETECTORS = {
    "PALMAD": PALMADAnnotator(),
    "PALMAD, all views": PALMADAnnotator(views="all"),
    "SubLOF": SubLOF(n_neighbors=20, window_size=100_000, novelty=True),
    "STRAY": STRAY(knn_algorithm="kd_tree"),
}


def labelled_series(data: Path | None) -> Iterator[tuple[str, pd.Series, np.ndarray]]:
    for name in ("mitdb", "yahoo"):
        table = pd.read_csv(files("sktime") / f"datasets/data/{name}/{name}.csv")
        yield name, table["data"], table["label"].to_numpy()
    if data is not None:
        for name, windows in json.loads((data / "nab" / "windows.json").read_text()).items():
            table = pd.read_csv(data / "nab" / name, parse_dates=["timestamp"])
            labels = np.any([table["timestamp"].between(*window) for window in windows], axis=0)
            yield Path(name).stem, table["value"].astype(float), labels


def as_events(labels: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"ilocs": np.flatnonzero(labels)})


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--data", type=Path, help="a folder that holds nab/")
rows = []
for series_name, X, y in labelled_series(parser.parse_args().data):
    for detector_name, detector in DETECTORS.items():
        flagged = np.ravel(detector.clone().fit_transform(X.to_frame(name=0))).astype(int)
        truth, found = as_events(y), as_events(flagged)
        # With margin=0, this metric misses even exact hits.
        f1 = WindowedF1Score(margin=1)(truth, found)
        offset = DirectedChamfer(normalize=True)(truth, found) if len(found) else np.nan
        rows.append((series_name, detector_name, f1, offset, flagged.mean()))

table = pd.DataFrame(
    rows, columns=["series", "detector", "F1", "points to a label", "share flagged"]
)
print(table.set_index(["series", "detector"]).round(3).to_string())
