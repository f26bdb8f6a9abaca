"""The table of detectors, and the weights that go with it."""

import json
import os
import shutil
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest

import skpalmad
from skpalmad._ensemble.baseline import Baseline
from skpalmad._ensemble.channel import inputs_for
from skpalmad._ensemble.combiner import load_combiner, shipped_combiner
from skpalmad._ensemble.detectors import DETECTORS, Key
from skpalmad._ensemble.features import score_grid
from skpalmad._ensemble.stream import kernel
from skpalmad._ensemble.stream.channel_model import ForecastPast, StreamChannel
from skpalmad._signal.power_scale import NARROWEST
from skpalmad._signal.timeline import Timeline
from tests.series import daily

SIZE = 300


def _statistics(w):
    steps, tilt = np.abs(np.diff(w)), 12 * (w - w.mean()) @ np.arange(len(w)) / len(w) ** 2
    bends = np.abs(np.diff(w, 2)).sum() / len(w)
    return [w.mean(), w.std(), w.min(), w.max(), tilt, steps.sum() / len(w), steps.max(), bends]


def _outline(w):
    return (w.reshape(8, -1).mean(axis=1) - w.mean()) / (w.std() + NARROWEST) / 8**0.5


def _log_distance(describe, signals, ends, t, m):
    known = np.array([describe(signals.clipped_shape[end - m + 1 : end + 1]) for end in ends])
    scale = known.std(axis=0) + NARROWEST if describe is _statistics else 1
    distances = np.linalg.norm((known - describe(signals.shape[t - m + 1 : t + 1])) / scale, axis=1)
    nearest = np.where(np.abs(ends - t) >= m, distances, np.inf).reshape(4, -1).min(axis=1)
    return np.log(nearest[np.isfinite(nearest)].mean() + 0.05 + NARROWEST / 2)


def _by_definition(name, signals, ends, t, m):
    z, course = signals.clipped_z[t - m + 1 : t + 1], signals.without_seasons[t - m + 1 : t + 1]
    if name in ("statistics", "outline"):
        return _log_distance(_statistics if name == "statistics" else _outline, signals, ends, t, m)
    if name in ("noise", "calm"):
        return np.log(np.abs(np.diff(z, 2)).mean() + 0.01) * (1 if name == "noise" else -1)
    if name == "step":
        step = np.ptp(course.reshape(2, -1).mean(axis=1))
        return step / signals.local_deviation[[t - m + 1, t]].max()
    if name == "plateau":
        before, own, after = course.reshape(3, -1).mean(axis=1)
        beyond = own - np.clip(own, *sorted([before, after]))
        return abs(beyond) / signals.local_deviation[t - m // 2]
    return abs(z.mean())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "name", [n for n, own in DETECTORS.items() if own.score and own.lengths[0] > 1]
)
def test_window_scores_against_their_definitions(name, seed):
    x = daily(SIZE, noise=0.3, seed=seed)
    x[100], x[200] = 40, np.nan
    baseline, expected = Baseline.fit(x, Timeline(np.arange(SIZE)))
    signals = baseline.signals(x, expected)
    assert signals.clipped_shape[100] < signals.shape[100] / 4
    for length in (m for m in DETECTORS[name].lengths if m <= 64):
        inputs = inputs_for(key := Key(name, length), baseline, signals)
        starts, scores, _ = score_grid(inputs, key)
        assert (starts[0], starts[-1]) == (0, SIZE - length)
        assert ((np.diff(starts) > 0) & (np.diff(starts) <= max(length // 4, 1))).all()
        is_whole = (starts > 200) | (starts + length <= 200)
        ends = starts[is_whole] + length - 1
        plain = [_by_definition(name, signals, inputs.samples.ends, t, length) for t in ends]
        np.testing.assert_allclose(scores[is_whole], plain, atol=1e-9)
        assert np.isnan(scores[~is_whole]).all()


@pytest.mark.parametrize("seed", range(3))
def test_signals_against_their_definitions(seed):
    x = np.random.default_rng(seed).lognormal(3, 0.4, SIZE)
    x[50:55], x[100] = x[50], 0
    baseline, expected = Baseline.fit(x, Timeline(np.arange(SIZE)))
    signals, power = baseline.signals(x, expected), baseline.seasonal.scale
    usual = power.inverse_transform(expected.value)
    np.testing.assert_allclose(baseline.scale.inverse_transform(signals.x), x, atol=1e-4)
    z = (power.transform(signals.x) - expected.value) / expected.deviation
    np.testing.assert_allclose([signals.z, signals.error], [z, signals.x - usual], atol=1e-9)
    ratios = baseline.scale.inverse_transform(usual)[:100] / x[:100]
    np.testing.assert_allclose(signals.fall[:100], np.log(ratios), atol=0.01)
    assert signals.fall[100] > 6
    assert signals.run.tolist() == [1] * 50 + [5] * 5 + [1] * (SIZE - 55)


def test_the_streams_kernel_combines_features_as_a_whole_series_does():
    x, timeline = np.random.default_rng(0).standard_t(2, 900), Timeline(np.arange(400))
    x[700] = 1000
    past = ForecastPast.of(Baseline.fit(x[:400], timeline)[0], x[:400], timeline)
    model = StreamChannel(past, timeline, 0.0)
    results = model.score(x[400:], np.zeros((500, 2))).results
    evidence = shipped_combiner().evidence(results[:, kernel.FIRST_FEATURE :].T, model.meta)
    assert evidence.max() > shipped_combiner().threshold
    np.testing.assert_allclose(results[:, kernel.EVIDENCE], evidence, atol=1e-9)


def test_every_feature_of_the_shipped_weights_raises_the_evidence():
    combiner = shipped_combiner()
    assert (combiner.linear_weights + combiner.hidden_weights @ combiner.output_weights > 0).all()
    never_negative = combiner.linear_weights, combiner.hidden_weights, combiner.output_weights
    assert min(map(np.min, never_negative)) >= 0


@pytest.mark.parametrize(
    ("kind", "change", "message"),
    [
        ("features", lambda names: [*names, "new tail"], "features.*'new tail'"),
        ("features", lambda names: names[::-1], "their order"),
        ("meta_features", lambda names: names[1:], "meta_features.*'stream'.*Train them again"),
    ],
)
def test_weights_for_other_features_are_refused(kind, change, message):
    stored = json.loads(files("skpalmad._ensemble").joinpath("weights.json").read_text("utf-8"))
    with pytest.raises(RuntimeError, match=message):
        load_combiner(json.dumps(stored | {kind: change(stored[kind])}))


def test_the_row_in_the_docs_is_all_that_a_new_detector_needs(tmp_path):
    """Without training, its features get a weight of 4 and all others of 0."""
    package = tmp_path / "skpalmad"
    shutil.copytree(Path(skpalmad.__file__).parent, package)
    page = (Path(__file__).parents[2] / "docs" / "development.md").read_text("utf-8")
    function, row = (block.split("```")[0] for block in page.split("```python\n")[1:])
    table = package / "_ensemble" / "detectors.py"
    text = table.read_text("utf-8").replace("DETECTORS = {\n", f"{function}\nDETECTORS = {{\n{row}")
    table.write_text(text, "utf-8")
    subprocess.run(
        [sys.executable, "-c", WITH_A_NEW_ROW],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        check=True,
    )


WITH_A_NEW_ROW = """
import json, pathlib, numpy as np, pytest
from skpalmad import PALMADEnsemble
from skpalmad._ensemble import features

x = np.random.default_rng(0).normal(size=600).cumsum()
x[500:] += 15
with pytest.raises(RuntimeError, match="jump tail"):
    PALMADEnsemble().fit(x)
path = pathlib.Path(features.__file__).with_name("weights.json")
weights, count = json.loads(path.read_text()), len(features.FEATURES)
weights["features"] = features.FEATURES
weights["linear_weights"] = [4.0 * name.startswith("jump") for name in features.FEATURES]
for name in "gate_weights", "hidden_weights":
    weights[name] = [[0.0] * len(weights[name][0])] * count
path.write_text(json.dumps(weights))
steps, scores = np.abs(np.diff(x[:401])), PALMADEnsemble().fit(x).score_points(x)
assert np.corrcoef(scores[1:400], np.maximum(steps[1:], steps[:-1]))[0, 1] > 0.5
assert 500 in PALMADEnsemble().fit(x[:400]).update(x[400:]).start.tolist()
"""
