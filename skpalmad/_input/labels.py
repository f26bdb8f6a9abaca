"""Labels, of points or of stretches, in the conventions people use."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._common import warn
from .recording import Recording
from .stretches import channel_of, has_stretches, locate_stretches

FAULT, NORMAL, UNKNOWN = 1, 0, -1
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


def partial_labels(y: Any, recording: Recording) -> np.ndarray:
    """Read labels that may leave points open: FAULT, NORMAL or UNKNOWN, by channel and place."""
    labels = np.full(recording.channels.shape, UNKNOWN, np.int8)
    y = y.to_pandas() if hasattr(y, "columns") and hasattr(y, "to_pandas") else y
    if has_stretches(y):
        _mark_stretches(labels, y, recording)
    else:
        places = recording.rows.places_of(recording.size)
        labels[:, places] = _point_labels(y, len(places))
    if (labels == UNKNOWN).all():
        warn("y holds no label, so nothing was learnt. Mark some points or rows True or False.")
    return labels


def _point_labels(y: Any, size: int) -> np.ndarray:
    given = np.asarray(y, dtype=object)
    if given.shape not in ((size,), (size, 1)):
        raise ValueError(
            f"y has shape {given.shape}, but X has {size} points. Pass one label a point, with NaN "
            "for unknown, or a table with the columns start, end and is_anomaly."
        )
    is_known, labels = pd.notna(given := given.ravel()), np.full(size, UNKNOWN)
    known = given[is_known]
    if set(known.tolist()) != {1}:
        labels[is_known] = anomaly_mask(known, len(known))
    elif is_known.all() and not isinstance(known[0], bool | np.bool_):
        raise ValueError(
            "y is all 1, which means a fault among 0s but a normal point among -1s. Pass True for "
            "faults and False for normal points."
        )
    else:
        labels[is_known] = FAULT
    return labels


def _mark_stretches(labels: np.ndarray, table: pd.DataFrame, recording: Recording) -> None:
    """Mark false alarms in all channels, and then each fault in its own channel if it names one."""
    answers = table.get("is_anomaly")
    if answers is None or not answers.dropna().isin([True, False]).all():
        found = "has none" if answers is None else f"holds {answers.dropna().unique()[:5].tolist()}"
        raise ValueError(
            f"A table of labels needs a column is_anomaly of True, False or NaN, and y {found}. "
            "Set it, as with y.assign(is_anomaly=False)."
        )
    table = table[answers.notna().to_numpy()]
    if "view" in table and (is_silence := table["view"] == "silence").any():
        warn("Alerts of silence have no values to learn from, and were left out of y.")
        table = table[~is_silence.to_numpy()]
    if table.empty:
        return
    stretches = zip(table.to_dict("records"), *locate_stretches(table, recording), strict=True)
    for row, start, end in sorted(stretches, key=lambda own: bool(own[0]["is_anomaly"])):
        channel = channel_of(row, recording) if row["is_anomaly"] else None
        labels[slice(None) if channel is None else channel, start:end] = bool(row["is_anomaly"])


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
