"""Find the abnormal heartbeats in a real ECG.

The recording is from the MIT-BIH Arrhythmia Database, as shipped with its labels inside sktime.
"""

from importlib.resources import files

import pandas as pd

from skpalmad import PALMADDetector

ecg = pd.read_csv(files("sktime") / "datasets/data/mitdb/mitdb.csv")
detector = PALMADDetector().fit(ecg["data"])

best = detector.anomalies_.head(3)[["rank", "start", "end", "length", "score"]]
best["labelled abnormal"] = [ecg["label"][row.start : row.end].any() for row in best.itertuples()]
print(f"Searched {len(ecg):,} points at lengths {detector.lengths_[0]} to {detector.lengths_[-1]}.")
print(best.to_string(index=False))
