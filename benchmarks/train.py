"""Fit the model that combines the ensemble's features, and write it into the package.

It needs the `train` extra. Train again after any change to a detector or a feature.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import joblib
import numpy as np
import pandas as pd

from skpalmad import PALMADEnsemble
from skpalmad._common import covered
from skpalmad._ensemble.batch.band import scaled_residuals
from skpalmad._ensemble.batch.driver import n_tests
from skpalmad._ensemble.batch.features import (
    FEATURES,
    META_FEATURES,
    batch_combiner,
    meta_features,
    point_features,
)
from skpalmad._ensemble.batch.intervals import find_intervals
from skpalmad._ensemble.batch.run_detectors import run_detectors
from skpalmad._ensemble.combiner import Combiner, to_margins
from skpalmad._ensemble.fitted import FittedEnsemble
from skpalmad._input.recording import read
from skpalmad._parameters import check_settings

from . import corpus, fitting, objective
from .common import each, print_table
from .measures import means, measure

SEEDS = range(1000)
_BATCH = 128
# The steps and the rate of each round. It goes on from the last, on points that this has picked.
_ROUNDS = (1000, 0.02), (4000, 0.02), (3000, 0.008), (3000, 0.004)
_ONWARD = 2 * _ROUNDS[-1:]
_FIRST_WEIGHTS = {"statistics": 1.2, "outline": 1.2, "shape": 1.5, "texture": 2.0}


def store_features(case: corpus.Case, path: Path) -> None:
    """Of the last channel, which is the one that a made fault lies in."""
    ensemble = PALMADEnsemble(novelty=case.reference > 0, n_jobs=1)
    past, new = read(case.fitted, "warn"), read(case.scored, "warn")
    settings, recording = check_settings(vars(ensemble)), new if case.reference else past
    # Built by hand, since `fit` would need the model that is yet to be made.
    fitted = FittedEnsemble(settings, past.channels, past.rows, None, None, None, None)
    series, models = fitted.prepare(recording, ensemble._execution())
    *_, scores = run_detectors(series, fitted.keys, models, ensemble._execution())
    features = point_features(scores).astype(np.float16)
    features[:, np.isnan(scores.channel.x)] = np.nan
    inputs = features, meta_features(scores), scaled_residuals(scores), np.log(n_tests(series))
    joblib.dump((case._replace(X=None), *inputs), path)


def try_on(path: Path, model: Combiner, seed: int | None) -> Any:
    """With a seed, a sample to train on. Without, the measures."""
    case, features, meta, residuals, shift = joblib.load(path)
    evidence = model.evidence(features, meta)
    margins = to_margins(evidence, model.threshold) - shift
    start, end, peak = rows = find_intervals(margins, residuals, -1.0)
    if seed is None:
        flagged = covered(len(evidence), start[margins[peak] > 0], end[margins[peak] > 0])
        return measure(case, np.nan_to_num(evidence, nan=np.nanmin(evidence)), flagged, start, end)
    places, known = objective.sample(case, evidence, rows, np.random.default_rng(seed))
    return known | {"features": np.nan_to_num(features[:, places]), "meta": meta, "shift": shift}


def samples_for(model: Combiner, paths: Iterable[Path], seed: int) -> dict[str, jax.Array]:
    found = each(try_on, ((path, model, seed * 10**6 + k) for k, path in enumerate(paths)))
    stacked = {name: np.array([one[name] for one in found]) for name in found[0]}
    return {n: jnp.array(a if a.dtype == bool else a.astype(float)) for n, a in stacked.items()}


@jax.jit
def _descend(
    model: Combiner, samples: Any, weights: Any, batches: Any, is_used: Any, rate: float
) -> Combiner:
    def loss_of(model: Combiner, known: Any, weights: Any) -> Any:
        evidence = model.forward(known["features"], known["meta"], jnp)
        return weights @ objective.losses(evidence - model.threshold - known["shift"], known)

    def loss(model: Combiner, batch: Any) -> Any:
        known = {name: values[batch] for name, values in samples.items()}
        return jax.vmap(loss_of, (None, 0, 0))(model, known, weights[batch]).mean()

    return fitting.descend(loss, model, batches, is_used, rate)


def trained(
    model: Combiner,
    samples: Any,
    groups: pd.Series,
    steps: int,
    rate: float,
    without: Iterable[str] = (),
) -> Combiner:
    """The features of the detectors `without` are left out."""
    weights = np.array([objective.WEIGHTS[group] for group in groups], float)
    weights /= groups.map(groups.value_counts()).to_numpy(float)[:, None]
    # Cases that weigh more are drawn more often.
    chances = np.sqrt(weights.sum(axis=1)) / np.sqrt(weights.sum(axis=1)).sum()
    batches = np.random.default_rng(steps).choice(len(groups), (steps, _BATCH), p=chances)
    weights /= chances[:, None] + 1e-12
    is_used = fitting.used(FEATURES, without)
    return fitting.rounded(_descend(model, samples, weights, batches, is_used, rate))


def first_model() -> Combiner:
    weights = [_FIRST_WEIGHTS.get(name.split()[0], 0.5) for name in FEATURES]
    return fitting.first_model(np.array(weights), len(META_FEATURES))


def run(options: Any, cache: Path) -> None:
    cases = [*corpus.real(options.data), *corpus.made(SEEDS)]
    paths = fitting.cached(cases, store_features, cache)
    groups, sources = (pd.Series(column) for column in list(zip(*cases, strict=True))[:2])

    def report(title: str, tasks: Iterable[tuple[Path, Combiner]]) -> None:
        print_table([title, "result"], means(each(try_on, ((*task, None) for task in tasks))))

    def fitted(model: Combiner, kept: list[int], rounds: Iterable[tuple[int, float]]) -> Combiner:
        own = [paths[k] for k in kept]
        for seed, (steps, rate) in enumerate(rounds):
            model = trained(model, samples_for(model, own, seed), groups[kept], steps, rate)
        return model

    if not options.validate and not options.without:
        start, rounds = (batch_combiner(), _ONWARD) if options.onward else (first_model(), _ROUNDS)
        model = fitted(start, list(groups.index), rounds)
        fitting.write(model, FEATURES, META_FEATURES, "skpalmad._ensemble.batch")
        report("trained on all", ((path, model) for path in paths))
    if options.validate:
        tasks = []
        for fold in fitting.FOLDS:
            model = fitted(first_model(), list(groups.index[~sources.isin(fold)]), _ROUNDS)
            tasks += [(paths[k], model) for k in groups.index[sources.isin(fold)]]
        report("each source left out", tasks)
    # An ablation goes on from the shipped model for a round, so that other features can step in.
    samples = samples_for(batch_combiner(), paths, 0) if options.without else None
    for detectors in options.without:
        model = trained(batch_combiner(), samples, groups, *_ROUNDS[2], detectors.split(","))
        report(f"without {detectors}", ((path, model) for path in paths))


if __name__ == "__main__":
    fitting.main(run, __doc__, onward="go on from the shipped model, after a change of the cases")
