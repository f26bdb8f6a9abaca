"""The table of detectors, and the weights that go with it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import skpalmad
from skpalmad._ensemble.batch import features as batch
from skpalmad._ensemble.combiner import BASIC_META_FEATURES, load_combiner
from skpalmad._ensemble.detectors.online import CONTEXT, RecentPoints
from skpalmad._ensemble.detectors.table import ONLINE_KEYS
from skpalmad._ensemble.online import channel_kernel as kernel
from skpalmad._ensemble.online import features as online
from skpalmad._ensemble.online.channel_model import OnlineChannelModel
from skpalmad._signal.timeline import Timeline


def _statistics(w):
    return np.array([w.mean(), w.std(), w.min(), w.max(), np.abs(np.diff(w)).mean(), w[-1]])


def _outline(w):
    return (w.reshape(8, -1).mean(axis=1) - w.mean()) / 2


@pytest.mark.parametrize("seed", range(3))
def test_online_scores_against_their_definitions(seed):
    rng, count = np.random.default_rng(seed), 150
    x, z, log_ratios = rng.integers(0, 3, count).astype(float), *rng.normal(0, 8, (2, count))
    recent, scores = RecentPoints.before(x, z), np.empty((count, len(ONLINE_KEYS)))
    detectors = kernel.Detectors(recent, np.full(len(ONLINE_KEYS), -np.inf), scores[0].copy())
    kernel.score_past(detectors, x, z, log_ratios, scores.ravel())
    padded, offset = np.pad(x, (CONTEXT, 0), "reflect"), recent.log_offset
    for t in range(CONTEXT, count, 7):
        own = z[: t + 1]
        plain = {
            ("stuck", 1): np.argmax(x[t::-1] != x[t]),
            ("band", 1): abs(z[t]),
            ("high", 1): x[t],
            ("low", 1): -x[t],
            ("fall", 1): -log_ratios[t],
            ("spike", 1): abs(z[t] - np.median(own[-4:-1])),
        }
        for m in 16, 64:
            ratio = (np.abs(np.diff(own[-m:])).mean() + offset) / (recent.usual_step + offset)
            plain["noise", m], plain["calm", m] = np.log(ratio), -np.log(ratio)
        for name, m, describe in ("statistics", 4, _statistics), ("outline", 32, _outline):
            points = [describe(padded[: CONTEXT + end + 1][-m:]) for end in range(count)]
            distances = np.linalg.norm(points - points[t], axis=1)
            plain[name, m] = distances[np.abs(np.arange(count) - t) >= m].min()
        np.testing.assert_allclose(scores[t], [plain[key] for key in ONLINE_KEYS], atol=1e-9)


def test_the_streams_kernel_combines_features_as_training_does():
    x, combiner = np.random.default_rng(0).standard_t(2, 900), online.online_combiner()
    model = OnlineChannelModel(x[:400], Timeline(np.arange(400)), 0.0, combiner)
    results = model.score(x[400:], np.zeros((500, 2))).results
    features = results[:, kernel.SCALED_SCORES + online.FEATURE_ROWS].T
    evidence = combiner.forward(features, model.meta_features)
    assert evidence.max() > 3
    least = results[:, kernel.LEAST_MARGIN]
    evidence = np.maximum(evidence, (combiner.threshold + least) * (least > 0))
    np.testing.assert_allclose(results[:, kernel.EVIDENCE], evidence, atol=1e-9)


@pytest.mark.parametrize(
    ("form", "meta"), [(batch, batch.META_FEATURES), (online, BASIC_META_FEATURES)]
)
def test_every_feature_of_the_shipped_weights_raises_the_evidence(form, meta):
    combiner = load_combiner(form.__package__, form.FEATURES, meta)
    assert (combiner.linear_weights + combiner.hidden_weights @ combiner.output_weights > 0).all()
    never_negative = combiner.linear_weights, combiner.hidden_weights, combiner.output_weights
    assert min(map(np.min, never_negative)) >= 0


@pytest.mark.parametrize(
    ("features", "meta", "message"),
    [
        ((*batch.FEATURES, "new tail_score"), batch.META_FEATURES, "features.*'new tail_score'"),
        (batch.FEATURES[::-1], batch.META_FEATURES, "their order"),
        (batch.FEATURES, batch.META_FEATURES[1:], "meta_features.*'novelty'"),
        (online.FEATURES, BASIC_META_FEATURES, "Train them again"),
    ],
)
def test_weights_for_other_features_are_refused(features, meta, message):
    with pytest.raises(RuntimeError, match=message):
        load_combiner("skpalmad._ensemble.batch", features, meta)


def test_the_row_in_the_docs_is_all_that_a_new_detector_needs(tmp_path):
    """Without training, its features get a weight of 1 and all others of 0."""
    package = tmp_path / "skpalmad"
    shutil.copytree(Path(skpalmad.__file__).parent, package)
    page = (Path(__file__).parents[2] / "docs" / "development.md").read_text("utf-8")
    functions, row = (block.split("```")[0] for block in page.split("```python\n")[1:])
    table = package / "_ensemble" / "detectors" / "table.py"
    text = table.read_text("utf-8").replace(
        "DETECTORS = {\n", f"{functions}\nDETECTORS = {{\n{row}"
    )
    imports = "from .base import ScoringTask, WindowScores\nfrom .online import NOW, RecentPoints\n"
    table.write_text(imports + text, "utf-8")
    subprocess.run(
        [sys.executable, "-c", WITH_A_NEW_ROW],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        check=True,
    )


WITH_A_NEW_ROW = """
import json, pathlib, numpy as np, pytest
from skpalmad import PALMADEnsemble
from skpalmad._ensemble.batch import features as batch
from skpalmad._ensemble.online import features as online

x = np.random.default_rng(0).normal(size=3000).cumsum()
x[2500:] += 1000
with pytest.raises(RuntimeError, match="step tail_score"):
    PALMADEnsemble().fit(x)
for form in batch, online:
    path = pathlib.Path(form.__file__).with_name("weights.json")
    weights, count = json.loads(path.read_text()), len(form.FEATURES)
    weights["features"] = form.FEATURES
    weights["linear_weights"] = [8.0 * name.startswith("step") for name in form.FEATURES]
    for name in "gate_weights", "hidden_weights":
        weights[name] = [[0.0] * len(weights[name][0])] * count
    path.write_text(json.dumps(weights))
assert PALMADEnsemble().fit(x).score_points(x).argmax() == 2500
assert 2500 in PALMADEnsemble().fit(x[:2000]).update(x[2000:]).start.tolist()
"""
