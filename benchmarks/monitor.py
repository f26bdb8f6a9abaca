"""Points a second on a stream, beside STUMPY's `stumpi`; and the monitor over a very long one."""

import resource
import time
import warnings
from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import numpy as np
import stumpy

from skpalmad import PALMADEnsemble, PALMADMonitor

from .cases import classic
from .common import noise, noisy_cycle, parser, print_machine, print_table, seconds

HISTORY, LENGTH = 20_000, 458


def stumpi_rate(x: np.ndarray) -> float:
    stream = stumpy.stumpi(x[:HISTORY], LENGTH, egress=True)
    stream.update(x[HISTORY])
    points = x[HISTORY + 1 : HISTORY + 2001]
    return len(points) / seconds(lambda: [stream.update(point) for point in points], 5)


def monitor_of(lengths: int) -> PALMADMonitor:
    return PALMADMonitor((LENGTH, LENGTH + lengths - 1), history=HISTORY)


def our_rate(x: np.ndarray, estimator: Any, batch: int, repeats: int = 3) -> float:
    estimator.fit(x[:HISTORY]).update(x[HISTORY : HISTORY + 5000])
    rest = x[HISTORY:] if batch > 1 else x[HISTORY : HISTORY + 10_000]
    batches = rest.tolist() if batch == 1 else np.split(rest, len(rest) // batch)
    fresh = list(map(deepcopy, repeats * [estimator.fit(x[:HISTORY])]))
    return len(rest) / seconds(lambda: list(map(fresh.pop().update, batches)), repeats)


def rates(ecg: np.ndarray) -> Iterator[list[str]]:
    for name, x in ("koski_ecg", ecg), ("white noise", noise(len(ecg))):
        peer = stumpi_rate(x)
        yield [name, "`stumpi`, one length", f"{peer:,.0f}", ""]
        for work, estimator, batch in (
            ("ensemble, batches of 1,000", PALMADEnsemble(), 1000),
            ("ensemble, one point a call", PALMADEnsemble(), 1),
            ("one length, batches of 1,000", monitor_of(1), 1000),
            ("64 lengths, batches of 1,000", monitor_of(64), 1000),
            ("one length, one point a call", monitor_of(1), 1),
        ):
            rate = our_rate(x, estimator, batch)
            yield [name, work, f"{rate:,.0f}", f"{rate / peer:,.1f}×"]
    fitted = PALMADEnsemble().fit(x)
    refit = seconds(lambda: deepcopy(fitted).update(0.0), 3)
    yield ["white noise", "ensemble, the call that refits", f"({refit:.2f} s)", ""]
    changed = np.append(noisy_cycle(HISTORY), noise(100_000))
    rate = our_rate(changed, PALMADMonitor(), 100_000, 1)
    yield ["a cycle, then noise", "the monitor's defaults", f"{rate:,.0f}", f"{rate / peer:,.1f}×"]


def plain_score(x: np.ndarray, i: int, j: int, length: int) -> float:
    return 1 - np.corrcoef(x[i : i + length], x[j : j + length])[0, 1]


def long_stream(batches: int, batch: int = 10**6) -> Iterator[list[str]]:
    """A spike of 1e12 comes in the first batch, and a small one in the last."""
    monitor = PALMADMonitor((100, 100), history=HISTORY).fit(noisy_cycle(HISTORY))
    for index in range(1, batches + 1):
        x = noisy_cycle(batch, index, monitor.n_samples_seen_)
        x[batch // 2] += {1: 1e12, batches: 5.0}.get(index, 0.0)
        start = time.perf_counter()
        alerts = monitor.update(x)
        rate = batch / (time.perf_counter() - start)
        if index in (2, batches // 10, batches):
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1.024e-3
            origin = monitor.n_samples_seen_ - batch
            errors = [
                abs(
                    alert.score - plain_score(x, alert.start - origin, alert.neighbor - origin, 100)
                )
                for alert in alerts.itertuples()
            ]
            error = f"{max(errors):.0e}" if errors else "no alert"
            yield [f"{index * batch:.0e}", f"{rate:,.0f}", f"{peak:.0f} MB", error]


def main() -> None:
    data = parser(__doc__).parse_args().data
    print_machine("stumpy")
    warnings.filterwarnings("ignore", "The past has no shape")
    print_table(
        ["points so far", "points a second", "peak memory", "error of a score"], long_stream(100)
    )
    ecg = classic(data, "koski_ecg")
    print_table(["series", "work", "points a second", "against `stumpi`"], rates(ecg))


if __name__ == "__main__":
    main()
