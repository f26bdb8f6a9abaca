"""Which changes the user wants flagged: their direction, and their least size."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np

from .._parameters import check_choice, check_non_negative

_SIDES = {"both": 0, "up": 1, "down": -1}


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
                f"from 0 to {count - 1}."
            )
    return values
