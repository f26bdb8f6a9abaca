"""scikit-learn's bookkeeping of features, for input that may be one-dimensional."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .channels import read_channels


class _Notepad(BaseEstimator):
    """Takes `validate_data`'s notes, so that a fit that fails later has changed nothing."""


def describe_features(X: Any, n_channels: int) -> dict[str, Any]:
    notepad = _Notepad()
    validate_data(notepad, _as_table(X, n_channels), skip_check_array=True)
    return vars(notepad) | {"n_features_in_": n_channels}


def set_features(estimator: BaseEstimator, features: dict[str, Any]) -> None:
    vars(estimator).pop("feature_names_in_", None)
    vars(estimator).update(features)


def read_as_fitted(estimator: BaseEstimator, X: Any) -> np.ndarray:
    """`read_channels`, for a series that must have the channels seen at fit."""
    expected = estimator.n_features_in_
    # Names come first: scikit-learn's error says which ones differ.
    checks_names = hasattr(X, "columns") and hasattr(estimator, "feature_names_in_")
    if checks_names:
        validate_data(estimator, X, reset=False, skip_check_array=True)
    channels = read_channels(X)
    if len(channels) != expected:
        raise ValueError(
            f"X has {len(channels)} features, but {type(estimator).__name__} is expecting "
            f"{expected} features as input. Reshape your data to hold the same channels as at "
            "fit, one in each column."
        )
    if not checks_names:  # only warns, of names on one side alone
        validate_data(estimator, _as_table(X, expected), reset=False, skip_check_array=True)
    return channels


def _as_table(X: Any, n_channels: int) -> Any:
    return X if hasattr(X, "columns") else np.empty((1, n_channels))
