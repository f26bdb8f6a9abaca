"""Draw the heatmap and the best anomalies of a series, into the current folder."""

import pandas as pd

from skpalmad import PALMADDetector
from skpalmad.datasets import make_anomalous_series
from skpalmad.plotting import AnomalyNeighborsDisplay, DiscordHeatmapDisplay

values, _ = make_anomalous_series(3000, period=48, n_anomalies=2, random_state=0)
X = pd.Series(values, index=pd.date_range("2024-01-01", periods=3000, freq="30min"))
detector = PALMADDetector((16, 144)).fit(X)

heatmap = DiscordHeatmapDisplay.from_estimator(detector, n_anomalies=2)
heatmap.figure_.savefig("heatmap.png")
heatmap.plot(zoom=("2024-01-04", "2024-01-12"), n_anomalies=2).figure_.savefig("zoom.png")
AnomalyNeighborsDisplay.from_estimator(detector, n_anomalies=2).figure_.savefig("neighbors.png")
print("Wrote heatmap.png, zoom.png and neighbors.png.")
