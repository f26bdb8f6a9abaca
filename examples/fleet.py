"""Watch 1,000 made hosts tick by tick: one fails, one goes silent, and one joins."""

import sys

import numpy as np
import pandas as pd

from skpalmad import PALMADEnsemble

PAST, TICKS = 96, 120  # hours
N_HOSTS = int(sys.argv[1]) if len(sys.argv) > 1 else 1000

rng = np.random.default_rng(0)
times = pd.date_range("2025-03-03", periods=PAST + TICKS, freq="h", name="time")
hosts = pd.Index([f"host-{number:04}" for number in range(N_HOSTS + 1)], name="host")
day = 1 + 0.3 * np.sin(2 * np.pi * times.hour.to_numpy() / 24)
sizes, noise = rng.lognormal(5, 1, len(hosts)), rng.normal(1, 0.02, (len(times), len(hosts)))
requests = pd.DataFrame(day[:, None] * sizes * noise, times, hosts)

requests.loc[times[PAST + 20 : PAST + 26], hosts[7]] *= 0.1  # fails
requests.loc[times[PAST + 40 :], hosts[12]] = np.nan  # sends no more rows
requests.loc[times[: PAST + 5], hosts[-1]] = np.nan  # joins,
requests.loc[times[PAST + 115], hosts[-1]] *= 0.1  # and fails once it has enough past
rows = requests.stack().dropna().swaplevel().to_frame("requests")  # an (id, time) index
is_past = rows.index.get_level_values("time") < times[PAST]

ensemble = PALMADEnsemble(direction="down", min_relative_change=0.25).fit(rows[is_past])
for _, tick in rows[~is_past].groupby("time"):
    for alert in ensemble.update(tick).itertuples():
        print(f"{alert.end_time:%a %H:%M}  {alert.id}  {alert.reason}")
