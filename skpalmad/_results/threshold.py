"""The threshold that flags a given share of the points."""

import numpy as np

from .._common import warn


def threshold_for_share(points: np.ndarray, share: float) -> float:
    """The lowest threshold that flags at most `share` of the points."""
    count, scored = int(share * len(points) + 1e-9), np.sort(points[points > 0])
    threshold = float(scored[-1 - count]) if count < len(scored) else 0.0
    if len(scored) and threshold == scored[-1]:
        tied = int((scored == threshold).sum())
        warn(
            f"contamination={share} allows {count} point(s), but the best anomaly covers {tied}, "
            f"so it can flag nothing here. Raise it above {tied / len(points):.3g}, or use 'auto'."
        )
    return threshold
