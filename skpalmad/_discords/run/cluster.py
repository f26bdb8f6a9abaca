"""Running tasks in other processes, through the joblib back end that the user has chosen.

On Dask, tasks are submitted to the client directly, so that the series is sent to each worker once
and Ctrl-C can cancel them. Any other back end gets them through `joblib.Parallel`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import joblib
import numpy as np
from joblib.parallel import get_active_backend

from ..._parallel.dask_futures import StopSignal, finishing
from .job import Task, collect_task

_PIECE_BYTES = 2**23  # Dask warns from 10 MB on


def run_on_cluster(
    tasks: list[Task],
    channels: np.ndarray,
    reference: np.ndarray | None,
    workers: int,
    deliver: Callable[[Task, list[Any]], None],
) -> None:
    """Run tasks in other processes, and deliver the results of each as it finishes."""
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
    """Put an array on the cluster, as a future that each worker fetches once.

    Scattered data is lost for good with the worker that holds it. The result of a task can be
    made again. It travels in pieces, because Dask warns of a large task.
    """
    if array is None or array.nbytes < _PIECE_BYTES:
        return None if array is None else submit(np.asarray, array)
    pieces = np.array_split(array.ravel(), array.nbytes // _PIECE_BYTES + 1)
    return submit(_joined, array.shape, *(submit(np.asarray, piece) for piece in pieces))


def _joined(shape: tuple[int, ...], *pieces: np.ndarray) -> np.ndarray:
    return np.concatenate(pieces).reshape(shape)
