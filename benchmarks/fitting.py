"""What the two trainers share: the optimiser, the weights of cases, and the model's file."""

import json
from collections.abc import Callable, Iterable, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import joblib
import numpy as np
import optax
import pandas as pd

from skpalmad._ensemble.combiner import Combiner

from .common import each
from .corpus import Case
from .measures import BY_SOURCE

_UNITS = 12


def first_model(weights: np.ndarray, meta: int, seed: int) -> Combiner:
    rng = np.random.default_rng(seed)
    return Combiner(
        weights,
        np.zeros((len(weights), meta)),
        rng.uniform(0, 0.15, (len(weights), _UNITS)),
        rng.normal(0, 0.1, (meta, _UNITS)),
        rng.uniform(-2, 0, _UNITS),
        np.full(_UNITS, 0.5),
        np.array(8.0),
    )


def descend(
    loss: Callable[..., Any],
    model: Combiner,
    batches: Any,
    is_used: Any,
    rate: float,
    penalties: dict[str, float],
) -> Any:
    """A step for each batch. No weight turns negative, and that of an unused feature stays 0.

    `penalties` are on the sums of squares of the model's parts.
    """

    def penalised(model: Combiner, batch: Any) -> Any:
        sizes = (cost * jnp.square(getattr(model, name)).sum() for name, cost in penalties.items())
        return loss(model, batch) + sum(sizes)

    def step(carried: Any, batch: Any) -> Any:
        model, state = carried
        updates, state = optimiser.update(jax.grad(penalised)(model, batch), state)
        model = optax.apply_updates(model, updates)
        model = model._replace(
            linear_weights=jnp.maximum(model.linear_weights, 0) * is_used,
            hidden_weights=jnp.maximum(model.hidden_weights, 0) * is_used[:, None],
            output_weights=jnp.maximum(model.output_weights, 0),
        )
        return (model, state), None

    rates = optax.cosine_decay_schedule(rate, len(jax.tree.leaves(batches)[0]))
    optimiser = optax.chain(optax.clip_by_global_norm(2.0), optax.adam(rates))
    return jax.lax.scan(step, (model, optimiser.init(model)), batches)[0][0]


def rounded(model: Combiner) -> Combiner:
    return Combiner(*(np.asarray(part, float).round(4) for part in model))


def used(features: Sequence[str], without: Iterable[str]) -> np.ndarray:
    """The features whose names have none of these words."""
    return np.array([set(name.split()).isdisjoint(without) for name in features])


def shares(cases: list[Case], is_counted: np.ndarray) -> np.ndarray:
    """What each case adds to the mean of its group, as `measures.group_means` takes it."""
    table = pd.DataFrame([case[:2] for case in cases], columns=["group", "source"])[is_counted]
    table["source"] = table["source"].where(table["group"].isin(BY_SOURCE), "")
    n_sources = table.groupby("group")["source"].transform("nunique")
    counts = n_sources * table.groupby(["group", "source"])["source"].transform("size")
    return (1 / counts).reindex(range(len(cases)), fill_value=0).to_numpy()


def cached(cases: list[Case], store: Callable[[Case, Path], None], cache: Path) -> list[Path]:
    keys = (joblib.hash([c.group, c.reference, np.asarray(c.X), c.y]) for c in cases)
    paths = [cache / f"{key}.joblib" for key in keys]
    tasks = (task for task in zip(cases, paths, strict=True) if not task[1].exists())
    each(store, sorted(tasks, key=lambda task: -np.size(task[0].X)))
    return paths


def write(
    model: Combiner, features: Sequence[str], meta: Sequence[str], package: str, **more: np.ndarray
) -> None:
    parts = {"features": features, "meta_features": meta} | {
        n: a.tolist() for n, a in (model._asdict() | more).items()
    }
    lines = ",\n".join(f'"{name}": {json.dumps(part)}' for name, part in parts.items())
    text = "{\n" + lines.replace("], [", "],\n  [") + "\n}\n"
    Path(str(files(package) / "weights.json")).write_text(text, encoding="utf-8")
