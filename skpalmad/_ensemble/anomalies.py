"""From each channel's evidence to the rows of the table of anomalies.

Intervals of high evidence become candidates, less those that the user's limits rule out. Each is
described by its worst point, and those of different channels that coincide are merged.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._common import covered
from .._signal.timeline import Timeline
from .channel import ChannelScores
from .description import JOINT, RELATION, describe_season, explain, is_one_sided
from .intervals import find_intervals
from .user_limits import ChangeLimits

FEWEST_LISTED = 20
# So many times the candidates are found where the user's limits may rule most of them out.
_SPARE_CANDIDATES = 4
_FEWEST_MOVED = 16  # points


class FlagRules(NamedTuple):
    """What is flagged, and how much more is listed."""

    threshold: float  # the evidence whose margin is 0
    min_margin: float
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
    involved: tuple[int, ...] = ()  # its channels, once they are known

    def shifted(self, by: int) -> "Anomaly":
        return self._replace(start=self.start + by, end=self.end + by, worst=self.worst + by)


class Candidate(NamedTuple):
    """An interval of one channel that may become an anomaly."""

    margin: float
    start: int
    end: int
    channel: int
    peak: int
    places: np.ndarray  # of the points that may be named as its worst


def channel_candidates(
    own: ChannelScores,
    index: int,
    evidence: np.ndarray,
    rules: FlagRules,
    limits: ChangeLimits | None,
) -> list[Candidate]:
    """List the intervals of one channel, and clear the `evidence` of unwanted changes."""
    limits = limits if limits and limits.applies_to(index) else None
    cut = rules.threshold + rules.min_margin
    count, found = rules.n_listed * (_SPARE_CANDIDATES if limits else 1), list[Candidate]()
    for start, end, _ in np.array(
        find_intervals(evidence, own.off, own.is_restless, cut, count)
    ).T.tolist():
        whole = [(start, end, np.arange(start, end))]
        for first, stop, places in (
            _wanted_parts(own, index, limits, start, end) if limits else whole
        ):
            peak = first + int(evidence[first:stop].argmax())
            found.append(
                Candidate(evidence[peak] - rules.threshold, first, stop, index, peak, places)
            )
    if limits:
        extents = np.array([(c.start, c.end) for c in found], np.int64).reshape(-1, 2).T
        is_allowed = _is_allowed(own, index, limits, 0, len(evidence))
        evidence *= is_allowed | covered(len(evidence), *extents)
    return found


def _wanted_parts(
    own: ChannelScores, index: int, limits: ChangeLimits, start: int, end: int
) -> Iterator[tuple[int, int, np.ndarray]]:
    """Yield the part of an interval that the `limits` allow, if any, and its allowed places.

    The points that are plainly off decide, if there are any. Otherwise a shift is judged by the
    points on its side of the expected values, and a shape or noise by all points.
    """
    z, is_judged = own.z[start:end], own.off[start:end] > 1
    has_opposite = (is_judged & (limits.sides[index] * z < 0)).any()
    if not is_judged.any():
        is_judged = z * z.sum() > 0 if end - start > 1 and is_one_sided(z) else z == z
    if len(
        places := start + np.flatnonzero(is_judged & _is_allowed(own, index, limits, start, end))
    ):
        yield (
            (int(places[0]), int(places[-1]) + 1, places) if has_opposite else (start, end, places)
        )


def _is_allowed(
    own: ChannelScores, index: int, limits: ChangeLimits, start: int, end: int
) -> np.ndarray:
    unscaled, at = own.model.baseline.scale.inverse_transform, slice(start, end)
    return limits.allows(index, unscaled(own.x[at]), unscaled(own.expected_in(start, end, at)))


def explained(
    candidate: Candidate,
    own: ChannelScores,
    timeline: Timeline,
    joint: np.ndarray,
    relation: tuple[np.ndarray, np.ndarray] | None,
) -> Anomaly:
    """Describe an interval by its worst point. A counter's expected value is that of its rise.

    `joint` and `relation` are the channel's parts of what the models of those names have found.
    """
    margin, start, end, channel, peak, places = candidate
    baseline, power = own.model.baseline, own.model.baseline.seasonal.scale
    # Large both in the usual deviations and in the series' units.
    errors = own.x[places] - power.inverse_transform(own.value[places])
    worst = int(places[(own.z[places] * errors).argmax()])
    expected, by_itself = own.expected_in(start, end, worst), own.evidence[peak]
    if own.off[peak] <= 1 and relation is not None and relation[0][peak] > by_itself / 2:
        worst = int(places[np.nan_to_num(np.abs(relation[1][places])).argmax()])
        expected = expected if baseline.settings.has_slope else own.x[worst] - relation[1][worst]
        view, reason = RELATION
    elif own.off[peak] <= 1 and joint[peak] > by_itself / 2:
        view, reason = JOINT
    else:
        beside = own.x[[at for at in (start - 1, end) if 0 <= at < len(own.x)]]
        off = np.copysign(own.off[worst], error := own.x[worst] - expected)
        season = describe_season(baseline.seasonal, timeline, worst)
        x, z = own.x[start:end], own.z[start:end]
        # Where the level has followed a move far from the median, that move is still the reason.
        is_away = len(x) >= _FEWEST_MOVED and np.mean(np.sign(off) * x > 1) > 0.9
        if is_away and not baseline.settings.has_slope:
            z, off = x, np.copysign(max(abs(off), 2), off)
        view, reason = explain(x, beside, z, error, off, own.strongest[peak], season)
    value = float(baseline.scale.inverse_transform(np.asarray(expected)))
    return Anomaly(margin, start, end, channel, view, reason, worst, value)


def merged(anomalies: Iterator[Anomaly], size: int, rules: FlagRules) -> list[Anomaly]:
    """Merge each anomaly, best first, into a better one of another channel that mostly holds it.

    An anomaly of the joint or relation model is measured over wide windows. So it is merged as soon
    as it touches a better one, and adds nothing to the extent.
    """
    rows, owners = list[Anomaly](), np.full(size, -1, np.int32)
    for anomaly in anomalies:
        is_flagged = anomaly.margin > rules.min_margin
        if not is_flagged and len(rows) >= rules.n_listed:
            break
        own, is_shared = (
            owners[anomaly.start : anomaly.end],
            anomaly.view in (JOINT[0], RELATION[0]),
        )
        if np.count_nonzero(own >= 0) < (1 if is_shared else len(own) / 2):
            own[own < 0] = len(rows)
            rows.append(anomaly)
        elif is_flagged and not is_shared:
            own[own < 0] = owner = own[own >= 0].min()
            start, end = min(rows[owner].start, anomaly.start), max(rows[owner].end, anomaly.end)
            rows[owner] = rows[owner]._replace(start=start, end=end)
    return rows
