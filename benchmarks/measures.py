"""What is counted on each labelled series, and the table of the means."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from skpalmad._common import covered, runs
from skpalmad._results.metrics import event_f1
from skpalmad.model_selection import vus_pr_score

from .corpus import SHORT, Case

_MADE = "metrics", "out of place", "holidays", "rare events", "planted", "channels"
_MADE += "growing", "skewed", "short", "paydays", "masking", "uneven", "small moves", "linked"
_MADE += "crowded", "dropouts", "beats"
# The figures of these groups are means over sources, each of the mean over its series.
BY_SOURCE = (
    "plain faults",
    "untouched",
    "labelled",
    "backgrounds",
    "parts, clean",
    "unlabelled, clean",
)
BY_SOURCE += "backgrounds, reference", "odd cycles", "many faults", "alone", "among 50"
# The group, the measure, its name, and its format.
_TABLE = [
    ("plain faults", "found", "plain faults in real series, found", ".3f"),
    ("plain faults", "found_if_short", f"the same, under {SHORT} points", ".3f"),
    ("alone", "found", "a spike, dip or outage in a long series, found alone", ".3f"),
    ("among 50", "found", "the same among 50 like it", ".3f"),
    ("untouched", "false", "untouched, flagged stretches", ".2f"),
    ("untouched", "normal_flagged", "untouched, points flagged", ".2%"),
    ("band", "interval_score", "99% band, interval score", ".2f"),
    ("band", "inside", "99% band, points inside", ".2%"),
    ("labelled", "f1", "labelled, event F1", ".3f"),
    ("cloud", "f1", "cloud, event F1", ".3f"),
    ("web", "f1", "web, event F1", ".3f"),
    ("nab_all", "f1", "NAB, event F1", ".3f"),
    ("tsb_ad", "f1", "TSB-AD-U alone, event F1", ".3f"),
    ("tsb_ad", "vus", "TSB-AD-U alone, VUS-PR", ".3f"),
    ("tsb_ad, reference", "vus", "TSB-AD-U with a reference, VUS-PR", ".3f"),
    ("tsb_ad, reference", "false", "the same, false stretches a series", ".1f"),
    ("ucr", "is_hit", "UCR, hits", ".1%"),
    ("ucr", "recall", "UCR, anomaly flagged", ".1%"),
    ("ucr, clean", "any_false", "UCR, clean part flagged", ".1%"),
    ("tsb_ad_m", "vus", "TSB-AD-M alone, VUS-PR", ".3f"),
    ("tsb_ad_m", "f1", "the same, event F1", ".3f"),
    *(
        row
        for group, name in (("tsb_ad_m", "TSB-AD-M"), ("servers", "servers"), ("skab", "SKAB"))
        for row in (
            (f"{group}, reference", "vus", f"{name} with a reference, VUS-PR", ".3f"),
            (f"{group}, reference", "f1", "the same, event F1", ".3f"),
            (f"{group}, reference", "normal_flagged", "the same, normal points flagged", ".1%"),
        )
    ),
    *(
        (group, measure, f"made {group}, {name}", ".1%")
        for group in _MADE
        for measure, name in (("recall", "faults flagged"), ("any_false", "a false stretch"))
    ),
    *((g, "any_false", f"made {g}, a false stretch", ".1%") for g in ("noise", "small counts")),
]


def measure(
    case: Case, scores: np.ndarray, flagged: np.ndarray, start: np.ndarray, end: np.ndarray
) -> dict[str, object]:
    """`start` and `end` are those of the anomalies, best first."""
    y = case.labels
    found = [flagged[first:stop].any() for first, stop in zip(*runs(y), strict=True)]
    false = sum(not y[first:stop].any() for first, stop in zip(*runs(flagged), strict=True))
    is_graded = case.group.startswith(("tsb_ad", "servers", "skab"))
    is_found = _is_found(y, flagged) if case.kind else np.nan
    return {
        "group": case.group,
        "source": case.source,
        "series": case.series,
        "found": is_found,
        "found_if_short": is_found if len(y) < SHORT else np.nan,
        "recall": np.mean(found or np.nan),
        "f1": event_f1(y, flagged) if found else np.nan,
        "false": false,
        "any_false": false > 0,
        "normal_flagged": flagged[~y].mean() if not y.all() else np.nan,
        "is_hit": bool(case.is_hit(start, end)[end > case.unranked][:1].any()),
        "vus": vus_pr_score(y, scores, buffer=case.buffer) if is_graded else np.nan,
    }


def _is_found(y: np.ndarray, flagged: np.ndarray) -> float:
    """By the rule of `planted.py`: flagged, and not as a small part of a far longer stretch."""
    (first,), (stop,) = runs(y)
    room = 10 * (stop - first) + 40
    return float(flagged[y].any() and flagged[max(first - room, 0) : stop + room].sum() < room)


def group_means(results: list[dict[str, object]]) -> pd.DataFrame:
    """Recall and F1 are taken over the series that have an anomaly."""
    table = pd.DataFrame(results)
    table["source"] = table["source"].where(table["group"].isin(BY_SOURCE), "")
    for keys in ["group", "source", "series"], ["group", "source"], ["group"]:
        table = table.groupby(keys).mean()
    return table.assign(interval_score=np.exp(table.get("log_score", np.nan)))


def means(results: list[dict[str, object]]) -> Iterator[tuple[str, str]]:
    table = group_means(results)
    for group, column, name, form in _TABLE:
        if group in table.index:
            yield name, format(table.at[group, column], form)


def nab_values(y: np.ndarray, places: np.ndarray) -> np.ndarray:
    """What an alert at each place adds under NAB's standard profile, as its window's first."""
    first, stop = (np.append(-1e18, edge) for edge in runs(y))
    window = np.searchsorted(first, places, "right") - 1
    first, stop = first[window], stop[window]
    gains = 1 + np.tanh(2.5 * (stop - places) / np.maximum(stop - first, 1)) / np.tanh(2.5)
    costs = 0.11 * np.tanh(2.5 * (places + 1 - stop) / np.maximum(stop - 1 - first, 1))
    return np.where(places < stop, gains, -costs)


def measure_stream(case: Case, start: np.ndarray, end: np.ndarray) -> dict[str, object]:
    """Of the alerts' extents after the past. Each was raised at its start."""
    y, (first, _) = case.labels, runs(case.labels)
    values, flagged = nab_values(y, start), covered(len(y), start, end)
    is_first = np.diff(np.searchsorted(first, start, "right") * y[start], prepend=0) > 0
    return measure(case._replace(group=""), y, flagged, start, end) | {
        "group": case.group,
        "alerted": is_first.sum() / len(first) if len(first) else np.nan,
        "has_needless": not is_first.all(),
        "nab": values[is_first | ~y[start]].sum(),
        "windows": len(first),
    }


def stream_means(results: list[dict[str, object]]) -> Iterator[tuple[str, str]]:
    for group, row in group_means(results).iterrows():
        if group == "nab_all":
            yield "NAB, standard profile", f"{50 * row.nab / row.windows:.1f}"
        elif group in ("cloud", "web", "tsb_ad", "labelled"):
            yield f"{group}, event F1", f"{row.f1:.3f}"
        elif group == "backgrounds":
            yield "faults in real series, alerted", f"{row.alerted:.1%}"
            yield "the same, other alerts a series", f"{row.false:.1f}"
        else:
            if row.windows:
                yield f"made {group}, faults alerted", f"{row.alerted:.1%}"
            yield f"made {group}, a needless alert", f"{row.has_needless:.1%}"
