"""Running blocks in other processes, through the joblib back end that the user has chosen."""

from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

import joblib
import numpy as np
from joblib.parallel import get_active_backend

from ._blocks import Block, collect_block

_ATTEMPTS = 3


def cluster_size() -> int:
    """The workers of a non-threading back end set by `joblib.parallel_config`; 0 without one."""
    backend, n_jobs = get_active_backend(prefer="threads")
    if backend.nesting_level or getattr(backend, "uses_threads", False):
        return 0
    return int(backend.effective_n_jobs(n_jobs if n_jobs not in (None, 1) else -1))


def run_on_cluster(
    blocks: list[Block], channels: np.ndarray, reference: np.ndarray | None, workers: int
) -> Iterator[tuple[Block, list[Any]]]:
    """Yield each block with its results.

    joblib's Dask back end scatters an array once however many tasks name it. Scattered data
    cannot be rebuilt, so if its holder dies the tasks are cancelled and must be sent again.
    """
    done = 0
    for attempt in range(1, _ATTEMPTS + 1):
        tasks = (joblib.delayed(collect_block)(b, channels, reference) for b in blocks[done:])
        try:
            for results in joblib.Parallel(max(workers, 2), batch_size=1)(tasks):
                yield blocks[done], results
                done += 1
            return
        except CancelledError:
            if attempt == _ATTEMPTS:
                raise
