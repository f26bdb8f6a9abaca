"""Let the ensemble say what is wrong in a real ECG, and why, and draw it into the current folder.

The recording is from the MIT-BIH Arrhythmia Database, as shipped with its labels inside sktime.
"""

from importlib.resources import files

import pandas as pd

from skpalmad import PALMADEnsemble
from skpalmad.plotting import AnomalyNeighborsDisplay, DiscordHeatmapDisplay

ecg = pd.read_csv(files("sktime") / "datasets/data/mitdb/mitdb.csv")
ensemble = PALMADEnsemble().fit(ecg["data"])

best = ensemble.anomalies_.head(3)[["start", "end", "reason", "p_value"]]
best["labelled abnormal"] = [ecg["label"][row.start : row.end].any() for row in best.itertuples()]
print(best.to_string(index=False))
DiscordHeatmapDisplay.from_estimator(ensemble, n_anomalies=3).figure_.savefig("ensemble.png")
AnomalyNeighborsDisplay.from_estimator(ensemble, n_anomalies=3).figure_.savefig("reasons.png")
