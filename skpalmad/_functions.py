"""Searches without an estimator."""

from typing import Any

import numpy as np
import pandas as pd

from ._common import warn
from ._discords.lengths import check_fit
from ._discords.run.job import Job
from ._discords.search import search_range_discords
from ._discords.views import Views
from ._input.recording import read_to_fit
from ._input.table import is_lazy, lazy_size
from ._parallel.memory import fits_in_memory
from ._parameters import (
    SHORTEST_LENGTH,
    check_execution,
    check_integer,
    check_non_negative,
    check_settings,
)
from .detector import PALMADDetector

_UNSORTED = "times that are out of order", "Sort it by its times"


def find_discords(
    X: Any, length_range: str | tuple[int, int] = "auto", **params: Any
) -> pd.DataFrame:
    """Find the top discords of every length.

    Parameters
    ----------
    X : array-like of shape (n,) or (n, channels)
        The series, with time down the rows. A Dask array, Series or DataFrame, or an xarray array
        backed by Dask, is searched in parts, and nobody holds all of it.
    length_range : "auto" or (int, int), default="auto"
        The shortest and longest window, both included.
    **params
        Any other parameter of `PALMADDetector`, such as ``top_k`` or ``flat``.

    Returns
    -------
    DataFrame
        The table that `PALMADDetector` keeps as ``discords_``.
    """
    params |= {"dense": False, "contamination": "auto"}  # whose work the table does not show
    detector = PALMADDetector(length_range, **params)
    if not is_lazy(X):
        return detector.fit(X).discords_
    from ._discords.partitioned.frames import take_apart
    from ._discords.partitioned.search import find_in_parts, unsupported

    settings, execution = check_settings(vars(detector)), check_execution(vars(detector))
    options = " and ".join(unsupported(settings, execution))
    if not options and (parts := take_apart(X, settings.gaps)):
        values, in_rows = parts
        return in_rows(find_in_parts(values, settings, execution).table())
    options, remedy = (options, "Keep the default there") if options else _UNSORTED
    refusal = f"A Dask array cannot be searched in parts with {options}"
    if not fits_in_memory(lazy_size(X)):
        raise ValueError(f"{refusal}, and this one is too large to load. {remedy}.")
    warn(f"{refusal}, so all of it is loaded.")
    return detector.fit(X).discords_


def range_discords(
    x: Any,
    length: int,
    radius: float,
    *,
    flat: str = "match",
    n_neighbors: int = 1,
    metric: str = "znorm",
    min_std: float = 0.0,
    gaps: str = "auto",
    backend: str = "auto",
    device: int = 0,
    n_jobs: int | None = -1,
) -> pd.DataFrame:
    """Find every window whose nearest match is at least `radius` away (DRAG, in its PD3 form).

    Parameters
    ----------
    x : array-like of shape (n,) or (n, channels)
        The series, with time down the rows.
    length : int
        The window length.
    radius : float
        A distance, not a score: z-normalised distances run from 0 to ``2 * sqrt(length)``, and
        Euclidean ones are in the series' units.
    flat, n_neighbors, metric, min_std, gaps, backend, device, n_jobs
        As for `PALMADDetector`.

    Returns
    -------
    DataFrame
        The columns of ``discords_``, best first within each channel. Windows may overlap.
    """
    settings = check_settings(
        {
            "flat": flat,
            "n_neighbors": n_neighbors,
            "metric": metric,
            "min_std": min_std,
            "gaps": gaps,
        }
    )
    execution = check_execution({"backend": backend, "device": device, "n_jobs": n_jobs})
    length = check_integer("length", length, SHORTEST_LENGTH)
    radius = check_non_negative("radius", radius)
    recording = read_to_fit(x, settings.gaps)
    check_fit(length, recording.channels.shape[1], is_self=True)
    recording.warn()
    job = Job(
        recording.channels,
        None,
        np.array([length], dtype=np.int64),
        Views.from_settings(settings),
        execution,
    )
    return recording.rows.restate(search_range_discords(job, radius).table(), recording.rows)
