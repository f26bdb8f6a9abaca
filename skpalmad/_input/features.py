"""scikit-learn's bookkeeping of features, for input that may be one-dimensional."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .recording import Recording


class _FeatureRecorder(BaseEstimator):
    """Stand-in for an estimator in `validate_data`, so that a failed fit changes nothing."""


def describe_features(recording: Recording) -> dict[str, Any]:
    """Return the attributes that record a series' channels, such as `n_features_in_`."""
    recorder = _FeatureRecorder()
    validate_data(recorder, _header(recording), skip_check_array=True)
    order = recording.date_order  # a short batch may not show it
    return vars(recorder) | {"n_features_in_": len(recording.channels), "_date_order": order}


def set_features(estimator: BaseEstimator, features: dict[str, Any]) -> None:
    """Give an estimator the attributes from `describe_features`."""
    vars(estimator).pop("feature_names_in_", None)
    vars(estimator).update(features)


def check_features(estimator: BaseEstimator, recording: Recording) -> None:
    """Raise ValueError unless a series has the channels that were seen at fit."""
    expected, count = estimator.n_features_in_, len(recording.channels)
    names = getattr(estimator, "feature_names_in_", None)
    if count == expected and recording.names == (None if names is None else list(names)):
        return  # scikit-learn's check takes longer than a monitor takes for a point
    # Where both sides have names, scikit-learn's error says which ones differ.
    if count != expected and (names is None or recording.names is None):
        raise ValueError(
            f"X has {count} features, but {type(estimator).__name__} is expecting "
            f"{expected} features as input. Reshape your data to hold the same channels as at "
            "fit, one in each column."
        )
    validate_data(estimator, _header(recording), reset=False, skip_check_array=True)


def _header(recording: Recording) -> Any:
    row = np.zeros((1, len(recording.channels)))
    return row if recording.names is None else pd.DataFrame(row, columns=recording.names)
