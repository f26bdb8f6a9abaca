"""Fit the model that weighs the ensemble's cues, and write it into the package.

It needs the `train` extra. Train again after any change to a member, a cue or a trait.
"""

import json
import tempfile
import warnings
from collections.abc import Callable, Iterable
from importlib.resources import files
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import joblib
import numpy as np
import optax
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

from . import corpus, objective
from .common import parser, print_table
from .measures import means, measure

SEEDS = range(1000)
# Each source is left out once. They are paired so that every part is about as large.
FOLDS = [
    ("NAB", "Exathlon", "SVDB", "TAO", "Stock"),
    ("WSD", "MSL", "SMAP", "SED"),
    ("YAHOO", "SMD", "OPPORTUNITY", "LTDB", "MGAB", "cloud"),
    ("IOPS", "TODS", "NEK", "Daphnet", "UCR"),
]
_UNITS, _BATCH, _RATE = 8, 128, 0.02
# Steps between two samplings, which follow the model as it changes.
_ROUNDS = 600, 1500, 4000
_PENALTIES = {"gates": 2e-3, "shifts": 1e-3, "inputs": 1e-3, "gains": 3e-4}


def store_cues(case: corpus.Case, path: Path) -> None:
    """Of the last channel, which is the one that a made fault lies in."""
    ensemble = PALMADEnsemble(novelty=case.reference > 0, n_jobs=1)
    past, new = read(case.fitted, "warn"), read(case.scored, "warn")
    settings, recording = check_settings(vars(ensemble)), new if case.reference else past
    # Built by hand, since `fit` would need the model that is yet to be made.
    fitted = FittedEnsemble(settings, past.channels, past.rows, None, None, None, None)
    with warnings.catch_warnings(action="ignore"):
        *_, reading = fitted.read(recording, ensemble._execution())
    cues = cues_of(reading).astype(np.float16)
    cues[:, np.isnan(reading.channel.x)] = np.nan
    shift = np.log(chances_in(fitted.pair(recording)))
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


def each(work: Callable[..., Any], tasks: Iterable[tuple[Any, ...]]) -> list[Any]:
    return joblib.Parallel(-1)(joblib.delayed(work)(*task) for task in tasks)


def samples_for(model: Model, paths: Iterable[Path], seed: int) -> dict[str, jax.Array]:
    found = each(try_on, ((path, model, seed * 10**6 + k) for k, path in enumerate(paths)))
    stacked = {name: np.array([one[name] for one in found]) for name in found[0]}
    return {n: jnp.array(a if a.dtype == bool else a.astype(float)) for n, a in stacked.items()}


def first_model() -> Model:
    rng = np.random.default_rng(0)
    guesses = {"statistics": 1.2, "outline": 1.2, "shape": 1.5, "texture": 2.0}
    return Model(
        np.array([guesses.get(name.split()[0], 0.5) for name in CUES]),
        np.zeros((len(CUES), len(TRAITS))),
        rng.uniform(0, 0.15, (len(CUES), _UNITS)),
        rng.normal(0, 0.1, (len(TRAITS), _UNITS)),
        rng.uniform(-2, 0, _UNITS),
        np.full(_UNITS, 0.5),
        np.array(8.0),
    )


@jax.jit
def _descend(model: Model, samples: Any, weights: Any, batches: Any, is_used: Any) -> Model:
    def loss_of(model: Model, known: Any, weights: Any) -> Any:
        sums = model.weigh(known["cues"], known["traits"], jnp)
        return weights @ objective.losses(sums - model.cut - known["shift"], known)

    def loss(model: Model, batch: Any) -> Any:
        known = {name: values[batch] for name, values in samples.items()}
        sizes = (rate * jnp.square(getattr(model, name)).sum() for name, rate in _PENALTIES.items())
        return jax.vmap(loss_of, (None, 0, 0))(model, known, weights[batch]).mean() + sum(sizes)

    def step(carried: Any, batch: Any) -> Any:
        model, state = carried
        updates, state = optimiser.update(jax.grad(loss)(model, batch), state)
        model = optax.apply_updates(model, updates)
        model = model._replace(
            weights=jnp.maximum(model.weights, 0) * is_used,
            inputs=jnp.maximum(model.inputs, 0) * is_used[:, None],
            gains=jnp.maximum(model.gains, 0),
        )
        return (model, state), None

    rates = optax.cosine_decay_schedule(_RATE, len(batches))
    optimiser = optax.chain(optax.clip_by_global_norm(2.0), optax.adam(rates))
    return jax.lax.scan(step, (model, optimiser.init(model)), batches)[0][0]


def improved(
    model: Model, samples: Any, groups: pd.Series, steps: int, without: Iterable[str] = ()
) -> Model:
    """A case whose group is missing is left out, and so are the cues of the views `without`."""
    weights = np.array([objective.WEIGHTS.get(group, [0] * 6) for group in groups], float)
    weights /= groups.map(groups.value_counts()).fillna(1).to_numpy(float)[:, None]
    # Cases that weigh more are drawn more often.
    chances = np.sqrt(weights.sum(axis=1)) / np.sqrt(weights.sum(axis=1)).sum()
    batches = np.random.default_rng(steps).choice(len(groups), (steps, _BATCH), p=chances)
    is_used = np.array([name.split()[0] not in without for name in CUES])
    model = _descend(model, samples, weights / (chances[:, None] + 1e-12), batches, is_used)
    return Model(*(np.asarray(part, float).round(4) for part in model))


def write(model: Model) -> None:
    parts = {"cues": CUES, "traits": TRAITS} | {n: a.tolist() for n, a in model._asdict().items()}
    lines = ",\n".join(f'"{name}": {json.dumps(part)}' for name, part in parts.items())
    text = "{\n" + lines.replace("], [", "],\n  [") + "\n}\n"
    Path(str(files("skpalmad._ensemble") / "model.json")).write_text(text, encoding="utf-8")


def run(options: Any, cache: Path) -> None:
    cases = [*corpus.real(options.data), *corpus.made(SEEDS)]
    keys = (joblib.hash([c.group, c.reference, np.asarray(c.X), c.y]) for c in cases)
    paths = [cache / f"{key}.joblib" for key in keys]
    each(store_cues, (task for task in zip(cases, paths, strict=True) if not task[1].exists()))
    groups, sources = (pd.Series(column) for column in list(zip(*cases, strict=True))[:2])

    def report(title: str, tasks: Iterable[tuple[Path, Model]]) -> None:
        print_table([title, "result"], means(each(try_on, ((*task, None) for task in tasks))))

    if not options.validate and not options.without:
        model = first_model()
        for seed, steps in enumerate(_ROUNDS):
            model = improved(model, samples_for(model, paths, seed), groups, steps)
        write(model)
        return report("trained on all", ((path, model) for path in paths))
    # These start afresh. The shipped model only picks the points that they are shown.
    samples, steps = samples_for(shipped_model(), paths, 0), _ROUNDS[-1]
    if options.validate:
        tasks = []
        for fold in FOLDS:
            model = improved(first_model(), samples, groups.mask(sources.isin(fold)), steps)
            tasks += [(paths[k], model) for k in np.flatnonzero(sources.isin(fold))]
        report("each source left out", tasks)
    for views in options.without:
        model = improved(first_model(), samples, groups, steps, views.split(","))
        report(f"without {views}", ((path, model) for path in paths))


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--cache", type=Path, help="a folder that keeps the cues between runs")
    arguments.add_argument("--validate", action="store_true", help="only leave out each source")
    arguments.add_argument(
        "--without", nargs="+", default=[], help="only ablations, such as nothing shape,level"
    )
    options = arguments.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        cache = options.cache or Path(scratch)
        cache.mkdir(parents=True, exist_ok=True)
        run(options, cache)


if __name__ == "__main__":
    main()
