"""scikit-learn's bookkeeping of features, for input that may be one-dimensional."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data


class _Notepad(BaseEstimator):
    """Takes `validate_data`'s notes, so that a fit that fails later has changed nothing."""


def describe_features(X: Any, n_channels: int) -> dict[str, Any]:
    notepad = _Notepad()
    validate_data(notepad, _as_table(X, n_channels), skip_check_array=True)
    return vars(notepad) | {"n_features_in_": n_channels}


def set_features(estimator: BaseEstimator, features: dict[str, Any]) -> None:
    vars(estimator).pop("feature_names_in_", None)
    vars(estimator).update(features)


def check_features(estimator: BaseEstimator, X: Any, n_channels: int) -> None:
    expected = estimator.n_features_in_
    has_names = hasattr(X, "columns") and hasattr(estimator, "feature_names_in_")
    # With names on both sides, scikit-learn's error says which ones differ.
    if n_channels != expected and not has_names:
        raise ValueError(
            f"X has {n_channels} features, but {type(estimator).__name__} is expecting {expected} "
            "features as input. Pass the same channels as to fit, one in each column."
        )
    validate_data(estimator, _as_table(X, n_channels), reset=False, skip_check_array=True)


def _as_table(X: Any, n_channels: int) -> Any:
    return X if hasattr(X, "columns") else np.empty((1, n_channels))
