"""The stored form: built-in types and NumPy arrays, so that a pickle names no private class."""

from dataclasses import fields, is_dataclass
from types import UnionType
from typing import Any, TypeVar, get_args, get_type_hints

import numpy as np

from ._input.rows import Rows

# Raise this when the stored form changes, migrate older forms in `migrated`, and add a fixture.
FORMAT_VERSION = 4

Record = TypeVar("Record")


def to_plain(value: Any) -> Any:
    """Convert a dataclass, and those in it, to dicts of built-in types and arrays."""
    if isinstance(value, Rows):
        return value.to_plain()
    if is_dataclass(value):
        return {field.name: to_plain(getattr(value, field.name)) for field in fields(value)}
    return value


def from_plain(kind: type[Record], plain: Any) -> Record:
    """Rebuild a dataclass from `to_plain`'s dicts, led by the annotations of its fields."""
    if isinstance(kind, UnionType):
        kind = get_args(kind)[0]
    if plain is None or not is_dataclass(kind):
        return plain
    if kind is Rows:
        return Rows.from_plain(plain)  # type: ignore[return-value]
    kinds = get_type_hints(kind)
    return kind(**{name: from_plain(kinds[name], value) for name, value in plain.items()})


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """Convert an estimator's stored attributes to the current format, without the version."""
    state = dict(state)
    version = state.pop("_format")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This estimator was stored in format {version} by a newer skpalmad, and this one "
            f"reads formats up to {FORMAT_VERSION}. Upgrade skpalmad."
        )
    for migrate in (_from_format_1, _from_format_2, _from_format_3)[version - 1 :]:
        state = migrate(state)
    return state


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Migrate a detector, the only estimator then. Its threshold counts as set by hand."""
    added = {"false_alarm_rate": 0.05, "gaps": "warn"}
    state |= added
    if "_fitted" in state:
        fitted = state["_fitted"] = dict(state["_fitted"])
        fitted["settings"] = fitted["settings"] | added | {"is_from_format_1": True}
        fitted["rows"] = {"times": fitted.pop("times")}
    return state


def _from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    """Migrate an ensemble, which keeps its results and works out the rest anew."""
    if "scales" in state.get("_fitted", ()):
        fitted = state["_fitted"] = dict(state["_fitted"])
        del fitted["scales"], fitted["views"]
        fitted |= {"lengths": np.unique(fitted["lengths"]), "names": None}
    return state


def _from_format_3(state: dict[str, Any]) -> dict[str, Any]:
    """Migrate by renaming fields. No value changes."""
    if "_fitted" in state:
        fitted = state["_fitted"] = _renamed(
            state["_fitted"],
            findings="result",
            outcome="result",
            verdict="flagged",
            peaks="dense_scores",
        )
        if "points" in fitted.get("result", ()):
            fitted["result"] = _renamed(
                fitted["result"],
                points="point_scores",
                involved="involved_channels",
                cells="heatmap_cells",
                verdict="flagged",
            )
    if "_watch" in state:
        stream = state["_stream_state"] = _renamed(state.pop("_watch"), studied="fitted_at")
        old = {name: field[0] for name, field in stream["log"]["latest"].dtype.fields.items()}
        new = list(_renamed(old, height="margin", heights="margins", unrest="last_active").items())
        stream["log"] = stream["log"] | {
            part: stream["log"][part].astype(new) for part in ("closed", "latest")
        }
    return state


def _renamed(plain: dict[str, Any], **new_names: str) -> dict[str, Any]:
    return {new_names.get(name, name): value for name, value in plain.items()}
