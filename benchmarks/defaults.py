"""What `PALMADDetector()` gives with no options, and what each part of its rule for flags buys.

Each series is searched once. The variants of the rule judge the same discords.
"""

import json
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from importlib.resources import files
from itertools import product
from pathlib import Path
from typing import Any
from unittest.mock import patch

import joblib
import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from skpalmad import PALMADDetector
from skpalmad._discords import fitted, view_tails
from skpalmad.model_selection import vus_pr_score

from . import corpus, synthetic
from .accuracy import CLEAN
from .cases import classic
from .common import each, in_turns, noisy_cycle, parser, print_machine, print_table, row, seconds
from .measures import measure

VARIANTS: dict[str, dict[str, Any]] = {
    "the defaults": {},
    "no level cushion": {"_LEVEL_CUSHION": 0.0},
    "no noise cushion": {"_NOISE_CUSHION": 0.0},
    "no roughness cushion": {"_ROUGHNESS_CUSHION": 0.0},
    "no spread for few windows": {"_FEW_WINDOWS": 0.0, "_FEW_SMOOTH_WINDOWS": 0.0},
    "only the third discord": {"_MASKING": 100.0},
}
# The group, the measure and the heading of each column.
COLUMNS = [
    ("ucr", "is_hit", "UCR hits"),
    ("ucr", "recall", "UCR flagged"),
    ("ucr, clean", "any_false", "UCR clean flagged"),
    ("sktime", "f1", "sktime F1"),
    ("sktime", "vus", "sktime VUS-PR"),
    ("classic", "any_false", "the paper's series flagged"),
    *((group, "f1", f"{group} F1") for group in ("cloud", "nab_all", "labelled")),
    *((group, "auc", f"{group} AUC") for group in ("ucr", "nab_all", "cloud")),
    *((f"{count} faults", "recall", f"{count} faults flagged") for count in (1, 2, 5)),
    *((kind, "any_false", f"clean {kind}") for kind in (*synthetic.NOISE, "seasonal counts")),
]
# Fitting the rule's constants saw none of these.
FIRST_SEED = 200_000


def sktime_series(data: Path) -> Iterator[corpus.Case]:
    for name in "mitdb", "yahoo":
        table = pd.read_csv(files("sktime") / f"datasets/data/{name}/{name}.csv")
        yield corpus.Case("sktime", name, table["data"].to_numpy(), table["label"].to_numpy() > 0)
    for name, windows in json.loads((data / "nab" / "windows.json").read_text()).items():
        table = pd.read_csv(data / "nab" / name, parse_dates=["timestamp"])
        y = np.any([table.timestamp.between(*window) for window in windows], axis=0)
        yield corpus.Case("sktime", name, table.value.to_numpy(float), y)


def unlabelled(group: str, X: np.ndarray) -> corpus.Case:
    return corpus.Case(group, "", X, np.zeros(len(X), dtype=bool))


def made() -> Iterator[corpus.Case]:
    seeds = iter(range(FIRST_SEED, 2 * FIRST_SEED))
    for kind, (size, channels, count) in product([*synthetic.NOISE, "seasonal counts"], CLEAN):
        for _ in range(count):
            make = synthetic.seasonal_counts if kind == "seasonal counts" else synthetic.make
            arguments = (size,) if kind == "seasonal counts" else (kind, size)
            X = np.column_stack([make(*arguments, next(seeds))[0] for _ in range(channels)])
            yield unlabelled(kind, X)
    for count, kind, fault, _ in product((1, 2, 5), synthetic.NOISE, synthetic.FAULTS, range(4)):
        x, spans = synthetic.make(kind, 3000, next(seeds), fault, count)
        yield corpus.Case(f"{count} faults", "", x, np.isin(np.arange(3000), np.r_[*spans]))


def cases(data: Path) -> Iterator[corpus.Case]:
    yield from (*corpus.ucr(data), *sktime_series(data), *corpus.labelled(data), *made())
    yield from (case for case in corpus.timed(data) if case.group != "web")
    for path in sorted((data / "classic").glob("*.txt")):
        yield unlabelled("classic", classic(data, path.stem))


def judged(case: corpus.Case, memory: joblib.Memory) -> list[dict[str, Any]]:
    """The measures of each variant on one series."""
    rows, found, search = [], [], memory.cache(fitted.top_discords)

    def search_once(*arguments: Any) -> Any:
        found[:] = found or [search(*arguments)]
        return found[0]

    for name, constants in VARIANTS.items():
        with ExitStack() as stack:
            stack.enter_context(patch.object(fitted, "top_discords", search_once))
            for constant, value in constants.items():
                stack.enter_context(patch.object(view_tails, constant, value))
            # The paper's discords play no part in the flags, so few are searched for.
            detector = PALMADDetector(top_k=1, length_step=10**6, n_jobs=1).fit(case.X)
            flagged, scores = detector.predict(case.X) < 0, detector.score_points(case.X)
        start, end = (detector.anomalies_[side].to_numpy() for side in ("start", "end"))
        own = measure(case, scores, flagged, start, end) | {"variant": name}
        own["auc"] = roc_auc_score(case.y, scores) if case.y.any() else np.nan
        own["vus"] = vus_pr_score(case.y, scores) if case.group == "sktime" else np.nan
        rows.append(own)
    return rows


def flags(data: Path, memory: joblib.Memory) -> None:
    by_size = sorted(cases(data), key=lambda case: -np.size(case.X))
    table = pd.DataFrame([own for rows in each(judged, product(by_size, [memory])) for own in rows])
    table["source"] = table["source"].where(table["group"] == "labelled", "")
    means = table.groupby(["group", "variant", "source"]).mean().groupby(level=[0, 1]).mean()
    print_table(
        ["", *VARIANTS],
        (
            [heading, *(f"{means.at[(group, name), column]:.3f}" for name in VARIANTS)]
            for group, column, heading in COLUMNS
        ),
    )


def exact_scores(x: np.ndarray) -> np.ndarray:
    return PALMADDetector(dense=True).fit(x).score_samples(x)


def bounds(data: Path, memory: joblib.Memory) -> None:
    """Compare `score_samples` with the exact scores, on UCR's series above the budget."""
    rows = []
    for case in (case for case in corpus.ucr(data) if case.group == "ucr"):
        detector = PALMADDetector().fit(case.X)
        if not detector.scores_are_exact(case.X):
            both = detector.score_samples(case.X), memory.cache(exact_scores)(case.X)
            bounded, exact = (roc_auc_score(case.y, scores) for scores in both)
            ratio = np.median(both[0][both[1] > 0] / both[1][both[1] > 0])
            rows.append((bounded, exact, abs(bounded - exact), ratio))
    names = "ROC AUC", "the same when exact", "their distance", "the median bound over its score"
    summaries = np.column_stack([np.mean(rows, axis=0), np.max(rows, axis=0)]).round(3)
    print_table(
        [f"{len(rows)} series", "mean", "most"],
        ([name, *own] for name, own in zip(names, summaries, strict=True)),
    )


def speed(data: Path, _: joblib.Memory) -> None:
    ecg, detector = classic(data, "koski_ecg"), PALMADDetector()
    calls = {
        "`fit`": detector.fit,
        "`fit` and `score_samples`": lambda x: detector.fit(x).score_samples(x),
        "`fit_predict`": detector.fit_predict,
    }
    for call in calls.values():
        call(ecg)  # compiles
    series = {"koski_ecg": ecg, "noisy cycle 30,000": noisy_cycle(30_000)}
    series |= {f"noisy cycle {n:,}": noisy_cycle(n) for n in (150_000, 1_500_000)}
    for names, turns in (list(series)[:3], 5), (list(series)[3:], 1):
        works = {
            f"{name}, {what}": partial(seconds, partial(call, series[name]))
            for name, (what, call) in product(names, calls.items())
        }
        times, unit = in_turns(works, turns)
        print_table(["work", "time", "ratio"], (row(*own, unit) for own in times.items()))


def main() -> None:
    arguments, sections = parser(__doc__), {"flags": flags, "bounds": bounds, "speed": speed}
    arguments.add_argument("--sections", nargs="+", choices=sections, default=list(sections))
    arguments.add_argument("--cache", help="a folder that keeps the searches for a later run")
    options = arguments.parse_args()
    print_machine()
    for name in options.sections:
        sections[name](options.data, joblib.Memory(options.cache, verbose=0))


if __name__ == "__main__":
    main()
