"""The state that the ensemble's `fit` leaves behind, and what it says of a series."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from .._input import Rows
from .._plan import Settings
from .._results import Tails, Verdict, pooled_tail
from .._run import Execution
from .anomalies import Anomaly, find_anomalies, point_scores
from .members import GRADERS, Member, choose_members
from .neighbors import NormalStretches
from .survey import EVIDENCE_WEIGHT, Scales, Survey, positive, survey

# Witnesses see the same stretches, so the sum of their excesses spreads about this much more.
_POOLED_SPREAD = 4.65
_LARGEST_EVIDENCE = 700.0  # whose exponential is finite


@dataclass(frozen=True, eq=False)
class Outcome:
    """By places in the channels."""

    points: np.ndarray
    anomalies: dict[str, np.ndarray]
    involved: list[tuple[int, ...]]  # the channels of each anomaly
    cells: dict[str, np.ndarray]  # the heatmap's stretches
    verdict: Verdict

    def table(self) -> pd.DataFrame:
        table = pd.DataFrame(self.anomalies)
        table.insert(len(table.columns) - 1, "channels", pd.Series(self.involved, dtype=object))
        return table


@dataclass(eq=False)
class FittedEnsemble:
    settings: Settings
    channels: np.ndarray
    rows: Rows
    threshold: float | None  # None leaves it to the false-alarm rule
    views: tuple[str, ...]  # of each member
    lengths: np.ndarray  # likewise
    scales: Scales
    outcome: Outcome

    @classmethod
    def of(cls, settings: Settings, channels: np.ndarray, rows: Rows, execution: Execution) -> Self:
        members = choose_members(channels)
        found = survey(channels, None, members, None, not settings.novelty, execution)
        outcome = _outcome(
            found,
            members,
            channels,
            channels,
            pooled_tail(_POOLED_SPREAD, len(channels)),
            settings.false_alarm_rate,
        )
        views, lengths = zip(*members, strict=True)
        return cls(settings, channels, rows, None, views, np.array(lengths), found.scales, outcome)

    def outcome_of(self, channels: np.ndarray, execution: Execution) -> Outcome:
        if channels is self.channels:
            return self.outcome
        members = list(map(Member, self.views, self.lengths.tolist()))
        tail, reference, scales = pooled_tail(_POOLED_SPREAD, len(channels)), None, None
        if self.settings.novelty:
            tail = tail.for_new_series(channels.shape[1] / self.channels.shape[1])
            reference, scales = self.channels, self.scales
        found = survey(channels, reference, members, scales, not self.settings.novelty, execution)
        return _outcome(
            found,
            members,
            channels,
            channels if reference is None else reference,
            tail,
            self.settings.false_alarm_rate,
        )


def _outcome(
    found: Survey,
    members: list[Member],
    channels: np.ndarray,
    reference: np.ndarray,
    tail: Tails,
    rate: float,
) -> Outcome:
    cut = float(np.log(tail.cuts(rate)))
    listed = find_anomalies(found, members, cut)
    start, end, channel, member = np.array([a[:4] for a in listed], np.int64).reshape(-1, 4).T
    evidence = np.array([anomaly.evidence for anomaly in listed])
    views, lengths = (np.array(column) for column in zip(*members, strict=True))
    neighbor, distance = _neighbors(found, listed, lengths[member], cut, channels, reference)
    anomalies = {
        "channel": channel,
        "length": lengths[member],
        "rank": np.arange(1, len(listed) + 1, dtype=np.int64),
        "start": start,
        "end": end,
        "score": positive(np.array([anomaly.merit for anomaly in listed])),
        "distance": distance,
        "neighbor": neighbor,
        "view": views[member],
        "p_value": tail.p_values(np.exp(np.minimum(evidence, _LARGEST_EVIDENCE))),
    }
    can_judge = np.isfinite(found.scales.centre[:, ~np.isin(views, GRADERS)]).any()
    is_over = evidence > cut
    lowest_cut = float(positive(EVIDENCE_WEIGHT * np.sqrt(cut))) if can_judge else np.inf
    verdict = Verdict(start[is_over], end[is_over], evidence[is_over] - cut, lowest_cut)
    seen = found.sightings[found.sightings["excess"] > 0]
    cells = {
        "length": lengths[seen["member"]],
        "start": seen["start"].copy(),
        "end": seen["end"].copy(),
        "score": seen["excess"].copy(),
    }
    involved = [anomaly.channels for anomaly in listed]
    return Outcome(point_scores(found, listed), anomalies, involved, cells, verdict)


def _neighbors(
    found: Survey,
    listed: list[Anomaly],
    lengths: np.ndarray,
    cut: float,
    channels: np.ndarray,
    reference: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """For the first window of each anomaly: the nearest normal one, and its distance."""
    neighbors, distances = np.full(len(listed), -1), np.full(len(listed), np.inf)
    values, is_self = found.values, found.values.is_self
    for channel in {anomaly.channel for anomaly in listed}:
        normal = values.reference[channel].copy()
        for anomaly in listed if is_self else ():
            if anomaly.evidence > cut:
                normal[anomaly.start : anomaly.end] = np.nan
        stretches = NormalStretches(normal)
        for row, (start, *_) in ((r, a) for r, a in enumerate(listed) if a.channel == channel):
            length = int(lengths[row])
            neighbors[row] = other = stretches.nearest(
                values.x[channel], start, length, is_self=is_self
            )
            if other >= 0:
                with np.errstate(over="ignore"):
                    differences = (
                        channels[channel, start:][:length] - reference[channel, other:][:length]
                    )
                    distances[row] = np.hypot.reduce(np.abs(differences))
    return neighbors, distances
