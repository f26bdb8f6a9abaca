"""Describing an anomaly: in words, and by the channels that it involves."""

import numpy as np
import pandas as pd

from .._signal.seasonal_model import SeasonalModel
from .._signal.seasons import Season
from .._signal.timeline import Timeline

# Below this share of an anomaly's margin, another channel only echoes it through their relation.
ECHO_SHARE = 1 / 3
# An ordinary channel's evidence seldom reaches this in any one interval.
_LEAST_INVOLVED = 6.0
_NOTABLY_WIDER = 2.0


def describe_season(models: list[SeasonalModel], timeline: Timeline, at: int) -> str:
    """Name the part of the season at a point, such as " for a Tuesday at 03:00", or ""."""
    seasons = {season.name: season for model in models for season in model.profiles}
    for season, widths in (item for model in models for item in model.widths.items()):
        if widths.max() > _NOTABLY_WIDER * widths.min():
            seasons[season.name] = season
    if timeline.days is None or seasons.keys() <= {"period"}:
        return _in_cycle(seasons.get("period"))
    time = pd.Timestamp(round(timeline.days[at] * 86_400), unit="s")
    parts = []
    if "month" in seasons and seasons["month"].phases(timeline[at : at + 1])[0] >= 0:
        parts.append("the turn of the month")
    elif "week" in seasons:
        parts.append(f"a {time.day_name()}")
    elif "weekend" in seasons:
        parts.append("a weekend" if time.day_of_week >= 5 else "a weekday")
    if timeline.step < 0.9:
        parts.append(f"{time.hour:02}:{time.minute:02}")
    return " for " + " at ".join(parts) if parts else ""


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


def with_channels(
    table: pd.DataFrame, involved: list[tuple[int, ...]], names: list[str] | None
) -> pd.DataFrame:
    """Insert the columns ``channels`` and, given `names`, ``channel_name`` into a table."""
    place = table.columns.get_loc("view") + 1
    table.insert(place, "channels", pd.Series(involved, dtype=object))
    if names is not None:
        table.insert(place + 1, "channel_name", np.array(names)[table["channel"]])
    return table
