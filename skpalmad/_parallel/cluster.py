"""The joblib back end that the user has chosen, such as a Dask cluster."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import joblib
from joblib.parallel import get_active_backend

from .progress import progress_bar

Item = TypeVar("Item")
Result = TypeVar("Result")

# Several tasks to a worker even out their times, and small ones keep Dask's messages small.
_TASKS_PER_WORKER, _MOST_ITEMS = 4, 64


def cluster_size() -> int:
    """Count the workers of a non-threading back end set by `joblib.parallel_config`, or 0."""
    backend, n_jobs = get_active_backend(prefer="threads")
    if backend.nesting_level or getattr(backend, "uses_threads", False) or n_jobs == 1:
        return 0
    return int(backend.effective_n_jobs(n_jobs or -1))


def map_on_cluster(
    work: Callable[[Item], Result], items: Sequence[Item], verbose: int, unit: str
) -> list[Result]:
    """Apply `work` to each item, in groups on the user's back end or, without one, here."""
    workers, results = cluster_size(), list[Result]()
    size = min(-(-len(items) // (_TASKS_PER_WORKER * workers)), _MOST_ITEMS) if workers else 1
    groups = (items[first : first + size] for first in range(0, len(items), size))
    done = (_each(work, group) for group in groups)
    if workers:
        done = joblib.Parallel(workers, batch_size=1)(
            joblib.delayed(_each)(work, g) for g in groups
        )
    with progress_bar(len(items), verbose, unit) as tick:
        for found in done:
            results += found
            for _ in found:
                tick()
    return results


def _each(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    return list(map(work, items))
