"""Train the ensemble's combiner from nothing, and write its weights into the package.

It needs the `train` extra. Train again after any change to a detector or a feature.
"""

import json
from collections.abc import Collection, Iterable
from functools import cached_property, partial
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import jax
import jax.numpy as jnp
import joblib
import numpy as np
import optax
import pandas as pd

from skpalmad import PALMADEnsemble
from skpalmad._ensemble.combiner import Combiner
from skpalmad._ensemble.features import FEATURES, META_FEATURES

from . import accuracy, corpus, objective
from .common import each, parser, print_table
from .measures import BY_SOURCE, means, stream_means
from .training_features import Scored, measured, shipping, store

# Each source is left out once. They are grouped so that every part is about as large, and sources
# that share an origin or a subject stay together.
FOLDS = [
    "NAB Exathlon SVDB TAO Stock finance service_metrics m4_hourly bearings rki_outbreaks calit2",
    "WSD MSL SMAP SED airport_weather beijing_air m3_monthly page_views nezha_cpu jumpstarter",
    "YAHOO SMD OPPORTUNITY LTDB MGAB cloud bikes road_traffic official_monthly physiology"
    " logan_river oddwater bgp_events",
    "IOPS TODS NEK Daphnet UCR house_sensors power_systems solar tsdl pv_faults oil_wells_3w",
]
_MADE_SEEDS, _STREAM_SEEDS = range(800), range(400)
_ONLY_MEASURED = "plain faults", "alone", "among 50"
_ONLY_TRAINED = "backgrounds", "many faults", "parts", "unlabelled", "odd cycles"
_FLAGGED_IN_STEP, _RANKED_IN_STEP = 256, 12  # cases
_PILOT_STEPS, _STEPS, _RATE = (400, 800), 1500, 0.03
_PENALTIES = {
    "gate_weights": 0.2,
    "shift_weights": 0.05,
    "hidden_weights": 0.01,
    "output_weights": 2.5e-3,
}
_SOFTNESS = 1.0, 0.35  # of the threshold, at the first step and the last
_UNITS, _THRESHOLD = 12, 10.0
# Rows are trained on down to this margin.
_LOWEST_MARGIN = -1.5


class Trainer:
    """Trainer that computes every case's features once, and trains on the points that matter.

    Pilot models pick those points. They see all sources, but lend no weights.
    """

    def __init__(self, data: Path, cache: Path, cases: list[corpus.Case]) -> None:
        # Features are kept of one channel only, so the others are measured by the estimator itself.
        self._wide = [case for case in cases if case.group == "labelled" and case.X.ndim > 1]
        self.cases, self._data = [case for case in cases if case.X.ndim == 1], data
        keys = ([c.group, c.reference, c.is_stream, np.asarray(c.X), c.y] for c in self.cases)
        self.paths = [cache / f"{joblib.hash(key)}.pickle" for key in keys]
        tasks = zip(self.cases, self.paths, [_first_model(0)] * len(self.paths), strict=True)
        each(store, sorted((t for t in tasks if not t[1].exists()), key=lambda t: -len(t[0].y)))
        self._trained = [k for k, case in enumerate(self.cases) if case.group not in _ONLY_MEASURED]

    def fit(self, left_out: Collection[str], seed: int, without: Iterable[str] = ()) -> Combiner:
        """Train afresh without some sources, and without the features that have some words."""
        return self._descended(_first_model(seed), self._samples, _STEPS, left_out, seed, without)

    def results(self, model: Combiner, sources: Collection[str], *, is_quick: bool) -> list[Any]:
        """Measure a model on those sources. If `is_quick`, only from the kept features."""
        own = zip(self.cases, self.paths, strict=True)
        paths = [path for case, path in own if case.source in sources and _is_measured(case)]
        found = each(measured, ((path, model) for path in paths))
        if not is_quick:
            cases = [*self._wide, *(case for case in self.cases if case.group == "untouched")]
            tasks = ((case, model, self._data) for case in cases if case.source in sources)
            found += each(_measured_by_estimator, tasks)
        return found

    def left_out(self, seed: int, without: Iterable[str] = (), *, is_quick: bool) -> list[Any]:
        """Measure each source by a model that was trained without its whole fold."""
        return [
            result
            for fold in map(str.split, FOLDS)
            for result in self.results(self.fit(fold, seed, without), fold, is_quick=is_quick)
        ]

    @cached_property
    def _samples(self) -> list[Any]:
        model, picked = _first_model(0), []
        for seed, steps in enumerate(_PILOT_STEPS):
            picked.append(self._picked_by(model, seed))
            model = self._descended(model, picked[-1:], steps, (), seed, ())
        return [picked[-1], self._picked_by(model, len(picked))]

    def _picked_by(self, model: Combiner, seed: int) -> list[dict[str, np.ndarray]]:
        """The samples of all cases for flags, and of those that have VUS-PR for the ranking."""
        found = each(_sampled, ((self.paths[k], model, [seed, k]) for k in self._trained))
        kinds = ([one for one in kind if one] for kind in zip(*found, strict=True))
        return [{name: np.array([one[name] for one in kind]) for name in kind[0]} for kind in kinds]

    def _descended(
        self,
        model: Combiner,
        samples: list[Any],
        steps: int,
        left_out: Collection[str],
        seed: int,
        without: Iterable[str],
    ) -> Combiner:
        cases, rng = [self.cases[k] for k in self._trained], np.random.default_rng(seed)
        ranking = objective.RANKING_WEIGHT * _shares(cases, objective.RANKED, False, left_out)
        kinds = (
            (_flag_weights(cases, left_out), _FLAGGED_IN_STEP),
            (ranking[list(map(_is_ranked, cases)), None], _RANKED_IN_STEP),
        )
        stacks, batches = [], []
        for (weights, count), *rounds in zip(kinds, *samples, strict=True):
            weights = np.tile(weights, (len(rounds), 1)) / len(rounds)
            # Cases that weigh more are drawn more often.
            chances = (sizes := weights.sum(axis=1) ** 0.75) / sizes.sum()
            batches.append(rng.choice(len(chances), (steps, count), p=chances))
            stack = {name: np.concatenate([one[name] for one in rounds]) for name in rounds[0]}
            stack["weights"] = weights / (chances[:, None] + 1e-12)
            stacks.append(
                {n: a if a.dtype == bool else a.astype(np.float32) for n, a in stack.items()}
            )
        is_used = np.array([set(name.split()).isdisjoint(without) for name in FEATURES])
        model = _descend(model, stacks, (*batches, np.geomspace(*_SOFTNESS, steps)), is_used)
        return Combiner(*(np.asarray(part, float).round(4) for part in model))


def _is_measured(case: corpus.Case) -> bool:
    return case.is_stream or case.group.split(",")[0] not in _ONLY_TRAINED


def _is_ranked(case: corpus.Case) -> bool:
    return case.group in objective.RANKED and not case.is_stream


def _flag_weights(cases: list[corpus.Case], left_out: Collection[str]) -> np.ndarray:
    """How much each of the objective's terms counts in each case."""
    weights = np.zeros((len(cases), len(objective.TERMS)))
    for is_stream, table in enumerate((objective.WEIGHTS, objective.STREAM_WEIGHTS)):
        for term, weight, groups in table:
            shares = _shares(cases, groups, bool(is_stream), left_out)
            weights[:, objective.TERMS.index(term)] += weight * shares
    return weights


def _shares(
    cases: list[corpus.Case], groups: Collection[str], is_stream: bool, left_out: Collection[str]
) -> np.ndarray:
    """What each case adds to the mean over some groups, each as `measures.group_means` takes it."""
    table = pd.DataFrame(
        [(c.group, c.source, c.series, c.is_stream) for c in cases],
        columns=["group", "source", "series", "mode"],
    )
    # A made group counts by the root of its size: rare kinds must not vanish among plain noise.
    is_made = table["source"] == "made"
    sizes = table[is_made].groupby(["group", "series", "mode"])["group"].transform("size") ** -0.5
    table["size"] = sizes.reindex(table.index, fill_value=1.0)
    table["group"] = table["group"].where(~is_made | ("made" not in groups), "made")
    table = table[
        table["group"].isin(groups) & (table["mode"] == is_stream) & ~table["source"].isin(left_out)
    ]
    table = table.assign(source=table["source"].where(table["group"].isin(BY_SOURCE), ""))
    counts = table.groupby("group")["source"].transform("nunique") * table["group"].nunique()
    counts *= table.groupby(["group", "source"])["size"].transform("sum")
    return (table["size"] / counts).reindex(range(len(cases)), fill_value=0).to_numpy(float)


def _first_model(seed: int) -> Combiner:
    rng, count, n_meta = np.random.default_rng(seed), len(FEATURES), len(META_FEATURES)
    return Combiner(
        np.full(count, 0.4),
        np.zeros((count, n_meta)),
        rng.uniform(0, 0.1, (count, _UNITS)),
        rng.normal(0, 0.1, (n_meta, _UNITS)),
        rng.uniform(-2, 0, _UNITS),
        np.full(_UNITS, 0.5),
        np.array(_THRESHOLD),
    )


def _measured_by_estimator(case: corpus.Case, model: Combiner, data: Path) -> dict[str, object]:
    with shipping(model):
        if case.group == "untouched":
            return accuracy.band_result(PALMADEnsemble(n_jobs=1), case, data)
        return accuracy.measured(PALMADEnsemble(n_jobs=1), case)


def _sampled(path: Path, model: Combiner, seed: list[int]) -> list[objective.Sample | None]:
    case, _, evidence, rows = scored = Scored.of(path, model, _LOWEST_MARGIN)
    rng = np.random.default_rng(seed)
    found = (
        objective.sample_rows(case, evidence, rows, rng),
        objective.sample_points(case, evidence, rng) if _is_ranked(case) else None,
    )
    return [one and one[1] | scored.at(one[0]) for one in found]


@jax.jit
def _descend(model: Combiner, stacks: Any, batches: Any, is_used: Any) -> Combiner:
    """Take a step for each batch. No weight turns negative, and an unused feature's stays 0."""

    def loss(model: Combiner, batch: Any) -> Any:
        # Files and streams may weigh a feature as differently as they need.
        costly = model._replace(
            gate_weights=model.gate_weights
            * np.array([0.15 if n == "stream" else 1 for n in META_FEATURES])
        )
        total = sum(cost * jnp.square(getattr(costly, n)).sum() for n, cost in _PENALTIES.items())
        *draws, softness = batch
        kinds = partial(objective.flag_losses, softness=softness), objective.ranking_loss
        at_a_point = jax.vmap(jax.vmap(lambda own, meta: model.forward(own[:, None], meta, jnp)[0]))
        for losses_of, stack, drawn in zip(kinds, stacks, draws, strict=True):
            known = {name: values[drawn] for name, values in stack.items()}
            margins = at_a_point(known["features"], known["meta"]) - _THRESHOLD
            losses = jax.vmap(losses_of)(
                jnp.maximum(margins, known["least"]) - known["shift"], known
            )
            total += jnp.sum(known["weights"] * losses.reshape(len(drawn), -1)) / len(drawn)
        return total

    def step(carried: Any, batch: Any) -> Any:
        model, state = carried
        updates, state = optimiser.update(jax.grad(loss)(model, batch), state)
        model = optax.apply_updates(model, updates)
        model = model._replace(
            linear_weights=jnp.maximum(model.linear_weights, 0) * is_used,
            hidden_weights=jnp.maximum(model.hidden_weights, 0) * is_used[:, None],
            output_weights=jnp.maximum(model.output_weights, 0),
        )
        return (model, state), None

    rates = optax.cosine_decay_schedule(_RATE, len(batches[0]))
    optimiser = optax.chain(optax.clip_by_global_norm(2.0), optax.adam(rates))
    return jax.lax.scan(step, (model, optimiser.init(model)), batches)[0][0]


def write(model: Combiner) -> None:
    parts = {"features": FEATURES, "meta_features": META_FEATURES}
    parts |= {name: own.tolist() for name, own in model._asdict().items()}
    lines = ",\n".join(f'"{name}": {json.dumps(part)}' for name, part in parts.items())
    text = "{\n" + lines.replace("], [", "],\n  [") + "\n}\n"
    Path(str(files("skpalmad._ensemble") / "weights.json")).write_text(text, encoding="utf-8")


def print_columns(columns: dict[str, list[Any]]) -> None:
    for table_of, is_stream in (means, None), (stream_means, True):
        parts = (
            [one for one in own if one.get("is_stream") is is_stream] for own in columns.values()
        )
        tables = [list(table_of(results)) for results in parts]
        rows = ([row[0][0], *(value for _, value in row)] for row in zip(*tables, strict=True))
        print_table(["`update`" if is_stream else "`fit`", *columns], rows)


def all_cases(data: Path) -> list[corpus.Case]:
    return [*corpus.real(data), *corpus.made(_MADE_SEEDS), *corpus.streams(data, _STREAM_SEEDS)]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--cache", type=Path, help="a folder that keeps the features")
    arguments.add_argument(
        "--validate", type=int, metavar="SEEDS", help="write nothing, and leave out each source"
    )
    arguments.add_argument(
        "--without", nargs="+", help="likewise, as ablations, such as: nothing noise,stuck"
    )
    options = arguments.parse_args()
    with TemporaryDirectory() as scratch:
        (cache := options.cache or Path(scratch)).mkdir(parents=True, exist_ok=True)
        trainer = Trainer(options.data, cache, all_cases(options.data))
        if options.validate:
            seeds = range(options.validate)
            print_columns({f"seed {s}": trainer.left_out(s, is_quick=False) for s in seeds})
        for words in options.without or ():
            print_columns(
                {f"without {words}": trainer.left_out(0, words.split(","), is_quick=True)}
            )
        if not options.validate and not options.without:
            write(trainer.fit((), 0))


if __name__ == "__main__":
    main()
