"""Taking any container of a series apart into columns and an index.

After this, the rest of `_input` need not know whether X came from NumPy, pandas, Polars or xarray.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse

from .._parallel.memory import check_loadable


class Column(NamedTuple):
    """One column of the caller's table, as it came."""

    name: Any  # None for a bare series
    values: Any  # an array, masked array or Series

    @property
    def label(self) -> str:
        """The words that name it in a message."""
        return "X" if self.name is None else f"Column {self.name!r}"

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind in "biufc"


class Table(NamedTuple):
    """The caller's columns and index, whichever library held them."""

    size: int
    columns: list[Column]
    row_labels: pd.Index | None = None
    is_frame: bool = False  # whether scikit-learn would take the columns' names as features


def sample_of(values: Any, most: int = 200) -> list[Any]:
    """Return up to `most` evenly spaced cells of a column, leaving out the missing ones."""
    present = pd.Index(values, tupleize_cols=False).dropna()
    return list(present[:: len(present) // most + 1])


def is_lazy(X: Any) -> bool:
    """Tell whether X is a Dask array, Series or DataFrame, or an xarray array backed by one."""
    if not hasattr(type(X), "__dask_graph__") or not hasattr(type(X), "shape"):
        return False
    return hasattr(X, "npartitions") or X.__dask_graph__() is not None


def lazy_size(X: Any) -> int:
    """Count a lazy X's values; where Dask does not know it, without loading everything."""
    if hasattr(X.size, "compute"):
        return int(X.size.compute())
    return int(X.size if np.isfinite(X.size) else X.copy().compute_chunk_sizes().size)


def as_table(X: Any) -> Table:
    """Take any supported container apart into columns and an index."""
    if is_lazy(X):
        check_loadable(lazy_size(X))
        X = X.compute()
    if hasattr(X, "coords") and hasattr(X, "to_pandas") and getattr(X, "ndim", 0) in (1, 2):
        columns = X.to_pandas()  # xarray: its times are wanted, but it never had feature names
        return as_table(columns)._replace(is_frame=False)
    if scipy.sparse.issparse(X):
        raise TypeError("X is a sparse matrix, and a series must be dense. Pass X.toarray().")
    if type(X).__module__.startswith("pyarrow") and hasattr(X, "to_pandas"):
        X = X.to_pandas()
    if isinstance(X, pd.DataFrame):
        return Table(len(X), [Column(*item) for item in X.items()], X.index, is_frame=True)
    if isinstance(X, pd.Series):
        return Table(len(X), [Column(X.name, X)], X.index)
    if hasattr(X, "get_columns"):
        return Table(len(X), list(map(_from_polars, X.get_columns())), is_frame=True)
    try:
        array = X if np.ma.isMaskedArray(X) else np.asarray(X)
    except ValueError as error:
        raise ValueError(
            "The rows of X differ in length. Pass one value a channel in every row, with NaN "
            "where one is missing."
        ) from error
    if array.dtype.names and array.ndim == 1:
        return Table(len(array), [Column(name, array[name]) for name in array.dtype.names])
    if array.ndim == 0:
        raise TypeError(
            f"X must be an array, list, Series or DataFrame of numbers, got {type(X).__name__}. "
            "Load the data into one first."
        )
    if array.ndim > 2:
        raise ValueError(
            f"X has {array.ndim} dimensions (shape {array.shape}), but must be (n,) or "
            "(n, channels). Pass one series at a time, or a frame with an (id, time) index."
        )
    if array.ndim == 1:
        return Table(len(array), [Column(None, array)])
    return Table(len(array), [Column(i, array[:, i]) for i in range(array.shape[1])])


def _from_polars(column: Any) -> Column:
    values = column.to_numpy()
    if zone := getattr(column.dtype, "time_zone", None):
        values = pd.Series(values).dt.tz_localize("UTC").dt.tz_convert(zone)
    return Column(column.name, values)
