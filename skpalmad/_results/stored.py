"""The stored form: built-in types and NumPy arrays, so that a pickle names no private class."""

from dataclasses import fields, is_dataclass
from types import UnionType
from typing import Any, TypeVar, get_args, get_type_hints

import numpy as np

from .._input import Rows

# Raise this when the stored form changes, migrate older forms in `migrated`, and add a fixture.
FORMAT_VERSION = 3

Record = TypeVar("Record")


def to_plain(value: Any) -> Any:
    if isinstance(value, Rows):
        return value.to_plain()
    if is_dataclass(value):
        return {field.name: to_plain(getattr(value, field.name)) for field in fields(value)}
    return value


def from_plain(kind: type[Record], plain: Any) -> Record:
    """The inverse of `to_plain`, led by the annotations of the record's fields."""
    if isinstance(kind, UnionType):
        kind = get_args(kind)[0]
    if plain is None or not is_dataclass(kind):
        return plain
    if kind is Rows:
        return Rows.from_plain(plain)  # type: ignore[return-value]
    kinds = get_type_hints(kind)
    return kind(**{name: from_plain(kinds[name], value) for name, value in plain.items()})


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """An estimator's stored attributes in the current format, without the version."""
    state = dict(state)
    version = state.pop("_format")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This estimator was stored in format {version} by a newer skpalmad, and this one "
            f"reads formats up to {FORMAT_VERSION}. Upgrade skpalmad."
        )
    for migrate in (_from_format_1, _from_format_2)[version - 1 :]:
        state = migrate(state)
    return state


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Only the detector existed. It keeps its threshold, as if that had been set by hand."""
    added = {"false_alarm_rate": 0.05, "gaps": "warn"}
    state |= added
    if "_fitted" in state:
        fitted = state["_fitted"] = dict(state["_fitted"])
        fitted["settings"] = fitted["settings"] | added | {"is_from_format_1": True}
        fitted["rows"] = {"times": fitted.pop("times")}
    return state


def _from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    """An ensemble keeps its results. What it needs for new series follows from the fitted one."""
    if "scales" in state.get("_fitted", ()):
        fitted = state["_fitted"] = dict(state["_fitted"])
        del fitted["scales"], fitted["views"]
        fitted |= {"lengths": np.unique(fitted["lengths"]), "names": None}
    return state
