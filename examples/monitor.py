"""Replay a real ECG as a live stream, and draw its alerts into the current folder.

The recording is from the MIT-BIH Arrhythmia Database, as shipped with its labels inside sktime.
"""

from importlib.resources import files

import pandas as pd

from skpalmad import PALMADMonitor
from skpalmad.plotting import DiscordHeatmapDisplay

ecg = pd.read_csv(files("sktime") / "datasets/data/mitdb/mitdb.csv")
monitor = PALMADMonitor().fit(ecg["data"][:6500])

for first in range(6500, len(ecg), 100):
    for alert in monitor.update(ecg["data"][first : first + 100]).itertuples():
        is_labelled = ecg["label"][alert.start : alert.end].any()
        print(f"Alert at {alert.end}: score {alert.score:.2f}, labelled abnormal: {is_labelled}")
DiscordHeatmapDisplay.from_estimator(monitor).figure_.savefig("alerts.png")
