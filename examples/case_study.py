"""The PALMAD paper's case study: a year of a lecture hall's temperature, four readings an hour.

The file is data/polyter_aud_808.csv in github.com/KraevaYA/PALMAD. Its three best anomalies, of
12 hours to 7 days, are the stretches where the sensor was stuck.
"""

import argparse

import pandas as pd

from skpalmad import PALMADDetector

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("path", help="rows of day.month.year time, temperature; no header")
parser.add_argument("--plot", metavar="PNG", help="also draw the paper's figure")
options = parser.parse_args()

table = pd.read_csv(options.path, header=None, names=["time", "temperature"])
# Midnight is written as the date alone.
times = table["time"].where(table["time"].str.contains(":"), table["time"] + " 00:00")
temperature = table["temperature"].set_axis(pd.to_datetime(times, format="%d.%m.%y %H:%M"))

detector = PALMADDetector((48, 672), top_k=10, flat="anomalous").fit(temperature)
columns = ["rank", "length", "score", "start_time", "end_time"]
print(detector.anomalies_.head(6)[columns].to_string(index=False))

if options.plot:
    from skpalmad.plotting import DiscordHeatmapDisplay

    display = DiscordHeatmapDisplay.from_estimator(detector, n_anomalies=6)
    display.series_ax_.set_ylabel("°C")
    display.figure_.savefig(options.plot, dpi=110)
