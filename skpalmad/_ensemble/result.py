"""The ensemble's result for a whole series or panel: its scores, its table and its flags.

The series of a panel are scored one by one. Here their results are joined into plain arrays, which
are what a fitted ensemble stores.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._common import covered
from .._results.thresholds import FlaggedIntervals
from .anomalies import FEWEST_LISTED, FlagRules
from .channel import CELL
from .combiner import to_p_values, to_scores
from .description import with_derived_columns
from .neighbors import nearest_normal
from .series import SeriesResult

# With fewer points than this, that nothing is flagged says little.
_FEWEST_JUDGED = 24
_DTYPES = {
    np.int64: ("start", "end", "channel", "worst"),
    np.float64: ("margin", "expected"),
    np.str_: ("view", "reason"),
}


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


def build_result(
    channels: np.ndarray,
    reference: np.ndarray | None,
    found: list[tuple[slice, SeriesResult]],
    rules: FlagRules,
) -> EnsembleResult:
    """Put the result of each series in its place among the channels, and rank their anomalies."""
    evidence, cells = np.full(channels.shape[1], np.nan), []
    for extent, own in found:
        evidence[extent] = own.evidence
        cells.append(moved := own.cells.copy())
        moved["start"] += extent.start
        moved["end"] += extent.start
    rows = [row.shifted(extent.start) for extent, own in found for row in own.anomalies]
    rows.sort(key=lambda row: -row.margin)
    rows = rows[: max(FEWEST_LISTED, sum(row.margin > rules.min_margin for row in rows))]

    column: dict[str, np.ndarray] = {
        name: np.array([getattr(row, name) for row in rows], dtype)
        for dtype, names in _DTYPES.items()
        for name in names
    }
    start, end, channel, margins = (column[name] for name in ("start", "end", "channel", "margin"))
    is_flagged = margins > rules.min_margin
    neighbor, distance = nearest_normal(channels, reference, channel, start, end, is_flagged)
    anomalies = {
        "channel": channel,
        "length": end - start,
        "rank": np.arange(1, len(rows) + 1, dtype=np.int64),
        "start": start,
        "end": end,
        "score": to_scores(margins + rules.threshold),
        "distance": distance,
        "neighbor": neighbor,
        "view": column["view"],
        "observed": channels[channel, column["worst"]],
        "expected": column["expected"],
        "reason": column["reason"],
        "p_value": to_p_values(margins),
    }
    n_known = np.isfinite(channels if reference is None else reference).sum(axis=1).max()
    can_judge = is_flagged.any() or not 0 < n_known < _FEWEST_JUDGED  # 0: all in known events
    lowest_cut = float(to_scores(rules.threshold + rules.min_margin)) if can_judge else np.inf
    excess = margins[is_flagged] - rules.min_margin
    flagged = FlaggedIntervals(start[is_flagged], end[is_flagged], excess, lowest_cut)
    heatmap = {name: np.concatenate([own[name] for own in cells]) for name in CELL.names or ()}
    involved = [row.involved for row in rows]
    return EnsembleResult(to_scores(evidence), anomalies, involved, heatmap, flagged)
