"""Describing an anomaly: in words, and by the channels that it involves."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._signal.calendar import ANNUAL_CURVE, Season, steps_per_day
from .._signal.seasonal_model import SeasonalModel, look_up
from .._signal.timeline import Timeline

# Below this share of an anomaly's margin, another channel only echoes it through their relation.
ECHO_SHARE = 1 / 3
# An ordinary channel's evidence seldom reaches this in any one interval.
_LEAST_INVOLVED = 6.0
_NOTABLY_WIDER = 2.0
# Days of the week differ notably by this many deviations. An estimate's own noise is less.
_NOTABLY_DIFFERENT = 0.6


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


def describe_direction(scaled_residual: float) -> str:
    """Say on which side of its expected value a point lies; the band's edges are at 1 and -1."""
    side = "above" if scaled_residual > 0 else "below"
    return f"{'far ' if abs(scaled_residual) > 1 else ''}{side} the usual"


def involved_channels(evidence: np.ndarray, main: int) -> tuple[int, ...]:
    """List an anomaly's channels, most involved first, from each one's highest evidence in it."""
    order, least = np.argsort(-evidence, kind="stable"), ECHO_SHARE * evidence[main]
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
