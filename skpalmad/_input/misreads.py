"""Signs that a file was read with the wrong arguments.

Most misreads leave text where numbers or times belong, and all of those get one message,
`unreadable`. The other checks here are for misreads that leave numbers, which would be searched.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .table import Column, Table, sample_of

_TIME_NAME = re.compile(r"(?i)unnamed: 0|index|t|ts|.*(time|date|epoch)(_?stamp|_?[mnu]?s)?")
# What pandas, Polars and PyArrow call a column without a header.
_NO_NAME = re.compile(r"Unnamed: \d+|\s*|_duplicated_\d+")
_FEWEST_ROWS = 8
_SAMPLE = 200


class TimesError(ValueError):
    """Text that is mostly times, but holds a `cell` that is none, or can be read in two ways."""

    def __init__(self, message: str, cell: Any = None) -> None:
        super().__init__(message)
        self.cell = cell


def unreadable(label: str, cell: Any) -> str:
    """Word the error for a column whose first value that is no number or time is `cell`."""
    return (
        f"{label} holds text, such as {cell!r}, that is neither a number nor a time. If X comes "
        "from a file, check these options of pd.read_csv: sep=, decimal=, thousands=, "
        "date_format=, skiprows= for a title or a row of units, and na_values= for words that mark "
        "a missing value. Otherwise mend such values, as with pd.to_numeric, or drop the column."
    )


def check_separator(table: Table) -> None:
    """Refuse a table whose cells still hold the file's separator.

    Split at its decimal commas instead, such a file has a column of numbers: the decimals.
    """
    index, texts = table.row_labels, [c for c in table.columns if not c.is_numeric]
    in_columns = [(column.label, _first_texts(column.values)) for column in texts]
    names = [column.name for column in table.columns] + list(getattr(index, "names", []))
    for mark in ";\t|":
        suspects = in_columns
        # Ids may hold such a character, but then the header does not.
        if index is not None and mark in "".join(map(str, names)):
            levels = map(index.get_level_values, range(index.nlevels))
            suspects = in_columns + [("X", _first_texts(level)) for level in levels]
        for label, cells in suspects:
            if len(with_mark := [cell for cell in cells if mark in cell]) > 0.8 * len(cells):
                raise ValueError(unreadable(label, with_mark[0]))


def _first_texts(values: Any) -> list[str]:
    return [cell for cell in sample_of(values[:_SAMPLE]) if isinstance(cell, str)]


def without_trailing_columns(table: Table, known: Any) -> tuple[Table, list[str]]:
    """Leave out the empty, nameless columns that a separator at the end of each line makes.

    `known` are the names of the channels at fit, or None: those stay. Also returns what to warn of.
    """

    def is_empty(column: Column) -> bool:
        is_known = known is not None and column.name in known
        return not is_known and table.size > 0 and bool(pd.isna(column.values).all())

    columns, cause = list(table.columns), "as when each line of a file ends in a separator"
    while len(columns) > 1 and _NO_NAME.fullmatch(str(columns[-1].name)) and is_empty(columns[-1]):
        columns.pop()
    if dropped := table.columns[len(columns) :]:
        return table._replace(columns=columns), [
            f"{dropped[0].label} is empty and has no name, {cause}, and is left out. Drop it to "
            'silence this: X.dropna(axis=1, how="all").'
        ]
    if known is None and table.is_frame and len(columns) > 1 and is_empty(columns[-1]):
        return table, [
            f"{columns[-1].label} is empty, {cause}. If only the header does not, the names have "
            "shifted: read it with pd.read_csv(..., index_col=False). Otherwise drop the column."
        ]
    return table, []


def input_warnings(table: Table, channels: np.ndarray, seams: np.ndarray) -> Iterator[str]:
    """Yield warnings about numbers that can be searched, but probably should not be."""
    if table.size < _FEWEST_ROWS:
        return
    if _has_whole_parts_as_index(table, channels):
        yield (
            "X is one column of whole numbers under an unnamed index that repeats, which is how "
            "pandas reads decimal commas: only the decimals would be searched. If so, read the "
            "file with pd.read_csv(..., sep=';', decimal=',')."
        )
    for column, x in zip(table.columns, channels, strict=True):
        if len(channels) > 1 and _counts_time(column, x, seams):
            yield (
                f"{column.label} looks like a time or a row counter, but is searched as a channel, "
                "where any uneven step is an anomaly. Drop it, make it the index (index_col= in "
                "read_csv), or convert it with pd.to_datetime(..., unit=...)."
            )
    totals = [c.label for c, x in zip(table.columns, channels, strict=True) if _ends_in_total(x)]
    if totals:
        yield (
            f"The last row of X looks like a total: in {totals[0].replace('Column', 'column')} it "
            "is the sum of the rows above. Drop it with X[:-1], or read the file with "
            "pd.read_csv(..., skipfooter=1)."
        )


def _has_whole_parts_as_index(table: Table, channels: np.ndarray) -> bool:
    index = table.row_labels
    if index is None or index.name is not None or index.dtype.kind != "i" or len(channels) > 1:
        return False
    if not table.is_frame or index.is_unique or (np.diff(index) == 1).mean() > 0.5:
        return False
    decimals = channels[0][np.isfinite(channels[0])]
    return bool((decimals >= 0).all() and (decimals % 1 == 0).all())


def _counts_time(column: Column, x: np.ndarray, seams: np.ndarray) -> bool:
    with np.errstate(over="ignore", invalid="ignore"):
        for stop in (_SAMPLE, len(x)):  # nearly every channel is cleared by its first rows
            steps = np.diff(x[:stop])[~seams[: stop - 1]]
            steps = steps[np.isfinite(steps)]
            if len(steps) < _FEWEST_ROWS - 1 or np.mean(steps < 0) % 0.99 > 0.01:
                return False
        usual = np.median(steps)
        if _TIME_NAME.fullmatch(str(column.name)):
            return bool(np.mean(steps != 0) > 0.05)
        is_epoch = any(0.6 <= np.nanmedian(x) / 10.0**power <= 2.5 for power in (9, 12, 15, 18))
        slack = 0.2 if is_epoch else 0.01
        return bool(usual != 0 and np.mean(np.abs(steps / usual - 1) <= slack) >= 0.9)


def _ends_in_total(x: np.ndarray) -> bool:
    above = x[:-1]
    if not abs(x[-1]) > 1.5 * np.fmax.reduce(np.abs(above)):
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        error = abs(np.nansum(above) - x[-1])
    # The total may be rounded, or be that of values that were.
    return bool(error <= 1e-3 * abs(x[-1]) and np.count_nonzero(above) >= _FEWEST_ROWS - 1)
