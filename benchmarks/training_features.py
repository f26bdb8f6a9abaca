"""Each case's features, computed once, and what any weights make of them."""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from scipy.signal import find_peaks

from skpalmad import PALMADEnsemble
from skpalmad._common import covered
from skpalmad._ensemble import combiner
from skpalmad._ensemble.combiner import Combiner, to_margins
from skpalmad._ensemble.detectors import CONTEXT
from skpalmad._ensemble.features import FEATURES, OFF, PLAIN, is_restless
from skpalmad._ensemble.intervals import find_intervals
from skpalmad._ensemble.reference import Reference
from skpalmad._ensemble.series import SeriesTask
from skpalmad._ensemble.stream.driver import AlertRules, current_model
from skpalmad._ensemble.stream.events import EventGrouper, Points
from skpalmad._ensemble.stream.fleet_state import FleetState
from skpalmad._ensemble.stream.kernel import FIRST_FEATURE
from skpalmad._ensemble.stream.timing import StreamBatch
from skpalmad._input.alignment import Alignment
from skpalmad._input.known_events import KnownEvents
from skpalmad._input.recording import read
from skpalmad._streaming.history import NO_TIME

from .corpus import Case
from .measures import measure, measure_stream
from .objective import RANKED

# Unless they are labelled or ranked, only this share of a case's points is kept, and those whose
# features add up to more than this. No weights would flag the others.
_KEPT_SHARE, _FAINTEST = 0.1, 6.0
_LISTED = 20  # rows below the threshold


class Part(NamedTuple):
    """Some points of a case that one model has scored."""

    places: np.ndarray
    features: np.ndarray  # with the rows up to `OFF`
    meta: np.ndarray
    shift: float  # of the threshold, for the chances of a false alarm
    sizes: np.ndarray  # on a stream, as in `Points`


@contextmanager
def shipping(model: Combiner) -> Iterator[None]:
    """Let the package run with these weights."""
    with mock.patch.object(combiner, "load_combiner", return_value=model):
        combiner.shipped_combiner.cache_clear()
        try:
            yield
        finally:
            combiner.shipped_combiner.cache_clear()


def store(case: Case, path: Path, any_model: Combiner) -> None:
    """Save the features of a case of one channel. They owe nothing to the weights."""
    with shipping(any_model):
        parts = list((_stream_parts if case.is_stream else _batch_parts)(case))
    for number, (places, features, meta, shift, sizes) in enumerate(parts):
        total = features[: len(FEATURES)].sum(axis=0)
        is_kept = (total > min(np.quantile(total, 1 - _KEPT_SHARE), _FAINTEST)) | case.labels[
            places
        ]
        is_kept |= (features[OFF] > 0.45) | (case.group in RANKED and not case.is_stream)
        kept = np.minimum(features[: OFF + 1, is_kept], 6e4).astype(np.float16)
        parts[number] = Part(places[is_kept], kept, meta, shift, sizes[is_kept].astype(np.float32))
    path.write_bytes(pickle.dumps((case._replace(X=None), parts)))


def _batch_parts(case: Case) -> Iterator[Part]:
    """Rows that the reference holds are scored as it scores them itself."""

    def part_of(task: SeriesTask, places: np.ndarray, first: int) -> Part:
        found = task.features(0, task.values)
        rows = np.flatnonzero(np.isfinite(task.values[0, places]))
        rows, shift = rows[rows >= first], np.log(task.n_tests)
        return Part(rows, found.features[:, places[rows]], found.meta, shift, np.zeros(len(rows)))

    past = read(case.fitted, "auto")
    reference = Reference(past.channels, past.rows)
    if not case.unscored:
        yield part_of(reference.own_tasks()[0], past.rows.places_of(past.channels.shape[1]), 0)
    if case.reference:
        new = read(case.scored, "auto")
        longer, places = Alignment(past, new).with_context(1024)
        offset, execution = Alignment(past, longer).offset, PALMADEnsemble(n_jobs=1)._execution()
        (task,) = reference.tasks_for(longer.channels, longer.rows, offset, execution)
        yield part_of(task, new.rows.pick(places), case.reference - case.unscored)


def _stream_parts(case: Case) -> Iterator[Part]:
    """Rows are taken as they come, so that each keeps the place of its label."""
    fleet, no_events = FleetState.start(past := read(case.fitted, "auto")), KnownEvents()
    stream, timing, new = fleet.streams[None], fleet.timing, read(case.scored, None)
    ticks = timing.clock.ticks(new.rows.times) if timing.clock else np.full(new.size, NO_TIME)
    batch = StreamBatch.of(new.channels, ticks, timing, no_events)
    baselines_of = Reference(past.channels, past.rows).baselines_of
    rules = AlertRules(None, timing, 0.0, None, no_events, baselines_of, {})
    while (first := stream.history.seen - case.reference) < len(ticks):
        stream.schedule = stream.schedule.refitted(stream.history.seen)
        model = current_model(stream, rules)
        part = batch.part(first, stream.schedule.refit_at - case.reference)
        stream.history = stream.history.extended(part.channels, part.ticks, None)
        for increments, results, _ in model.score(part)[0].values():
            own, places = model.channels[0], first + np.arange(len(increments))
            yield Part(
                places, results[:, FIRST_FEATURE:].T, own.meta, 0.0, np.abs(own.sizes(results))
            )


class Scored(NamedTuple):
    """A case, with the evidence that some weights give it and the rows that follow."""

    case: Case
    parts: list[Part]
    evidence: np.ndarray  # less the shift
    rows: tuple[np.ndarray, np.ndarray, np.ndarray]  # their starts, ends and peaks, best first

    @classmethod
    def of(cls, path: Path, model: Combiner, min_margin: float) -> "Scored":
        case, parts = pickle.loads(path.read_bytes())
        evidence, off, sizes = np.zeros((3, len(case.labels)))
        restless = np.zeros(len(off), bool)
        for places, features, meta, shift, own_sizes in parts:
            own = model.evidence(features.astype(np.float32), meta)
            evidence[places], off[places] = np.maximum(own - shift, own / 100), features[OFF]
            sizes[places], restless[places] = own_sizes, is_restless(features)
        threshold = float(model.threshold)
        if not case.is_stream:
            rows = find_intervals(evidence, off, restless, threshold + min_margin, _LISTED)
            return cls(case, parts, evidence, rows)
        grouper, margins = EventGrouper([], min_margin), to_margins(evidence, threshold)[None]
        grouper.take(
            Points(np.arange(len(off)), margins, off[None], sizes[None], margins == margins)
        )
        events = sorted((new.event for new in grouper.raised), key=lambda own: -own["margin"])
        rows = (np.array([own[name] for own in events], int) for name in ("start", "end", "peak"))
        start, end, peak = rows
        if min_margin < 0:  # training must also see the points that other weights would alert
            others = find_peaks(
                evidence * ~covered(len(off), start, np.minimum(end + CONTEXT, len(off))),
                distance=CONTEXT,
            )[0]
            others = others[np.argsort(-evidence[others])[:_LISTED]]
            start, end, peak = (
                np.append(start, others),
                np.append(end, others + 1),
                np.append(peak, others),
            )
        return cls(case, parts, evidence, (start, end, peak))

    def at(self, places: np.ndarray) -> dict[str, np.ndarray]:
        """The combiner's inputs at some places."""
        features = np.zeros((len(places), OFF), np.float32)
        meta, shift = np.zeros((len(places), len(self.parts[0].meta))), np.zeros(len(places))
        least = np.zeros(len(places))
        for part in self.parts:
            at = np.minimum(np.searchsorted(part.places, places), len(part.places) - 1)
            own = part.places[at] == places if len(part.places) else at > 0
            features[own], meta[own], shift[own] = part.features[:OFF, at[own]].T, *part[2:4]
            least[own] = features[own, PLAIN] / combiner.plain_divisor(part.meta)
        least = combiner.plain_margins(least)
        return {
            "features": features[:, : len(FEATURES)],
            "meta": meta,
            "shift": shift,
            "least": least,
        }


def measured(path: Path, model: Combiner) -> dict[str, object]:
    case, _, evidence, (start, end, peak) = Scored.of(path, model, 0.0)
    if case.is_stream:
        return measure_stream(case, np.sort(start), end[np.argsort(start)]) | {"is_stream": True}
    is_flagged = evidence[peak] > model.threshold
    flagged = covered(len(evidence), start[is_flagged], end[is_flagged])
    return measure(case, evidence, flagged, start, end)
