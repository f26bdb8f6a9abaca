"""Three anomalies that one way of looking would not all find."""

import numpy as np

from skpalmad import PALMADDetector

time = np.arange(9000)
noise = 0.05 * np.random.default_rng(0).standard_normal(9000)
cycle = np.sin(2 * np.pi * time / 60)
cycle[1500:1560] = cycle[1500:1560][::-1]  # a cycle runs backwards
cycle[4500:4800] += np.hanning(300)  # the baseline swells
noise[7500:7700] = 0  # the sensor's noise vanishes

anomalies = PALMADDetector(views="all").fit(cycle + noise).anomalies_
print(anomalies.head(6)[["rank", "start", "end", "score", "view"]].to_string(index=False))
