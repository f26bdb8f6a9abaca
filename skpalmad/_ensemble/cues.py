"""Cues: what the members say of each point, in numbers that compare between series."""

from collections import Counter

import numpy as np

from .._results import paint
from .members import Member
from .norms import Extremes, Moments
from .survey import Reading
from .windows import spread_over_points

# Beyond this many deviations a grade grows only as a logarithm, so that no one length rules.
_KNEE = 3.0
_GRADED = "statistics", "outline"
# For each kind of witness, the ways in which its scores are held against its extremes.
_MEASURES = {
    "band": ("lead", "excess"),
    "drift": ("ratio", "lead"),
    "strain": ("ratio", "lead"),
    "spike": ("lead", "excess"),
    "value": ("ratio", "lead"),
    "stuck": ("ratio",),
    "noise": ("lead",),
    "texture": ("excess",),
    "shape": ("lead", "excess"),
    "level": ("excess",),
    "roughness": ("lead", "excess"),
    "relation": ("excess",),
}
_SIDES = {"high": "value", "low": "value"}
CUES = (
    *(f"{view} {measure}" for view in _GRADED for measure in ("mean", "highest")),
    *(f"{view} {measure}" for view, measures in _MEASURES.items() for measure in measures),
)
PLAIN_TRAITS = "size", "season", "noise", "jitter", "tails", "oddities"
TRAITS = "novelty", *PLAIN_TRAITS, *_GRADED


def cues_of(reading: Reading) -> np.ndarray:
    """A row for each of the `CUES`, and a column for each point. 0 is ordinary."""
    cues = np.zeros((len(CUES), len(reading.channel.x)), np.float32)
    named = dict(zip(CUES, cues, strict=True))
    for view in _GRADED:
        named[f"{view} mean"][:], named[f"{view} highest"][:] = _grades(reading, view)
    lengths = Counter(member.view for member in reading.norms)
    for member, norm in reading.norms.items():
        if isinstance(norm, Extremes):
            view = _SIDES.get(member.view, member.view)
            places, logs = _reached(reading, member, norm)
            for measure in _MEASURES[view]:
                above = np.maximum(getattr(norm, measure)(logs), 0)
                named[f"{view} {measure}"][places] += np.log1p(above) / lengths[member.view]
    return cues


def _reached(reading: Reading, member: Member, norm: Extremes) -> tuple[np.ndarray, np.ndarray]:
    """The points that a witness speaks of, and the logarithm of its highest score at each."""
    starts, scores, length = reading.curves[member]
    if length == 1:
        return starts, np.log(scores)
    first, stop = np.maximum(starts - member.reach, 0), starts + length + member.reach
    lifts = paint(len(reading.channel.x), first, stop, np.log(scores) - norm.low)
    places = np.flatnonzero(lifts)
    return places, lifts[places] + norm.low


def _grades(reading: Reading, view: str) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the highest over the lengths. At each, a point takes its windows' mean."""
    size = len(reading.channel.x)
    highest, total = np.full(size, np.nan, np.float32), np.zeros(size, np.float32)
    count = np.zeros(size, np.int8)
    for member, norm in reading.norms.items():
        if isinstance(norm, Moments) and member.view == view:
            starts, scores, length = reading.curves[member]
            grades = spread_over_points(starts, norm.grade(scores) / _KNEE, length, size)
            is_covered = np.isfinite(np.arcsinh(grades, out=grades))
            np.fmax(highest, grades, out=highest)
            np.add(total, grades, out=total, where=is_covered)
            count += is_covered
    return total / np.maximum(count, 1), np.nan_to_num(highest)


def traits_of(reading: Reading) -> np.ndarray:
    """What kind of series the reference is, each scaled to about -1 to 1."""
    channel, norms = reading.channel, reading.norms
    extremes = {member.view: norm for member, norm in norms.items() if isinstance(norm, Extremes)}
    band, spike = (extremes.get(view, Extremes(0.0, 0.0, 0.0, 0.0)) for view in ("band", "spike"))
    noise = np.mean([routine.band.deviations.mean() for routine in channel.routines])
    season = max((p.std() for r in channel.routines for p in r.profiles.values()), default=0.0)
    # How well windows match: closely in a regular series, and badly in noise.
    means = ([norm[0] for member, norm in norms.items() if member.view == view] for view in _GRADED)
    return np.array(
        [
            not channel.values.is_self,
            *plain_traits(channel.reference_size, season, noise, spike, band),
            *(3 * (np.minimum(np.mean(own or 0.7), 1.5) - 0.6) for own in means),
        ],
        np.float32,
    )


def plain_traits(
    size: int, season: float, noise: float, jitter: Extremes, band: Extremes
) -> list[float]:
    """The `PLAIN_TRAITS`. `season` and `noise` are shares of the series' deviation."""
    return [
        np.log(np.clip(size, 50, 3e5) / 3000) / 2,
        2 * min(season, 1.0) - 1,
        np.clip(np.log(noise) + 1, -5, 2) / 2,
        np.clip(jitter.median / 2, -5, 2) / 2,
        2 * np.log1p(max(band.median - np.log(9), 0) / 2),  # beyond normal noise's 3 deviations
        np.log1p(max(band.base - band.median, 0) / 2) * 2 if band.base < np.inf else 0,
    ]
