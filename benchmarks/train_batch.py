"""Training the model that combines the ensemble's features for a whole series."""

from collections.abc import Collection, Iterable
from functools import cached_property, partial
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp
import joblib
import numpy as np
from scipy.optimize import lsq_linear

from skpalmad import PALMADEnsemble
from skpalmad._common import covered, runs
from skpalmad._ensemble.batch import features as batch_features
from skpalmad._ensemble.batch.driver import n_tests
from skpalmad._ensemble.batch.features import (
    FEATURES,
    IS_POINTWISE,
    META_FEATURES,
    meta_features,
    point_features,
)
from skpalmad._ensemble.batch.intervals import find_intervals
from skpalmad._ensemble.batch.run_detectors import run_detectors
from skpalmad._ensemble.batch.scaled_residuals import scaled_residuals
from skpalmad._ensemble.combiner import Combiner, to_margins
from skpalmad._ensemble.fitted import FittedEnsemble
from skpalmad._input.recording import read
from skpalmad._parameters import check_settings

from . import corpus, fitting, objective
from .accuracy import band_result, measured
from .common import each
from .measures import means, measure

_MADE_SEEDS = range(1000)
_FLAGGED_IN_STEP, _RANKED_IN_STEP = 384, 16  # cases
_STEPS, _RATE = 2000, 0.02
_PENALTIES = {
    "gate_weights": 0.07,
    "shift_weights": 0.02,
    "hidden_weights": 4e-3,
    "output_weights": 1.2e-3,
}
_SOFTNESS = 1.0, 0.35  # of the threshold, at the first step and the last
_PILOT_STEPS = 600, 1200
_WITH_LONE_FAULTS = "backgrounds", "metrics", "planted", "growing", "skewed", "short"
_FIRST_WEIGHTS = {"statistics": 1.2, "outline": 1.2, "shape": 1.5}


class BatchTrainer:
    """Trainer that computes every case's features once, and trains on the points that matter.

    Pilot models pick those points. They see all sources, but lend no weights.
    """

    table = staticmethod(means)

    def __init__(self, data: Path, cache: Path) -> None:
        cases, self._data = [*corpus.real(data), *corpus.made(_MADE_SEEDS)], data
        # Features are kept of one channel only, so these are measured by the estimator itself.
        self._wide = [case for case in cases if case.group == "labelled" and case.X.ndim > 1]
        self.cases = [case for case in cases if case.group != "labelled" or case.X.ndim == 1]
        self.paths = fitting.cached(self.cases, _store_features, cache)
        self._trained = [k for k, case in enumerate(self.cases) if case.group in objective.WEIGHTS]

    def fit(self, left_out: Collection[str], seed: int, without: Iterable[str] = ()) -> Combiner:
        """Train afresh without some sources, and without the features of some detectors."""
        return self._descended(_first_model(seed), self._samples, _STEPS, left_out, seed, without)

    def results(self, model: Combiner, sources: Collection[str], *, is_quick: bool) -> list[Any]:
        """Measure a model on those sources. If `is_quick`, only from the kept features."""
        own = zip(self.cases, self.paths, strict=True)
        paths = [path for case, path in own if case.source in sources and _is_measured(case)]
        found = each(_measured, ((path, model) for path in paths))
        if not is_quick:
            cases = [*self._wide, *(case for case in self.cases if case.group == "untouched")]
            tasks = ((case, model, self._data) for case in cases if case.source in sources)
            found += each(_measured_by_estimator, tasks)
        return found

    def write(self, model: Combiner) -> None:
        """Write a model into the package, with the regression that the default band needs."""
        own = zip(self.cases, self.paths, strict=True)
        paths = [path for case, path in own if case.group in _WITH_LONE_FAULTS]
        rows = np.concatenate(each(_at_lone_faults, zip(paths)))
        features, meta = np.split(rows, [len(FEATURES)], axis=1)
        inputs = np.column_stack([features[:, IS_POINTWISE], meta, np.ones(len(rows))])
        # No weight of a feature is negative, so that the evidence rises with the fault.
        lowest = np.where(np.arange(inputs.shape[1]) < IS_POINTWISE.sum(), 0, -np.inf)
        fits = [lsq_linear(inputs, own, (lowest, np.inf)).x for own in features.T[~IS_POINTWISE]]
        package, weights = "skpalmad._ensemble.batch", np.round(fits, 3)
        fitting.write(model, FEATURES, META_FEATURES, package, lone_point_weights=weights)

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
        ranked = [case for case in cases if case.group in objective.VUS_WEIGHTS]
        kinds = (
            (cases, objective.WEIGHTS, _FLAGGED_IN_STEP),
            (ranked, objective.VUS_WEIGHTS, _RANKED_IN_STEP),
        )
        stacks, batches = [], []
        for (own, table, count), *rounds in zip(kinds, *samples, strict=True):
            shares = fitting.shares(own, np.array([case.source not in left_out for case in own]))
            weights = np.array([table[case.group] for case in own]).reshape(len(own), -1)
            weights = np.tile(weights * shares[:, None], (len(rounds), 1)) / len(rounds)
            # Cases that weigh more are drawn more often.
            chances = (sizes := weights[:, :5].sum(axis=1) ** 0.75) / sizes.sum()
            batches.append(rng.choice(len(chances), (steps, count), p=chances))
            stack = {name: np.concatenate([one[name] for one in rounds]) for name in rounds[0]}
            stack["weights"] = weights / (chances[:, None] + 1e-12)
            stacks.append(
                {n: a if a.dtype == bool else a.astype(np.float32) for n, a in stack.items()}
            )
        is_used = fitting.used(FEATURES, without)
        return fitting.rounded(
            _descend(model, stacks, (*batches, np.geomspace(*_SOFTNESS, steps)), is_used)
        )


def _is_measured(case: corpus.Case) -> bool:
    return case.group.split(",")[0] not in ("backgrounds", "parts", "unlabelled", "odd cycles")


def _first_model(seed: int) -> Combiner:
    weights = [_FIRST_WEIGHTS.get(name.split()[0], 0.3) for name in FEATURES]
    return fitting.first_model(np.array(weights), len(META_FEATURES), seed)


def _store_features(case: corpus.Case, path: Path) -> None:
    """Of the last channel, which is the one that a made fault lies in."""
    ensemble = PALMADEnsemble(novelty=case.reference > 0, n_jobs=1)
    past, new = read(case.fitted, "warn"), read(case.scored, "warn")
    settings, recording = check_settings(vars(ensemble)), new if case.reference else past
    # Built by hand, since `fit` would need the model that is yet to be made.
    fitted = FittedEnsemble(settings, past.channels, past.rows, None, None, None, None)
    (prepared,) = fitted.prepare(recording, ensemble._execution())[1]
    *_, scores = run_detectors(prepared, ensemble._execution())
    features = point_features(scores).astype(np.float16)
    features[:, np.isnan(scores.channel.x)] = np.nan
    residuals = scaled_residuals(scores).astype(np.float32)
    inputs = features, meta_features(scores), residuals, np.log(n_tests(prepared.series))
    joblib.dump((case._replace(X=None), *inputs), path)


def _scored(path: Path, model: Combiner) -> tuple[Any, ...]:
    case, features, meta, residuals, shift = joblib.load(path)
    evidence = model.evidence(features, meta)
    margins = to_margins(evidence, model.threshold) - shift
    return case, features, meta, shift, evidence, margins, find_intervals(margins, residuals, -1.5)


def _at_lone_faults(path: Path) -> np.ndarray:
    """A row of features and meta-features for each that is about as large as a band is wide."""
    case, features, meta, *_ = joblib.load(path)
    first, stop = runs(case.labels)
    own = features[:, first[stop - first == 1][:4]].astype(float)
    own = own[:, own[FEATURES.index("local log_ratio")] < 1.0]
    return np.column_stack([own.T, np.tile(meta, (own.shape[1], 1))])


def _measured(path: Path, model: Combiner) -> dict[str, object]:
    case, *_, evidence, margins, (start, end, peak) = _scored(path, model)
    flagged = covered(len(evidence), start[margins[peak] > 0], end[margins[peak] > 0])
    return measure(case, np.nan_to_num(evidence, nan=np.nanmin(evidence)), flagged, start, end)


def _measured_by_estimator(case: corpus.Case, model: Combiner, data: Path) -> dict[str, object]:
    with mock.patch.object(batch_features, "load_combiner", return_value=model):
        batch_features.batch_combiner.cache_clear()
        try:
            estimator = PALMADEnsemble(n_jobs=1)
            is_band = case.group == "untouched"
            return band_result(estimator, case, data) if is_band else measured(estimator, case)
        finally:
            batch_features.batch_combiner.cache_clear()


def _sampled(path: Path, model: Combiner, seed: list[int]) -> list[objective.Sample | None]:
    case, features, meta, shift, evidence, _, rows = _scored(path, model)
    rng, is_ranked = np.random.default_rng(seed), case.group in objective.VUS_WEIGHTS
    found = (
        objective.sample_rows(case, evidence, rows, rng),
        objective.sample_points(case, evidence, rng) if is_ranked else None,
    )
    shared = {"meta": meta, "shift": shift}
    return [
        one and one[1] | shared | {"features": np.nan_to_num(features[:, one[0]])} for one in found
    ]


@jax.jit
def _descend(model: Combiner, stacks: Any, batches: Any, is_used: Any) -> Combiner:
    def loss(model: Combiner, batch: Any) -> Any:
        total, (*draws, softness) = 0.0, batch
        kinds = partial(objective.flag_losses, softness=softness), objective.ranking_loss
        for losses_of, stack, drawn in zip(kinds, stacks, draws, strict=True):
            known = {name: values[drawn] for name, values in stack.items()}
            evidence = jax.vmap(lambda *inputs: model.forward(*inputs, jnp))(
                known["features"], known["meta"]
            )
            losses = jax.vmap(losses_of)(
                evidence - model.threshold - known["shift"][:, None], known
            )
            total += jnp.sum(known["weights"] * losses.reshape(len(drawn), -1)) / len(drawn)
        return total

    return fitting.descend(loss, model, batches, is_used, _RATE, _PENALTIES)
