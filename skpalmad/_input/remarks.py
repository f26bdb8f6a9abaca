"""Columns of words, such as remarks or a host's name, which hold no measurements."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .table import Column

# With a sign, marks or a unit; or mostly digits, like a timestamp that was not understood.
_NUMBER = re.compile(
    r"\W*\d[\d.,' \xa0\u202f]*([eE][+-]?\d+)?\s*\S{0,4}|[^a-zA-Z]*\d.{0,4}\d[^a-zA-Z]*"
)
_ADDRESS = re.compile(r"\d{1,3}(\.\d{1,3}){3}(:\d+)?")
_MOST_NUMBERS = 0.05  # of the cells
_SAMPLE = 2000


def without_remarks(
    columns: list[Column], times: pd.Index | None, known: Any, concerns: list[str]
) -> list[Column]:
    """`known` are the names of the channels at fit, or None: those stay, whatever they hold."""
    if not any(column.is_numeric for column in columns):
        return columns
    kept, is_complete = [], known is not None and set(known) <= {c.name for c in columns}
    for column in columns:
        if known is not None and column.name in known:
            kept.append(column)
        elif not column.is_numeric and _is_remarks(pd.Series(column.values, dtype=object), times):
            concerns.append(
                f"{column.label} holds text, and is left out. Drop it to silence this, or turn it "
                "into numbers if it should be searched."
            )
        elif not (is_complete and pd.isna(column.values).all()):  # else a batch without remarks
            kept.append(column)
    return kept


def _is_remarks(values: pd.Series, times: pd.Index | None) -> bool:
    cells = values.dropna()
    sample = cells.iloc[:: len(cells) // _SAMPLE + 1].tolist()
    if not sample or not all(isinstance(cell, str) for cell in sample):
        return False
    numbers = [_NUMBER.fullmatch(cell.strip()) and not _ADDRESS.fullmatch(cell) for cell in sample]
    return sum(map(bool, numbers)) <= _MOST_NUMBERS * len(sample) and not _may_be_id(values, times)


def _may_be_id(values: pd.Series, times: pd.Index | None) -> bool:
    """Under times that never repeat, only if each label has one run of rows."""
    codes, labels = pd.factorize(values)
    if (codes < 0).any() or not 1 < len(labels) <= len(codes) // 4:
        return False
    is_one_clock = times is not None and times.is_unique and times.is_monotonic_increasing
    return not is_one_clock or int(np.count_nonzero(np.diff(codes))) < len(labels)
