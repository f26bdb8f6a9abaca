"""What `PALMADEnsemble.learn` gains: it learns on first halves, and is judged on second halves.

Each series is scored by a model that was trained without its source, so this needs the `train`
extra. The ensemble is fitted to the whole series, which takes no labels.
"""

from collections.abc import Iterator
from copy import copy
from itertools import chain, groupby
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from skpalmad import PALMADEnsemble
from skpalmad._ensemble.combiner import Combiner
from skpalmad._results.metrics import event_f1

from . import corpus, train
from .common import each, parser, print_table
from .training_features import shipping

_ANSWERS = 10


def all_labels(ensemble: PALMADEnsemble, case: corpus.Case) -> np.ndarray:
    return np.where(np.arange(len(case.y)) < len(case.y) // 2, case.y, np.nan)


def ten_answers(ensemble: PALMADEnsemble, case: corpus.Case) -> pd.DataFrame:
    """The best rows of the first half; one is an anomaly if it holds a labelled point."""
    rows = ensemble.anomalies_.query(f"end <= {len(case.y) // 2}").head(_ANSWERS)
    return rows.assign(is_anomaly=[case.y[row.start : row.end].any() for row in rows.itertuples()])


def _f1(ensemble: PALMADEnsemble, case: corpus.Case) -> float:
    later = slice(len(case.y) // 2, None)
    return event_f1(case.y[later], ensemble.predict(case.X)[later] < 0)


def measured(cases: list[corpus.Case], model: Combiner) -> list[dict[str, object]]:
    """Let each of some series of one source learn from its own labels, and from those of all."""
    with shipping(model):
        fitted = [PALMADEnsemble(novelty=False, n_jobs=1).fit(case.X) for case in cases]
        judged = [
            (own, c) for own, c in zip(fitted, cases, strict=True) if c.y[len(c.y) // 2 :].any()
        ]
        columns = {"no labels": [_f1(*pair) for pair in judged]}
        for labels in (all_labels, ten_answers) if judged else ():
            name, shared = labels.__name__.replace("_", " "), copy(fitted[0])
            for own, case in zip(fitted, cases, strict=True):
                shared.learn(case.X, labels(own, case))
            columns[name] = [_f1(copy(own).learn(c.X, labels(own, c)), c) for own, c in judged]
            columns[f"{name}, of the whole source"] = [_f1(shared, case) for _, case in judged]
    first = cases[0]
    source = first.source if first.group == "labelled" else first.group
    return pd.DataFrame(columns).assign(group=first.group, source=source).to_dict("records")


def results(data: Path, models: list[Combiner]) -> Iterator[dict[str, object]]:
    """`models` has one for each fold. Series learn together only if their channels are as many."""

    def key(case: corpus.Case) -> tuple[object, ...]:
        return case.group, case.source, case.X.shape[1:]

    model_of = {s: own for own, fold in zip(models, train.FOLDS, strict=True) for s in fold.split()}
    cases = sorted([*corpus.labelled(data), *corpus.timed(data)], key=key)
    tasks = [(list(own), model_of[source]) for (_, source, _), own in groupby(cases, key)]
    return chain(*each(measured, sorted(tasks, key=lambda t: -sum(len(c.y) for c in t[0]))))


def print_means(found: list[dict[str, object]]) -> None:
    by_source = pd.DataFrame(found).groupby(["group", "source"]).mean()
    by_group = by_source.groupby("group").mean()
    rows = by_source.loc["labelled"], by_group, by_group.mean().to_frame("the mean of four").T
    table = pd.concat(rows).map("{:.3f}".format)
    print_table(["event F1", *table], table.itertuples())


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--cache", type=Path, help="as for benchmarks.train")
    arguments.add_argument("--seeds", type=int, default=3)
    options, found = arguments.parse_args(), []
    with TemporaryDirectory() as scratch:
        data, cache = options.data, options.cache or Path(scratch)
        trainer = train.Trainer(data, cache, train.all_cases(data))
        for seed in range(options.seeds):
            found += results(data, [trainer.fit(fold.split(), seed) for fold in train.FOLDS])
    print_means(found)


if __name__ == "__main__":
    main()
