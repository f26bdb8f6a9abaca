"""Page on 1,000 made hosts, whose feed repeats rows, delays some, has a wrong clock, and stops."""

import sys

import numpy as np
import pandas as pd

from skpalmad import PALMADEnsemble

PAST, TICKS = 96, 140  # hours
N_HOSTS = int(sys.argv[1]) if len(sys.argv) > 1 else 1000

rng = np.random.default_rng(0)
times = pd.date_range("2025-03-03", periods=PAST + TICKS, freq="h", name="time")
hosts = pd.Index([f"host-{number:04}" for number in range(N_HOSTS + 1)], name="host")
day = 1 + 0.3 * np.sin(2 * np.pi * times.hour.to_numpy() / 24)
sizes, noise = rng.lognormal(5, 1, len(hosts)), rng.normal(1, 0.02, (len(times), len(hosts)))
requests = pd.DataFrame(day[:, None] * sizes * noise, times, hosts)

requests.loc[times[PAST + 20 : PAST + 26], hosts[7]] *= 0.1  # fails
requests.loc[times[PAST + 40 : PAST + 60], hosts[12]] = np.nan  # sends no rows for a while
requests.loc[times[PAST + 70 : PAST + 82]] = np.nan  # the whole feed stops
requests.loc[times[: PAST + 5], hosts[-1]] = np.nan  # joins,
requests.loc[times[PAST + 120], hosts[-1]] *= 0.1  # and fails once it has enough past
rows = requests.stack().dropna().swaplevel().to_frame("requests")  # an (id, time) index
is_past = rows.index.get_level_values("time") < times[PAST]
past, feed = rows[is_past], rows[~is_past]

# One row in twenty comes up to two hours late, and as many come twice.
feed = pd.concat([feed, feed.sample(frac=0.05, random_state=0)])
delays = pd.to_timedelta(rng.choice(3, len(feed), p=[0.95, 0.03, 0.02]), "h")
arrivals = feed.index.get_level_values("time") + delays
wrong_clock = feed[:1].rename(index=lambda _: pd.Timestamp("2031"), level="time")
feed, arrivals = pd.concat([feed, wrong_clock]), arrivals.append(times[[PAST + 10]])

ensemble = PALMADEnsemble(direction="down", min_relative_change=0.25).fit(past)
for now in times[PAST:]:
    ensemble.update(feed[arrivals == now], now=now)
    for alert in ensemble.changes_.itertuples():
        who = "all hosts" if pd.isna(alert.id) else alert.id
        print(f"{now:%a %H:%M}  {alert.status:8}  {alert.alert_id}  {who}  {alert.reason}")
print(ensemble.row_counts_)
