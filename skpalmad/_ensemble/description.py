"""Describing an anomaly: in words, and by the channels that it involves.

The reason is the wording of the detector that speaks most against the anomaly, unless its values
show something plainer: a spike, a stuck value or a shift.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._signal.calendar import ANNUAL_CURVE, Season, steps_per_day
from .._signal.seasonal_model import SeasonalModel, look_up
from .._signal.timeline import Timeline
from .detectors import DETECTORS, NAMES
from .features import FEATURES, RESIDUAL

# A channel is involved in an anomaly from this share of its main channel's evidence on, and from an
# amount that an ordinary channel seldom reaches in any one interval.
_INVOLVED_SHARE, _LEAST_INVOLVED = 1 / 3, 6.0
_NOTABLY_WIDER = 2.0
# Days of the week differ notably by this many deviations. An estimate's own noise is less.
_NOTABLY_DIFFERENT = 0.6
_WIDEST_SPIKE, _FEWEST_STUCK = 2, 5
# Detectors speak for a point about equally from this share of the strongest one's features on.
_ABOUT_EQUALLY = 0.7
# The views and reasons of what no one channel's detectors find.
JOINT = "joint", "unusual together with other channels"
RELATION = "relation", "out of step with the other channels"
# For each detector, the row of the feature that stands for it.
_SPEAKING = [
    next(
        (k for k, own in enumerate(FEATURES) if own.split()[0] == (detector.group or name)),
        RESIDUAL,
    )
    for name, detector in DETECTORS.items()
]


def strongest_detectors(features: np.ndarray) -> np.ndarray:
    """Find the first detector that speaks against a point about as much as any, for each point."""
    strengths = features[_SPEAKING]
    return (strengths >= _ABOUT_EQUALLY * strengths.max(axis=0)).argmax(axis=0).astype(np.int8)


def explain(
    x: np.ndarray,
    beside: np.ndarray,
    z: np.ndarray,
    error: float,
    off: float,
    strongest: int,
    season: str,
) -> tuple[str, str]:
    """Return an anomaly's view and reason: its `strongest` detector's, unless there is a plainer.

    `x` and `z` are its values and residuals, and `beside` the values on each side, if known.
    `error` is the residual of its worst point in the units of `x`, and `off` the same in those
    where 1 is plainly off. `season` is from `describe_season`.
    """
    name, is_far = NAMES[strongest], abs(off) > 1
    direction = f"{'far ' if is_far else ''}{'above' if off > 0 else 'below'} the usual{season}"
    if len(x) >= _FEWEST_STUCK and (x == x[0]).all():
        if is_far and is_one_sided(z):
            return "level", f"stuck {direction}"
        name = "stuck"
    elif len(x) <= _WIDEST_SPIKE and (rise := _rise(x[np.abs(z).argmax()], beside, error)):
        return "spike", f"a spike {direction}" if rise * off > 0 else "a spike"
    elif is_one_sided(z) and (is_far or not DETECTORS[name].wording):
        return "level", direction
    # Points that are off to both sides are noise.
    detector = DETECTORS[name := name if DETECTORS[name].wording else "noise"]
    return detector.view or name, detector.wording or ""


def is_one_sided(z: np.ndarray) -> bool:
    """Tell whether residuals lie nearly all on one side of their expected values."""
    return bool(abs(z.sum()) >= 0.8 * np.abs(z).sum())


def _rise(value: float, beside: np.ndarray, error: float) -> float:
    """Return 1 for a value clearly above all those beside it, -1 for one below, and otherwise 0.

    A step is 0, and so is an expected peak that did not come.
    """
    rises = value - beside[beside == beside]
    least = np.abs(rises).max(initial=abs(error)) / 4
    return float((rises > least).all()) - float((rises < -least).all())


def describe_season(model: SeasonalModel, timeline: Timeline, at: int) -> str:
    """Name the part of the season at a point, such as " for a Tuesday at 03:00", or ""."""
    seasons = {s.name: s for s in _notable_seasons(model, timeline, at)}
    if timeline.days is None or seasons.keys() <= {"period"}:
        return _in_cycle(seasons.get("period"))
    time = pd.Timestamp(round(timeline.days[at] * 86_400), unit="s")
    words = ""
    if "date" in seasons:
        words = f"{time.day} {time.month_name()}"
    elif "month" in seasons:
        words = "the last day" if time.is_month_end else f"the {_ordinal(time.day)}"
        words += " of the month"
    elif "business month" in seasons:
        words = f"the {_ordinal(np.busday_count(f'{time:%Y-%m}', time.date()) + 1)} business day"
        words += " of the month"
    else:
        if "week" in seasons:
            words = f"a {time.day_name()}"
        elif "weekend" in seasons:
            words = "a weekend" if time.day_of_week >= 5 else "a weekday"
        if seasons.keys() & {"year", "annual curve"}:
            is_quarterly = timeline.step > 60
            month = f"the {_ordinal(time.quarter)} quarter" if is_quarterly else time.month_name()
            words = f"{words} in {month}" if words else month
    if timeline.step < 0.9 and seasons.keys() - {"annual curve"}:
        words = f"{words} at {time:%H:%M}" if words else f"{time:%H:%M}"
    return f" for {words}" if words else ""


def _notable_seasons(model: SeasonalModel, timeline: Timeline, at: int) -> Iterator[Season]:
    """Yield the seasons that make a difference to the expected value or the band at a point."""
    least = _NOTABLY_DIFFERENT * np.median(model.band.deviations)
    for season, profile in model.profiles.items():
        if season.is_sparse:
            if abs(look_up(profile, season.phases(timeline[at : at + 1]), 0.0)[0]) > least:
                yield season
        elif season.name in ("weekend", "week"):
            days = profile.reshape(7, -1)[: 2 if season.name == "weekend" else 7]
            days = days[days.any(axis=1)]  # business days have no weekend
            is_weekly = len(days) > 1 and np.sqrt(days.var(axis=0).mean()) > least
            yield season if is_weekly else Season("day", steps_per_day(timeline))
        elif season != ANNUAL_CURVE or profile.std() > least:
            yield season
    for season, widths in model.widths.items():
        if widths.max() > _NOTABLY_WIDER * widths.min():
            yield season


def _ordinal(number: int) -> str:
    endings = {1: "st", 2: "nd", 3: "rd"} if number // 10 != 1 else {}
    return f"{number}{endings.get(number % 10, 'th')}"


def _in_cycle(season: Season | None) -> str:
    return f" for that part of its {season.length:.0f}-point cycle" if season else ""


def involved_channels(evidence: np.ndarray, main: int) -> tuple[int, ...]:
    """List an anomaly's channels, most involved first, from each one's highest evidence in it."""
    order, least = np.argsort(-evidence, kind="stable"), _INVOLVED_SHARE * evidence[main]
    others = order[(evidence[order] >= max(least, _LEAST_INVOLVED)) & (order != main)]
    return int(main), *others.tolist()


def with_derived_columns(
    table: pd.DataFrame, involved: list[tuple[int, ...]], names: list[str] | None
) -> pd.DataFrame:
    """Insert the columns ``change``, ``channels`` and, given `names`, ``channel_name``."""
    if "observed" in table:  # which a stored table of format 2 lacks
        with np.errstate(over="ignore", invalid="ignore"):
            change = table["observed"].to_numpy() - table["expected"].to_numpy()
        table.insert(table.columns.get_loc("expected") + 1, "change", change)
    place = table.columns.get_loc("view") + 1
    table.insert(place, "channels", pd.Series(involved, dtype=object))
    if names is not None:
        table.insert(place + 1, "channel_name", np.array(names)[table["channel"]])
    return table
