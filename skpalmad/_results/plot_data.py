"""What the plots draw, whichever estimator found it."""

from collections.abc import Callable
from dataclasses import dataclass, field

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
