"""Compare PALMAD with sktime's own detectors, by `skpalmad.sktime.benchmark`.

The mitdb and yahoo series ship with sktime. With --data, the series in its nab/ folder (from the
Numenta Anomaly Benchmark, with their windows.json) are added.
"""

import argparse
import json
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
from sktime.detection.dummy import DummyRegularAnomalies
from sktime.detection.hampel import HampelDetector
from sktime.detection.lof import SubLOF
from sktime.detection.stray import STRAY

from skpalmad.sktime import PALMADAnnotator, PALMADEnsembleAnnotator, benchmark

DETECTORS = {
    "PALMAD": PALMADAnnotator(),
    "PALMAD, contamination=0.05": PALMADAnnotator(contamination=0.05),
    "PALMAD ensemble": PALMADEnsembleAnnotator(),
    "SubLOF": SubLOF(n_neighbors=20, window_size=100_000, novelty=True),
    "STRAY": STRAY(knn_algorithm="kd_tree"),
    "Hampel": HampelDetector(),
    "every 50th point": DummyRegularAnomalies(step_size=50),
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--data", type=Path, help="a folder that holds nab/")
data = parser.parse_args().data

datasets = {}
for name in ("mitdb", "yahoo"):
    table = pd.read_csv(files("sktime") / f"datasets/data/{name}/{name}.csv")
    datasets[name] = table["data"], table["label"]
if data is not None:
    for name, windows in json.loads((data / "nab" / "windows.json").read_text()).items():
        table = pd.read_csv(data / "nab" / name, parse_dates=["timestamp"])
        labels = np.any([table["timestamp"].between(*window) for window in windows], axis=0)
        # Without their times, some of which repeat: sktime refuses such an index.
        datasets[Path(name).stem] = table["value"].astype(float), labels

results = benchmark(DETECTORS, datasets)
print(results.round(3).to_string(index=False))
print("\nThe means:")
print(results.groupby("detector", sort=False).mean(numeric_only=True).round(3).to_string())
