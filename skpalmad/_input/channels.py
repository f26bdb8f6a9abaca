"""From whatever holds a series to channels of float64."""

import re
from datetime import date, time, timedelta
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

from .._search import MAX_POINTS

_DECIMAL_COMMA = re.compile(r"\s*[+-]?[\d. ']*\d,\d+([eE][+-]?\d+)?\s*")
_TEXT = (str, bytes)
_TIMES = (date, time, timedelta, np.datetime64, np.timedelta64, pd.Period)


def read_channels(X: Any) -> np.ndarray:
    """A private copy of `X`, shape (channels, n), with NaN for every missing value."""
    size, columns = _columns(X)
    if not columns:
        raise ValueError(
            f"X has 0 feature(s) (shape=({size}, 0)) while a minimum of 1 is required. "
            "Pass at least one column of numbers."
        )
    if size == 1 and len(columns) > 1:
        raise ValueError(
            f"X has shape (1, {len(columns)}): 1 sample of {len(columns)} channels. Time runs down "
            "the rows, so transpose it: X.T."
        )
    if size == 0:
        raise ValueError("X is empty (0 samples). Pass a series with time down the rows.")
    if size >= MAX_POINTS:
        raise ValueError(f"X has {size:,} points; the limit is {MAX_POINTS - 1:,}. Split it.")
    channels = np.empty((len(columns), size))
    for channel, (label, column) in zip(channels, columns, strict=True):
        with np.errstate(over="ignore"):
            channel[:] = _numbers(label, column)
    missing = ~np.isfinite(channels)
    if missing.all():
        raise ValueError(
            "Every value of X is missing (NaN, infinite or masked), so there is nothing to "
            "search. Check how the data was read."
        )
    channels[missing] = np.nan
    return channels


def _columns(X: Any) -> tuple[int, list[tuple[str, Any]]]:
    """The number of rows, and each column with the words that name it in an error."""
    if scipy.sparse.issparse(X):
        raise TypeError("X is a sparse matrix, and a series must be dense. Pass X.toarray().")
    if type(X).__module__.startswith("pyarrow") and hasattr(X, "to_pandas"):
        X = X.to_pandas()
    if isinstance(X, pd.DataFrame):
        return len(X), [(f"Column {name!r}", column) for name, column in X.items()]
    if isinstance(X, pd.Series):
        return len(X), [("X" if X.name is None else f"Column {X.name!r}", X)]
    if hasattr(X, "get_columns"):  # Polars
        return len(X), [(f"Column {c.name!r}", c.to_numpy()) for c in X.get_columns()]
    try:
        array = X if np.ma.isMaskedArray(X) else np.asarray(X)
    except ValueError as error:
        raise ValueError(
            "The rows of X differ in length. Pass one value a channel in every row, with NaN "
            "where one is missing."
        ) from error
    if array.dtype.names and array.ndim == 1:
        return len(array), [(f"Column {name!r}", array[name]) for name in array.dtype.names]
    if array.ndim == 0:
        raise TypeError(
            f"X must be an array, list, Series or DataFrame of numbers, got {type(X).__name__}. "
            "Load the data into one first."
        )
    if array.ndim > 2:
        raise ValueError(
            f"X has {array.ndim} dimensions (shape {array.shape}), but must be (n,) or "
            "(n, channels). Pass one series at a time."
        )
    if array.ndim == 1:
        return len(array), [("X", array)]
    return len(array), [(f"Column {i}", array[:, i]) for i in range(array.shape[1])]


def _numbers(label: str, column: Any) -> np.ndarray:
    if np.ma.isMaskedArray(column):
        present = ~np.ma.getmaskarray(column)
        numbers = np.full(len(column), np.nan)
        numbers[present] = _numbers(label, column.data[present])
        return numbers
    kind = column.dtype.kind
    if kind in "biuf":
        if isinstance(column, pd.Series):
            return column.to_numpy(dtype=np.float64, na_value=np.nan)
        return column
    if kind == "c":
        raise _complex_error(label)
    if kind in "mM":
        raise _time_error(label)
    return _from_objects(label, np.array(column, dtype=object))


def _from_objects(label: str, values: np.ndarray) -> np.ndarray:
    values[pd.isna(values)] = np.nan
    kinds = set(map(type, values))
    if any(issubclass(kind, _TIMES) for kind in kinds):
        raise _time_error(label)
    if any(issubclass(kind, complex | np.complexfloating) for kind in kinds):
        raise _complex_error(label)
    if any(issubclass(kind, _TEXT) for kind in kinds):
        raise _text_error(label, [value for value in values if isinstance(value, _TEXT)])
    try:
        return values.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{label} holds something that is not a number: {error}") from error


def _complex_error(label: str) -> ValueError:
    return ValueError(
        f"Complex data not supported. {label} is complex: pass its magnitude (np.abs), or its "
        "real and imaginary parts as two channels."
    )


def _time_error(label: str) -> ValueError:
    return ValueError(
        f"{label} holds timestamps or durations, not measurements. Make it the index "
        "(X.set_index(...)) or drop it."
    )


def _text_error(label: str, texts: list[Any]) -> ValueError:
    texts = [t.decode(errors="replace") if isinstance(t, bytes) else str(t) for t in texts]
    if example := next(filter(_DECIMAL_COMMA.fullmatch, texts), None):
        return ValueError(
            f"{label} holds numbers as text with a decimal comma, such as {example!r}. Read the "
            "file with pd.read_csv(..., decimal=','), or thousands=',' if the comma groups digits."
        )
    unreadable = pd.to_numeric(pd.Series(texts), errors="coerce").isna()
    return ValueError(
        f"{label} holds text, such as {texts[int(unreadable.argmax())]!r}. If these are "
        "timestamps, make them the index (pd.to_datetime, X.set_index); if numbers, convert them "
        "(pd.to_numeric); otherwise drop them."
    )
