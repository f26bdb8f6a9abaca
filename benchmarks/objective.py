"""What training asks of the model: the benchmark's measures, made smooth and taken on a sample."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.ndimage import distance_transform_edt

from skpalmad._common import runs

from .corpus import Case
from .measures import nab_values

# What `flag_losses` gives, in order.
TERMS = "event F1", "missed", "any false", "false", "not first", "NAB"
_LABELLED = "tsb_ad", "cloud", "web", "nab_all", "labelled"
_SUBTLE = "ucr", "odd cycles"
_UNLABELLED = "untouched", "parts, clean", "tsb_ad, reference", "backgrounds, reference"
# The weight of each term, and the groups of cases that it is the mean over. "made" is all that are.
# Flags in unlabelled series cost little, since many are real.
WEIGHTS = [
    ("event F1", 30.0, _LABELLED),
    ("missed", 52.0, ("backgrounds", "many faults")),
    ("false", 1.5, _UNLABELLED),
    ("missed", 7.0, _SUBTLE),
    ("not first", 12.0, _SUBTLE),
    ("any false", 15.0, ("ucr, clean", "unlabelled, clean")),
    ("missed", 30.0, ("made",)),
    ("missed", 30.0, ("planted",)),
    ("any false", 70.0, ("made",)),
    ("any false", 30.0, ("noise",)),
]
# The same for streams.
STREAM_WEIGHTS = [
    ("NAB", 70.0, _LABELLED),
    ("event F1", 10.0, _LABELLED),
    ("missed", 10.0, ("backgrounds",)),
    ("false", 1.0, ("backgrounds",)),
    ("missed", 25.0, ("made",)),
    ("missed", 70.0, ("noisy sensor",)),
    ("any false", 25.0, ("lasting noise",)),
    ("any false", 50.0, ("made",)),
]
RANKING_WEIGHT, RANKED = 70.0, ("tsb_ad", "tsb_ad, reference")
_POINTS = 56, 40, 128  # that are labelled, near a label, and neither
_ROWS, _EVENTS = 32, 12
# Some of VUS-PR's 250 thresholds, as the share of points above them.
_SHARES = np.array([0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 180, 249]) / 249

Sample = dict[str, np.ndarray]


def sample_points(
    case: Case, evidence: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, Sample]:
    """The places that the present model's ranking turns on, and what counts at each of them."""
    y, credit = case.labels, _credit(case.labels, case.buffer)
    strata = y, (credit > 0) & ~y, credit == 0
    picks = (
        _by_rank(np.flatnonzero(stratum & np.isfinite(evidence)), evidence, count, rng)
        for stratum, count in zip(strata, _POINTS, strict=True)
    )
    points, point_weights = map(np.concatenate, zip(*picks, strict=True))
    _, bests, event_weights = _events(y, evidence, rng)
    known = {"point_weights": point_weights, "credit": credit[points], "labels": y[points]}
    return np.append(points, bests), known | {"event_weights": event_weights}


def _events(
    y: np.ndarray, evidence: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """Some of the labelled events: their extents, their best points, and their weights."""
    events, bests = rng.permutation(np.column_stack(runs(y)))[:_EVENTS], np.zeros(_EVENTS, np.int64)
    for k, (first, stop) in enumerate(events):
        bests[k] = first + np.nan_to_num(evidence[first:stop], nan=-np.inf).argmax()
    return events, bests, (np.arange(_EVENTS) < len(events)) / max(len(events), 1)


def sample_rows(
    case: Case, evidence: np.ndarray, rows: tuple[np.ndarray, ...], rng: np.random.Generator
) -> tuple[np.ndarray, Sample]:
    """Likewise, the places that its flags turn on."""
    y, (start, end, peak) = case.labels, rows
    # An event is flagged through its best row, or without any through its best point.
    owners = np.full(len(y), len(start))
    for row in range(len(start)):
        owners[start[row] : end[row]] = row
    events, bests, event_weights = _events(y, evidence, rng)
    first_best = bests[:1].copy()
    for k, (first, stop) in enumerate(events):
        bests[k] = np.append(peak, bests[k])[owners[first:stop].min()]

    chosen, row_weights = _by_rank(np.arange(len(start)), evidence[peak], _ROWS, rng)
    start, end, peak = (np.append(column, 0)[chosen] for column in rows)
    labelled = np.append(0, y.cumsum())
    is_hit = case.is_hit(start, end)
    return np.concatenate([peak, bests, first_best]), {
        "row_weights": row_weights,
        "sizes": end - start,
        "labelled": labelled[end] - labelled[start],
        "is_hit": is_hit & (row_weights > 0),
        "is_miss": ~is_hit & (row_weights > 0) & (end > case.unranked),
        "event_weights": event_weights,
        "nab_values": np.where(y[peak] | y[start], 0.0, nab_values(y, start)),
        "n_events": np.array(min(len(runs(y)[0]), 3)),
    }


def flag_losses(margins: jax.Array, known: Sample, softness: jax.Array) -> jax.Array:
    """In the order of the `TERMS`, from the margins at the places of `sample_rows`."""
    rows, events, bests = jnp.split(margins, np.cumsum([_ROWS, _EVENTS]))
    flagged = jax.nn.sigmoid(rows / softness) * known["row_weights"]
    recall = jax.nn.sigmoid(events / softness) @ known["event_weights"]
    precision = flagged @ known["labelled"] / (flagged @ known["sizes"] + 0.05)
    is_false = (known["labelled"] == 0) & (known["row_weights"] > 0)

    def highest(is_counted: jax.Array) -> jax.Array:
        return jnp.where(is_counted, rows, -20.0).max()

    cost = flagged @ known["nab_values"]  # which is negative
    lag = highest(known["is_miss"]) - jnp.maximum(highest(known["is_hit"]), bests[0])
    return jnp.array(
        [
            -2 * recall * precision / (recall + precision + 1e-3),
            _step(-events, softness) @ known["event_weights"],
            _step(highest(is_false), softness),
            flagged @ is_false / (1 + flagged @ is_false / 60),
            _step(2 * lag, softness),
            # A window that is alerted gains about 1.8, and the mean series has two.
            -(1.8 * recall * known["n_events"] + cost / (1 - cost / 6)) / 4,
        ]
    )


def _step(x: jax.Array, softness: jax.Array) -> jax.Array:
    """From 0 to 1, and a little further, so that a bad miss still pulls."""
    return 0.85 * jax.nn.sigmoid(x / softness) + 0.15 * jnp.log1p(jax.nn.softplus(x + 1))


def ranking_loss(margins: jax.Array, known: Sample) -> jax.Array:
    """VUS-PR, negated, from the margins at the places of `sample_points`."""
    points, bests = jnp.split(margins, [sum(_POINTS)])
    weights = known["point_weights"]
    softness = 0.05 * jnp.sqrt(jnp.var(points, where=weights > 0) + 1e-3)
    order = jnp.argsort(jnp.where(weights > 0, -jax.lax.stop_gradient(points), jnp.inf))
    ranks = weights[order].cumsum()
    at = jnp.minimum(jnp.searchsorted(ranks, _SHARES * (ranks[-1] - 1) + 0.5), len(order) - 1)
    thresholds = (points[order[at]] - 2 * softness * (_SHARES == 0))[:, None]
    flagged = jax.nn.sigmoid((points - thresholds) / softness) * weights
    hits = flagged @ known["credit"]
    wanted = weights @ known["labels"] + (hits - flagged @ known["labels"]) / 2
    touched = jax.nn.sigmoid((bests - thresholds) / softness + 1) @ known["event_weights"]
    recall = jnp.minimum(hits / (wanted + 1e-6), 1) * touched
    return -jnp.diff(recall, prepend=0) @ (hits / (flagged.sum(axis=1) + 1e-6))


def _credit(y: np.ndarray, buffer: int) -> np.ndarray:
    """How much each point counts as labelled, on average over VUS-PR's buffers."""
    if not buffer or not y.any():
        return y.astype(float)
    widths, distances = np.arange(buffer + 1)[:, None], np.arange(buffer // 2 + 2)
    credits = np.sqrt(np.maximum(1 - distances / np.maximum(widths, 1), 0))
    credits = (credits * (distances <= widths // 2)).mean(axis=0)
    return credits[np.minimum(distance_transform_edt(~y).astype(int), distances[-1])]


def _by_rank(
    items: np.ndarray, values: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """`count` of them, thickest among the highest, and how many each stands for."""
    if (spare := len(items) - count) <= 0:
        return np.pad(items, (0, -spare)), np.arange(count) < len(items)
    items = items[np.argsort(-values[items], kind="stable")]
    skipped = 0.7 * (np.geomspace(1, spare + 1, count + 1) - 1)
    skipped += 0.3 * spare * np.linspace(0, 1, count + 1) ** 4
    edges = np.arange(count + 1) + (skipped + 1e-6).astype(int)
    return items[edges[:-1] + (rng.random(count) * np.diff(edges)).astype(int)], np.diff(edges)
