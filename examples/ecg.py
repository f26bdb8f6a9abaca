"""Flag the abnormal heartbeat in a real ECG, with no options.

The recording is from the MIT-BIH Arrhythmia Database, as shipped with its labels inside sktime.
"""

from importlib.resources import files

import pandas as pd

from skpalmad import PALMADDetector

ecg = pd.read_csv(files("sktime") / "datasets/data/mitdb/mitdb.csv")
detector = PALMADDetector().fit(ecg["data"])
is_flagged = detector.predict(ecg["data"]) == -1

best = detector.anomalies_.head(3)[["rank", "start", "end", "view", "p_value", "flagged"]]
best["labelled abnormal"] = [ecg["label"][row.start : row.end].any() for row in best.itertuples()]
print(f"Flagged {is_flagged.sum()} of {len(ecg):,} points.")
print(best.to_string(index=False))
