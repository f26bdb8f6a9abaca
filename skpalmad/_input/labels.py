"""Point labels, in the conventions people use."""

from collections.abc import Callable
from typing import Any

import numpy as np

# For labels of one class. Any constant leaves the ranking to the other folds; NaN would not.
_ONE_CLASS_SCORE = 0.0


def anomaly_mask(y: Any, size: int) -> np.ndarray:
    """Convert labels in any of the usual conventions to a mask of shape (size,)."""
    if y is None:
        raise ValueError("This scorer needs labels. Pass y, or use contrast_scorer.")
    labels = np.asarray(y)
    if labels.shape not in ((size,), (size, 1)):
        raise ValueError(
            f"y has shape {labels.shape}, but X has {size} points. Pass one label a point."
        )
    labels = labels.ravel()
    values = set(labels.tolist())
    if values <= {-1, 1}:
        return labels == -1
    # Labels above 1 tell kinds of anomaly apart.
    if all(isinstance(value, int | float) and value >= 0 and value % 1 == 0 for value in values):
        return labels != 0
    raise ValueError(
        f"y holds {sorted(map(str, values))[:5]}. Mark anomalies with 1 among 0s, True among "
        "False, or -1 among +1s."
    )


def labelled_score(
    metric: Callable[[np.ndarray, np.ndarray], float],
    y: Any,
    size: int,
    point_scores: Callable[[], np.ndarray],
) -> float:
    """Apply a metric to labels and `point_scores()`; for one class, give 0 without calling it."""
    is_anomaly = anomaly_mask(y, size)
    if is_anomaly.all() or not is_anomaly.any():
        return _ONE_CLASS_SCORE
    return float(metric(is_anomaly, point_scores()))
