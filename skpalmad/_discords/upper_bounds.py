"""An upper bound on every window's highest score over the lengths, in about linear time.

The score of any real match is an upper bound. Good matches are proposed by a search of a coarse
copy of the series, among a limited number of columns. They are tried at full resolution, and
carried from length to length. Two things are known from the top discords:

- When the r-th was taken, no window clear of the better ones scored more. That caps every bound,
  so nothing ranks above the best discord.
- Their starts are what users look at, so those rows are made exact.
"""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common import runs
from .backend import Estimates
from .join import TIE, Join, Series
from .tiles import cut_tiles

# A coarse window has at least this many points.
_COARSE_LENGTH = 32
# The coarse columns that a row meets, for each point that a coarse one stands for.
_COLUMNS = 2048
_STRIP = 2048
# New matches are sought whenever the length has grown by this factor.
_STRETCH = 1.1
# A proposal is tried this many diagonals to either side, and this share of a length up and down.
_SLACK, _REACH = 16, 0.1


class TopDiscords(NamedTuple):
    """One track's top-k discords at all lengths, by length and rank."""

    length: np.ndarray
    start: np.ndarray
    score: np.ndarray  # divided by the length's baseline
    k: int

    def caps(self, length: int, count: int) -> np.ndarray:
        """Return the most that each of the `count` windows of a length can score."""
        starts, scores = self.start[self.length == length], self.score[self.length == length]
        caps = np.full(count, scores[-1] if len(scores) == self.k else 0.0)
        for start, score in zip(starts[::-1], scores[::-1], strict=True):
            caps[max(start - length + 1, 0) : start + length] = score
        return caps


def bounded_max_scores(
    backend: Estimates, lengths: np.ndarray, baselines: np.ndarray, top: TopDiscords
) -> Iterator[np.ndarray | None]:
    """Bound each window's highest score over the lengths, each divided by its baseline.

    It yields None after each length but the last.
    """
    highest = np.zeros(len(backend.join.query.values))
    np.maximum.at(highest, top.start, top.score)
    starts = np.unique(top.start)
    for index, others in enumerate(_bounds_by_length(backend, lengths)):
        caps, baseline = top.caps(backend.length, len(others)), baselines[index]
        np.minimum(caps, others / baseline, out=caps)
        rows = starts[starts < len(caps)]
        rows = rows[caps[rows] > highest[rows]]
        backend.resolve_rows(rows, highest[rows] * baseline + TIE)
        np.minimum(caps, backend.bounds / baseline, out=caps)
        np.maximum(highest[: len(caps)], caps, out=highest[: len(caps)])
        if index < len(lengths) - 1:
            yield None
    yield np.where(highest < TIE, 0.0, highest)


def _bounds_by_length(backend: Estimates, lengths: np.ndarray) -> Iterator[np.ndarray]:
    """Move the back end through the lengths, and yield a second bound for each of its windows.

    A match goes stale as a window grows into the next peak. So over a span of lengths, the back end
    carries the matches that were found for its start, and the second bounds are from those for its
    end. A third back end runs ahead to find both.
    """
    join = backend.join
    with closing(backend.another(join)) as scout, closing(backend.another(join)) as second:
        until = 0
        for length in lengths.tolist():
            backend.advance(length)
            second.advance(length, carry=length <= until)
            if length > until:
                if _STRETCH * scout.length < length:
                    _seek_matches(scout, length)
                backend.offer_matches(scout.known_matches())
                if (until := int(lengths[lengths <= _STRETCH * length][-1])) > scout.length:
                    _seek_matches(scout, until)
                second.offer_matches(scout.known_matches())
            yield second.bounds


def _seek_matches(backend: Estimates, length: int) -> None:
    """Move a back end on to a length, and give every row a good match, found in linear time."""
    backend.advance(length)
    join = backend.join
    if (stride := length // _COARSE_LENGTH) < 2:
        _scan(backend, _band(join, length, 2 * _COLUMNS))
        return
    query, reference = (_coarsened(side, stride) for side in (join.query, join.reference))
    scoring = replace(join.scoring, min_std=0.0, flat="match")
    coarse = Join(query, None if join.is_self else reference, scoring, is_aligned=join.is_aligned)
    with closing(backend.another(coarse)) as search:
        search.advance(length // stride)
        _scan(search, _band(coarse, search.length, stride * _COLUMNS))
        count = coarse.shape(search.length)[0]
        proposals = search.known_matches().reshape(scoring.n_neighbors, -1)[:, :count]
    reach, slack, tiles = max(int(_REACH * length), stride), max(_SLACK, stride), []
    for columns in proposals:
        diagonals = np.where(columns < 0, len(reference), columns - np.arange(count))
        first = np.flatnonzero(np.diff(diagonals, prepend=-len(query)))
        stop, middle = np.append(first[1:], count), stride * diagonals[first]
        found = stride * first - reach, stride * stop + reach, middle - slack, middle + slack
        tiles.append(np.column_stack(found)[columns[first] >= 0])
    _scan(backend, np.concatenate(tiles))


def _coarsened(series: Series, stride: int) -> np.ndarray:
    values = np.where(series.room > 0, series.values, np.nan)
    return values[: len(values) // stride * stride].reshape(-1, stride).mean(axis=1)


def _band(join: Join, length: int, width: int) -> np.ndarray:
    """Return tiles in which each row meets `width` columns, about as far along as itself."""
    spans = [runs(side.room >= length) for side in (join.query, join.reference)]
    if not all(len(first) for first, _ in spans):
        return np.zeros((0, 4), np.int64)
    (top, bottom), (left, right) = ((int(first[0]), int(stop[-1])) for first, stop in spans)
    first, stop = cut_tiles(np.array([[top, bottom]]), 0, np.array([_STRIP])).T
    centre = left + ((first + stop) // 2 - top) * (right - left) // (bottom - top)
    start = np.clip(centre - width // 2, left, max(right - width, left))
    return np.column_stack(
        [first, stop, start - stop + 1, np.minimum(start + width, right) - first]
    )


def _scan(backend: Estimates, tiles: np.ndarray) -> None:
    """Scan the part of some tiles that lies in the matrix, and in which windows do not overlap."""
    length = backend.length
    tiles[:, :2] = tiles[:, :2].clip(0, backend.join.shape(length)[0])
    sides = [tiles]
    if backend.join.is_aligned:
        sides = left, right = [tiles, tiles.copy()]
        left[:, 3], right[:, 2] = left[:, 3].clip(max=1 - length), right[:, 2].clip(min=length)
    backend.nominate(0.0)
    for side in sides:
        if len(inside := side[(side[:, 0] < side[:, 1]) & (side[:, 2] < side[:, 3])]):
            backend.scan(inside)
