"""The stored form: built-in types and NumPy arrays, so that a pickle names no private class.

Private classes can then be renamed freely. The form has a version number, and an older pickle is
brought up to date by one migration after another as it is loaded.
"""

from dataclasses import fields, is_dataclass
from functools import cache
from itertools import repeat
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

from ._common import max_over_intervals
from ._input.rows import Rows

# Raise this when the stored form changes, migrate older forms in `migrated`, and add a fixture.
FORMAT_VERSION = 7

Record = TypeVar("Record")


def to_plain(value: Any) -> Any:
    """Convert a dataclass, and those in it, to dicts of built-in types and arrays."""
    if isinstance(value, Rows):
        return value.to_plain()
    if is_dataclass(value):
        return {field.name: to_plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, dict) and any(map(is_dataclass, value.values())):
        return {key: to_plain(own) for key, own in value.items()}
    return value


def from_plain(kind: type[Record], plain: Any) -> Record:
    """Rebuild a dataclass from `to_plain`'s dicts, led by the annotations of its fields."""
    if isinstance(kind, UnionType):
        kind = get_args(kind)[0]
    if get_origin(kind) is dict and is_dataclass(item := get_args(kind)[1]):
        return {key: from_plain(item, own) for key, own in plain.items()}  # type: ignore[return-value,arg-type]
    if plain is None or not is_dataclass(kind):
        return plain
    if kind is Rows:
        return Rows.from_plain(plain)  # type: ignore[return-value]
    kinds = _field_types(kind)
    return kind(**{name: from_plain(kinds[name], value) for name, value in plain.items()})


@cache
def _field_types(kind: type) -> dict[str, Any]:
    return get_type_hints(kind)


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """Convert an estimator's stored attributes to the current format, without the version."""
    state = dict(state)
    version = state.pop("_format")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This estimator was stored in format {version} by a newer skpalmad, and this one "
            f"reads formats up to {FORMAT_VERSION}. Upgrade skpalmad."
        )
    steps = _from_format_1, _from_format_2, _from_format_3, _from_format_4, _from_format_5
    for migrate in (*steps, _from_format_6)[version - 1 :]:
        state = migrate(state)
    return state


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Migrate a detector, the only estimator then. Its threshold counts as set by hand."""
    added = {"false_alarm_rate": 0.05, "gaps": "warn"}
    state |= added
    if "_fitted" in state:
        fitted = state["_fitted"] = dict(state["_fitted"])
        fitted["settings"] = fitted["settings"] | added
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


def _from_format_4(state: dict[str, Any]) -> dict[str, Any]:
    """Migrate the ensemble's stream, whose events are now numbered and whose refits are stored."""
    if stream := dict(state.get("_stream_state") or {}):
        log, fitted_at = stream["log"], stream.pop("fitted_at")
        growth = fitted_at // 4 if fitted_at < 2**14 else 2 * fitted_at // 3
        refit_at = fitted_at + min(max(growth, 32), 2**15)
        stream["schedule"] = {"began_at": 0, "fitted_at": fitted_at, "refit_at": refit_at}
        stream["n_alerts"] = log["count"] + len(log["latest"])
        closed, latest = _numbered(log["closed"], 1), _numbered(log["latest"], log["count"] + 1)
        state["_stream_state"] = stream | {"log": log | {"closed": closed, "latest": latest}}
    return state


def _from_format_5(state: dict[str, Any]) -> dict[str, Any]:
    """Migrate to flags that have their own discords. A detector's results stay as stored."""
    if "_fitted" not in state:
        return state
    fitted = state["_fitted"] = dict(state["_fitted"])
    settings = fitted["settings"] = dict(fitted["settings"])
    settings.pop("is_from_format_1", None)
    settings |= {"flags_from_views": False, "may_be_short": settings["novelty"]}
    if tails := fitted.get("tails"):
        fitted["tails"] = tails | {"cushion": np.zeros_like(tails["base"])}
    if "dense_scores" in fitted:  # a detector
        settings["contamination"] = None  # its threshold stays, and is one for the top discords
        top, names = fitted["result"], state.get("feature_names_in_")
        points = max_over_intervals(
            top["size"], top["start"], top["start"] + top["length"], top["score"]
        )
        # Format 1 had only a threshold.
        none = {"start": top["start"][:0], "end": top["start"][:0], "excess": np.zeros(0)}
        flagged = fitted.pop("flagged", None) or none | {"lowest_cut": fitted["threshold"]}
        fitted["judged"] = {"discords": top, "point_scores": points, "flagged": flagged}
        fitted["names"] = None if names is None else list(names)
    return state


def _from_format_6(state: dict[str, Any]) -> dict[str, Any]:
    """Migrate the ensemble, which now keeps its limits as parameters, and any stream as a fleet."""
    if "result" in (fitted := state.get("_fitted", {})) and "anomalies" in fitted["result"]:
        fitted = state["_fitted"] = dict(fitted)
        limits = fitted.pop("limits", None) or {
            "sides": [],
            "min_change": [],
            "min_relative_change": [],
        }
        limits = {name: np.asarray(own).tolist() for name, own in limits.items()}
        limits["direction"] = [("both", "up", "down")[int(side)] for side in limits.pop("sides")]
        keys = fitted["names"] or range(len(fitted["channels"]))
        params = {name: dict(zip(keys, own, strict=False)) for name, own in limits.items()}
        events = {"known_events": fitted.pop("known_events", None), "by_id": None}
        fitted["limit_params"] = params | events
    if stream := state.get("_stream_state"):
        state["_stream_state"] = _as_fleet_of_format_7(stream)
    return state


def _as_fleet_of_format_7(fleet: dict[str, Any]) -> dict[str, Any]:
    """Gather all resolved alerts in one log, and give the fleet a feed with no row waiting."""
    if "streams" not in fleet:
        ranks = {None: range(1, fleet["n_alerts"] + 1)}
        own = {"streams": {None: fleet}, "ranks": ranks, "seen": fleet["history"]["seen"]}
        fleet = fleet | own | {"former_events": fleet["log"]["latest"][:0], "former_ids": []}
    added = [("first_channel", np.int64), ("is_open", bool), ("id", object), ("largest", float)]

    def extended(events: np.ndarray, ids: Any, ranks: Any = None) -> np.ndarray:
        new = np.zeros(len(events), events.dtype.descr + added)
        new[list(events.dtype.names or ())] = events
        # Its size is unknown, and no point of an open event may raise it a second time.
        new["first_channel"], new["largest"] = events["channel"], np.inf
        new["id"] = np.fromiter(ids, object, len(events))
        if ranks is not None:  # of the fleet; a muted event has 0
            new["rank"] = np.array([0, *ranks])[events["rank"]]
        return new

    resolved, streams = [extended(fleet["former_events"], fleet["former_ids"])], {}
    ticks = [own["history"]["ticks"][: own["history"]["used"]] for own in fleet["streams"].values()]
    steps = np.unique(np.concatenate([[np.iinfo(np.int64).min], *ticks]))
    for name, own in fleet["streams"].items():
        log, ranks = own["log"], fleet["ranks"].get(name, ())
        resolved.append(extended(log["closed"][: log["count"]], repeat(name), ranks))
        latest = extended(log["latest"], repeat(name), ranks)
        events = [dict(zip(latest.dtype.names or (), row, strict=True)) for row in latest.tolist()]
        kept = {"history": own["history"], "schedule": own["schedule"]}
        streams[name] = kept | {"events": events, "heard_at": int(steps[-1])}
    closed, step = np.concatenate(resolved), fleet["timing"]["step"]
    gaps = np.concatenate([[step], *(np.diff(own) for own in ticks)])
    shortest = int(np.quantile(gaps[gaps >= 0], 0.05, method="lower")) if step else 0
    none, n_channels = np.zeros(0, np.int64), closed["margins"].shape[1]
    return {
        "streams": streams,
        "timing": {"clock": fleet["timing"]["clock"], "step": step, "shortest_step": shortest},
        "feed": {
            "clock": int(steps[-1]),
            "steps": steps[1:][np.unique(steps[1:] // max(step, 1), return_index=True)[1]],
            "waiting": {
                "ids": [],
                "series": none,
                "ticks": none,
                "channels": np.zeros((n_channels, 0)),
            },
            "counts": {"taken": fleet["seen"], "repeated": 0, "late": 0, "ahead": 0},
        },
        "warm_up": fleet.get("warm_up", 0),
        "id_levels": fleet.get("id_levels", 0),
        "stop": None,
        "resolved": {"closed": closed, "count": len(closed), "latest": closed[:0]},
        "n_alerts": fleet["n_alerts"],
        "changes": closed[:0],
        "unreported": closed[:0],
    }


def _numbered(events: np.ndarray, first_rank: int) -> np.ndarray:
    added = [("rank", np.int64), ("last_restless", np.int64), ("is_muted", bool)]
    new = np.zeros(len(events), events.dtype.descr + added)
    new[list(events.dtype.names or ())] = events
    new["rank"], new["last_restless"] = first_rank + np.arange(len(new)), events["last_active"]
    return new


def _renamed(plain: dict[str, Any], **new_names: str) -> dict[str, Any]:
    return {new_names.get(name, name): value for name, value in plain.items()}
