"""The kernel that takes one channel of a stream from its values to their evidence.

For each point it makes a forecast, runs every detector on the windows that end there, and combines
their features. It reads no later point, so the result does not depend on how rows are batched.
"""

from math import exp, log, log1p, nan
from typing import NamedTuple, Self

import numpy as np

from ..._jit.decorators import by_pointer, for_fixed_types, helper, inlined, kernel
from ..._signal.forecast_kernel import Forecaster, forecast
from ..._signal.power_scale import narrowest_at, to_power_scale
from ..baseline import Signals, SignalSettings, describe_point
from ..combiner import SeriesCombiner, evidence_of
from ..detectors import CONTEXT, Inputs, score_window
from ..features import N_ROWS, FittedDetectors, add_features, over_bulk, scaler_of
from ..scaler import tail_score
from ..units import RobustScale, to_deviations

# The columns of the results, whose last `N_ROWS` are the features. `Signals` has the rest.
EVIDENCE, Z, CLIPPED_Z, VALUE, DEVIATION, STEP, FIRST_FEATURE = range(7)
N_COLUMNS = FIRST_FEATURE + N_ROWS
NOW = CONTEXT - 1  # the newest point's index in the signals

# What a detector remembers is this many points old at least, or a window's length, so that a fault
# is not measured against its own beginning.
_SHORTEST_LAG = 24
# For each point, the tracked log deviation moves by this much, and the latest high score fades by
# this share.
_TRACKING, _FADING = 0.04, 1 / 400
# A score starts to count this near to the record, as a logarithm. That it is news at all matters
# more than by how much, so those features rise steeply at first.
_NEAR_RECORD, _STEEPNESS = 0.1, 2.0


@by_pointer
class Memory(NamedTuple):
    """What is remembered of the latest scores. The arrays have an entry for each detector.

    Time passes in blocks of one lag. The log deviations are over the fitted one, and they follow
    the median of the absolute excesses, so that they take no notice of how large a fault is.
    """

    log_deviation: np.ndarray  # now
    at_block_start: np.ndarray  # the same, when the present block began
    lasting: np.ndarray  # and when the one before began
    highest: np.ndarray  # excess, in the present block
    previous: np.ndarray  # and in the one before
    recent: np.ndarray  # the fading highest of all earlier blocks, as a logarithm over the bulk
    record: np.ndarray  # the highest of all of them, likewise
    seen: np.ndarray  # one number: the points taken

    @classmethod
    def of(cls, records: np.ndarray) -> Self:
        """Begin with nothing but the records."""
        zeros = {name: np.zeros(len(records)) for name in cls._fields}
        return cls(**zeros | {"record": records, "seen": np.zeros(1, np.int64)})


@by_pointer
class LocalForecast(NamedTuple):
    """The baseline's `LocalModel` with only the earlier side to go by."""

    nearest: float  # the weights of the last residual and of the one before it
    second: float
    deviation: float  # as a share of the forecaster's


@by_pointer
class ChannelState(NamedTuple):
    """All that is known of one channel. Scoring a point moves it on."""

    scale: RobustScale
    forecaster: Forecaster
    local: LocalForecast
    settings: SignalSettings
    inputs: Inputs  # whose signals end with the newest point, at `NOW`
    detectors: FittedDetectors
    memory: Memory
    combiner: SeriesCombiner
    features: np.ndarray  # of the newest point
    step_in_days: float  # 0 if each row is one step, whatever its time
    longest_stride: float  # in steps: a longer one between two values is a gap
    latest: np.ndarray  # the newest row's step and time in days, and the newest value's step


@for_fixed_types
@kernel
def score_points(
    state: ChannelState, values: np.ndarray, days: np.ndarray, results: np.ndarray
) -> float:
    """Score the next `values`, shape (n_rows,), and move `state` on; return the highest evidence.

    `days` is flat, of shape (n_rows, 2): each row's time in days by the local clock, and in UTC.
    `results` is flat, of shape (n_rows, N_COLUMNS), and gets a row for each value that is not
    missing.
    """
    signals, power, latest, highest = state.inputs.signals, state.settings.scale, state.latest, 0.0
    for t in range(len(values)):
        elapsed, row = days[2 * t + 1], t * N_COLUMNS
        stride = np.rint((elapsed - latest[1]) / state.step_in_days) if state.step_in_days else 1.0
        latest[0], latest[1] = latest[0] + stride, elapsed
        if values[t] != values[t]:
            continue
        if latest[0] - latest[2] > state.longest_stride:  # no window of values may span the gap
            signals.shape[NOW] = signals.without_seasons[NOW] = nan
        if signals.clipped_z[NOW] != signals.z[NOW]:  # or a level that follows would be a new step
            signals.without_seasons[NOW] = nan
        latest[2] = latest[0]
        _make_room(signals)

        signals.x[NOW] = x = to_deviations(state.scale, values[t])
        found = forecast(state.forecaster, to_power_scale(power, x), int(latest[0]), days[2 * t])
        signals.value[NOW], signals.season[NOW], signals.deviation[NOW] = found
        _describe_latest(state.local, state.settings, signals, NOW)
        _run_detectors(state.inputs, NOW, state.detectors, state.memory, state.features)

        results[row + EVIDENCE] = evidence = evidence_of(state.combiner, state.features)
        results[row + Z], results[row + CLIPPED_Z] = signals.z[NOW], signals.clipped_z[NOW]
        results[row + VALUE], results[row + DEVIATION] = found[0], found[2]
        results[row + STEP] = latest[0]
        for f in range(N_ROWS):
            results[row + FIRST_FEATURE + f] = state.features[f]
        highest = max(highest, evidence)
    return highest


@kernel
def describe_past(
    local: LocalForecast, settings: SignalSettings, signals: Signals, size: int
) -> None:
    """Fill in the other `signals` of `size` points, given their values and forecasts.

    No point may be missing.
    """
    for t in range(size):
        _describe_latest(local, settings, signals, t)


@kernel
def recall(
    inputs: Inputs,
    first: int,
    stop: int,
    detectors: FittedDetectors,
    memory: Memory,
    features: np.ndarray,
) -> None:
    """Run the detectors over the past points `[first, stop)`, only to update the `memory`.

    `features`, shape (N_ROWS,), is scratch.
    """
    for t in range(first, stop):
        _run_detectors(inputs, t, detectors, memory, features)


@helper
def _make_room(signals: Signals) -> None:
    """Move the signals that are read before the newest point back by one."""
    for own in (signals.x, signals.z, signals.run, signals.local_deviation):
        for t in range(NOW):
            own[t] = own[t + 1]
    for own in (signals.clipped_z, signals.shape, signals.without_seasons):
        for t in range(NOW):
            own[t] = own[t + 1]


@helper
def _describe_latest(
    local: LocalForecast, settings: SignalSettings, signals: Signals, t: int
) -> None:
    """Predict point t from the last two residuals, and fill in its signals.

    The last residual may be a fault, so a second prediction leaves it out. Only what lies beyond
    both predictions counts against the point.
    """
    last = signals.z[t - 1] if t > 0 else 0.0
    before = signals.z[t - 2] if t > 1 else 0.0
    guess = local.nearest * last + local.second * before
    other = (local.nearest + local.second) * before
    if min(last, before) < settings.lowest_z or max(last, before) > settings.highest_z:
        other = 0.0  # a plain fault may end at any time
    value, deviation = signals.value[t], signals.deviation[t]
    signals.local_value[t] = value + deviation * (guess + other) / 2
    signals.slack[t] = deviation * abs(guess - other) / 2
    signals.local_deviation[t] = max(
        local.deviation * deviation, narrowest_at(settings.scale, value)
    )
    describe_point(settings, signals, t)


@helper
def _run_detectors(
    inputs: Inputs, t: int, detectors: FittedDetectors, memory: Memory, features: np.ndarray
) -> None:
    """Write the `features` of the windows that end at `t`, and remember their scores."""
    for f in range(N_ROWS):
        features[f] = 0.0
    for k in range(detectors.size):
        scaler, length = scaler_of(detectors, k), detectors.lengths[k]
        lag = max(length, _SHORTEST_LAG)
        if memory.seen[0] % lag == 0:
            _start_block(memory, k, scaler.bulk, lag)
        score = score_window(detectors.rows[k], inputs, t, length) if t + 1 >= length else nan
        excess = score - scaler.median
        if excess != excess:
            continue
        is_wider = abs(excess) > scaler.deviation * exp(memory.log_deviation[k])
        change = (_TRACKING if is_wider else -_TRACKING) * _SHORTEST_LAG / lag
        memory.log_deviation[k] = max(memory.log_deviation[k] + change, 0.0)
        memory.highest[k] = max(memory.highest[k], excess)
        if excess > 0:
            own = log(excess / scaler.bulk)
            recent = log1p(_STEEPNESS * max(own - memory.recent[k], 0.0)) / 2
            record = log1p(2 * _STEEPNESS * max(own - memory.record[k] + _NEAR_RECORD, 0.0)) / 2
            # A deviation that has lasted is the new normal.
            excess /= exp(min(memory.log_deviation[k], memory.lasting[k]))
            bulk, tail = over_bulk(scaler.bulk, excess), tail_score(scaler, excess)
            scaled = bulk, tail, recent, record, excess / scaler.extreme
            add_features(detectors, k, scaled, features, 0, 1)
    memory.seen[0] += 1


@inlined
def _start_block(memory: Memory, k: int, bulk: float, lag: int) -> None:
    memory.lasting[k], memory.at_block_start[k] = memory.at_block_start[k], memory.log_deviation[k]
    faded = memory.recent[k] * exp(-_FADING * lag)
    memory.recent[k] = max(faded, log(max(memory.previous[k] / bulk, 1.0)))
    memory.record[k] = max(memory.record[k], memory.recent[k])
    memory.previous[k], memory.highest[k] = memory.highest[k], 0.0
