"""A channel, prepared in the several ways in which the members read it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter

import numpy as np

from .._expectation import Expectation, Routine, Timeline, expect_each, learn_each
from .._plan import resolution, steadied
from .scaling import Pair, Units, dithered, own_residuals, relation_residuals, standardised


@dataclass(frozen=True)
class Channel:
    """All in deviations of the reference from its median."""

    units: Units
    x: np.ndarray
    routines: list[Routine]
    expectation: Expectation
    deviations: np.ndarray  # from the expected value, over their usual size there
    values: Pair  # without a steady rise or fall, unless that counts as news
    blurred: Pair  # the values, with the steps of random counts blurred
    jitter: Pair  # what the points beside each point do not predict
    surprises: np.ndarray  # what neither they nor the season predict
    relation: np.ndarray | None  # what the other channels do not predict
    step: float  # between the levels of a coarse series, or 0
    reference_size: int  # its points that are not missing
    timeline: Timeline

    @cached_property
    def usual_jitter(self) -> float:
        known = self.jitter.reference[np.isfinite(self.jitter.reference)]
        return float(np.abs(known).mean()) if len(known) else 0.0


def prepare(
    channels: Pair, timeline: Timeline, routines: list[list[Routine]] | None, steadies: bool
) -> Iterator[Channel]:
    """`routines` are those of the reference's channels, unless it is the series itself."""
    each = [channels.map(itemgetter(index)) for index in range(len(channels.x))]
    scaled = [standardised(pair.map(steadied) if steadies else pair) for pair in each]
    for index, (pair, values, relation) in enumerate(
        zip(each, scaled, _relations(scaled), strict=True)
    ):
        units = Units.of(pair.reference)
        x = units.removed(pair.x)
        if routines is None:
            own, expectation = learn_each(x, timeline)
        else:
            own, expectation = routines[index], expect_each(routines[index], x, timeline)
        blurred = dithered(values)
        jitter = own_residuals(blurred)
        surprises = jitter.x
        if expectation.season.any() and np.array_equal(x, values.x, equal_nan=True):
            rest = own_residuals(Pair(blurred.x - expectation.season, blurred.reference)).x
            surprises = np.fmin(np.abs(surprises), np.abs(rest))
        yield Channel(
            units,
            x,
            own,
            expectation,
            (x - expectation.value) / expectation.deviation,
            values,
            blurred,
            jitter,
            surprises,
            relation,
            resolution(values.reference),
            int(np.isfinite(pair.reference).sum()),
            timeline,
        )


def _relations(channels: list[Pair]) -> list[np.ndarray | None]:
    """A channel that is mostly missing would blind the others, so it has no part in them."""
    is_usable = [min(np.isfinite(part).mean() for part in pair) > 0.5 for pair in channels]
    usable = [pair for pair, is_it in zip(channels, is_usable, strict=True) if is_it]
    if len(usable) < 2:
        return [None] * len(channels)
    found = iter(relation_residuals(Pair(*map(np.array, zip(*usable, strict=True)))).x)
    return [next(found) if is_it else None for is_it in is_usable]
