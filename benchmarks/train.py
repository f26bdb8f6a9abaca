"""Fit the model that weighs the ensemble's cues, and write it into the package.

It needs the `train` extra. Train again after any change to a member, a cue or a trait.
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
from skpalmad._ensemble.band import offness_of
from skpalmad._ensemble.cues import CUES, TRAITS, cues_of, traits_of
from skpalmad._ensemble.fitted import FittedEnsemble
from skpalmad._ensemble.model import Model, shipped_model
from skpalmad._ensemble.outcome import chances_in
from skpalmad._ensemble.stretches import find_stretches
from skpalmad._input import read
from skpalmad._plan import check_settings

from . import corpus, fitting, objective
from .common import each, print_table
from .measures import means, measure

SEEDS = range(1000)
_BATCH = 128
# The steps and the rate of each round. It goes on from the last, on points that this has picked.
_ROUNDS = (1000, 0.02), (4000, 0.02), (3000, 0.008), (3000, 0.004)
_ONWARD = 2 * _ROUNDS[-1:]
_FIRST_WEIGHTS = {"statistics": 1.2, "outline": 1.2, "shape": 1.5, "texture": 2.0}


def store_cues(case: corpus.Case, path: Path) -> None:
    """Of the last channel, which is the one that a made fault lies in."""
    ensemble = PALMADEnsemble(novelty=case.reference > 0, n_jobs=1)
    past, new = read(case.fitted, "warn"), read(case.scored, "warn")
    settings, recording = check_settings(vars(ensemble)), new if case.reference else past
    # Built by hand, since `fit` would need the model that is yet to be made.
    fitted = FittedEnsemble(settings, past.channels, past.rows, None, None, None, None)
    crowd = fitted.crowd(recording)
    *_, reading = fitted.read(recording, crowd, ensemble._execution())
    cues = cues_of(reading).astype(np.float16)
    cues[:, np.isnan(reading.channel.x)] = np.nan
    shift = np.log(chances_in(fitted.pair(recording), crowd))
    joblib.dump((case._replace(X=None), cues, traits_of(reading), offness_of(reading), shift), path)


def try_on(path: Path, model: Model, seed: int | None) -> Any:
    """With a seed, a sample to train on. Without, the measures."""
    case, cues, traits, offness, shift = joblib.load(path)
    sums = model.sums(cues, traits)
    heights = np.where(sums > 0, sums - model.cut - shift, -np.inf)
    start, end, peak = rows = find_stretches(heights, offness, -1.0)
    if seed is None:
        flagged = covered(len(sums), start[heights[peak] > 0], end[heights[peak] > 0])
        return measure(case, np.nan_to_num(sums, nan=np.nanmin(sums)), flagged, start, end)
    places, known = objective.sample(case, sums, rows, np.random.default_rng(seed))
    return known | {"cues": np.nan_to_num(cues[:, places]), "traits": traits, "shift": shift}


def samples_for(model: Model, paths: Iterable[Path], seed: int) -> dict[str, jax.Array]:
    found = each(try_on, ((path, model, seed * 10**6 + k) for k, path in enumerate(paths)))
    stacked = {name: np.array([one[name] for one in found]) for name in found[0]}
    return {n: jnp.array(a if a.dtype == bool else a.astype(float)) for n, a in stacked.items()}


@jax.jit
def _descend(
    model: Model, samples: Any, weights: Any, batches: Any, is_used: Any, rate: float
) -> Model:
    def loss_of(model: Model, known: Any, weights: Any) -> Any:
        sums = model.weigh(known["cues"], known["traits"], jnp)
        return weights @ objective.losses(sums - model.cut - known["shift"], known)

    def loss(model: Model, batch: Any) -> Any:
        known = {name: values[batch] for name, values in samples.items()}
        return jax.vmap(loss_of, (None, 0, 0))(model, known, weights[batch]).mean()

    return fitting.descend(loss, model, batches, is_used, rate)


def trained(
    model: Model,
    samples: Any,
    groups: pd.Series,
    steps: int,
    rate: float,
    without: Iterable[str] = (),
) -> Model:
    """The cues of the views `without` are left out."""
    weights = np.array([objective.WEIGHTS[group] for group in groups], float)
    weights /= groups.map(groups.value_counts()).to_numpy(float)[:, None]
    # Cases that weigh more are drawn more often.
    chances = np.sqrt(weights.sum(axis=1)) / np.sqrt(weights.sum(axis=1)).sum()
    batches = np.random.default_rng(steps).choice(len(groups), (steps, _BATCH), p=chances)
    weights /= chances[:, None] + 1e-12
    is_used = fitting.used(CUES, without)
    return fitting.rounded(_descend(model, samples, weights, batches, is_used, rate))


def first_model() -> Model:
    weights = [_FIRST_WEIGHTS.get(name.split()[0], 0.5) for name in CUES]
    return fitting.first_model(np.array(weights), len(TRAITS))


def run(options: Any, cache: Path) -> None:
    cases = [*corpus.real(options.data), *corpus.made(SEEDS)]
    paths = fitting.cached(cases, store_cues, cache)
    groups, sources = (pd.Series(column) for column in list(zip(*cases, strict=True))[:2])

    def report(title: str, tasks: Iterable[tuple[Path, Model]]) -> None:
        print_table([title, "result"], means(each(try_on, ((*task, None) for task in tasks))))

    def fitted(model: Model, kept: list[int], rounds: Iterable[tuple[int, float]]) -> Model:
        own = [paths[k] for k in kept]
        for seed, (steps, rate) in enumerate(rounds):
            model = trained(model, samples_for(model, own, seed), groups[kept], steps, rate)
        return model

    if not options.validate and not options.without:
        start, rounds = (shipped_model(), _ONWARD) if options.onward else (first_model(), _ROUNDS)
        model = fitted(start, list(groups.index), rounds)
        fitting.write(model, CUES, TRAITS, "skpalmad._ensemble")
        report("trained on all", ((path, model) for path in paths))
    if options.validate:
        tasks = []
        for fold in fitting.FOLDS:
            model = fitted(first_model(), list(groups.index[~sources.isin(fold)]), _ROUNDS)
            tasks += [(paths[k], model) for k in groups.index[sources.isin(fold)]]
        report("each source left out", tasks)
    # An ablation goes on from the shipped model for a round, so that other cues can step in.
    samples = samples_for(shipped_model(), paths, 0) if options.without else None
    for views in options.without:
        model = trained(shipped_model(), samples, groups, *_ROUNDS[2], views.split(","))
        report(f"without {views}", ((path, model) for path in paths))


if __name__ == "__main__":
    fitting.main(run, __doc__, onward="go on from the shipped model, after a change of the cases")
