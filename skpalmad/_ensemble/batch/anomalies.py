"""The rows of the table: each channel's anomalies, found and explained."""

from heapq import nlargest
from typing import NamedTuple

import numpy as np

from ..._common import covered
from ..change_limits import ChangeLimits
from ..combiner import to_margins
from .evidence import Evidence
from .intervals import FEWEST_LISTED, find_intervals, surroundings
from .reasons import explain, strongest_detectors
from .run_detectors import ChannelScores
from .scaled_residuals import half_widths
from .wanted import WantedChanges

# So many times the candidates are found where the user's limits may rule most of them out.
_SPARE_CANDIDATES = 4
_WHOLE_SERIES = "whole series"  # in place of a detector's name


class FlagRules(NamedTuple):
    """What is flagged, and how much more is listed."""

    threshold: float  # the evidence whose margin is 0
    min_margin: float
    limits: ChangeLimits | None
    n_listed: int  # for each channel of each series


class Anomaly(NamedTuple):
    """One anomalous interval of one channel."""

    margin: float  # of its highest point; above 0 it is flagged at the default rate
    start: int
    end: int
    channel: int
    view: str
    reason: str
    worst: int  # the place of the point that is furthest from its expected value
    expected: float  # there, in the channel's own units
    is_plain: bool = False  # whether a point lies outside the band of its own channel

    def shifted(self, by: int) -> "Anomaly":
        return self._replace(start=self.start + by, end=self.end + by, worst=self.worst + by)


class _Candidate(NamedTuple):
    """An interval that may become an anomaly."""

    start: int
    end: int
    peak: int
    strongest: str | None  # of the detectors; None for the joint ones


class ChannelAnomalies(NamedTuple):
    """What was found in one channel."""

    anomalies: list[Anomaly]
    unwanted: list[Anomaly]  # the plain faults that the user's limits rule out
    evidence: np.ndarray  # without that of changes that are not wanted


def channel_anomalies(
    scores: ChannelScores, index: int, evidence: Evidence, rules: FlagRules, earlier: list[Anomaly]
) -> ChannelAnomalies:
    """Find and explain the anomalies of the channel with this `index`.

    They are all that are flagged, and the next best that may still be listed beside the `earlier`
    ones of other channels.
    """
    is_limited = rules.limits is not None and rules.limits.applies_to(index)
    count = rules.n_listed * (_SPARE_CANDIDATES if is_limited else 1)
    candidates, total = _candidates(scores, evidence, rules._replace(n_listed=count), earlier)
    margins = to_margins(total, rules.threshold)
    if rules.limits is None or not is_limited:
        return ChannelAnomalies(
            [_explained(scores, index, margins, c) for c in candidates], [], total
        )

    wanted = WantedChanges(scores.channel, index, rules.limits, evidence.scaled_residuals)
    anomalies, dropped = list[Anomaly](), list[_Candidate]()
    for candidate in candidates:
        start, end, places = wanted.part_of(candidate.start, candidate.end)
        if not (has_peak := start <= candidate.peak < end):
            dropped.append(candidate)
        if start < end:
            peak = candidate.peak if has_peak else start + int(np.nanargmax(margins[start:end]))
            part = _Candidate(start, end, peak, candidate.strongest)
            anomalies.append(_explained(scores, index, margins, part, places))
    is_kept = wanted.is_allowed & ~surroundings(margins, [own.peak for own in dropped])
    is_kept |= covered_by(anomalies, len(margins))
    unwanted = (_explained(scores, index, margins, own) for own in dropped if margins[own.peak] > 0)
    return ChannelAnomalies(anomalies, [own for own in unwanted if own.is_plain], total * is_kept)


def _candidates(
    scores: ChannelScores, evidence: Evidence, rules: FlagRules, earlier: list[Anomaly]
) -> tuple[list[_Candidate], np.ndarray]:
    """Cut intervals around the peaks, or take the whole series; also return the evidence."""
    total, found = evidence.total, list[_Candidate]()
    margins, min_listed = to_margins(total, rules.threshold), _min_listed(earlier, rules.min_margin)
    if np.fmax.reduce(margins) > min_listed:
        limits = rules.min_margin, min_listed, rules.n_listed
        starts, ends, peaks = find_intervals(margins, evidence.scaled_residuals, *limits)
        names = strongest_detectors(scores, peaks)
        for start, end, peak, name in zip(starts, ends, peaks, names, strict=True):
            joint = evidence.joint_extent(peak, rules.threshold)
            found.append(
                _Candidate(*joint, peak, None) if joint else _Candidate(start, end, peak, name)
            )
    scaler = scores.series_scaler
    if scaler and (margin := scaler.margin(scores.channel, scores.windows)) > 0:
        total, known = np.maximum(total, rules.threshold + margin), np.flatnonzero(total == total)
        found = [_Candidate(known[0], known[-1] + 1, int(np.nanargmax(total)), _WHOLE_SERIES)]
    return found, total


def covered_by(anomalies: list[Anomaly], size: int) -> np.ndarray:
    extents = np.array([(own.start, own.end) for own in anomalies], np.int64).reshape(-1, 2)
    return covered(size, *extents.T)


def _explained(
    scores: ChannelScores,
    index: int,
    margins: np.ndarray,
    candidate: _Candidate,
    wanted: np.ndarray | None = None,
) -> Anomaly:
    """Describe an interval by its worst point, which is one of the `wanted` places if given."""
    start, end, peak, strongest = candidate
    channel, baseline = scores.channel, scores.channel.baseline
    places = np.arange(start, end) if wanted is None else wanted
    # Large both in local deviations and in the series' units.
    errors = channel.residuals.z[places] * channel.residuals.plain[places]
    worst = int(places[np.fmax(errors, -np.inf).argmax()])
    z = channel.residuals.z[worst]
    is_plain = bool(abs(z) > half_widths(scores)[int(z > 0)])
    if strongest == _WHOLE_SERIES:
        view, reason = "shape", "unlike all the other series"
    else:
        view, reason = explain(scores, slice(start, end), worst, strongest)
    usual, relation = baseline.expected_in(start, end, worst), channel.relation_residuals
    if view == "relation" and relation is not None and channel.is_trendless and wanted is None:
        worst = start + int(np.nan_to_num(np.abs(relation[start:end])).argmax())
        usual = channel.x[worst] - relation[worst]
    value = float(channel.in_own_units(usual, worst))
    return Anomaly(margins[peak], start, end, index, view, reason, worst, value, is_plain)


def _min_listed(anomalies: list[Anomaly], min_margin: float) -> float:
    """Return the margin that one more needs to be listed, though some of these will be merged."""
    margins = nlargest(3 * FEWEST_LISTED, (anomaly.margin for anomaly in anomalies))
    return min(margins[-1], min_margin) if len(margins) == 3 * FEWEST_LISTED else -np.inf
