"""What is counted on each labelled series, and the table of the means."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from skpalmad._common import runs
from skpalmad.model_selection import vus_pr_score

from .corpus import Case

# The group, the measure, its name, and its format.
_TABLE = [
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
    *(
        (group, measure, f"made {group}, {name}", ".1%")
        for group in ("metrics", "out of place", "holidays", "rare events", "planted", "channels")
        for measure, name in (("recall", "faults flagged"), ("any_false", "a false stretch"))
    ),
    ("noise", "any_false", "made noise, a false stretch", ".1%"),
]


def measure(
    case: Case, scores: np.ndarray, flagged: np.ndarray, start: np.ndarray, end: np.ndarray
) -> dict[str, object]:
    """`start` and `end` are those of the anomalies, best first."""
    y = case.labels
    found = [flagged[first:stop].any() for first, stop in zip(*runs(y), strict=True)]
    recall, precision = np.mean(found or np.nan), (y & flagged).sum() / max(flagged.sum(), 1)
    false = sum(not y[first:stop].any() for first, stop in zip(*runs(flagged), strict=True))
    is_graded = case.group.startswith("tsb_ad")
    return {
        "group": case.group,
        "recall": recall,
        "f1": 2 * recall * precision / max(recall + precision, 1e-12),
        "false": false,
        "any_false": false > 0,
        "is_hit": case.is_hit(start, end)[end > case.unranked][:1].any(),
        "vus": vus_pr_score(y, scores, buffer=case.buffer) if is_graded else np.nan,
    }


def means(results: list[dict[str, object]]) -> Iterator[tuple[str, str]]:
    """Recall and F1 are taken over the series that have an anomaly."""
    table = pd.DataFrame(results).groupby("group").mean()
    for group, column, name, form in _TABLE:
        if group in table.index:
            yield name, format(table.at[group, column], form)
