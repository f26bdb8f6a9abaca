"""A channel, prepared in the several ways in which the members read it."""

from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter

import numpy as np

from .._expectation import Expectation, Routine, Timeline, expect_each, learn_each
from .._plan import resolution, steadied
from .crowd import Crowd
from .scaling import Pair, Units, dithered, own_residuals, relation_residuals, standardised


@dataclass(frozen=True)
class Channel:
    """All in deviations of the reference from its median."""

    units: Units
    bases: np.ndarray  # what was taken off each value first, in its own units
    x: np.ndarray
    routines: list[Routine]
    expectation: Expectation
    deviations: np.ndarray  # from the expected value, over their usual size there
    values: Pair  # without a steady rise or fall, unless that counts as news
    is_plain: bool  # whether none was taken out, so that they equal x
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

    def restored(self, x: np.ndarray, at: slice | int = slice(None)) -> np.ndarray:
        """Values for those places, in the channel's own units."""
        return self.units.restored(x) + self.bases[at]


class Channels:
    """A series' channels, which can be prepared in any order and on any thread."""

    def __init__(self, pair: Pair, crowd: Crowd, timeline: Timeline, steadies: bool) -> None:
        (self.count, self.size), self._timeline = pair.x.shape, timeline
        self._bases, rates = crowd.bases(pair.x), pair.map(crowd.rates)
        self._rates = [rates.map(itemgetter(index)) for index in range(self.count)]
        self._scaled = [standardised(p.map(steadied) if steadies else p) for p in self._rates]
        self._relations = _relations(self._scaled)

    def prepared(self, index: int, routines: list[Routine] | None) -> Channel:
        """`routines` are those of the reference, unless that is the series itself."""
        pair, values, timeline = self._rates[index], self._scaled[index], self._timeline
        units = Units.of(pair.reference)
        x = units.removed(pair.x)
        if routines is None:
            routines, expectation = learn_each(x, timeline)
        else:
            expectation = expect_each(routines, x, timeline)
        blurred = dithered(values)
        jitter = own_residuals(blurred)
        surprises = jitter.x
        is_plain = np.array_equal(x, values.x, equal_nan=True)
        if is_plain and expectation.season.any():
            rest = own_residuals(Pair(blurred.x - expectation.season, blurred.reference)).x
            surprises = np.fmin(np.abs(surprises), np.abs(rest))
        return Channel(
            units,
            self._bases[index],
            x,
            routines,
            expectation,
            (x - expectation.value) / expectation.deviation,
            values,
            is_plain,
            blurred,
            jitter,
            surprises,
            self._relations[index],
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
