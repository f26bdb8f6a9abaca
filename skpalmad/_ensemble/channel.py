"""One channel of a whole series, from its values to the evidence against each point.

`channel_features` predicts each point, runs every detector on the signals, and scales their scores
into features. `ChannelScores.of` then combines the features into evidence.
"""

from typing import NamedTuple

import numpy as np

from .._parallel.threads import Checkpoint, run_threaded
from .._signal.seasonal_model import Expectation
from .._signal.timeline import Timeline
from .baseline import Baseline, Signals
from .combiner import shipped_combiner
from .correction import describe
from .description import strongest_detectors
from .detectors import DETECTORS, Inputs, Key
from .exact import discord_scores, fit_discord_scaler
from .features import (
    N_ROWS,
    OFF,
    FittedDetectors,
    Windows,
    add_windows,
    fit_scaler,
    is_restless,
    least_excess,
    meta_features,
    score_grid,
)
from .matching import NO_SAMPLES, Samples, count_windows
from .scaler import Scaler

FEWEST_POINTS = 10
CELL = np.dtype([("length", np.int64), ("start", np.int64), ("end", np.int64), ("score", float)])
# A window stands out in the heatmap from this tail score on.
_LEAST_IN_HEATMAP = 2.0
# On fewer points, the exact searches are left out: setting them up is a third of the time.
_FEWEST_SEARCHED = 1536


class ChannelModel(NamedTuple):
    """What is learnt of one channel of the reference."""

    baseline: Baseline
    detectors: FittedDetectors
    shape: np.ndarray  # its `Signals.clipped_shape`, which windows are matched against
    size: int  # its points that are not missing


class ChannelFeatures(NamedTuple):
    """The features that the detectors give one channel, and what they were computed from."""

    model: ChannelModel
    expected: Expectation
    signals: Signals
    features: np.ndarray  # shape (N_ROWS, n_samples)
    meta: np.ndarray
    cells: np.ndarray  # of the heatmap


class ChannelScores(NamedTuple):
    """What is kept of one channel while the others are scored. Arrays have shape (n_samples,)."""

    model: ChannelModel
    x: np.ndarray  # as in `Signals`, like the next five
    z: np.ndarray
    clipped_z: np.ndarray
    clipped_shape: np.ndarray
    value: np.ndarray
    local_value: np.ndarray
    evidence: np.ndarray  # NaN where the channel is missing
    off: np.ndarray  # above 1 where a point is plainly off
    is_restless: np.ndarray  # as `features.is_restless` gives
    strongest: np.ndarray  # the row of the detector that speaks most against each point
    cells: np.ndarray
    descriptions: np.ndarray  # of each point, for a `Correction`; empty unless they are asked for

    @classmethod
    def of(cls, found: ChannelFeatures, *, is_described: bool) -> "ChannelScores":
        """Combine the features."""
        model, _, signals, features, meta, cells = found
        evidence = shipped_combiner().evidence(features, meta)
        evidence *= min(model.size / FEWEST_POINTS, 1)  # an id of a panel may have too few to judge
        evidence[np.isnan(signals.x)] = np.nan
        # Copies let go of the other signals, which lie in the same array.
        return cls(
            model=model,
            x=signals.x.copy(),
            z=signals.z.astype(np.float32),
            clipped_z=signals.clipped_z.astype(np.float32),
            clipped_shape=signals.clipped_shape.astype(np.float32),
            value=signals.value.copy(),
            local_value=signals.local_value.copy(),
            evidence=evidence,
            off=features[OFF].copy(),
            is_restless=is_restless(features),
            strongest=strongest_detectors(features),
            cells=cells,
            descriptions=describe(features, signals.z, signals.x) if is_described else np.zeros(0),
        )

    def expected_in(self, start: int, end: int, at: slice | int) -> np.ndarray:
        """Return the expected values, as `x` has them, at places of an anomaly with this extent."""
        # The neighbours of a lone point are sound, and know more than the seasons.
        value = self.local_value if end - start == 1 else self.value
        return self.model.baseline.seasonal.scale.inverse_transform(value[at])


def channel_features(
    values: np.ndarray,
    timeline: Timeline,
    model: ChannelModel | None,
    threads: int = 1,
    checkpoint: Checkpoint = lambda: None,
) -> ChannelFeatures:
    """Run the detectors by the `model` of a reference or, without one, fit that to the channel."""
    # 1. Predict each point, and work out the signals.
    baseline, expected = expectation_of(values, timeline, model)
    signals = baseline.signals(values, expected)

    # 2. Run every detector at each of its lengths, and fit its scaler unless the reference has.
    size = int(np.count_nonzero(signals.x == signals.x)) if model is None else model.size
    known = {} if model is None else model.detectors.by_key()
    keys = list(known) or keys_for(signals.shape)
    is_off = baseline.settings.is_off(signals.z)
    found: dict[Key, tuple[Windows, Scaler | None]] = {}

    def work(key: Key, checkpoint: Checkpoint) -> None:
        reference, scaler = None if model is None else model.shape, known.get(key)
        if DETECTORS[key.name].score is None:
            windows = discord_scores(key, signals.shape, reference, scaler, checkpoint)
            scaler = scaler or fit_discord_scaler(
                windows, least_excess(baseline, key), size // (2 * key.length)
            )
        else:
            windows = score_grid(inputs_for(key, baseline, signals, reference), key, checkpoint)
            scaler = scaler or fit_scaler(baseline, key, windows, is_off)
        found[key] = windows, scaler

    # The exact searches, at the end of the table, take the longest and should start first.
    run_threaded(work, keys[::-1], threads, checkpoint)
    scalers = {key: scaler for key in keys if (scaler := found[key][1])}
    meta = meta_features(baseline, scalers, size, is_stream=False, is_new=model is not None)
    if model is None:
        shape = signals.clipped_shape.astype(np.float32)
        model = ChannelModel(baseline, FittedDetectors.of(scalers), shape, size)

    # 3. Bring the windows' scaled scores to the points.
    features, cells = np.zeros((N_ROWS, len(values)), np.float32), [np.zeros(0, CELL)]
    for k, (key, scaler) in enumerate(scalers.items()):
        add_windows(model.detectors, k, windows := found.pop(key)[0], features)
        cells += _heatmap_cells(key, windows, scaler)
    return ChannelFeatures(model, expected, signals, features, meta, np.concatenate(cells))


def expectation_of(
    values: np.ndarray, timeline: Timeline, model: ChannelModel | None
) -> tuple[Baseline, Expectation]:
    """Predict a channel by the baseline of a `model` or, without one, fit a baseline to it."""
    if model is None:
        return Baseline.fit(values, timeline)
    y = model.baseline.seasonal.scale.transform(model.baseline.scale.transform(values))
    return model.baseline, model.baseline.seasonal.predict(y, timeline)


def inputs_for(
    key: Key, baseline: Baseline, signals: Signals, reference: np.ndarray | None = None
) -> Inputs:
    """Gather what one detector reads, with a sample of the `reference` or of the series itself."""
    samples = NO_SAMPLES
    if (description := DETECTORS[key.name].description) is not None:
        known = signals.clipped_shape if reference is None else reference
        step = baseline.seasonal.scale.resolution
        samples = Samples.of(known, [(description, key.length)], len(known) // 4, step)
        samples = samples if reference is None else samples.for_another_series()
    return Inputs(signals, samples, baseline.coarseness)


def keys_for(shape: np.ndarray) -> list[Key]:
    """Choose each detector's lengths: those of which the series has enough windows.

    The exact searches need more windows than the other detectors.
    """
    lengths = {length for detector in DETECTORS.values() for length in detector.lengths}
    counts = {m: count_windows(shape, m) / m for m in lengths if m <= len(shape) / 4}
    return [
        Key(name, length)
        for name, detector in DETECTORS.items()
        for length in detector.lengths
        if length == 1 or counts.get(length, 0) >= (3 if detector.score else 12)
        if detector.score or len(shape) >= _FEWEST_SEARCHED
    ]


def _heatmap_cells(key: Key, windows: Windows, scaler: Scaler) -> list[np.ndarray]:
    """List the heatmap's windows: those that are high, and the highest of any that overlap."""
    cut = scaler.median + scaler.extreme * np.exp(_LEAST_IN_HEATMAP * scaler.unit)
    if not len(high := (windows.scores > cut).nonzero()[0]):
        return []
    starts, scores = windows.starts[high] + (windows.length - key.length) // 2, windows.scores[high]
    is_apart, rises = starts[1:] - starts[:-1] >= key.length, scores[1:] > scores[:-1]
    is_peak = np.ones(len(high), bool)
    is_peak[1:] = is_apart | rises
    is_peak[:-1] &= is_apart | ~rises
    cells = np.empty(np.count_nonzero(is_peak), CELL)
    cells["length"], cells["start"] = key.length, starts[is_peak]
    cells["end"], cells["score"] = cells["start"] + key.length, scaler.tail_scores(scores[is_peak])
    return [cells]
