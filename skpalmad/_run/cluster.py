"""Running tasks in other processes, through the joblib back end that the user has chosen."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import joblib
import numpy as np
from joblib.parallel import get_active_backend

from .futures import StopSignal, finishing
from .tasks import Task, collect_task


def cluster_size() -> int:
    """The workers of a non-threading back end set by `joblib.parallel_config`; 0 without one."""
    backend, n_jobs = get_active_backend(prefer="threads")
    if backend.nesting_level or getattr(backend, "uses_threads", False) or n_jobs == 1:
        return 0
    return int(backend.effective_n_jobs(n_jobs or -1))


def run_on_cluster(
    tasks: list[Task],
    channels: np.ndarray,
    reference: np.ndarray | None,
    workers: int,
    deliver: Callable[[Task, list[Any]], None],
) -> None:
    """Hand over the results of each task as it finishes."""
    client = getattr(backend := get_active_backend()[0], "client", None)
    if client is None:
        order = "generator" if getattr(backend, "supports_return_generator", False) else "list"
        calls = [joblib.delayed(collect_task)(task, channels, reference) for task in tasks]
        outcomes = joblib.Parallel(workers, batch_size=1, return_as=order)(calls)
        for task, results in zip(tasks, outcomes, strict=True):
            deliver(task, results)
        return
    # The back end's options, such as `workers=`, say where tasks may run.
    submit = partial(client.submit, **getattr(backend, "submit_kwargs", {}) | {"pure": False})
    series, stop = (_share(submit, channels), _share(submit, reference)), StopSignal(client)
    futures = [submit(collect_task, task, *series, stop) for task in tasks]
    with finishing(client, futures, stop) as finished:
        for position, results in finished:
            deliver(tasks[position], results)


def _share(submit: Callable[..., Any], array: np.ndarray | None) -> Any:
    """A future that each worker fetches once.

    Scattered data is lost for good with the worker that holds it. The result of a task can be
    made again.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return None if array is None else submit(np.asarray, array)
