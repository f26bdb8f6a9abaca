"""What the plots draw, whichever estimator found it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._input.rows import Rows


@dataclass(frozen=True)
class PlotData:
    """What the displays draw of one series. Its tables count places in the channels."""

    channels: np.ndarray
    rows: Rows
    reference: np.ndarray  # where the neighbours are
    lengths: np.ndarray
    discords: pd.DataFrame  # the heatmap's stretches: length, start, end and score
    anomalies: pd.DataFrame  # an estimator adds the column is_flagged
    score_name: str
    by_shape: bool  # whether windows were z-normalised, where no view says
    names: list[str] = field(default_factory=list)  # of the channels
    origin: int = 0  # the position of the first place, if earlier points are gone
    flagged: np.ndarray | None = None  # of each place
    band: Callable[[], np.ndarray] | None = None  # expected, lower and upper, by channel and place
    # Of a panel, what to draw of each series alone, the most anomalous first.
    by_id: Mapping[Any, Callable[[], "PlotData"]] = field(default_factory=dict)

    def of_series(self, number: int, band: Callable[[], np.ndarray]) -> "PlotData":
        """Cut out one series of a panel. `band` gives that of the panel, at least in this one."""
        rows, extent = self.rows, self.rows.extents(self.channels.shape[1])[number]
        own, first = rows.of_each_series()[number], extent.start
        places = rows.places_of(self.channels.shape[1])[own] - first

        def within(table: pd.DataFrame) -> pd.DataFrame:
            table = table[table["start"].between(first, extent.stop - 1)]
            return table.assign(start=table["start"] - first, end=table["end"] - first)

        return replace(
            self,
            channels=self.channels[:, extent],
            rows=Rows(None if rows.times is None else rows.times[own], places),
            discords=within(self.discords),
            anomalies=within(self.anomalies),
            flagged=None if self.flagged is None else self.flagged[extent],
            band=lambda: band()[..., extent],
            by_id={},
        )
