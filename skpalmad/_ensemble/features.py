"""From the detectors' scores to the combiner's inputs: a few features for each detector.

Each detector scores windows at several lengths. A window's score is scaled by its `Scaler`, given
to the points that it covers, and pooled over the lengths in the ways that `KINDS` lists.
"""

from collections import Counter
from collections.abc import Mapping
from functools import lru_cache
from math import asinh, log1p
from typing import NamedTuple, Self

import numpy as np

from .._jit.decorators import by_pointer, for_fixed_types, inlined, kernel
from .._parallel.threads import Checkpoint
from .baseline import LEAST_EXTREME, Baseline, most_blocks
from .detectors import DETECTORS, NAMES, Inputs, Key, score_windows
from .scaler import Scaler, gap_for, tail_score

# "mean" and "highest", over a detector's lengths, measure its excess against the bulk, and "tail"
# is the mean of its tail scores. On a stream, "recent" measures it against the latest high scores,
# and "record" against the highest so far.
KINDS = "mean", "highest", "tail", "recent", "record"
_MEAN, _HIGHEST, _TAIL, _RECENT, _RECORD, _TO_PLAIN, _TO_OFF = range(7)
FEATURES = tuple(
    dict.fromkeys(
        f"{detector.group or name} {kind}"
        for name, detector in DETECTORS.items()
        for kind in detector.features.split()
    )
)
# Four more rows follow the features: the `over_bulk` of the residual, the highest tail score of the
# detectors that suffice, how far out those that mark points find it (above 1 it is plainly off),
# and one for what nothing reads.
RESIDUAL, PLAIN, OFF, _UNUSED = range(len(FEATURES), len(FEATURES) + 4)
N_ROWS = _UNUSED + 1
# A point is plainly off at this many ordinary extremes.
FAR = 1.75
# In the rule for plain faults, the tail's unit is no larger than this.
_PLAIN_UNIT = 0.25
META_FEATURES = (
    "stream", "new", "size", "season", "noise", "memory", "coarseness", "upper tail", "lower tail",
    "far tail", "local tail", "statistics", "outline",
)  # fmt: skip
_WINDOWS_PER_LENGTH, _FEWEST_WINDOWS = 4, 12
# Up to this length, most windows hold no fault even if a tenth of the points are faults.
_LONGEST_WITHOUT_FAULTS = 8
# Points of windows that are scored between two looks at Ctrl-C.
_BATCH = 2**20


def _rows_of(name: str) -> list[int]:
    """List the rows that a detector's `KINDS`, `PLAIN` and `OFF` go to."""
    detector = DETECTORS[name]
    names = [f"{detector.group or name} {kind}" for kind in KINDS]
    known = {own: row for row, own in enumerate(FEATURES)} | {"residual mean": RESIDUAL}
    rows = [known.get(own, _UNUSED) for own in names]
    return [
        *rows,
        PLAIN if detector.sufficiency else _UNUSED,
        OFF if detector.marks_points else _UNUSED,
    ]


_ROWS = np.array([_rows_of(name) for name in NAMES], np.int64)
_SUFFICIENCIES = np.array([detector.sufficiency for detector in DETECTORS.values()])
_N_FIELDS = len(Scaler._fields)


class Windows(NamedTuple):
    """The windows of one length that a detector has scored."""

    starts: np.ndarray
    scores: np.ndarray
    length: int


@by_pointer
class FittedDetectors(NamedTuple):
    """The detectors and lengths that run on one channel, with their scalers."""

    rows: np.ndarray  # of the table
    lengths: np.ndarray
    shares: np.ndarray  # one over the number of that detector's lengths
    scalers: np.ndarray  # the fields of one `Scaler` after the other
    size: int

    @classmethod
    def of(cls, scalers: Mapping[Key, Scaler]) -> Self:
        fields = np.array(list(scalers.values()), float).ravel()
        return cls(*_layout(tuple(scalers)), fields, len(scalers))

    def by_key(self) -> dict[Key, Scaler]:
        keys = map(Key, [NAMES[row] for row in self.rows.tolist()], self.lengths.tolist())
        scalers = map(Scaler._make, self.scalers.reshape(-1, _N_FIELDS).tolist())
        return dict(zip(keys, scalers, strict=True))


@lru_cache(64)
def _layout(keys: tuple[Key, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    counts = Counter(key.name for key in keys)
    rows, lengths = np.array([(NAMES.index(name), m) for name, m in keys], np.int64).T.copy()
    return rows, lengths, np.array([1 / counts[key.name] for key in keys])


def score_grid(inputs: Inputs, key: Key, checkpoint: Checkpoint = lambda: None) -> Windows:
    """Score evenly spaced windows of a whole series, up to its end."""
    last, stride = len(inputs.signals.x) - 1, max(key.length // _WINDOWS_PER_LENGTH, 1)
    ends = np.arange(key.length - 1, last + stride * (last >= key.length - 1), stride)
    ends[-1:] = last
    scores, batch = np.empty(len(ends)), _BATCH // max(key.length, 16)
    for first in range(0, len(ends), batch):
        checkpoint()
        part = slice(first, first + batch)
        score_windows(NAMES.index(key.name), inputs, ends[part], key.length, scores[part])
    return Windows(ends - (key.length - 1), scores, key.length)


def least_excess(baseline: Baseline, key: Key) -> float:
    """Return the excess up to which a detector's scores are chance or rounding."""
    detector, resolution = DETECTORS[key.name], baseline.seasonal.scale.resolution
    least = detector.least / key.length ** (0.5 * detector.averages)
    return max(least, LEAST_EXTREME / 2 * resolution * detector.in_units)


def fit_scaler(baseline: Baseline, key: Key, windows: Windows, is_off: np.ndarray) -> Scaler | None:
    """Fit the scaler of a detector's `score_grid`; None if it has too few windows.

    Only the detectors that mark points or suffice tell faults by a gap. The others' scores may have
    one for good reason, as around a nightly job. Their short windows count only if they hold none
    of the points that `is_off` marks.
    """
    own = DETECTORS[key.name]
    scores, gap = (
        windows.scores,
        gap_for(baseline.coarseness) if own.marks_points or own.sufficiency else np.inf,
    )
    if key.length > 1 and np.count_nonzero(scores == scores) < _FEWEST_WINDOWS:
        return None
    if gap == np.inf and key.length <= _LONGEST_WITHOUT_FAULTS and is_off.any():
        before = np.append(0, is_off.cumsum())
        scores = scores[before[windows.starts + key.length] == before[windows.starts]]
    blocks = most_blocks(baseline.seasonal, len(is_off), key.length)
    return Scaler.fit(scores, least_excess(baseline, key), blocks, gap)


@inlined
def scaler_of(detectors: FittedDetectors, k: int) -> Scaler:
    fields, at = detectors.scalers, k * _N_FIELDS
    return Scaler(fields[at], fields[at + 1], fields[at + 2], fields[at + 3], fields[at + 4])


@inlined
def over_bulk(bulk: float, excess: float) -> float:
    """Scale an excess so that it is next to nothing within the `bulk`, and a logarithm beyond."""
    return log1p((excess / bulk) ** 2) / 2 if excess > 0 else 0.0


@inlined
def add_features(
    detectors: FittedDetectors,
    k: int,
    scaled: tuple[float, float, float, float, float],
    out: np.ndarray,
    at: int,
    pitch: int,
) -> None:
    """Add what the k-th detector says of a point, whose feature f is at `out[at + f * pitch]`.

    `scaled` holds its `over_bulk`, its tail score, its log ratios to the latest high scores and to
    the record, and its excess as a multiple of the ordinary extreme.
    """
    (bulk, tail, recent, record, ratio), row, share = scaled, detectors.rows[k], detectors.shares[k]
    out[at + pitch * _ROWS[row, _MEAN]] += share * bulk
    out[at + pitch * _ROWS[row, _RECENT]] += share * recent
    out[at + pitch * _ROWS[row, _RECORD]] += share * record
    _raise(out, at + pitch * _ROWS[row, _HIGHEST], bulk)
    _raise(out, at + pitch * _ROWS[row, _TO_OFF], ratio / FAR)
    if tail > 0:
        out[at + pitch * _ROWS[row, _TAIL]] += share * asinh(tail / 3)
        plain = _SUFFICIENCIES[row] * tail * max(scaler_of(detectors, k).unit / _PLAIN_UNIT, 1.0)
        _raise(out, at + pitch * _ROWS[row, _TO_PLAIN], plain)


@inlined
def _raise(out: np.ndarray, at: int, value: float) -> None:
    out[at] = max(out[at], value)


def add_windows(detectors: FittedDetectors, k: int, windows: Windows, features: np.ndarray) -> None:
    """Add the k-th detector's windows to the `features` of a series: (N_ROWS, n_samples)."""
    bulks, tails = np.empty((2, len(windows.starts)), np.float32)
    _add_windows(detectors, k, *windows, bulks, tails, features.reshape(-1), features.shape[1])


@for_fixed_types
@kernel
def _add_windows(
    detectors: FittedDetectors,
    k: int,
    starts: np.ndarray,
    scores: np.ndarray,
    length: int,
    bulks: np.ndarray,
    tails: np.ndarray,
    features: np.ndarray,
    size: int,
) -> None:
    """Add to each point's features the mean scaled score of the windows that cover it.

    The sorted `starts`, their `scores`, and the scratch arrays `bulks` and `tails` have shape
    (n_windows,). `features`, which is changed, is flat, of shape (N_ROWS, size).
    """
    scaler = scaler_of(detectors, k)
    begun = ended = count = 0
    bulk = tail = excess = 0.0
    for t in range(size):
        while begun < len(starts) and starts[begun] <= t:
            excess = scores[begun] - scaler.median
            bulks[begun], tails[begun] = over_bulk(scaler.bulk, excess), tail_score(scaler, excess)
            bulk, tail = bulk + bulks[begun], tail + tails[begun]
            count, begun = count + (excess == excess), begun + 1
        while ended < begun and starts[ended] + length <= t:
            bulk, tail = bulk - bulks[ended], tail - tails[ended]
            count, ended = count - (scores[ended] == scores[ended]), ended + 1
        if count and bulk > 1e-9:
            scaled = bulk / count, tail / count, 0.0, 0.0, excess / scaler.extreme
            add_features(detectors, k, scaled, features, t, size)


def is_restless(features: np.ndarray) -> np.ndarray:
    """Mark the points whose residual lies beyond the bulk, at about two deviations or more."""
    return features[RESIDUAL] > np.log(2) / 2  # as in `over_bulk`


def meta_features(
    baseline: Baseline, scalers: Mapping[Key, Scaler], size: int, *, is_stream: bool, is_new: bool
) -> np.ndarray:
    """Compute the `META_FEATURES`, which say what kind of series the reference is: about -1 to 1.

    Like the scalers that they come from, they take no notice of plain faults.
    """
    model = baseline.seasonal
    above, below, peak, trough = (scalers[Key(n, 1)] for n in ("above", "below", "peak", "trough"))
    season = max((profile.std() for profile in model.profiles.values()), default=0.0)
    tails = above.bulk / 2, below.bulk / 2, above.extreme * below.extreme / above.bulk / below.bulk
    # How well windows match: closely in a regular series, and badly in noise, which gives 2. Only
    # frequent faults give more, where the gates would magnify every feature.
    matches = (
        [own.median for key, own in scalers.items() if key.name == name] or [-0.5]
        for name in ("statistics", "outline")
    )
    return np.array(
        [
            is_stream,
            is_new,
            np.log(min(max(size, 20), 3e5) / 3000) / 2,
            2 * min(season, 1.0) - 1,
            min(max(np.log(model.band.deviations.mean()) + 1, -5), 2) / 2,
            min(max(-np.log(baseline.local.deviation), 0), 4) / 2,
            baseline.coarseness,
            *np.minimum(np.log([*tails, peak.bulk * trough.bulk / 4]), 2.5),
            *(min(sum(own) / len(own) + 1, 2) for own in matches),
        ],
        np.float32,
    )
