"""From columns of any type to channels of float64."""

from contextlib import suppress
from datetime import date, time, timedelta
from typing import Any

import numpy as np
import pandas as pd

from .._common import MAX_POINTS
from .misreads import unreadable
from .table import Column

_TIMES = (date, time, timedelta, np.datetime64, np.timedelta64, pd.Period)


def with_text_as_numbers(column: Column) -> Column:
    """Convert a column of text or objects to numbers, if pandas can read all its cells as such."""
    if column.values.dtype.kind in "OUS" and not np.ma.isMaskedArray(column.values):
        cells = np.array(column.values, dtype=object)
        with suppress(TypeError, ValueError):
            numbers = pd.to_numeric(np.where(pd.isna(cells), np.nan, cells))
            return column._replace(values=numbers) if pd.notna(numbers).any() else column
    return column


def as_channels(columns: list[Column], size: int) -> np.ndarray:
    """Copy columns into an array of shape (channels, n), with NaN for every missing value."""
    if size >= MAX_POINTS:
        raise ValueError(f"X has {size:,} points; the limit is {MAX_POINTS - 1:,}. Split it.")
    channels = np.empty((len(columns), size))
    for channel, column in zip(channels, columns, strict=True):
        with np.errstate(over="ignore"):
            channel[:] = _numbers(column.label, column.values)
    channels[~np.isfinite(channels)] = np.nan
    return channels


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
    if any(issubclass(kind, str | bytes) for kind in kinds):
        numbers = pd.to_numeric(values, errors="coerce")
        for cell in values[pd.isna(numbers) & pd.notna(values) & (values != "")][:1]:
            raise ValueError(unreadable(label, cell))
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
        f"{label} holds timestamps or durations, not measurements. Pass a table that has a column "
        "of numbers beside its one column of times, or drop it."
    )
