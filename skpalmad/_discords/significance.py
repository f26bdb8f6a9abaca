"""The false-alarm rule, applied to the discords of every track and length."""

from dataclasses import replace

import numpy as np

from .._results.tails import DEPTH, Tails, fit_tails
from .._results.thresholds import FlaggedIntervals
from .backend import Discords
from .heatmap import DiscordResult
from .lengths import longest_possible
from .run.job import Job
from .run.searches import discords_over, top_discords
from .search import least_scores

# Lengths closer than this find much the same stretches, so they share a tail, and together count
# as only a few tests.
_KNOT_STEP, _TESTS_PER_KNOT = 1.42, 3
_IRREGULAR, _STEPS_BY_CHANCE = 8, 3


def _knots_of(job: Job) -> np.ndarray:
    """Choose the lengths whose tails are fitted; those of the others are interpolated."""
    lengths = job.lengths[job.lengths <= longest_possible(job.channels.shape[1], is_self=True)]
    lengths = lengths if len(lengths) else job.lengths
    logs = np.log(lengths)
    steps = int(np.ceil((logs[-1] - logs[0]) / np.log(_KNOT_STEP) - 1e-9))
    wanted = np.linspace(logs[0], logs[-1], steps + 1)
    return np.unique(lengths[np.abs(logs - wanted[:, None]).argmin(axis=1)])


def keeping_seeds(job: Job) -> Job:
    """Have a search keep its matches where `find_tails` can start from them."""
    knots = _knots_of(job).tolist()
    return replace(job, seeds=[dict.fromkeys(knots) for _ in job.tracks])


def find_tails(job: Job) -> Tails:
    """Fit the tail of scores of each track and length, from a deeper self-search."""
    deep = replace(job, reference=None, lengths=_knots_of(job))
    deep = replace(deep, execution=replace(job.execution, algorithm="auto"))
    found = top_discords(deep, DEPTH)[0]
    room = np.isfinite(job.channels).sum(axis=1)[[channel for channel, _ in job.tracks]]
    extremes = [
        # Where the rest scores 0 the search ends early, but those windows are evidence too.
        np.pad(
            d.scores,
            (0, max(min(points // (2 * length), DEPTH) - len(d.scores), 0) * d.rest_is_zero),
        )
        for row, points in zip(found, room.tolist(), strict=True)
        for d, length in zip(row, deep.lengths.tolist(), strict=True)
    ]
    tails = fit_tails(extremes, _chance_levels(found, least_scores(deep, found)))
    tails = replace(tails, chances=_TESTS_PER_KNOT * tails.chances)
    return tails.between(np.log(deep.lengths), np.log(job.lengths))


def _chance_levels(found: list[list[Discords]], least: np.ndarray) -> np.ndarray:
    """Raise the least scores of a series of counts, whose ties hide their spread.

    If many windows lack a step, some lack a few.
    """
    is_irregular = [
        any(
            np.count_nonzero(d.scores > low / 2) >= _IRREGULAR for d, low in zip(*pair, strict=True)
        )
        for pair in zip(found, least, strict=True)
    ]
    return least * np.where(is_irregular, _STEPS_BY_CHANCE**2, 1)[:, None]


def discord_p_values(result: DiscordResult, lengths: np.ndarray, tails: Tails) -> np.ndarray:
    """Give each discord's p-value under the tail of its track and length."""
    cells = result.cells(lengths)
    return tails.at(cells).p_values(result.score * result.baselines[cells])


def flag_discords(
    job: Job, result: DiscordResult, top_k: int, tails: Tails, rate: float
) -> FlaggedIntervals:
    """Flag every discord over its cut, searching on where even the last one found is over it."""
    cuts, cells = tails.cuts(rate), result.cells(job.lengths)
    raw = result.score * result.baselines[cells]
    is_over = raw > cuts[cells]
    is_open = np.zeros(cuts.shape, dtype=bool)
    is_open[tuple(axis[is_over & (result.rank == top_k)] for axis in cells)] = True
    parts = [(*(axis[is_over] for axis in cells), result.start[is_over], raw[is_over])]

    for channel, is_wanted in enumerate(np.split(is_open, len(job.channels))):
        if not is_wanted.any():
            continue
        tracks, wanted = (
            slice(channel * len(is_wanted), (channel + 1) * len(is_wanted)),
            is_wanted.any(axis=0),
        )
        reference = None if job.reference is None else job.reference[[channel]]
        part = replace(
            job, channels=job.channels[[channel]], reference=reference, lengths=job.lengths[wanted]
        )
        for own, row in enumerate(discords_over(part, cuts[tracks, wanted]), tracks.start):
            for at, (starts, _, scores, *_) in zip(np.flatnonzero(wanted), row, strict=True):
                is_over = scores > cuts[own, at]
                cell = np.full((2, is_over.sum()), [[own], [at]])
                parts.append((*cell, starts[is_over], scores[is_over]))

    track, index, start, raw = map(np.concatenate, zip(*parts, strict=True))
    length, baseline, excess = (
        job.lengths[index],
        result.baselines[track, index],
        raw - cuts[track, index],
    )
    kept = _unexplained(track, start, length, excess * length, raw / baseline)
    start, length, excess = start[kept], length[kept], (excess / baseline)[kept]
    lowest_cut = float((cuts / result.baselines).min())
    return FlaggedIntervals(start, start + _bridged(start, length), excess, lowest_cut)


def _unexplained(
    track: np.ndarray, start: np.ndarray, length: np.ndarray, energy: np.ndarray, score: np.ndarray
) -> np.ndarray:
    """Leave out a long window that is over its cut only for a much shorter one that it holds.

    `energy` is the squared distance above the cut, which stops growing once a window holds all
    of its anomaly.
    """
    kept = np.ones(len(start), dtype=bool)
    if not len(start) or length.max() < 2 * length.min():
        return kept
    for members in (np.flatnonzero(track == each) for each in np.unique(track)):
        waiting = members[np.argsort(length[members], kind="stable")].tolist()
        energies, scores = np.zeros((2, (start + length).max()))
        painted = 0
        for window in waiting:
            while 2 * length[shorter := waiting[painted]] <= length[window]:
                extent = slice(start[shorter], start[shorter] + length[shorter] * kept[shorter])
                energies[extent] = np.maximum(energies[extent], energy[shorter])
                scores[extent] = np.maximum(scores[extent], score[shorter])
                painted += 1
            extent = slice(start[window], start[window] + length[window])
            kept[window] = (
                energy[window] > 2 * energies[extent].max() or score[window] > scores[extent].max()
            )
    return kept


def _bridged(start: np.ndarray, length: np.ndarray) -> np.ndarray:
    """Extend lengths to the next flagged window, where no window would fit in between."""
    order = np.lexsort((start, length))
    steps, own = np.diff(start[order]), length[order][:-1]
    is_near = (np.diff(length[order]) == 0) & (steps > own) & (steps < 2 * own)
    bridged = length.copy()
    bridged[order[:-1][is_near]] = steps[is_near]
    return bridged
