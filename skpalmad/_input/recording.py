"""Reading what the user passed: the one way in for every estimator and function.

Any container is taken apart into columns (`table.py`), which are sorted into times, ids and
measurements (`axes.py`). The measurements become float64 channels, in the order of their times,
with a NaN at each gap. `Rows` keeps the way back to the user's rows.
"""

from dataclasses import dataclass, replace
from typing import Any

import joblib
import numpy as np
import pandas as pd

from .._common import warn
from .axes import find_axes, panel_calendar, require_readable_times
from .channels import as_channels, with_text_as_numbers
from .dates import DateOrder
from .misreads import check_separator, input_warnings, without_trailing_columns
from .rows import Rows
from .spacing import check_spacing, time_order
from .table import Table, as_table

ALL_MISSING = (
    "Every value of X is missing (NaN, infinite or masked), so there is nothing to search. "
    "Check how the data was read."
)
# Each id takes milliseconds, however short. With fewer rows than this on average, a panel to fit
# may have so many, and any other, such as one tick of a fleet, so many.
_SHORT, _MOST_SHORT_IN_FIT, _MOST_SHORT = 5, 1000, 100_000


@dataclass(frozen=True)
class Recording:
    """A series as the estimators take it: its channels, with the caller's rows and names."""

    channels: np.ndarray  # a private copy, shape (channels, places); NaN is missing
    rows: Rows
    names: list[Any] | None  # of the channels, if they came in a frame
    concerns: list[str]
    titles: list[str] | None = None  # what the user calls the channels, in whatever they came
    date_order: str | None = None  # of day, month and year, if the times came as such text

    def warn(self) -> None:
        """Issue the warnings, which the caller does only the first time that it meets a series."""
        for concern in self.concerns:
            warn(concern)

    def key(self) -> str:
        """Return a hash of the values and the rows."""
        return joblib.hash([self.channels, self.rows.to_plain()], "sha1")

    @property
    def size(self) -> int:
        """The number of places."""
        return self.channels.shape[1]


def read_to_fit(X: Any, gaps: str) -> Recording:
    """Read a series whose channels are not known yet."""
    table = as_table(X)
    shape = table.size, len(table.columns)
    if table.size == 1 and len(table.columns) > 1:
        raise ValueError(
            f"X has shape {shape}: 1 sample of {shape[1]} channels. Time runs down the rows, so "
            "transpose it: X.T."
        )
    recording = require_values(_read_table(table, gaps, most_short=_MOST_SHORT_IN_FIT))
    if len(recording.channels) > table.size > 1:
        warn(
            f"X has shape {shape}, which is read as {shape[1]} channels of {shape[0]} points: time "
            "runs down the rows. If it runs along them, transpose it: X.T."
        )
    return recording


def read(X: Any, gaps: str | None, date_order: str | None = None, known: Any = None) -> Recording:
    """Read a series to score, in the order of its times, with a NaN at each gap that is skipped.

    With `gaps=None` the rows stay as they came, as a stream needs them.

    The order of dates and the `known` names of the channels are those that `fit` saw.
    """
    return _read_table(as_table(X), gaps, date_order, known)


def require_values(recording: Recording) -> Recording:
    """Raise ValueError for a series that is empty or all missing."""
    if not recording.channels.size:
        raise ValueError("X is empty (0 samples). Pass a series with time down the rows.")
    if np.isnan(recording.channels).all():
        raise ValueError(ALL_MISSING)
    return recording


def _read_table(
    table: Table,
    gaps: str | None,
    date_order: str | None = None,
    known: Any = None,
    most_short: int = _MOST_SHORT,
) -> Recording:
    check_separator(table)
    table = table._replace(columns=list(map(with_text_as_numbers, table.columns)))
    table, empty_columns = without_trailing_columns(table, known)
    columns, times, ids, concerns = find_axes(table, dates := DateOrder(date_order), known)
    if not columns:
        raise ValueError(
            f"X has 0 feature(s) (shape=({table.size}, 0)) while a minimum of 1 is required. "
            "Pass at least one column of numbers."
        )
    channels = as_channels(columns, table.size)
    if gaps is not None and times is not None and times.hasnans and times.notna().any():
        concerns += _leave_out_rows_without_times(channels, times)
    series, labels = np.zeros(table.size, np.int64), None
    if ids is not None:
        series, labels = pd.factorize(ids.to_flat_index(), use_na_sentinel=False)
        if len(labels) > max(most_short, table.size / _SHORT):
            raise ValueError(
                f"X has {len(labels):,} ids in {table.size:,} rows, so most are too short to be "
                f"series; up to {most_short:,} such ids are taken. Check that the index is (id, "
                "time), and that no level that names a single row is part of the id."
            )
    order = np.argsort(series, kind="stable")
    seams = np.diff(series[order]) != 0
    concerns += empty_columns
    in_file = channels if ids is None else channels[:, order]
    concerns += input_warnings(table._replace(columns=columns), in_file, seams)
    if times is not None and gaps is not None:
        order = time_order(times, series)
        is_sorted = (order[1:] > order[:-1]).all()  # then the index keeps its frequency
        missing, concern = check_spacing(
            times if is_sorted else times[order], seams, gaps, panel_calendar(table, times)
        )
        concerns += [concern] if concern else []
        seams = seams | missing
    places = None
    if seams.any() or (order[1:] < order[:-1]).any():
        places = np.empty(table.size, dtype=np.int64)
        places[order] = np.arange(table.size) + np.append(0, seams.cumsum())
        channels = np.insert(channels[:, order], np.flatnonzero(seams) + 1, np.nan, axis=1)
    names = [column.name for column in columns]
    is_named = names not in ([None], list(range(len(names))))
    rows = Rows(times, places, counts=_counts(table) if times is None else None)
    if labels is not None:
        rows = replace(rows, series=series, ids=labels.to_numpy())
    return Recording(
        np.ascontiguousarray(channels),
        rows,
        names if table.is_frame else None,
        concerns,
        list(map(str, names)) if is_named else None,
        dates.name,
    )


def _leave_out_rows_without_times(channels: np.ndarray, times: pd.Index) -> list[str]:
    """Make missing, in place, the values of rows such as a total; return what to warn of."""
    rows = np.flatnonzero(times.isna() & ~np.isnan(channels).all(axis=0))
    channels[:, rows] = np.nan
    return [
        f"X has {len(rows):,} row(s) with values but no time, first at position {first}, and they "
        "are left out. Drop them to silence this, or give them times."
        for first in rows[:1]
    ]


def _counts(table: Table) -> np.ndarray | None:
    """Return the last level of the index, if it is whole numbers that do not just count rows."""
    index = table.row_labels
    if index is None or (index.nlevels == 1 and index.equals(pd.RangeIndex(table.size))):
        return None
    last = index.get_level_values(-1)
    return last.to_numpy(np.int64) if last.dtype.kind in "iu" and not last.hasnans else None


def read_batch(
    X: Any, names: Any, n_channels: int, date_order: str | None, has_times: bool
) -> Recording:
    """Read part of a stream, which may be one number, or one row of several channels.

    If the stream `has_times`, a batch may have none, but not any that cannot be read.
    """
    is_array = type(X) is np.ndarray or isinstance(X, float | int | np.number)
    if is_array and (array := np.asarray(X)).dtype.kind in "fiu" and array.ndim <= 2:
        # Spares a stream that is fed a point at a time the checks of a table.
        shape = (1, -1) if n_channels > 1 else (-1, 1)
        channels = (
            array if array.ndim == 2 else array.reshape(shape if array.size else (0, n_channels))
        ).T.astype(float)
        channels[~np.isfinite(channels)] = np.nan
        return Recording(
            channels, Rows(), None if names is None or array.ndim == 2 else list(names), []
        )
    if (
        isinstance(X, pd.Series)
        and names is not None
        and set(names) <= set(X.index[: n_channels + 1])
    ):
        X = X.to_frame().T.infer_objects()  # a row of a frame
    elif X is None or (isinstance(X, list | tuple) and all(np.ndim(item) == 0 for item in X)):
        X = [X] if X is None or (n_channels > 1 and len(X)) else X
    if hasattr(X, "__len__") and not len(X):
        return Recording(
            np.zeros((n_channels, 0)), Rows(), None if names is None else list(names), []
        )
    table = as_table(X)
    if has_times:
        require_readable_times(table, DateOrder(date_order), names)
    return _read_table(table, None, date_order, names)


def require_one_series(recording: Recording, remedy: str) -> Recording:
    """Raise ValueError for a panel."""
    if recording.rows.ids is not None and len(recording.rows.ids) > 1:
        raise ValueError(
            f"X holds {len(recording.rows.ids)} series, and this estimator watches one. {remedy}"
        )
    return recording


def read_values(X: Any) -> np.ndarray:
    """Read just the channels of an array that is one part of a series."""
    table = as_table(X)
    return as_channels(table.columns, table.size)
