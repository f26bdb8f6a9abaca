"""A channel may hold several series, one after the other. Each has a routine of its own."""

import numpy as np

from .routine import Expectation, Routine, learn
from .timeline import Timeline


def learn_each(x: np.ndarray, timeline: Timeline) -> tuple[list[Routine], Expectation]:
    routines, parts = zip(*(learn(x[own], timeline[own]) for own in timeline.series()), strict=True)
    return list(routines), Expectation(*np.concatenate(parts, axis=1))


def expect_each(routines: list[Routine], x: np.ndarray, timeline: Timeline) -> Expectation:
    """Each series is held to the routine whose level is nearest to its own."""
    levels, parts = np.array([np.mean(routine.levels) for routine in routines]), []
    for own in timeline.series():
        known = x[own][np.isfinite(x[own])]
        nearest = np.abs(levels - np.median(known)).argmin() if len(known) else 0
        parts.append(routines[nearest].expect(x[own], timeline[own]))
    return Expectation(*np.concatenate(parts, axis=1))
