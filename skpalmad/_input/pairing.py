"""Pairing the rows of a new recording with those of the fitted one.

Rows are paired by their times or integer index, if their values agree too, and otherwise by their
values alone. A series that starts right after a fitted one is linked to it without a shared row.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .recording import Recording
from .spacing import longest_regular_step

# Rows are the fitted ones if this share of the values that change agree: any two idle or sparse
# series are mostly equal elsewhere. Without an index, at least this many must change.
_LEAST_AGREEMENT, _FEWEST_CHANGES = 0.8, 8
# Pieces of each series that are sought in the other, and the changes of value in a long one.
_ANCHORS, _ANCHOR_CHANGES = 4, 32
# In usual steps from one value to the next, how close values with the same time must be to agree.
_SAME_RECORDING = 0.5
_RECENT = 2000  # rows, which show the regular step of time


class Series(NamedTuple):
    """One series of a recording, with its rows in the order of their places."""

    extent: slice
    rows: np.ndarray
    places: np.ndarray


class Link(NamedTuple):
    """How one new series lies against its counterpart in the fitted recording."""

    counterpart: int
    # Places of the new series, and those of the fitted one that they stand for; both ascending.
    # A series that follows on has one pair: its first place, and the place after the fitted ones.
    places: np.ndarray
    fitted_places: np.ndarray


@dataclass(frozen=True)
class Pairing:
    """The link of each series of a `new` recording to one of the `fitted` recording."""

    fitted: Recording
    new: Recording

    @cached_property
    def new_series(self) -> list[Series]:
        return _series_of(self.new)

    @cached_property
    def fitted_series(self) -> list[Series]:
        return _series_of(self.fitted)

    @cached_property
    def ticks(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The labels of the new and the fitted rows, as integers; None unless they compare."""
        (kind, own), (fitted_kind, known) = _labels(self.new), _labels(self.fitted)
        return (own, known) if kind == fitted_kind else None

    @property
    def is_indexed(self) -> bool:
        """Whether the new rows' labels say where they lie. An index from 0 only counts rows."""
        rows = self.new.rows
        return self.ticks is not None and (rows.times is not None or rows.counts is not None)

    @property
    def linked(self) -> list[tuple[Series, Link]]:
        pairs = zip(self.new_series, self.links, strict=True)
        return [(own, link) for own, link in pairs if link is not None]

    @cached_property
    def links(self) -> list[Link | None]:
        """Link each new series to a fitted one, of which each serves once at most."""
        numbers = {name: number for number, name in enumerate(self.fitted.rows.id_keys)}
        links, used = list[Link | None](), set[int]()
        for name, own in zip(self.new.rows.id_keys, self.new_series, strict=True):
            number = numbers.get(name, 0 if len(numbers) == 1 else None)
            link = None if number is None or not self.is_indexed else self._by_index(own, number)
            link = link or self._by_values(own, number)
            links.append(None if link is None or link.counterpart in used else link)
            used |= {link.counterpart} if link else set()
        return links

    def shares(self, link: Link) -> bool:
        """Tell whether a link has rows in common, and does not only follow on."""
        return link.fitted_places[0] < self.fitted_series[link.counterpart].extent.stop

    def _by_index(self, own: Series, number: int) -> Link | None:
        """Link a series to the fitted one with this number, by the labels of their rows."""
        assert self.ticks is not None
        known = self.fitted_series[number]
        ticks, known_ticks = self.ticks[0][own.rows], self.ticks[1][known.rows]
        if ticks[0] > known_ticks[-1]:
            recent, times = known.rows[-_RECENT:], self.fitted.rows.times
            # Times become microseconds, like their ticks; integers are only dressed as such.
            steps = pd.to_timedelta(self.ticks[1][recent], "us") if times is None else times[recent]
            steps = steps if isinstance(steps, pd.PeriodIndex) else steps.as_unit("us")
            follows = float(ticks[0]) - known_ticks[-1] <= longest_regular_step(steps, "auto")
            return Link(number, own.places[:1], np.array([known.extent.stop])) if follows else None
        _, rows, known_rows = np.intersect1d(ticks, known_ticks, return_indices=True)
        link = Link(number, own.places[rows], known.places[known_rows])
        strides = np.diff(link[1:])
        # Rows out of order, or sampled at another rate, form other windows.
        if (
            not len(rows)
            or (strides <= 0).any()
            or 2 * (strides[0] != strides[1]).sum() > len(rows)
        ):
            return None
        differences = self._changing_differences(link)
        return (
            None
            if len(differences)
            and np.quantile(differences, _LEAST_AGREEMENT, method="lower") > _SAME_RECORDING
            else link
        )

    def _by_values(self, own: Series, number: int | None) -> Link | None:
        """Link a series by exact copies of its values in the fitted series `number`, or in any."""
        values, starts = _RowValues(self.new.channels[:, own.places]), self._first_rows
        first, stop = starts[[0, -1] if number is None else [number, number + 1]]
        found = [(row - at, row) for at, row in self._fitted_values.find(values, first, stop)]
        if number is not None:
            known = _RowValues(self.fitted.channels[:, self.fitted_series[number].places])
            found += [(first + at - row, first) for at, row in values.find(known, 0, len(own.rows))]
        best, most = None, 0
        for shift, row in sorted(set(found)):
            other = int(np.searchsorted(starts, row, side="right")) - 1
            rows = np.arange(max(starts[other] - shift, 0), starts[other + 1] - shift)
            rows = rows[rows < len(own.rows)]
            paired = self.fitted_series[other].places[rows + shift - starts[other]]
            link = Link(other, own.places[rows], paired)
            is_same = self._changing_differences(link) == 0
            if is_same.sum() > most and is_same.mean() >= _LEAST_AGREEMENT:
                best, most = link, is_same.sum()
        return best

    @cached_property
    def _first_rows(self) -> np.ndarray:
        """Where each fitted series starts in `_fitted_values`, and where the last one ends."""
        return np.cumsum([0, *(len(own.rows) for own in self.fitted_series)])

    @cached_property
    def _fitted_values(self) -> "_RowValues":
        return _RowValues(
            self.fitted.channels[:, np.sort(self.fitted.rows.places_of(self.fitted.size))]
        )

    def _changing_differences(self, link: Link) -> np.ndarray:
        """Return how far paired values differ, wherever either has just changed."""
        own, known = self.new.channels[:, link.places], self.fitted.channels[:, link.fitted_places]
        differences = self.differences(own, known)[:, 1:][_changes(own) | _changes(known)]
        return differences[~np.isnan(differences)]

    def differences(self, own: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Measure how far values differ, in the usual steps of the fitted channels."""
        with np.errstate(all="ignore"):
            return np.where(own == known, 0.0, np.abs(own - known) / self._usual_steps)

    @cached_property
    def _usual_steps(self) -> np.ndarray:
        """The median change of each fitted channel, where it changes; shape (channels, 1)."""
        with np.errstate(over="ignore"):
            steps = np.abs(np.diff(self.fitted.channels))
        return np.array([[np.median(own[own > 0]) if (own > 0).any() else 0.0] for own in steps])


class _RowValues:
    """Rows as bytes, in which an exact copy of some rows is found at the speed of a text search."""

    def __init__(self, channels: np.ndarray) -> None:
        self._bytes, self._width = channels.T.tobytes(), channels[:, :1].nbytes
        self._changes = np.flatnonzero(_changes(channels).any(axis=0))

    def find(self, other: "_RowValues", first: int, stop: int) -> list[tuple[int, int]]:
        """Seek pieces of `other` in the rows `[first, stop)`; list where each starts in both."""
        changes, width, found = other._changes, self._width, []
        # Short pieces fit a short overlap, and long ones are not met by chance among counts.
        for count in _FEWEST_CHANGES, _ANCHOR_CHANGES:
            anchors = np.linspace(0, len(changes) - count, _ANCHORS * (len(changes) >= count))
            for index in anchors.astype(int):
                start, end = int(changes[index]), int(changes[index + count - 1]) + 2
                piece = other._bytes[start * width : end * width]
                row, rest = divmod(self._bytes.find(piece, first * width, stop * width), width)
                found += [] if rest else [(start, row)]
        return found


def _series_of(recording: Recording) -> list[Series]:
    rows, places = recording.rows, recording.rows.places_of(recording.size)
    order = np.argsort(places, kind="stable")
    groups = (
        [order] if rows.series is None else np.split(order, np.bincount(rows.series).cumsum()[:-1])
    )
    return [Series(slice(places[own[0]], places[own[-1]] + 1), own, places[own]) for own in groups]


def _labels(recording: Recording) -> tuple[Any, np.ndarray]:
    """Return the kind of the rows' labels, and the labels as integers."""
    times, counts = recording.rows.times, recording.rows.counts
    if times is None:
        return None, np.arange(recording.size) if counts is None else counts
    if isinstance(times, pd.PeriodIndex):
        return times.freqstr, times.asi8
    return (times.dtype.kind, getattr(times, "tz", None) is None), times.as_unit("us").asi8


def _changes(channels: np.ndarray) -> np.ndarray:
    """Mark the steps at which a value changes; one to or from a missing value does not count."""
    return (channels[:, 1:] < channels[:, :-1]) | (channels[:, 1:] > channels[:, :-1])
