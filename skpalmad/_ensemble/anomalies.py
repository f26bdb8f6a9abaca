"""From sightings to anomalies: one for each group, with its extent and its reason."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .members import Member
from .sightings import reach_of
from .survey import EVIDENCE_WEIGHT, Survey, positive

# Of the reasons this close to the strongest, the shortest gives the extent.
_NEARLY_AS_STRONG = 0.6
# A spike holds this share of the squared bends within so many points of it.
_SPIKE_SHARE, _SPIKE_SURROUNDINGS = 0.65, 16
_WIDEST_SPIKE, _SPIKE_LIFT = 3, 2.0
_FEWEST_LISTED = 20


class Anomaly(NamedTuple):
    start: int
    end: int
    channel: int
    member: int
    grade: float
    evidence: float
    channels: tuple[int, ...]
    by_shape: float  # the part of the evidence that comes from the shape

    @property
    def merit(self) -> float:
        """Evidence picks the best anomaly better than it ranks points, so it counts in full.

        The shape's counts twice: sound series have odd levels more often than odd shapes.
        """
        return self.grade + self.evidence + self.by_shape


def find_anomalies(found: Survey, members: list[Member], cut: float) -> list[Anomaly]:
    """Best first: all whose evidence is over `cut`, and the next best."""
    listed = list(_Grouping(found, members).anomalies())
    ranked = sorted(listed, key=lambda anomaly: -anomaly.merit)
    return [a for rank, a in enumerate(ranked) if rank < _FEWEST_LISTED or a.evidence > cut]


def point_scores(found: Survey, listed: list[Anomaly]) -> np.ndarray:
    """Evidence reaches some way around a spike, so the spike itself is lifted above that."""
    evidence = found.evidence.copy()
    for anomaly in listed:
        if anomaly.end - anomaly.start <= _WIDEST_SPIKE:
            evidence[anomaly.start : anomaly.end] += _SPIKE_LIFT * anomaly.evidence
    return positive(found.grades + EVIDENCE_WEIGHT * np.sqrt(evidence))


class _Grouping:
    """Take the highest point that an open sighting holds, and close all that speak of it."""

    def __init__(self, found: Survey, members: list[Member]) -> None:
        self._found, self._members = found, members
        self._is_shape = np.array([member.view == "shape" for member in members])
        self._points = np.nan_to_num(found.grades + found.evidence, nan=-np.inf)
        self._sightings = np.sort(found.sightings, order=["start", "member", "channel"])
        self._first, self._stop = reach_of(self._sightings)
        self._starts = self._sightings["start"].copy()
        self._widest = int((self._stop - self._first).max(initial=0))
        self._is_open = np.ones(len(self._sightings), dtype=bool)
        self._is_taken = np.zeros(len(self._points), dtype=bool)

    def anomalies(self) -> Iterator[Anomaly]:
        spans = list(zip(self._starts.tolist(), self._sightings["end"].tolist(), strict=True))
        peaks = np.array(
            [start + self._points[start:end].argmax() for start, end in spans], dtype=int
        )
        for seed in np.lexsort((self._stop - self._first, -self._points[peaks])).tolist():
            if self._is_open[seed]:
                yield self._anomaly_at(int(peaks[seed]))

    def _near(self, start: int, end: int) -> np.ndarray:
        return np.arange(*np.searchsorted(self._starts, [start - self._widest, end + self._widest]))

    def _anomaly_at(self, peak: int) -> Anomaly:
        near = self._near(peak, peak)
        near = near[(self._first[near] <= peak) & (peak < self._stop[near]) & self._is_open[near]]
        group = self._sightings[near]
        highest = np.zeros((len(self._found.values.x), len(self._members)))
        np.maximum.at(highest, (group["channel"], group["member"]), group["excess"])
        totals = highest.sum(axis=1)
        channel = int(
            totals.argmax() if totals.any() else group["channel"][group["strength"].argmax()]
        )
        reason = self._reason(
            group[(group["channel"] == channel) & ((group["excess"] > 0) | ~totals.any())]
        )
        start, end = self._extent(reason)

        # A long window may have been closed for another anomaly, and still speak of this one.
        evidence = min(2 * float(totals[channel]), float(self._found.evidence[peak]))
        self._is_open[near] = False
        near = self._near(start, end)
        self._is_open[near] &= (self._starts[near] >= end) | (self._sightings["end"][near] <= start)
        self._is_taken[start:end] = True
        involved = np.flatnonzero(totals >= totals[channel] / 2).tolist() if evidence else [channel]
        return Anomaly(
            start,
            end,
            channel,
            int(reason["member"]),
            float(self._found.grades[peak]),
            evidence,
            tuple(involved),
            float(highest[channel, self._is_shape].sum()),
        )

    def _reason(self, group: np.ndarray) -> np.void:
        lengths = group["end"] - group["start"]
        fits = np.array(
            [length > 1 or self._is_spike(s) for s, length in zip(group, lengths, strict=True)]
        )
        group, lengths = (group[fits], lengths[fits]) if fits.any() else (group, lengths)
        needed = np.where(lengths == 1, 0.5, 1.0) * _NEARLY_AS_STRONG * group["strength"].max()
        return group[np.lexsort((-group["strength"], lengths, group["strength"] < needed))[0]]

    def _is_spike(self, sighting: np.void) -> bool:
        """Not a step's edge, nor one point of a noisy stretch."""
        at, x = int(sighting["start"]), self._found.values.x[sighting["channel"]]
        around, close = (
            np.nansum(np.diff(x[max(at - r, 0) : at + r + 1], 2) ** 2)
            for r in (_SPIKE_SURROUNDINGS, 4)
        )
        rises = np.array([x[at] - x[side] for side in (at - 2, at + 2) if 0 <= side < len(x)])
        rises = rises[np.isfinite(rises)]
        comes_back = abs(rises.sum()) >= 0.7 * len(rises) * np.abs(rises).max(initial=0.0)
        return bool(comes_back and close > _SPIKE_SHARE * around)

    def _extent(self, reason: np.void) -> tuple[int, int]:
        """The reason's window, and on both sides the chain of its member's windows that go on."""
        start, end = int(reason["start"]), int(reason["end"])
        length, x = end - start, self._found.values.x[reason["channel"]]
        if length == 1:  # take along the points beside it that are nearly as far out
            first = max(start - 3, 0)
            offsets = np.abs(x[first : end + 3] - np.nanmedian(x[first : end + 3]))
            is_out = (offsets > offsets[start - first] / 2) & ~self._is_taken[first : end + 3]
            return start - int(start > first and is_out[start - first - 1]), end + int(
                is_out[end - first :][:1].any()
            )
        while reason["excess"] > 0:
            grown = start, end
            for edge in (start, end):
                near = self._near(edge - length, edge + length)
                others = self._sightings[near[self._is_open[near]]]
                alike = (others["member"] == reason["member"]) & (
                    others["channel"] == reason["channel"]
                )
                for first, stop, *_ in others[
                    alike & (others["excess"] > reason["excess"] / 3)
                ].tolist():
                    between = slice(stop, start) if stop <= start else slice(end, first)
                    is_clear = np.isfinite(x[between]).all() and not self._is_taken[between].any()
                    if between.stop - between.start < length and is_clear:
                        start, end = min(start, first), max(end, stop)
            if (start, end) == grown:
                break
        return start, end
