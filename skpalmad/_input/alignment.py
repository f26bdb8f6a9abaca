"""Laying a new recording against the fitted one, given which rows they share and what follows on.

A window matches its own copy perfectly, so a slice of the fitted series, or a longer series that
holds it, would seem flawless there. And a batch that follows on may be shorter than a window.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from .pairing import Link, Pairing, Series
from .recording import Recording
from .rows import Rows

# In usual steps from one value to the next, a difference this small leaves a row unchanged.
_ROUNDING = 0.02


class SharedAxis(NamedTuple):
    """Both recordings, padded with NaN so that a row that they share has one position."""

    channels: np.ndarray
    fitted_channels: np.ndarray
    places: np.ndarray  # the position of each place of the new channels
    fitted_places: np.ndarray


class Alignment(Pairing):
    """How a new recording lies against the fitted one, in the forms that the estimators need."""

    @cached_property
    def sources(self) -> np.ndarray:
        """For each new place, the fitted place that is the same row of one recording, or -1."""
        if (axis := self.shared_axis) is None:
            return np.full(self.new.size, -1)
        sources = inverse(axis.fitted_places, axis.channels.shape[1])[axis.places]
        is_row, is_fitted_row = (
            inverse(own.rows.places_of(own.size), own.size) >= 0 for own in (self.new, self.fitted)
        )
        return np.where(is_row == is_fitted_row[sources], sources, -1)  # a gap is no row

    @cached_property
    def copies(self) -> np.ndarray:
        """The `sources` of those new places whose values are unchanged, and -1 for the others."""
        if not (self.sources >= 0).any():
            return self.sources
        own, known = self.new.channels, self.fitted.channels[:, self.sources]
        is_same = (self.differences(own, known) <= _ROUNDING) | (np.isnan(own) & np.isnan(known))
        return np.where(is_same.all(axis=0), self.sources, -1)

    @cached_property
    def shared_axis(self) -> SharedAxis | None:
        """The two recordings on one axis; None if they share no row."""
        links = {link.counterpart: (own, link) for own, link in self.linked if self.shares(link)}
        if not links:
            return None
        places, fitted_places = np.full(self.new.size, -1), np.zeros(self.fitted.size, np.int64)
        size = 0
        for number, (known, _, _) in enumerate(self.fitted_series):
            fitted_places[known] = size + np.arange(known.stop - known.start)
            if number in links:
                (extent, _, _), (_, own, paired) = links[number]
                # Between two pairs there must be room for the rows of either series.
                at = np.append(0, np.maximum(np.diff(own), np.diff(paired)).cumsum())
                at += size + max(own[0] - extent.start, paired[0] - known.start)
                places[extent] = _positions(extent, own, at)
                fitted_places[known] = _positions(known, paired, at)
                size = places[extent.stop - 1]
            size = max(size, fitted_places[known.stop - 1]) + 2
            fitted_places[known.stop : known.stop + 1] = size - 1  # the seam of a panel
        is_apart = places < 0
        places[is_apart] = size + np.arange(is_apart.sum())
        size = max(places.max(), fitted_places.max()) + 1
        both = np.full((2, len(self.new.channels), size), np.nan)
        both[0][:, places], both[1][:, fitted_places] = self.new.channels, self.fitted.channels
        return SharedAxis(both[0], both[1], places, fitted_places)

    def offset(self, number: int, counterpart: int) -> int:
        """Count the steps from the start of a fitted series to that of a new one.

        Without times to say otherwise, a new series is taken to follow on.
        """
        own, known = self.new_series[number], self.fitted_series[counterpart]
        link, size = self.links[number], known.extent.stop - known.extent.start
        if link is not None and link.counterpart == counterpart:
            return _start_of(link, own) - known.extent.start
        if self.ticks is None or not self.is_indexed or self.new.rows.times is None:
            return size
        start, (first, last) = self.ticks[0][own.rows[0]], self.ticks[1][known.rows[[0, -1]]]
        is_known = last > first > pd.NaT.value < start
        return round((float(start) - first) / (last - first) * (size - 1)) if is_known else size

    def with_context(self, count: int) -> tuple[Recording, np.ndarray]:
        """Put up to `count` of the fitted places that precede it before each new series.

        Also returns the new recording's own places in the result.
        """
        new, fitted = self.new, self.fitted
        cuts, context, rows = [], [], []
        for own, link in self.linked if self.is_indexed or new.rows.times is None else ():
            known, stop = self.fitted_series[link.counterpart], _start_of(link, own)
            first = max(stop - count, known.extent.start)
            if len(before := known.rows[(first <= known.places) & (known.places < stop)]):
                context.append(np.arange(fitted.rows.places_of(fitted.size)[before[0]], stop))
                cuts.append(np.full(len(context[-1]), own.extent.start))
                rows.append(np.column_stack([before, np.full(len(before), own.rows[0])]))
        if not context:
            return new, np.arange(new.size)
        cut, borrowed = np.concatenate(cuts), np.concatenate(context)
        channels = np.insert(new.channels, cut, fitted.channels[:, borrowed], axis=1)
        places = np.arange(new.size) + np.searchsorted(cut, np.arange(new.size), side="right")
        moved = np.zeros(fitted.size, np.int64)
        moved[borrowed] = cut + np.arange(len(cut))
        earlier, beside = np.concatenate(rows).T
        times, counts, series = new.rows.times, None, new.rows.series
        if times is not None and fitted.rows.times is not None:
            known = fitted.rows.times[earlier]
            zone = getattr(times, "tz", None)
            times = (known if zone is None else known.tz_convert(zone)).append(times)
        elif self.is_indexed and self.ticks is not None:
            counts = np.append(self.ticks[1][earlier], self.ticks[0])
        row_places = moved[fitted.rows.places_of(fitted.size)[earlier]], new.rows.pick(places)
        series = None if series is None else np.append(series[beside], series)
        joined = Rows(times, np.concatenate(row_places), series, new.rows.ids, counts)
        return replace(new, channels=channels, rows=joined), places


def inverse(positions: np.ndarray, size: int) -> np.ndarray:
    """Invert a mapping of places to `size` positions. In both, -1 stands for none."""
    places = np.full(size, -1)
    places[positions[positions >= 0]] = np.flatnonzero(positions >= 0)
    return places


def _start_of(link: Link, own: Series) -> int:
    """Return the fitted place at which a new series starts, which may lie outside them."""
    return int(link.fitted_places[0] - (link.places[0] - own.extent.start))


def _positions(extent: slice, paired: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Position each place of an extent by counting on from the last `paired` place before it."""
    places = np.arange(extent.start, extent.stop)
    last = np.maximum(np.searchsorted(paired, places, side="right") - 1, 0)
    return at[last] + places - paired[last]
