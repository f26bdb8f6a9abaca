"""Replay a metric as a live stream, print its alerts, and draw them into the current folder.

Pass a CSV with a column of times and one of values, such as NAB's nyc_taxi.csv.
"""

import sys

import pandas as pd

from skpalmad import PALMADEnsemble
from skpalmad.plotting import ExpectedBandDisplay

X = pd.read_csv(sys.argv[1])
past = len(X) // 4
ensemble = PALMADEnsemble().fit(X[:past])

for first in range(past, len(X), 48):
    for alert in ensemble.update(X[first : first + 48]).itertuples():
        print(f"{alert.end_time}: {alert.reason} ({alert.observed:g}, not {alert.expected:g})")
ExpectedBandDisplay.from_estimator(ensemble).figure_.savefig("stream.png")
