"""What the user does not want flagged: changes in one direction, small ones, and known events.

This module checks those parameters, for each channel and id. Values in known events become missing
before scoring, and the limits on a change are applied to the flags afterwards.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np

from .._input.known_events import KnownEvents
from .._input.rows import Rows
from .._parameters import check_choice, check_non_negative

_SIDES = {"both": 0, "up": 1, "down": -1}
_OF_CHANGES = "direction", "min_change", "min_relative_change"
# The parameters that `by_id` may give for one id.
_FOR_AN_ID = *_OF_CHANGES, "known_events"
LIMIT_PARAMETERS = *_FOR_AN_ID, "by_id"
_EVERY_ID = object()
_BY_ID = (
    f"a dict from ids to dicts of any of {', '.join(_FOR_AN_ID)}, such as "
    "{'web-1': {'min_change': 5}}"
)


@dataclass(frozen=True, eq=False)
class ChangeLimits:
    """`direction`, `min_change` and `min_relative_change`, each with an entry for every channel."""

    sides: np.ndarray  # 1 for up, -1 for down and 0 for both
    min_change: np.ndarray
    min_relative_change: np.ndarray

    @classmethod
    def of(cls, params: Mapping[str, Any], count: int, names: list[str] | None) -> Self | None:
        """Check the parameters for `count` channels; return None if they rule nothing out."""
        limits = [
            _by_channel(name, params[name], check, count, names)
            for name, check in (
                ("direction", lambda name, value: _SIDES[check_choice(name, value, *_SIDES)]),
                ("min_change", check_non_negative),
                ("min_relative_change", check_non_negative),
            )
        ]
        return cls(*map(np.array, limits)) if any(map(any, limits)) else None

    def applies_to(self, channel: int) -> bool:
        own = self.sides, self.min_change, self.min_relative_change
        return any(limit[channel] for limit in own)

    def least_change(self, channel: int, expected: np.ndarray) -> np.ndarray:
        """Return the least distance from each expected value that is worth a flag."""
        relative = self.min_relative_change[channel] * np.abs(expected)
        return np.maximum(self.min_change[channel], relative)

    def allows(self, channel: int, observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """Mark the values that may be flagged. Those of a counter are its increments."""
        change, side = observed - expected, self.sides[channel]
        is_large = np.abs(change) >= self.least_change(channel, expected)
        return is_large & (side * change > 0) if side else is_large


class UserLimits:
    """The `LIMIT_PARAMETERS`, checked. Those of one id are checked when they are asked for."""

    def __init__(
        self,
        params: Mapping[str, Any],
        count: int,
        names: list[str] | None,
        earlier: "UserLimits | None" = None,
    ) -> None:
        """Check them for `count` channels. What the `earlier` has checked stays if unchanged."""
        self._params, self._channels = {name: params[name] for name in _FOR_AN_ID}, (count, names)
        self._by_id = {} if params["by_id"] is None else params["by_id"]
        if not isinstance(self._by_id, Mapping):
            raise ValueError(f"by_id must be None or {_BY_ID}; got {self._by_id!r}.")
        self._events: dict[Any, KnownEvents] = {} if earlier is None else earlier._events
        is_same = earlier is not None and all(
            params[name] is earlier._params[name] and isinstance(params[name], str | float | int)
            for name in _OF_CHANGES
        )
        changes = (
            earlier._general[0] if earlier and is_same else ChangeLimits.of(params, count, names)
        )
        self._general: tuple[ChangeLimits | None, KnownEvents] = (
            changes,
            self._checked_events(_EVERY_ID),
        )

    def check_all(self) -> None:
        for name in self._by_id:
            self.changes(name), self.known_events(name)

    def changes(self, name: Any) -> ChangeLimits | None:
        """Return an id's limits on a change, where its own replace the general ones."""
        if name not in self._by_id or (own := self._own(name)).keys().isdisjoint(_OF_CHANGES):
            return self._general[0]
        return ChangeLimits.of(self._params | dict(own), *self._channels)

    def known_events(self, name: Any = _EVERY_ID) -> KnownEvents:
        """Return the general known events, together with those of an id."""
        if name not in self._by_id or "known_events" not in (own := self._own(name)):
            return self._general[1]
        return self._checked_events(name, own["known_events"])

    def masked(self, channels: np.ndarray, rows: Rows) -> np.ndarray:
        """Return the channels with NaN in known events, or the same array if there are none."""
        is_covered, general = (
            np.zeros(len(places := rows.places_of(channels.shape[1])), bool),
            self._general[1],
        )
        if general:
            is_covered = general.covers(rows.times)
        if self._by_id and rows.series is not None:
            for name, own in zip(rows.id_keys, rows.of_each_series(), strict=True):
                if (events := self.known_events(name)) is not general and events:
                    is_covered[own] = events.covers(None if rows.times is None else rows.times[own])
        if is_covered.any():
            channels = channels.copy()
            channels[:, places[is_covered]] = np.nan
        return channels

    def _own(self, name: Any) -> Mapping[str, Any]:
        own = self._by_id[name]
        if not isinstance(own, Mapping) or own.keys() - _FOR_AN_ID:
            raise ValueError(f"by_id must be {_BY_ID}; for {name!r} it has {own!r}.")
        return own

    def _checked_events(self, key: Any, *more: Any) -> KnownEvents:
        given = self._params["known_events"], *more
        if key not in self._events or not self._events[key].is_from(*given):
            self._events[key] = KnownEvents(*given)
        return self._events[key]


def _by_channel(
    name: str, value: Any, check: Callable[[str, Any], float], count: int, names: list[str] | None
) -> list[float]:
    """Check one value for all channels, or a dict of them. A channel that it lacks gets 0."""
    if not isinstance(value, Mapping):
        return [check(name, value)] * count
    values = [0.0] * count
    for key, own in value.items():
        if names is not None and str(key) in names:
            values[names.index(str(key))] = check(f"{name}[{key!r}]", own)
        elif isinstance(key, Integral) and not isinstance(key, bool) and 0 <= int(key) < count:
            values[int(key)] = check(f"{name}[{key!r}]", own)
        else:
            known = f"one of the names {names} or " if names else ""
            raise ValueError(
                f"{name} has the key {key!r}, which is no channel of X. Use {known}a position "
                f"from 0 to {count - 1}. For one id of a panel, use by_id."
            )
    return values
