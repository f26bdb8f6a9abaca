"""What the ensemble says of a whole series: its scores, its table and its flags."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._common import covered
from ..._results.thresholds import FlaggedIntervals
from ..combiner import to_p_values, to_scores
from ..description import involved_channels, with_derived_columns
from ..neighbors import nearest_normal
from ..scalers import ExtremeValueScaler
from ..scaling import Pair
from ..windows import EMPTY
from .anomalies import Anomaly, FlagRules
from .run_detectors import ChannelModel, ChannelScores

# With fewer points than this, that nothing is flagged says little.
_FEWEST_JUDGED = 24
_DTYPES = {
    np.int64: ("start", "end", "channel", "worst"),
    np.float64: ("margin", "expected"),
    np.str_: ("view", "reason"),
}
_CELL = np.dtype([("length", np.int64), ("start", np.int64), ("end", np.int64), ("score", float)])


@dataclass(frozen=True, eq=False)
class EnsembleResult:
    """The ensemble's scores, table and flags for one series, by places in its channels."""

    point_scores: np.ndarray
    anomalies: dict[str, np.ndarray]  # the table's columns
    involved_channels: list[tuple[int, ...]]  # of each anomaly
    heatmap_cells: dict[str, np.ndarray]  # length, start, end and score
    flagged: FlaggedIntervals

    def table(self, names: list[str] | None) -> pd.DataFrame:
        """Build the table of anomalies; `names` are those of the channels, if they have any."""
        return with_derived_columns(pd.DataFrame(self.anomalies), self.involved_channels, names)

    def flagged_in(self, channel: int, flagged: np.ndarray) -> np.ndarray:
        """Narrow a mask of flagged points down to those that do not belong to other channels."""
        is_own = np.array([channel in involved for involved in self.involved_channels], bool)
        start, end = self.anomalies["start"], self.anomalies["end"]
        own, others = (covered(len(flagged), start[rows], end[rows]) for rows in (is_own, ~is_own))
        return flagged & (own | ~others)

    def spikes_in(self, channel: int, flagged: np.ndarray) -> np.ndarray:
        """Return the places of a channel's flagged anomalies that are one point long."""
        table = self.anomalies
        places = table["start"][(table["channel"] == channel) & (table["length"] == 1)]
        return places[flagged[places]]


class SeriesResult(NamedTuple):
    """What scoring one series has found, before its channels' anomalies are merged."""

    anomalies: list[Anomaly]
    evidence: np.ndarray  # shape (n_channels, n_samples)
    highest: np.ndarray  # of any channel; NaN where all are missing
    cells: np.ndarray  # of the heatmap
    models: list[ChannelModel]

    @classmethod
    def joined(cls, results: list["SeriesResult"], extents: list[slice]) -> "SeriesResult":
        """Put the results of a panel's series in their places, without the models."""
        if len(results) == 1:
            return results[0]
        evidence = np.zeros((len(results[0].evidence), extents[-1].stop), np.float32)
        highest, anomalies = np.full(extents[-1].stop, np.nan), list[Anomaly]()
        for own, extent in zip(results, extents, strict=True):
            evidence[:, extent], highest[extent] = own.evidence, own.highest
            anomalies += (anomaly.shifted(extent.start) for anomaly in own.anomalies)
        cells = np.concatenate([own.cells for own in results])
        shifts = np.repeat([own.start for own in extents], [len(own.cells) for own in results])
        cells["start"] += shifts
        cells["end"] += shifts
        return cls(anomalies, evidence, highest, cells, [])


def build_result(
    channels: Pair, rows: list[Anomaly], found: SeriesResult, rules: FlagRules
) -> EnsembleResult:
    """Turn ranked anomalies into the table and the flags, and the evidence into scores."""
    threshold, min_margin, evidence = rules.threshold, rules.min_margin, found.evidence
    column: dict[str, np.ndarray] = {
        name: np.array([getattr(row, name) for row in rows], dtype)
        for dtype, names in _DTYPES.items()
        for name in names
    }
    start, end, channel, margins = (column[name] for name in ("start", "end", "channel", "margin"))
    is_flagged = margins > min_margin
    neighbor, distance = nearest_normal(channels, channel, start, end, is_flagged)
    anomalies = {
        "channel": channel,
        "length": end - start,
        "rank": np.arange(1, len(rows) + 1, dtype=np.int64),
        "start": start,
        "end": end,
        "score": to_scores(margins + threshold),
        "distance": distance,
        "neighbor": neighbor,
        "view": column["view"],
        "observed": channels.x[channel, column["worst"]],
        "expected": column["expected"],
        "reason": column["reason"],
        "p_value": to_p_values(margins),
    }
    can_judge = is_flagged.any() or np.isfinite(channels.reference).sum(1).max() >= _FEWEST_JUDGED
    lowest_cut = float(to_scores(threshold + min_margin)) if can_judge else np.inf
    excess = margins[is_flagged] - min_margin
    flagged = FlaggedIntervals(start[is_flagged], end[is_flagged], excess, lowest_cut)
    heatmap = {name: found.cells[name].copy() for name in _CELL.names or ()}
    involved = [
        involved_channels(evidence[:, row.start : row.end].max(axis=1), row.channel) for row in rows
    ]
    return EnsembleResult(to_scores(found.highest), anomalies, involved, heatmap, flagged)


def heatmap_cells(scores: ChannelScores) -> np.ndarray:
    """Gather the windows that lie in their detector's tail, and above those that they overlap."""
    lengths, starts, values = [], [EMPTY[0]], [EMPTY[1]]
    for key, scaler in scores.scalers.items():
        if isinstance(scaler, ExtremeValueScaler):
            peaks = scores.windows[key].peaks(scaler.base)
            if len(peaks.starts):
                lengths += [peaks.length] * len(peaks.starts)
                starts.append(peaks.starts)
                values.append(scaler.in_tail(peaks.scores))
    cells = np.zeros(len(lengths), _CELL)
    cells["length"], cells["start"] = lengths, np.concatenate(starts)
    cells["score"] = np.concatenate(values)
    cells["end"] = cells["start"] + cells["length"]
    return cells
