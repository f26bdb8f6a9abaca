"""Fitting the false-alarm rule to a series: the tail of scores of every track and length.

A discord is flagged if it stands further above the lower discords than chance allows. That takes
more discords than `top_k`, so a deeper search runs at a few lengths, the knots, and the tails of
the lengths between them are interpolated.
"""

from dataclasses import replace

import numpy as np

from .._results.tails import DEPTH, Tails, fit_tails
from .backend import Discords
from .lengths import longest_possible
from .run.job import Job
from .run.searches import top_discords
from .search import least_scores
from .view_tails import fit_view_tails, view_depth

# Lengths closer than this find much the same stretches, so they share a tail, and together count
# as only a few tests.
_KNOT_STEP, _TESTS_PER_KNOT = 1.42, 3
_IRREGULAR, _STEPS_BY_CHANCE = 8, 3
# On a shorter series, to stop the kernel and copy its matches costs more than they save.
_FEWEST_SEEDED = 4096


def _knots_of(job: Job) -> np.ndarray:
    """Choose the lengths whose tails are fitted; those of the others are interpolated."""
    lengths = job.lengths[job.lengths <= longest_possible(job.channels.shape[1], is_self=True)]
    lengths = lengths if len(lengths) else job.lengths
    logs = np.log(lengths)
    steps = int(np.ceil((logs[-1] - logs[0]) / np.log(_KNOT_STEP) - 1e-9))
    wanted = np.linspace(logs[0], logs[-1], steps + 1)
    return np.unique(lengths[np.abs(logs - wanted[:, None]).argmin(axis=1)])


def keeping_seeds(job: Job) -> Job:
    """Return the job with `seeds`, in which its search leaves matches for that of `find_tails`."""
    if job.channels.shape[1] < _FEWEST_SEEDED:
        return job
    knots = _knots_of(job).tolist()
    return replace(job, seeds=[dict.fromkeys(knots) for _ in job.tracks])


def find_tails(job: Job) -> Tails:
    """Fit the tail of scores of each track and length, from a deeper self-search."""
    deep = replace(job, reference=None, lengths=_knots_of(job))
    deep = replace(deep, execution=replace(job.execution, algorithm="auto"))
    found = top_discords(
        deep, view_depth(job.channels.shape[1]) if _has_view_tails(job) else DEPTH
    )[0]
    return tails_from(deep, found).between(np.log(deep.lengths), np.log(job.lengths))


def tails_from(job: Job, found: list[list[Discords]]) -> Tails:
    """Fit the tails to the discords of a deep self-search, whose lengths lie well apart."""
    room = np.isfinite(job.channels).sum(axis=1)[[channel for channel, _ in job.tracks]]
    extremes = [
        [_with_zeros(own, points // (2 * m)) for own, m in zip(row, job.lengths, strict=True)]
        for row, points in zip(found, room.tolist(), strict=True)
    ]
    least = least_scores(job, found)
    if _has_view_tails(job):
        tails = fit_view_tails(job, extremes, least)
    else:
        tails = fit_tails([own for row in extremes for own in row], _chance_levels(found, least))
    return replace(tails, chances=_TESTS_PER_KNOT * tails.chances)


def _has_view_tails(job: Job) -> bool:
    """Tell whether views need their own rule, which the shape alone does not."""
    return bool({*job.views.names} - {"shape"})


def _with_zeros(discords: Discords, room: int) -> np.ndarray:
    """Add the windows that score 0, at which the search ends early; they are evidence too."""
    missing = max(min(room, DEPTH) - len(discords.scores), 0) * discords.rest_is_zero
    return np.pad(discords.scores, (0, missing))


def _chance_levels(found: list[list[Discords]], least: np.ndarray) -> np.ndarray:
    """Raise the `least` scores of a series of counts, whose ties hide their spread.

    If many windows differ from their match by one count, some will differ by a few, by chance.
    """
    is_irregular = [
        any(
            np.count_nonzero(d.scores > low / 2) >= _IRREGULAR for d, low in zip(*pair, strict=True)
        )
        for pair in zip(found, least, strict=True)
    ]
    return least * np.where(is_irregular, _STEPS_BY_CHANCE**2, 1)[:, None]
