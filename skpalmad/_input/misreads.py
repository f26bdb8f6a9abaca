"""Signs that a file was read with the wrong arguments, or is not the table it seems."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .table import Column, Table

_SEPARATORS = {";": "';'", "\t": r"'\t'", "|": "'|'"}
_GROUPED = r"[+-]?\d{{1,3}}(?:{0}\d{{3}})+(?:{1}\d+)?"
_NUMBER_STYLES = [
    *(
        (_GROUPED.format(re.escape(mark), ","), f"thousands={mark!r}, decimal=','")
        for mark in ". \xa0\u202f"
    ),
    *((_GROUPED.format(mark, r"\."), f"thousands={mark!r}") for mark in ",'\u2019 \xa0\u202f"),
]
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?")
_TIME_NAME = re.compile(r"(?i)unnamed: 0|index|t|ts|.*(time|date|epoch)(_?stamp|_?[mnu]?s)?")
# What spreadsheets and loggers write in place of a value.
_MARKER = r"(?i)\s*(#[a-z/0]+[!?]?|err(or)?(:\d+)?|n\.?/?a\.?|null|none|missing|[-?*]+)\s*"
# What pandas, Polars and PyArrow call a column without a header.
_NO_NAME = re.compile(r"Unnamed: \d+|\s*|_duplicated_\d+")
_MOST_TITLE_ROWS = 20
_FEWEST_ROWS = 8
_SAMPLE = 200


def check_separator(table: Table) -> None:
    """Refuse a table whose cells still hold the file's separator."""
    index = table.row_labels
    levels = [] if index is None else [index.get_level_values(k) for k in range(index.nlevels)]
    in_index = [_texts(level[:_SAMPLE]) for level in levels if level.dtype.kind not in "iufmM"]
    in_columns = [_texts(c.values[:_SAMPLE]) for c in table.columns if not c.is_numeric]
    names = "".join(str(column.name) for column in table.columns)
    is_alone = len(table.columns) + len(in_index) == 1
    for mark, argument in _SEPARATORS.items():
        # Ids may hold such a character, but then the header does not.
        is_in_header = (
            mark in names or not table.columns or (index is not None and mark in str(index.name))
        )
        for texts in in_columns + (in_index if is_in_header else []):
            if texts and np.mean([mark in text for text in texts]) > 0.8:
                # Split at commas, what follows a decimal comma became another field.
                has_commas = not is_alone or any(re.search(r"\d,\d", text) for text in texts)
                raise ValueError(
                    f"X holds text such as {texts[-1]!r}: the file was split at the wrong "
                    f"character. Read it with pd.read_csv(..., sep={argument}"
                    + (", decimal=',')." if has_commas else ").")
                )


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


def text_error(label: str, values: np.ndarray) -> ValueError:
    """Build the error that says why a column of numbers holds text."""
    texts = pd.Series(_texts(values), dtype=object).str.strip()
    bad = texts[pd.to_numeric(texts, errors="coerce").isna()]
    read = "Read the file with pd.read_csv(...,"
    if (title_rows := _title_rows(values)) is not None:
        return ValueError(
            f"{label} holds text, such as {bad.iloc[-1]!r}, in its first row(s) and numbers below. "
            f"If a title stands above the header: {read} skiprows={title_rows}), counting any "
            "blank lines too. If a row of units stands under it, use skiprows=[1]; for a word "
            "that marks a missing value, na_values=."
        )
    if len(bad) and bad.str.fullmatch(_MARKER).all():
        return ValueError(
            f"{label} holds text, such as {bad.iloc[0]!r}, in place of missing values. {read} "
            f"na_values={sorted(set(bad))[:5]}), or convert it with pd.to_numeric."
        )
    if len(bad) and bad.str.fullmatch(_DECIMAL_COMMA).all():
        grouped = bad.str.fullmatch(_GROUPED.format(",", r"\.")).all()
        return ValueError(
            f"{label} holds numbers as text with a decimal comma, such as {bad.iloc[0]!r}. {read} "
            "decimal=',')" + (", or thousands=',' if the comma groups digits." if grouped else ".")
        )
    for pattern, arguments in _NUMBER_STYLES:
        grouped = bad.str.fullmatch(pattern)
        if grouped.any() and (grouped | bad.str.fullmatch(_DECIMAL_COMMA)).all():
            return ValueError(
                f"{label} holds numbers as text with thousands marks, such as "
                f"{bad[grouped].iloc[0]!r}. {read} {arguments})."
            )
    example = (bad if len(bad) else texts).iloc[0]
    for mark, argument in (",", "','"), (r"\s", r"r'\s+'"):
        if bad.str.contains(rf"\d{mark}+[+-]?[\d.]+$").sum() > 0.8 * len(values):
            return ValueError(
                f"{label} holds several values in each cell, such as {example!r}. {read} "
                f"sep={argument})."
            )
    return ValueError(
        f"{label} holds text, such as {example!r}. If these are timestamps, convert them "
        "(pd.to_datetime with a format); if numbers, convert them (pd.to_numeric, or read_csv's "
        "na_values= for words that mark a missing one); otherwise drop them."
    )


def check_title(table: Table) -> None:
    """Refuse a table with a title in its first rows, which turns every column to text."""
    for column in table.columns:
        if not column.is_numeric and column.values.dtype.kind not in "mM":
            values = np.array(column.values[:_SAMPLE], dtype=object)
            if _title_rows(values) is not None:
                raise text_error(column.label, values)


def _title_rows(values: np.ndarray) -> int | None:
    """Count the rows to skip, if words fill only the first few and numbers the rest."""
    cells = pd.Series(values[:_SAMPLE], dtype=object).dropna()
    cells = pd.Series([c if isinstance(c, str) else "0" for c in cells], cells.index, dtype=object)
    is_word = ~cells.str.fullmatch(r"\s*[+-]?[\d.,' ]*\d([eE][+-]?\d+)?\s*")
    is_word &= ~cells.str.fullmatch(_MARKER)
    words = cells.index[is_word]
    if len(words) and len(words) < len(cells) / 2 and is_word.iloc[: len(words)].all():
        return int(words[-1]) + 1 if words[-1] < _MOST_TITLE_ROWS else None
    return None


def _texts(values: Any) -> list[str]:
    return [
        value.decode(errors="replace") if isinstance(value, bytes) else value
        for value in np.array(values, dtype=object)
        if isinstance(value, str | bytes)
    ]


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
