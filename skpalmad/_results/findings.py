"""What an estimator has found in a series, and how it carries over to one that shares rows.

The detector and the ensemble both return `Findings`, from which `_base.py` makes all public
results.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from .._common import covered, runs
from .._input.alignment import inverse
from .thresholds import FlaggedIntervals


def _no_cells() -> pd.DataFrame:
    return pd.DataFrame({name: np.zeros(0, np.int64) for name in ("start", "end")})


@dataclass(frozen=True)
class Findings:
    """The scores, table and flags of a series, all by places in its channels."""

    point_scores: np.ndarray
    anomalies: pd.DataFrame  # best first
    flagged: FlaggedIntervals  # by the false-alarm rule
    heatmap_cells: pd.DataFrame = field(default_factory=_no_cells)  # length, start, end and score

    def at(self, places: np.ndarray) -> Self:
        """Return the findings of a series that is made of these `places` of this one.

        A place of -1 is new. Flagged stretches are cut down to the places that are kept.
        """
        target = inverse(places, len(self.point_scores))
        flagged = moved(_as_table(self.flagged), target)
        return type(self)(
            np.where(places >= 0, self.point_scores[places], 0.0),
            _ranked(moved(self.anomalies, target)),
            _as_intervals(flagged, self.flagged.lowest_cut),
            moved(self.heatmap_cells, target),
        )

    def with_own(self, own: Self, is_copy: np.ndarray) -> Self:
        """Return these findings with those of the fit, `own`, at the places that `is_copy` marks.

        A flagged stretch is never split between the two: if any of it is new, all of it counts as
        new.
        """
        size = len(is_copy)
        flagged = [_as_table(side.flagged) for side in (own, self)]
        both = pd.concat(flagged)
        first, stop = runs(covered(size, both["start"], both["end"]))
        n_new = np.append(0, np.cumsum(~is_copy))
        is_mixed = n_new[stop] > n_new[first]
        is_own = is_copy & ~covered(size, first[is_mixed], stop[is_mixed])

        def joined(fitted: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
            return pd.concat([_within(fitted, is_own), _within(new, ~is_own)], ignore_index=True)

        anomalies = joined(own.anomalies, self.anomalies)
        return type(self)(
            np.where(is_own, own.point_scores, self.point_scores),
            _ranked(anomalies.sort_values("score", ascending=False, kind="stable")),
            _as_intervals(joined(*flagged), min(own.flagged.lowest_cut, self.flagged.lowest_cut)),
            joined(own.heatmap_cells, self.heatmap_cells),
        )


def moved(table: pd.DataFrame, target: np.ndarray) -> pd.DataFrame:
    """Move each row's stretch to the `target` of its places, and drop the rows that have none."""
    held = np.flatnonzero(target >= 0)
    first, stop = (np.searchsorted(held, table[name]) for name in ("start", "end"))
    table, first, last = (
        table[first < stop],
        held[first[first < stop]],
        held[stop[first < stop] - 1],
    )
    if "neighbor" in table:
        cut_off = (first - table["start"]) * (table["neighbor"] >= 0)
        table = table.assign(neighbor=table["neighbor"] + cut_off)
    return table.assign(start=target[first], end=target[last] + 1).reset_index(drop=True)


def _within(table: pd.DataFrame, mask: np.ndarray) -> pd.DataFrame:
    outside = np.append(0, np.cumsum(~mask))
    return table[outside[table["start"]] == outside[table["end"]]]


def _ranked(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(rank=np.arange(1, len(table) + 1, dtype=np.int64)).reset_index(drop=True)


def _as_table(flagged: FlaggedIntervals) -> pd.DataFrame:
    return pd.DataFrame({"start": flagged.start, "end": flagged.end, "excess": flagged.excess})


def _as_intervals(table: pd.DataFrame, lowest_cut: float) -> FlaggedIntervals:
    start, end, excess = (table[name].to_numpy() for name in ("start", "end", "excess"))
    return FlaggedIntervals(start, end, excess, lowest_cut)
