"""Checked parameters: `Settings` decide the result, `Execution` only how it is reached.

As scikit-learn requires, an estimator checks its parameters in `fit` and not in `__init__`. Each
error names the parameter and what it may be.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from math import inf, isfinite
from numbers import Integral, Real
from typing import Any

import numpy as np

SHORTEST_LENGTH = 3
VIEWS = ("shape", "level", "roughness")
_WIDEST_BUFFER = 10_000
_MOST_NEIGHBORS = 1000  # each takes 12 bytes a point


@dataclass(frozen=True)
class Scoring:
    """The options that define a window's score."""

    flat: str = "match"
    metric: str = "znorm"
    n_neighbors: int = 1
    min_std: float = 0.0


@dataclass(frozen=True)
class Execution:
    """The parameters that decide how a result is reached, and not what it is."""

    algorithm: str
    backend: str
    device: int
    n_jobs: int | None
    verbose: int
    cache: Any = None  # the `DiscordCache` of a shared grid search


@dataclass(frozen=True)
class Settings:
    """The checked parameters that decide a result."""

    length_range: tuple[int, int] | None  # None is "auto"
    length_step: int | float
    top_k: int
    dense: bool | None  # None is "auto"
    flat: str
    contamination: float | None  # None is "auto"
    novelty: bool
    calibration: str | None
    n_neighbors: int
    metric: str
    min_std: float
    views: tuple[str, ...]
    false_alarm_rate: float
    gaps: str
    flags_from_views: bool  # whether flags come from a search of their own, over all views
    may_be_short: bool  # whether the series need only hold a window, and not its match too

    @property
    def flag_neighbors(self) -> int:
        """The neighbour that the default flags score by: a fault that occurs twice needs two."""
        return max(self.n_neighbors, 2)

    @property
    def scoring(self) -> Scoring:
        return Scoring(**{field.name: getattr(self, field.name) for field in fields(Scoring)})


# Stands in for the parameters that an estimator or function does not have.
_DEFAULTS: dict[str, Any] = {
    "length_range": "auto",
    "length_step": 1,
    "top_k": 5,
    "dense": False,
    "flat": "match",
    "contamination": "auto",
    "novelty": False,
    "calibration": None,
    "n_neighbors": 1,
    "metric": "znorm",
    "min_std": 0.0,
    "views": None,
    "false_alarm_rate": 0.05,
    "gaps": "auto",
    "algorithm": "auto",
    "backend": "cpu",
    "device": 0,
    "n_jobs": 1,
    "verbose": 0,
}


def check_settings(params: Mapping[str, Any]) -> Settings:
    """Check the parameters that decide a result; those not given have their defaults."""
    params = {**_DEFAULTS, **params}
    views = () if _is_auto(params["views"]) else _views(params["views"])
    calibration = check_choice("calibration", params["calibration"], None, "contrast")
    length_range = _length_range(params["length_range"])
    metric = check_choice("metric", params["metric"], "znorm", "euclidean")
    novelty = _boolean_or_auto("novelty", params["novelty"])
    is_unspecified = length_range is None and metric == "znorm" and calibration is None
    return Settings(
        length_range=length_range,
        length_step=_length_step(params["length_step"]),
        top_k=check_integer("top_k", params["top_k"], 1),
        dense=_boolean_or_auto("dense", params["dense"]),
        flat=check_choice("flat", params["flat"], "match", "anomalous", "ignore"),
        contamination=_contamination(params["contamination"]),
        novelty=novelty is not False,
        calibration="contrast" if views else calibration,
        n_neighbors=check_integer("n_neighbors", params["n_neighbors"], 1, _MOST_NEIGHBORS),
        metric=metric,
        min_std=check_non_negative("min_std", params["min_std"]),
        views=views,
        false_alarm_rate=check_rate(params["false_alarm_rate"]),
        gaps=check_choice("gaps", params["gaps"], "auto", "skip", "warn"),
        flags_from_views=is_unspecified and _is_auto(params["views"]),
        may_be_short=novelty is True,
    )


def check_execution(params: Mapping[str, Any]) -> Execution:
    """Check the parameters that decide only how a result is reached."""
    params = {**_DEFAULTS, **params}
    n_jobs, verbose = params["n_jobs"], params["verbose"]
    if n_jobs is not None and (not _is_integer(n_jobs) or n_jobs == 0):
        raise _invalid("n_jobs", "a number of threads, -1 for all cores, or None", n_jobs)
    return Execution(
        algorithm=check_choice("algorithm", params["algorithm"], "auto", "merlin"),
        backend=check_choice("backend", params["backend"], "auto", "cpu", "cuda"),
        device=check_integer("device", params["device"], 0),
        n_jobs=None if n_jobs is None else int(n_jobs),
        verbose=int(verbose) if isinstance(verbose, bool) else check_integer("verbose", verbose, 0),
        cache=params.get("_discord_cache"),
    )


def check_integer(name: str, value: Any, least: int, most: float = inf) -> int:
    if not _is_integer(value) or not least <= value <= most:
        bounds = f"of at least {least}" + ("" if most == inf else f" and at most {most:,}")
        raise _invalid(name, f"an integer {bounds}", value)
    return int(value)


def check_buffer(value: Any) -> int:
    """Check the widest allowance of VUS-PR, whose time grows with it."""
    if not _is_integer(value) or not 0 <= value <= _WIDEST_BUFFER:
        wanted = f"an integer from 0 to {_WIDEST_BUFFER:,}, such as the series' period"
        raise _invalid("buffer", wanted, value)
    return int(value)


def check_non_negative(name: str, value: Any) -> float:
    if not _is_number(value) or value < 0:
        raise _invalid(name, "a finite number of at least 0", value)
    return float(value)


def check_thresholds(value: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Broadcast a monitor's `threshold_` to `shape`, or say what is wrong with it."""
    thresholds = np.empty(shape)
    try:
        thresholds[:] = value
    except (TypeError, ValueError):
        thresholds[:] = np.nan
    if np.count_nonzero(np.isnan(thresholds)):
        raise _invalid(
            "threshold_", f"a number, one for each length, or an array of shape {shape}", value
        )
    return thresholds


def _invalid(name: str, wanted: str, value: Any) -> ValueError:
    return ValueError(f"{name} must be {wanted}, got {value!r}.")


def _is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and isfinite(value)


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def _boolean_or_auto(name: str, value: Any) -> bool | None:
    if _is_auto(value):
        return None
    if not isinstance(value, bool | np.bool_):
        raise _invalid(name, "True or False, or 'auto'", value)
    return bool(value)


def check_choice(name: str, value: Any, *options: str | None) -> Any:
    if not (value is None or isinstance(value, str)) or value not in options:
        raise _invalid(name, "one of " + ", ".join(map(repr, options)), value)
    return options[options.index(value)]


def _views(value: Any) -> tuple[str, ...]:
    if value is None:
        return ()
    if isinstance(value, str) and value == "all":
        return VIEWS
    if not isinstance(value, tuple | list) or not value:
        raise _invalid("views", f"'auto', None, 'all' or a list of names from {VIEWS}", value)
    return tuple(dict.fromkeys(check_choice("Each of views", view, *VIEWS) for view in value))


def _contamination(value: Any) -> float | None:
    if _is_auto(value):
        return None
    if not _is_number(value) or not 0 < value <= 0.5:
        raise _invalid("contamination", "'auto' or a share of points in (0, 0.5]", value)
    return float(value)


def check_rate(value: Any) -> float:
    if not _is_number(value) or not 0 < value < 1:
        raise _invalid("false_alarm_rate", "a chance above 0 and below 1, such as 0.05", value)
    return float(value)


def _length_step(value: Any) -> int | float:
    if _is_integer(value) and value >= 1:
        return int(value)
    if _is_number(value) and value > 1:
        return float(value)
    raise _invalid("length_step", "an integer of at least 1 to add, or a float above 1", value)


def _length_range(value: Any) -> tuple[int, int] | None:
    if _is_auto(value):
        return None
    is_sequence = isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim)
    if not is_sequence or len(value) != 2:
        wanted = "'auto' or a pair (shortest, longest), such as (50, 50) for one length"
        raise _invalid("length_range", wanted, value)
    if not all(map(_is_integer, value)):
        raise _invalid("length_range", "two whole numbers of points (round them to int)", value)
    shortest, longest = map(int, value)
    if shortest > longest:
        raise ValueError(
            f"length_range is reversed: got {value!r}. Put the shortest first: "
            f"({longest}, {shortest})."
        )
    if shortest < SHORTEST_LENGTH:
        raise ValueError(
            f"length_range starts at {shortest}, but a window needs at least {SHORTEST_LENGTH} "
            f"points to have a shape. Start at {SHORTEST_LENGTH} or more."
        )
    return shortest, longest
