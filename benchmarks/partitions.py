"""`find_discords` on a Zarr store, on two local workers of 1.5 GB each."""

import re
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest.mock import patch

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

from skpalmad import find_discords
from skpalmad._discords.partitioned import search

from .common import noise, noisy_cycle, parser, print_machine, print_table, walk

CHUNK, LENGTHS = 2**20, (100, 115)


def planted(size: int) -> list[int]:
    return [size * k // 6 for k in range(1, 6)]


def cycle_with_anomalies(size: int) -> da.Array:
    def chunk(block: np.ndarray, block_id: tuple[int]) -> np.ndarray:
        first = block_id[0] * CHUNK
        x = noisy_cycle(len(block), block_id[0], first)
        for k, at in enumerate(planted(size)):
            if 0 <= at - first < len(x):  # each differs, or they would match each other
                x[at - first :][:40] += np.sin(np.arange(40) * (k + 1) / 5)[: len(x) - at + first]
        return x

    return da.zeros(size, chunks=CHUNK).map_blocks(chunk, dtype=float, meta=np.zeros(0))


def usage(dask_worker: Any) -> tuple[float, float, float]:
    """The worker's peak memory, and the bytes that it has sent: in all, and as whole chunks."""
    # getrusage would count the peak of the process that started the worker.
    peak = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024
    sent = [item for entry in dask_worker.transfer_outgoing_log for item in entry["keys"].items()]
    chunks = sum(size for key, size in sent if isinstance(key, tuple))
    return peak, dask_worker.transfer_outgoing_bytes_total, chunks


def idle_share(seconds: float) -> float:
    """Of a core, what this process spends on heartbeats and monitors while the cluster is idle."""
    start = time.process_time()
    time.sleep(seconds)
    return (time.process_time() - start) / seconds


def measure(name: str, x: da.Array, has_peer: bool) -> list[str]:
    limits = {"threads_per_worker": 1, "memory_limit": "1.5GB"}
    with (
        dask.config.set({"distributed.admin.low-level-log-length": 10**6}),
        tempfile.TemporaryDirectory() as store,
        LocalCluster(n_workers=2, host="127.0.0.1", dashboard_address=None, **limits) as cluster,
        Client(cluster) as client,
    ):
        x.to_zarr(store)
        stored = da.from_zarr(store)
        with patch.object(search, "partition_size", lambda parts: 5000):  # compiles on both workers
            find_discords(da.from_array(walk(40_000), 5000), LENGTHS)
        before = client.run(usage)
        start, busy = time.perf_counter(), time.process_time()
        found = find_discords(stored, LENGTHS)
        elapsed, after = time.perf_counter() - start, client.run(usage)
        # A local cluster's scheduler runs in the client's process.
        busy = time.process_time() - busy
        idle = idle_share(max(elapsed / 3, 5)) * elapsed
        values = stored.compute() if has_peer else None
    ratio = ""
    if values is not None:
        find_discords(values[: CHUNK // 4], LENGTHS)
        start = time.perf_counter()
        expected = find_discords(values, LENGTHS)
        ratio = f"{elapsed / (time.perf_counter() - start):.2f}×"
        np.testing.assert_allclose(found.score, expected.score, atol=1e-9)
    elif name == "noisy cycle":
        np.testing.assert_allclose(
            sorted(found.start[:5]), planted(len(x)), atol=LENGTHS[1], rtol=0
        )
    peak = max(memory for memory, *_ in after.values())
    _, sent, chunks = sum(np.subtract(after[worker], before[worker]) for worker in after)
    return [
        name,
        f"{len(x):.0e}",
        f"{elapsed:.3g} s",
        ratio,
        f"{peak / 1e6:.0f} MB",
        f"{chunks / 1e6:.0f} and {(sent - chunks) / 1e6:.0f} MB",
        f"{busy:.1f} s, {busy - idle:.1f} s",
    ]


def rows() -> Iterator[list[str]]:
    yield measure("noisy cycle", cycle_with_anomalies(2 * 10**7), True)
    yield measure("noisy cycle", cycle_with_anomalies(2 * 10**8), False)
    yield measure("random walk", da.from_array(walk(2 * 10**6), CHUNK // 8), True)
    yield measure("white noise", da.from_array(noise(4 * 10**4), CHUNK // 256), True)
    yield measure("white noise", da.from_array(noise(2 * 10**5), CHUNK // 32), True)
    with patch.object(search, "_MOST_POINTS", 2**16):
        name = "the same, forced into four partitions"
        yield measure(name, da.from_array(noise(2 * 10**5), CHUNK // 32), True)


def main() -> None:
    parser(__doc__, data=False).parse_args()
    print_machine("dask", "zarr")
    header = [
        "series",
        "points",
        "time",
        "against the search in memory",
        "peak of a worker",
        "sent by workers: chunks and the rest",
        "client and scheduler: in all, and less idle",
    ]
    print_table(header, rows())


if __name__ == "__main__":
    main()
