"""Searches without an estimator."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ._common import warn
from ._discords.lengths import check_fit
from ._discords.run.job import Job
from ._discords.search import search_range_discords
from ._discords.similar import nearest_windows
from ._discords.views import Views
from ._input.query import Query, read_query
from ._input.recording import Recording, read_to_fit
from ._input.table import is_lazy, lazy_size
from ._parallel.memory import fits_in_memory
from ._parallel.threads import thread_count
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


def find_similar(
    X: Any,
    query: Any,
    top_k: int = 5,
    *,
    channel: int | str | None = None,
    context: int | None = None,
    metric: str = "znorm",
    flat: str = "match",
    min_std: float = 0.0,
    gaps: str = "auto",
    n_jobs: int | None = -1,
) -> pd.DataFrame:
    """Find the stretches of a series that are most like a pattern, exactly.

    Parameters
    ----------
    X : array-like of shape (n,) or (n, channels)
        The series to search, with time down the rows, or a panel with an ``(id, time)`` index.
    query : array-like or row of a table
        The pattern's values, or a row of ``anomalies_``, ``discords_``, ``alerts_`` or of an
        earlier result. A row names a stretch of X, which is then left out of the matches. Values of
        several channels are compared with those channels together.
    top_k : int, default=5
        The number of matches. In one channel they do not overlap, so there may be fewer.
    channel : int or str, default=None
        The channel to search. By default it is the row's, or the one with the values' name, or else
        each channel in turn.
    context : int, default=None
        How many points on each side of a row's stretch are compared too. The ensemble lists only
        the points that are wrong, so its rows take 8, or a quarter of their length if that is more.
        Other rows take none. ``start`` and ``end`` leave the context out.
    metric : {"znorm", "euclidean"}, default="znorm"
        "znorm" compares shapes, whatever their level and size, and "euclidean" compares values.
    flat, min_std, gaps, n_jobs
        As for `PALMADDetector`.

    Returns
    -------
    DataFrame
        The matches, nearest first, with the columns of ``discords_`` other than ``neighbor``.
        ``score`` is the same d²/(2m), so here **lower is more alike**: 0 is a perfect match, and
        under "znorm" 1 is no correlation. Over several channels it is their mean, and ``channel``
        is the one that fits worst.

    Examples
    --------
    >>> import numpy as np
    >>> from skpalmad import find_similar
    >>> x = np.random.default_rng(0).normal(size=3000)
    >>> x[2000:2050] = 3 * x[700:750] + 1
    >>> find_similar(x, {"start": 700, "end": 750}, top_k=1)["start"].tolist()
    [2000]
    """
    recording, pattern, table = search_similar(locals())
    table["start"] += pattern.before
    table["end"] -= pattern.after
    table["length"] = table["end"] - table["start"]
    if recording.titles is not None:
        table["channel_name"] = np.array(recording.titles)[table["channel"]]
    return recording.rows.restate(table, None)


def search_similar(arguments: Mapping[str, Any]) -> tuple[Recording, Query, pd.DataFrame]:
    """Check the arguments of `find_similar`; return X, the query and the matches, in places."""
    settings, context = check_settings(arguments), arguments.get("context")
    threads = thread_count(check_execution(arguments).n_jobs)
    context = None if context is None else check_integer("context", context, 0)
    recording = read_to_fit(arguments["X"], settings.gaps)
    query = read_query(arguments["query"], recording, arguments.get("channel"), context)
    recording.warn()
    table = nearest_windows(recording.channels, query, settings.top_k, settings.scoring, threads)
    return recording, query, table
