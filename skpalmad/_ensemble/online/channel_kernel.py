"""The kernel that takes one channel of a stream from its values to their evidence."""

from collections.abc import Callable
from functools import reduce
from math import expm1, log
from typing import NamedTuple, cast

import numpy as np

from ..._jit.decorators import by_pointer, for_fixed_types, helper, inlined, kernel
from ..._signal.forecast_kernel import Forecaster, forecast
from ..._signal.power_scale import from_power_scale, logarithm_of, to_power_scale
from ..combiner import SeriesCombiner, evidence_of
from ..detectors.base import DetectorKey
from ..detectors.online import RecentPoints, take_point
from ..detectors.table import ONLINE, ONLINE_KEYS
from ..scaling import RobustScale, to_deviations
from .features import N_DETECTORS, N_SCALED, OnlineScaler, scale_scores

# The columns of the results, whose last `N_SCALED` are those of `scale_scores`.
EVIDENCE, LEAST_MARGIN, SCALED_RESIDUAL, EXPECTED, STEP, SCALED_SCORES = range(6)
N_COLUMNS = SCALED_SCORES + N_SCALED

BAND = ONLINE_KEYS.index(DetectorKey("band", 1))
# A residual this many times the usual extreme alerts even if a worse one came just before, which
# the combiner would take for the new normal. Its margin grows by the gain with its logarithm.
_ALWAYS_ALERTED, _GAIN = 5.0, 4.0

_Scorer = Callable[[RecentPoints, np.ndarray], None]


@by_pointer
class Detectors(NamedTuple):
    """The online detectors of one channel. The arrays have an entry for each."""

    recent: RecentPoints
    min_scores: np.ndarray
    scores: np.ndarray  # of the newest point


@by_pointer
class ChannelState(NamedTuple):
    """All that is known of one channel. Scoring a point moves it on."""

    scale: RobustScale
    forecaster: Forecaster
    half_width: float  # of the band, in deviations
    detectors: Detectors
    scaler: OnlineScaler
    combiner: SeriesCombiner
    threshold: float  # of the combiner
    feature_rows: np.ndarray  # where the combiner's features lie among the scaled scores
    features: np.ndarray  # of the newest point
    step_in_days: float  # 0 if each row is one step, whatever its time
    latest: np.ndarray  # of the newest row: its place, its step, and its time in days


@for_fixed_types
@kernel
def score_points(
    state: ChannelState, values: np.ndarray, days: np.ndarray, results: np.ndarray
) -> float:
    """Write a row of `results` for each value that is not missing; return the highest evidence.

    `days` holds two numbers for each value: its time in days by the local clock, and in UTC.
    """
    power, latest, highest = state.forecaster.scale, state.latest, 0.0
    for t in range(len(values)):
        elapsed, row = days[2 * t + 1], t * N_COLUMNS
        stride = np.rint((elapsed - latest[2]) / state.step_in_days) if state.step_in_days else 1.0
        latest[0], latest[1], latest[2] = latest[0] + 1, latest[1] + stride, elapsed
        if values[t] != values[t]:
            continue
        x = to_deviations(state.scale, values[t])
        y = to_power_scale(power, x)
        value, _, usual = forecast(state.forecaster, y, int(latest[0]), int(latest[1]), days[2 * t])
        expected, z = from_power_scale(power, value), (y - value) / usual
        _run_detectors(
            state.detectors, x, z, logarithm_of(power, x) - logarithm_of(power, expected)
        )
        scale_scores(state.scaler, state.detectors.scores, results, row + SCALED_SCORES)
        for f in range(state.combiner.n_features):
            state.features[f] = results[row + SCALED_SCORES + state.feature_rows[f]]
        evidence = evidence_of(state.combiner, state.features)
        margin = _GAIN * (expm1(results[row + SCALED_SCORES + BAND]) - log(_ALWAYS_ALERTED))
        if margin > 0:
            evidence, results[row + LEAST_MARGIN] = max(evidence, state.threshold + margin), margin
        results[row + EVIDENCE] = evidence
        results[row + SCALED_RESIDUAL] = z / state.half_width
        results[row + EXPECTED], results[row + STEP] = expected, latest[1]
        highest = max(highest, evidence)
    return highest


@kernel
def score_past(
    detectors: Detectors, x: np.ndarray, z: np.ndarray, log_ratios: np.ndarray, scores: np.ndarray
) -> None:
    """Write the detectors' `scores` for one point of the past after the other."""
    for t in range(len(x)):
        _run_detectors(detectors, x[t], z[t], log_ratios[t])
        for d in range(N_DETECTORS):
            scores[t * N_DETECTORS + d] = detectors.scores[d]


@helper
def _run_detectors(detectors: Detectors, x: float, z_residual: float, log_ratio: float) -> None:
    take_point(detectors.recent, x, z_residual, log_ratio)
    _score_by_all(detectors.recent, detectors.scores)
    for d in range(N_DETECTORS):
        detectors.scores[d] = max(detectors.scores[d], detectors.min_scores[d])


def _with_detector(earlier: _Scorer, row: int) -> _Scorer:
    """Compile one more row of the table in, since a kernel cannot loop over functions."""
    name, length = ONLINE_KEYS[row]
    score = inlined(ONLINE[name].score)

    def score_by_these(recent: RecentPoints, scores: np.ndarray) -> None:
        earlier(recent, scores)
        scores[row] = score(recent, length)

    return inlined(score_by_these)


@inlined
def _score_by_none(recent: RecentPoints, scores: np.ndarray) -> None:
    return


_score_by_all = reduce(_with_detector, range(N_DETECTORS), cast(_Scorer, _score_by_none))
