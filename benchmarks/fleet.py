"""The ensemble's speed and memory on many short series: as channels, as a panel and as a fleet."""

import pickle
import tracemalloc
from functools import partial

import joblib
import numpy as np
import pandas as pd

from skpalmad import PALMADEnsemble

from .common import parser, print_machine, print_table, seconds, unit_seconds

_PAST, _TICKS_A_DAY = 1000, 288


def metrics(count: int, size: int) -> pd.DataFrame:
    """A column for each host: a noisy daily cycle, every five minutes, at a size of its own."""
    rng = np.random.default_rng(0)
    phases = 2 * np.pi * (np.arange(size)[:, None] / _TICKS_A_DAY + rng.random(count))
    values = (100 + 20 * np.sin(phases) + rng.normal(0, 3, phases.shape)) * rng.lognormal(
        0, 1, count
    )
    times = pd.date_range("2025-01-01", periods=size, freq="5min", name="time")
    return pd.DataFrame(values, times, pd.Index([f"host-{k}" for k in range(count)], name="host"))


def as_panel(wide: pd.DataFrame) -> pd.DataFrame:
    return wide.stack().swaplevel().to_frame("load")


def fleet_rows(count: int, unit: float, n_ticks: int) -> list[tuple[str, str]]:
    def timed(time: float) -> str:
        return f"{time:.3g} s, {time / unit:.3f} P"

    wide, ensemble = metrics(count, _PAST + 1 + n_ticks), PALMADEnsemble()
    first, *ticks = (as_panel(wide[at : at + 1]) for at in range(_PAST, len(wide)))
    fit = seconds(partial(ensemble.fit, as_panel(wide[:_PAST])))
    with joblib.parallel_config(backend="loky"):
        shared = seconds(partial(PALMADEnsemble().fit, as_panel(wide[:_PAST])))
    start = seconds(partial(ensemble.update, first))
    times = [seconds(partial(ensemble.update, tick)) for tick in ticks]
    return [
        (f"`fit`, {count:,} ids of {_PAST:,} points", timed(fit)),
        ("the same on joblib's processes", timed(shared)),
        ("their first tick, which fits each stream", timed(start)),
        (f"a later tick, mean of {n_ticks}", timed(float(np.mean(times)))),
        ("the slowest of those", timed(max(times))),
        ("alerts in those", str(len(ensemble.alerts_))),
    ]


def memory_rows(count: int = 100) -> list[tuple[str, str]]:
    wide = metrics(count, _PAST + 1)
    past, tick = as_panel(wide[:_PAST]), as_panel(wide[_PAST:])
    tracemalloc.start()
    (ensemble := PALMADEnsemble().fit(past)).update(tick)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    sizes = {"memory": held, "pickle": len(pickle.dumps(ensemble))}
    return [(f"{name} for each id", f"{size / count / 1e3:.0f} kB") for name, size in sizes.items()]


def main() -> None:
    arguments = parser(__doc__, data=False)
    arguments.add_argument("--ids", type=int, nargs="+", default=[1000, 10_000])
    counts = arguments.parse_args().ids
    print_machine("pyscamp")
    fleet_rows(8, 1.0, 2)  # which compiles
    unit = unit_seconds()
    wide = seconds(partial(PALMADEnsemble().fit, metrics(200, 2000)), 3)
    rows = [("`fit`, 200 channels of 2,000 points", f"{wide:.3g} s, {wide / unit:.3f} P")]
    for count in counts:
        rows += fleet_rows(count, unit, _TICKS_A_DAY * 1000 // max(count, 1000))
    print_table([f"P = {unit:.2f} s", "time"], rows + memory_rows())


if __name__ == "__main__":
    main()
