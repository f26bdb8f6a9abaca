"""From the readings of all channels to the scores, the table and the flags."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._results import Verdict
from .anomalies import Anomaly, anomalies_in, at_fault, least_listed, merged
from .crowd import Crowd
from .evidence import weigh
from .model import height_for, p_values_of, scores_of, shipped_model
from .neighbors import nearest_normal
from .norms import Extremes
from .scaling import Pair
from .survey import Reading

# With fewer points than this, that nothing is flagged says little.
_FEWEST_JUDGED = 24
# Real series drift, so even a short new one has this share of the fitted one's chances.
_FEWEST_CHANCES = 0.5
_KINDS = {
    np.int64: ("start", "end", "channel", "worst"),
    np.float64: ("height", "expected"),
    np.str_: ("view", "reason"),
}
_CELL = np.dtype([("length", np.int64), ("start", np.int64), ("end", np.int64), ("score", float)])


@dataclass(frozen=True, eq=False)
class Outcome:
    """By places in the channels."""

    points: np.ndarray
    anomalies: dict[str, np.ndarray]
    involved: list[tuple[int, ...]]  # the channels of each anomaly
    cells: dict[str, np.ndarray]  # the heatmap's stretches
    verdict: Verdict

    def table(self, names: list[str] | None) -> pd.DataFrame:
        return with_channels(pd.DataFrame(self.anomalies), self.involved, names)


def with_channels(
    table: pd.DataFrame, involved: list[tuple[int, ...]], names: list[str] | None
) -> pd.DataFrame:
    place = table.columns.get_loc("view") + 1
    table.insert(place, "channels", pd.Series(involved, dtype=object))
    if names is not None:
        table.insert(place + 1, "channel_name", np.array(names)[table["channel"]])
    return table


def chances_in(channels: Pair, crowd: Crowd) -> float:
    """More channels, and a longer series than the reference, give more chances of a false alarm."""
    return crowd.chances * max(channels.x.shape[1] / channels.reference.shape[1], _FEWEST_CHANCES)


def outcome_of(readings: Iterable[Reading], channels: Pair, crowd: Crowd, rate: float) -> Outcome:
    cut, lowest = shipped_model().cut + np.log(chances_in(channels, crowd)), height_for(rate)
    highest, cells = np.full(channels.x.shape[1], np.nan), [np.zeros(0, _CELL)]
    # Each channel's lifts make way for its sums, once they are part of them.
    parts, found = crowd.lifts(channels), list[Anomaly]()
    for index, reading in enumerate(readings):
        votes = crowd.votes(index, channels.x[index])
        evidence = weigh(reading, votes, crowd.is_constant[index], parts[index])
        if len(parts) > 1 and not channels.is_self:
            evidence = evidence.accustomed(channels.reference.shape[1])
        found += anomalies_in(reading, index, evidence, cut, lowest, least_listed(found, lowest))
        np.fmax(highest, evidence.sums, out=highest)
        parts[index] = np.nan_to_num(evidence.sums)
        cells += _cells(reading)

    rows = merged(found, len(highest), lowest)
    column: dict[str, np.ndarray] = {
        name: np.array([getattr(row, name) for row in rows], kind)
        for kind, names in _KINDS.items()
        for name in names
    }
    start, end, channel, heights = (column[name] for name in ("start", "end", "channel", "height"))
    is_flagged, points = heights > lowest, scores_of(highest)
    neighbor, distance = nearest_normal(channels, channel, start, end, is_flagged)
    anomalies = {
        "channel": channel,
        "length": end - start,
        "rank": np.arange(1, len(rows) + 1, dtype=np.int64),
        "start": start,
        "end": end,
        "score": scores_of(heights + cut),
        "distance": distance,
        "neighbor": neighbor,
        "view": column["view"],
        "observed": channels.x[channel, column["worst"]],
        "expected": column["expected"],
        "reason": column["reason"],
        "p_value": p_values_of(heights),
    }
    can_judge = is_flagged.any() or np.isfinite(channels.reference).sum(1).max() >= _FEWEST_JUDGED
    lowest_cut = float(scores_of(cut + lowest)) if can_judge else np.inf
    verdict = Verdict(start[is_flagged], end[is_flagged], heights[is_flagged] - lowest, lowest_cut)
    heatmap = {name: np.concatenate([part[name] for part in cells]) for name in _CELL.names or ()}
    involved = [at_fault(parts[:, row.start : row.end].max(axis=1), row.channel) for row in rows]
    return Outcome(points, anomalies, involved, heatmap, verdict)


def _cells(reading: Reading) -> Iterator[np.ndarray]:
    """The windows that lie in their witness's tail, and above those that they overlap."""
    for member, norm in reading.norms.items():
        if isinstance(norm, Extremes):
            starts, scores, length = reading.curves[member].above(norm.base).peaks()
            cells = np.zeros(len(starts), _CELL)
            cells["length"], cells["start"], cells["end"] = length, starts, starts + length
            cells["score"] = norm.excess(np.log(scores))
            yield cells
