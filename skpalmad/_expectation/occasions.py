"""What a point is compared with, in words."""

import pandas as pd

from .routine import Routine
from .seasons import Season
from .timeline import Timeline

_NOTABLY_WIDER = 2.0


def occasion(routines: list[Routine], timeline: Timeline, at: int) -> str:
    """Such as " for a Tuesday at 03:00"; empty without a season."""
    seasons = {season.name: season for routine in routines for season in routine.profiles}
    for season, widths in (item for routine in routines for item in routine.widths.items()):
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
