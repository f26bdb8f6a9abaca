"""Training the model that combines the ensemble's features on a stream."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import joblib
import numpy as np

from skpalmad._common import runs
from skpalmad._ensemble.combiner import BASIC_META_FEATURES, Combiner
from skpalmad._ensemble.online import events
from skpalmad._ensemble.online.batch import StreamBatch
from skpalmad._ensemble.online.channel_kernel import LEAST_MARGIN, SCALED_RESIDUAL, SCALED_SCORES
from skpalmad._ensemble.online.features import FEATURE_ROWS, FEATURES
from skpalmad._ensemble.online.update import start_stream
from skpalmad._input.known_events import KnownEvents
from skpalmad._input.recording import read

from . import corpus, fitting
from .measures import measure_stream, nab_values, stream_means

_MADE_SEEDS = range(400)
# The weights of NAB's score, event F1, the faults alerted, and the number of false alerts.
WEIGHTS = {
    "nab_all": (3.5, 0, 0, 0),
    "cloud": (0, 0.5, 0.5, 0),
    "web": (0, 0.6, 0.4, 0),
    "tsb_ad": (0, 0.6, 1.2, 0),
    "labelled": (0, 0.6, 0.4, 0),
    "backgrounds": (0, 0, 2.5, 0.08),
    "growing": (0, 0, 0.5, 0.3),
    "skewed": (0, 0, 0.3, 0.2),
    "paydays": (0, 0, 0.1, 0.1),
    "metrics": (0, 0, 1.2, 0.5),
    "out of place": (0, 0, 2, 0.6),
    "lasting change": (0, 0, 0.6, 1.5),
    "noisy sensor": (0, 0, 2.5, 0.3),
    "outages": (0, 0, 0.7, 0.2),
    "rare events": (0, 0, 0.1, 0.3),
    "planted": (0, 0, 1.5, 0.4),
    "noise": (0, 0, 0, 1.4),
}
# The steps, the rate and the threshold's first softness of each round. It goes on from the last,
# on the points that this has picked: so many ordinary ones, and the faults.
_ROUNDS = (40, 0.008, 0.8), (80, 0.015, 0.7), (150, 0.025, 0.6), (120, 0.015, 0.5), (80, 0.005, 0.4)
_POINTS = 30_000
_LAST_SOFTNESS = 0.35
_PENALTIES = {
    "gate_weights": 0.04,
    "shift_weights": 0.015,
    "hidden_weights": 1.5e-3,
    "output_weights": 4.5e-4,
}
# Points whose features add up to less are too ordinary to matter.
_FAINTEST = 2.0
# In training, an alert keeps this many points after it from raising another.
_CALM = 24


class Points(NamedTuple):
    places: np.ndarray  # after the past
    features: np.ndarray
    meta: np.ndarray
    residuals: np.ndarray  # absolute and scaled: above 1 outside the band
    least_margins: np.ndarray  # positive where a point alerts whatever the weights are


def store_features(case: corpus.Case, path: Path) -> None:
    state, no_events = start_stream(read(case.fitted, "warn")), KnownEvents(None)
    recording, found = read(case.scored, "warn"), []
    ticks = state.timing.read(recording, state.latest_tick)[1]
    batch = StreamBatch.of(recording.channels, ticks, state.timing, no_events)
    while (first := state.seen - case.reference) < len(ticks):
        state = replace(state, schedule=state.schedule.refitted(state.seen))
        # The features owe nothing to the weights, which need not exist yet.
        online = state.current_model(no_events, _first_model(0))
        part = batch.part(first, state.schedule.refit_at - case.reference)
        state = state.extended(part)
        for increments, results, _ in online.score(part)[0].values():
            residuals, scaled = np.abs(results[:, SCALED_RESIDUAL]), results[:, SCALED_SCORES:]
            meta = np.tile(online.channels[0].meta_features.astype(np.float32), (len(results), 1))
            places, least = first + np.arange(len(increments)), results[:, LEAST_MARGIN]
            points = places, scaled[:, FEATURE_ROWS].astype(np.float16), meta, residuals, least
            found.append([own[(residuals > 1) | (scaled.sum(1) > _FAINTEST)] for own in points])
    joblib.dump(list(map(np.concatenate, zip(*found, strict=True))), path)


def margins_of(model: Combiner, features: Any, meta: Any) -> Any:
    weigh = partial(Combiner(*map(jnp.asarray, model)).forward, xp=jnp)
    return jax.vmap(weigh)(features[:, :, None], meta)[:, 0] - model.threshold


def each_series(model: Combiner, series: list[Points]) -> list[np.ndarray]:
    _, features, meta, *_ = map(np.concatenate, zip(*series, strict=True))
    margins = np.asarray(jax.jit(margins_of)(model, features.astype(np.float32), meta))
    return np.split(margins, np.cumsum([len(points.places) for points in series])[:-1])


def measured(model: Combiner, cases: list[corpus.Case], series: list[Points]) -> list[Any]:
    results = []
    for case, points, margins in zip(cases, series, each_series(model, series), strict=True):
        margins = np.maximum(margins, points.least_margins)
        grouper, is_wanted = events.EventGrouper([], 0.0), np.ones((1, len(margins)), bool)
        grouper.take(events.Points(points.places, margins[None], points.residuals[None], is_wanted))
        found = [new.event for new in grouper.raised]
        start, end = (np.array([event[side] for event in found], int) for side in ("start", "end"))
        results.append(measure_stream(case, start, end))
    return results


def points_that_count(points: Points, y: np.ndarray, margins: np.ndarray, low: float) -> np.ndarray:
    """Mark the points above `low`, and the best of each fault."""
    places = points.places
    # Deep in a fault, a few of the points are enough to keep its event going.
    is_deep = y[places] & (np.minimum(margins, np.roll(margins, 2)) > low) & (places % 6 > 0)
    is_kept = (margins > low) & ~(is_deep & (places - np.roll(places, 2) == 2))
    for a, b in np.searchsorted(places, np.column_stack(runs(y))):
        is_kept[a + np.argsort(-margins[a:b])[:4]] = True
    return is_kept


def sample(case: corpus.Case, points: Points, is_kept: np.ndarray) -> dict[str, Any]:
    """Some of the points, with what an alert at each would do."""
    y, places, (first, _) = case.labels, points.places, runs(case.labels)
    places, outside = places[is_kept], np.zeros(len(y), bool)
    outside[points.places] = points.residuals > 1
    # An alert's extent is the run outside the band, which also keeps an earlier event going.
    left, back = (np.append(-1, edge) for edge in runs(outside))
    run = np.searchsorted(left, places, "right") - 1
    since = np.where(places < back[run] + _CALM, left[run], places) - _CALM
    end, labelled = np.maximum(back[run], places + 1), np.append(0, y.cumsum())
    fault = np.append(0, first)[np.searchsorted(first, places, "right")]
    own = np.arange(len(places))
    return {
        "features": points.features[is_kept].astype(np.float32),
        "meta": points.meta[is_kept],
        # How many of the points before it may have raised its event, or alerted to its fault.
        "rivals": own - np.searchsorted(places, since),
        "in_fault": (own - np.searchsorted(places, fault)) * y[places],
        "labels": y[places],
        "share": y[places] / max(len(first), 1),
        "sizes": end - places,
        "labelled": labelled[end] - labelled[places],
        "values": nab_values(y, places),
    }


@jax.jit
def _descend(
    model: Combiner, known: Any, weights: Any, is_used: Any, rate: float, softnesses: Any
) -> Combiner:
    own = jnp.arange(len(known["labels"]))

    def total(values: Any) -> Any:
        return jax.ops.segment_sum(values, known["series"], len(weights), indices_are_sorted=True)

    def loss(model: Combiner, softness: Any) -> Any:
        margins = margins_of(model, known["features"], known["meta"])
        # Points are taken to pass the threshold independently, more likely with a higher margin.
        chances = jax.nn.sigmoid(margins / softness)
        hazards = jnp.minimum(jax.nn.softplus(margins / softness), 6.0).astype(float)
        before = hazards.cumsum() - hazards
        alerts = chances * jnp.exp(before[own - known["rivals"]] - before)
        firsts = chances * jnp.exp(before[own - known["in_fault"]] - before)
        recall, is_false = total(firsts * known["share"]), ~known["labels"]
        precision = total(alerts * known["labelled"]) / (total(alerts * known["sizes"]) + 0.05)
        fault = own - known["in_fault"]
        best = jax.ops.segment_max(margins, fault, len(own))[fault]
        # A bad miss still pulls, as does a false alert that is far above the threshold.
        pull = total(jnp.log1p(jax.nn.softplus(1 - best)) * known["share"] * (fault == own))
        gains = [
            total(jnp.where(is_false, alerts, jnp.minimum(alerts, firsts)) * known["values"]),
            2 * recall * precision / (recall + precision + 1e-3),
            recall - 0.15 * pull,
            -2 * jnp.log1p(total((alerts + 0.05 * jax.nn.softplus(margins)) * is_false) / 2),
        ]
        return -jnp.sum(weights * jnp.array(gains).T)

    return fitting.descend(loss, model, softnesses, is_used, rate, _PENALTIES)


def trained(
    cases: list[corpus.Case], series: list[Points], seed: int, without: Iterable[str]
) -> Combiner:
    faults = np.array([len(runs(case.labels)[0]) for case in cases])
    # What each series adds to the divisor of each of its group's means.
    counts = np.column_stack([2 * faults, faults > 0, faults > 0, np.ones(len(cases))])
    groups = np.array([case.group for case in cases])
    weights = np.array([WEIGHTS[g] / np.maximum(counts[groups == g].sum(0), 1) for g in groups])
    model, is_used = _first_model(seed), fitting.used(FEATURES, without)
    kept = [np.zeros(len(points.places), bool) for points in series]
    for number, (steps, rate, softness) in enumerate(_ROUNDS):
        margins = each_series(model, series)
        own = list(zip(series, (case.labels for case in cases), margins, strict=True))
        ordinary = np.sort(np.concatenate([m[~y[points.places]] for points, y, m in own]))
        if not number:  # if most points passed, they would hide each other and never be pulled back
            factor = model.threshold / (model.threshold + ordinary[-_POINTS // 5])
            model = model._replace(
                linear_weights=factor * model.linear_weights,
                output_weights=factor * model.output_weights,
            )
        # Points stay once picked, or the model would forget why it had lowered them.
        for is_kept, one in zip(kept, own, strict=True):
            is_kept |= points_that_count(*one, ordinary[-_POINTS])
        found = [sample(*task) for task in zip(cases, series, kept, strict=True)]
        known = {name: np.concatenate([one[name] for one in found]) for name in found[0]}
        known["series"] = np.repeat(np.arange(len(found)), [len(one["labels"]) for one in found])
        start = Combiner(*(part.astype(np.float32) for part in model))
        softnesses = np.geomspace(softness, _LAST_SOFTNESS, steps, dtype=np.float32)
        model = fitting.rounded(_descend(start, known, weights, is_used, rate, softnesses))
    return model


def _first_model(seed: int) -> Combiner:
    weights = np.full(len(FEATURES), 10 / len(FEATURES))
    return fitting.first_model(weights, len(BASIC_META_FEATURES), seed)


class StreamTrainer:
    """Trainer that computes every stream's features once. Its methods are `BatchTrainer`'s."""

    table = staticmethod(stream_means)

    def __init__(self, data: Path, cache: Path) -> None:
        self.cases = [*corpus.real_streams(data), *corpus.made_streams(_MADE_SEEDS)]
        paths = fitting.cached(self.cases, store_features, cache)
        self._series = [Points(*joblib.load(path)) for path in paths]

    def fit(self, left_out: Collection[str], seed: int, without: Iterable[str] = ()) -> Combiner:
        with jax.enable_x64(True):  # for the running sums
            return trained(*self._chosen(lambda source: source not in left_out), seed, without)

    def results(self, model: Combiner, sources: Collection[str], *, is_quick: bool) -> list[Any]:
        return measured(model, *self._chosen(lambda source: source in sources))

    def write(self, model: Combiner) -> None:
        fitting.write(model, FEATURES, BASIC_META_FEATURES, "skpalmad._ensemble.online")

    def _chosen(self, is_chosen: Callable[[str], bool]) -> tuple[list[corpus.Case], list[Points]]:
        chosen = [k for k, case in enumerate(self.cases) if is_chosen(case.source)]
        return [self.cases[k] for k in chosen], [self._series[k] for k in chosen]
