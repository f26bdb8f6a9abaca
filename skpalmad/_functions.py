"""Searches without an estimator."""

from typing import Any

import numpy as np
import pandas as pd

from ._input import read_channels, time_index, warn_if_irregular
from ._plan import (
    SHORTEST_LENGTH,
    check_execution,
    check_fit,
    check_integer,
    check_non_negative,
    check_settings,
)
from ._results import find_beyond
from ._run import Job
from .detector import PALMADDetector


def find_discords(
    X: Any, length_range: str | tuple[int, int] = "auto", **params: Any
) -> pd.DataFrame:
    """Find the top discords of every length.

    Parameters
    ----------
    X : array-like of shape (n,) or (n, channels)
        The series, with time down the rows.
    length_range : "auto" or (int, int), default="auto"
        The shortest and longest window, both included.
    **params
        Any other parameter of `PALMADDetector`, such as ``top_k`` or ``flat``.

    Returns
    -------
    DataFrame
        The table that `PALMADDetector` keeps as ``discords_``.
    """
    params["dense"] = False  # it would only add work that the table does not show
    return PALMADDetector(length_range, **params).fit(X).discords_


def range_discords(
    x: Any,
    length: int,
    radius: float,
    *,
    flat: str = "match",
    n_neighbors: int = 1,
    metric: str = "znorm",
    min_std: float = 0.0,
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
    flat, n_neighbors, metric, min_std, backend, device, n_jobs
        As for `PALMADDetector`.

    Returns
    -------
    DataFrame
        The columns of ``discords_``, best first within each channel. Windows may overlap.
    """
    params = vars(
        PALMADDetector(
            flat=flat,
            n_neighbors=n_neighbors,
            metric=metric,
            min_std=min_std,
            backend=backend,
            device=device,
            n_jobs=n_jobs,
        )
    )
    tracks, execution = check_settings(params).tracks, check_execution(params)
    length = check_integer("length", length, SHORTEST_LENGTH)
    radius = check_non_negative("radius", radius)
    channels, times = read_channels(x), time_index(x)
    check_fit(length, channels.shape[1], is_self=True)
    warn_if_irregular(times)
    job = Job(channels, None, np.array([length], dtype=np.int64), tracks, execution)
    return find_beyond(job, radius).discords(times)
