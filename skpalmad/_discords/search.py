"""From a job to a `DiscordResult`: run a search, gather its discords, and calibrate their scores.

Raw scores of different lengths and views do not compare. Calibration divides each by that of the
tenth discord of its own length and view, which gives its contrast.
"""

from dataclasses import replace

import numpy as np

from .._common import runs, warn
from .backend import Discords
from .heatmap import DiscordResult
from .lengths import longest_possible
from .run.job import Job
from .run.searches import NOTHING, discords_beyond, discords_over, top_discords

# Contrast is a score over that of this discord of the same length: far enough down to be
# ordinary when there are a few anomalies, and still one of the extremes.
BASELINE_RANK = 10
# On noise-free data the baseline is 0, and contrast must stay finite.
_LEAST_BASELINE = 1e-6
_VOID_BASELINE = 1e-3


def search_discords(
    job: Job, top_k: int, baselines: np.ndarray | None, *, is_reference: bool = False
) -> tuple[DiscordResult, str]:
    """Find the top-k discords of each track and length; also return the back end used.

    Scores are divided by `baselines`, shape (tracks, lengths). With None, each is divided by that
    of the series' own tenth discord, which gives its contrast.
    """
    found, backend = top_discords(job, max(top_k, BASELINE_RANK) if baselines is None else top_k)
    _warn_of_empty_lengths(found, job, is_reference)
    if baselines is None:
        baselines = np.array([[_baseline(discords) for discords in row] for row in found])
        # Only a baseline of next to nothing is raised, so that all other contrasts stay exact.
        if (is_void := baselines < _VOID_BASELINE).any():
            baselines = np.where(
                is_void, np.maximum(baselines, least_scores(job, found)), baselines
            )
    return gather(found, job, top_k, baselines), backend


def result_from(found: list[list[Discords]], job: Job, top_k: int) -> DiscordResult:
    """Gather the discords of a Dask array's search, which has no calibration."""
    _warn_of_empty_lengths(found, job, is_reference=False)
    return gather(found, job, top_k)


def search_range_discords(job: Job, radius: float) -> DiscordResult:
    """Find every window of the job's one length whose nearest match is `radius` away or more."""
    found = discords_beyond(job, radius)
    return gather(found, job, job.channels.shape[1])


def search_on(job: Job, known: DiscordResult, cuts: np.ndarray, share: float) -> DiscordResult:
    """Search deeper at each length whose last `known` discord is over its cut.

    Returns `known` with all further discords over the `cuts`, which are raw scores of shape
    (tracks, lengths). A length gets no more discords than cover a `share` of the series.
    """
    cells, depths = known.cells(job.lengths), np.zeros(cuts.shape, np.int64)
    np.maximum.at(depths, cells, known.rank)
    is_last_over = (known.rank == depths[cells]) & (known.raw_scores(job.lengths) > cuts[cells])
    is_open = np.zeros(cuts.shape, dtype=bool)
    is_open[tuple(axis[is_last_over] for axis in cells)] = True
    if not (is_open := is_open & (depths * job.lengths <= share * known.size)).any():
        return known
    found = [[NOTHING] * len(job.lengths) for _ in job.tracks]
    for track in np.flatnonzero(is_open.any(axis=1)).tolist():
        (channel, view), (wanted,) = job.tracks[track], is_open[track].nonzero()
        part = replace(
            job,
            channels=job.channels[[channel]],
            reference=None if job.reference is None else job.reference[[channel]],
            lengths=job.lengths[wanted],
            views=replace(job.views, names=job.views.names[view : view + 1]),
        )
        for index, own in zip(
            wanted, discords_over(part, cuts[[track]][:, wanted], share)[0], strict=True
        ):
            found[track][index] = own
    deeper = gather(found, job, known.size, known.baselines)
    cells = deeper.cells(job.lengths)
    is_over = deeper.raw_scores(job.lengths) > cuts[cells]
    return known.extended(deeper, is_over & (deeper.rank > depths[cells]))


def least_scores(job: Job, found: list[list[Discords]]) -> np.ndarray:
    """Return the scores that rounding, or one count of a coarse series, can cause by itself.

    The shape is (tracks, lengths). A discord that scores no more is no anomaly.
    """
    steps = [
        job.views.one_step_scores(view, job.channels[channel], row, job.lengths)
        for (channel, view), row in zip(job.tracks, found, strict=True)
    ]
    return np.maximum(steps, _LEAST_BASELINE)


def _baseline(discords: Discords) -> float:
    scores = discords.scores[:BASELINE_RANK]
    if len(scores) < BASELINE_RANK and discords.rest_is_zero:
        return _LEAST_BASELINE
    return max(float(scores[-1]), _LEAST_BASELINE) if len(scores) else 1.0


def gather(
    found: list[list[Discords]], job: Job, top_k: int, baselines: np.ndarray | None = None
) -> DiscordResult:
    """Put the top-k discords of every track and length in one result, divided by any baselines."""
    baselines = np.ones((len(found), len(job.lengths))) if baselines is None else baselines
    flat = [discords for row in found for discords in row]
    counts = np.array([min(len(discords.starts), top_k) for discords in flat])
    track, index = np.divmod(np.repeat(np.arange(len(flat)), counts), len(job.lengths))
    channel, view = np.divmod(track, len(job.views.names) or 1)
    start, neighbor, score, distance = (
        np.concatenate([getattr(discords, name)[:top_k] for discords in flat])
        for name in ("starts", "neighbors", "scores", "distances")
    )
    return DiscordResult(
        size=job.channels.shape[1],
        views=job.views.names,
        channel=channel,
        view=view,
        length=job.lengths[index],
        rank=np.arange(1, len(start) + 1) - np.repeat(counts.cumsum() - counts, counts),
        start=start,
        score=score / baselines[track, index],
        distance=distance,
        neighbor=neighbor,
        baselines=baselines,
    )


def _warn_of_empty_lengths(found: list[list[Discords]], job: Job, is_reference: bool) -> None:
    is_empty = np.array([[not (len(d.starts) or d.rest_is_zero) for d in row] for row in found])
    if is_reference:  # it serves as one even where it is too short to be searched against itself
        is_empty &= job.lengths <= longest_possible(job.channels.shape[1], is_self=True)
    by_channel = [np.min(views, axis=0) for views in np.split(is_empty, len(job.channels))]
    places = []
    for channel, empty in enumerate(by_channel):
        first, stop = runs(empty)
        ranges = zip(job.lengths[first], job.lengths[stop - 1], strict=True)
        if named := ", ".join(
            f"{low} to {high}" if low < high else f"{low}" for low, high in ranges
        ):
            places.append(named + (f" of channel {channel}" if len(by_channel) > 1 else ""))
    if places:
        warn(
            f"No window has a score at lengths {'; '.join(places)}: X is too short, or has too "
            "many gaps or ignored flats, to hold a complete window and its matches. Use shorter "
            "lengths or fill the gaps."
        )
