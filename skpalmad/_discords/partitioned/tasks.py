"""The functions that a Dask worker runs on one partition.

`Partitions.map` calls each with the partition's channels, shape (channels, points), the position of
its first point in the whole series, and a checkpoint for cancelling.
"""

from contextlib import closing
from math import inf
from typing import NamedTuple

import numpy as np

from ..._common import FLAT_ROUNDING
from ..._parallel.threads import Checkpoint
from ..._parameters import Scoring, Settings
from ..cpu.backend import CpuBackend
from ..cpu.dense.visits import Candidates, visit
from ..join import Join
from ..lengths import choose_lengths


class ScoreSettings(NamedTuple):
    """The lengths and options that define the scores."""

    lengths: np.ndarray
    scoring: Scoring
    deviations: np.ndarray  # of each whole channel under the Euclidean metric; otherwise 0


class PartitionDiscords(NamedTuple):
    """Upper bounds on the scores of a partition's windows, at one length."""

    starts: np.ndarray  # its own discords, best first
    bounds: np.ndarray  # for each of them, and for the windows that it is the first to overlap
    rest: float  # for all other windows
    has_matches: bool = False


_NOTHING = PartitionDiscords(np.zeros(0, np.int64), np.zeros(0), 0.0)


def list_discords(
    channels: np.ndarray,
    first: int,
    checkpoint: Checkpoint,
    terms: ScoreSettings,
    depth: int,
    cuts: np.ndarray,
) -> list[PartitionDiscords]:
    """Find a partition's own discords down to `cuts`, by channel and then by length."""
    listings, lengths = [], terms.lengths[terms.lengths <= channels.shape[1]]
    for x, deviation, own in zip(channels, terms.deviations, cuts, strict=True):
        with closing(CpuBackend(Join(x, None, terms.scoring, deviation), 1, checkpoint)) as backend:
            for index, found in enumerate(backend.best_first(lengths, depth, own, in_step=True)):
                starts, bounds = found.starts, found.scores
                rest = bounds[-1] if len(bounds) == depth else own[index]
                rest = 0.0 if found.rest_is_zero else rest
                if (middle := backend.unmatched_window()) is not None:
                    starts, bounds, rest = np.array([middle]), np.array([inf]), 0.0
                listings.append(PartitionDiscords(first + starts, bounds, rest, found.rest_is_zero))
        listings += [_NOTHING] * (len(terms.lengths) - len(lengths))
    return listings


def refine_candidates(
    channels: np.ndarray,
    first: int,
    checkpoint: Checkpoint,
    terms: ScoreSettings,
    candidates: dict[int, Candidates],
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Compare each channel's candidates with a partition; return bounds and neighbours."""
    joins = (
        Join(own.values, channels[channel], terms.scoring, terms.deviations[channel])
        for channel, own in candidates.items()
    )
    return [
        visit(own, join, first, checkpoint)
        for own, join in zip(candidates.values(), joins, strict=True)
    ]


def lengths_for(
    channels: np.ndarray, first: int, checkpoint: Checkpoint, settings: Settings
) -> np.ndarray:
    return choose_lengths(channels, settings)


def moments(channels: np.ndarray, first: int, checkpoint: Checkpoint) -> np.ndarray:
    """Return each channel's count, one of its values, and its mean and deviation around that."""
    found = np.zeros((len(channels), 4))
    for row, x in zip(found, channels, strict=True):
        if len(x := x[np.isfinite(x)]):
            exponent = np.frexp(np.abs(x).max())[1]
            offsets = np.ldexp(x, -exponent) - np.ldexp(x[0], -exponent)
            # Halved, or the distance between the largest floats would overflow.
            row[:] = len(x), x[0] / 2, *np.ldexp([offsets.mean(), offsets.std()], exponent - 1)
    return found


def deviation_from(parts: np.ndarray) -> float:
    """Combine the `moments` of a channel's parts into its deviation; if flat, its size."""
    parts = parts[parts[:, 0] > 0]
    exponent = np.frexp(np.abs(parts[:, 1:]).max(initial=0.0))[1]
    if not parts[:, 1:].any():
        return 1.0
    counts, (pivots, means, deviations) = parts[:, 0], np.ldexp(parts[:, 1:], -exponent).T
    means = means + (pivots - pivots[0])
    spread = (
        np.average(deviations**2 + (means - np.average(means, weights=counts)) ** 2, weights=counts)
        ** 0.5
    )
    return float(np.ldexp(spread if spread > FLAT_ROUNDING * abs(pivots[0]) else 1.0, exponent + 1))
