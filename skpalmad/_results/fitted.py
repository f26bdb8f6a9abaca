"""The state that `fit` leaves behind, and its stored form."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._plan import Settings
from .findings import Findings

# Raise this when the stored form changes, migrate older forms in `from_plain`, and add a fixture.
FORMAT_VERSION = 1


@dataclass(frozen=True)
class Fitted:
    settings: Settings
    channels: np.ndarray
    times: dict[str, Any] | None
    lengths: np.ndarray
    findings: Findings
    peaks: np.ndarray | None  # with dense=True
    threshold: float
    backend: str

    @property
    def needs_own_baselines(self) -> bool:
        """Whether a new series sets its own contrast. In novelty mode the fitted one does."""
        return self.settings.calibration is not None and not self.settings.novelty

    def is_of(self, channels: np.ndarray) -> bool:
        """Whether this is the fitted series, by content."""
        return np.array_equal(self.channels, channels, equal_nan=True)


def to_plain(fitted: Fitted) -> dict[str, Any]:
    """Built-in types and NumPy arrays only, so that no private class is named in a pickle."""
    return vars(fitted) | {"settings": vars(fitted.settings), "findings": vars(fitted.findings)}


def from_plain(plain: dict[str, Any]) -> Fitted:
    parts: dict[str, Any] = {
        "settings": Settings(**plain["settings"]),
        "findings": Findings(**plain["findings"]),
    }
    return Fitted(**(plain | parts))


def check_version(version: int) -> None:
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This detector was stored in format {version} by a newer skpalmad, and this one "
            f"reads formats up to {FORMAT_VERSION}. Upgrade skpalmad."
        )
