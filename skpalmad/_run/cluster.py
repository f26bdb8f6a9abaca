"""Running blocks in other processes, through the joblib back end that the user has chosen."""

import warnings
from typing import Any

import joblib
import numpy as np
from joblib.parallel import get_active_backend

from .blocks import Block, collect_block


def cluster_size() -> int:
    """The workers of a non-threading back end set by `joblib.parallel_config`; 0 without one."""
    backend, n_jobs = get_active_backend(prefer="threads")
    if backend.nesting_level or getattr(backend, "uses_threads", False):
        return 0
    return int(backend.effective_n_jobs(n_jobs if n_jobs not in (None, 1) else -1))


def run_on_cluster(
    blocks: list[Block], channels: np.ndarray, reference: np.ndarray | None, workers: int
) -> list[list[Any]]:
    """The results of each block."""
    series = _share(channels), None if reference is None else _share(reference)
    tasks = [joblib.delayed(collect_block)(block, *series) for block in blocks]
    return list(joblib.Parallel(workers, batch_size=1)(tasks))


def _share(array: np.ndarray) -> Any:
    """On Dask, a future that each worker fetches once.

    joblib would scatter the array, and scattered data is lost for good with the worker that holds
    it. The result of a task can be made again.
    """
    client = getattr(get_active_backend()[0], "client", None)
    if client is None:
        return array
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(np.asarray, array, pure=False)
