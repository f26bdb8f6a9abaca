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
from skpalmad._ensemble.detectors.rolling_kernel import (
    CONTEXT,
    N_ROLLING_SCORES,
    RollingInput,
    rolling_scores,
)
from skpalmad._ensemble.online import features as online


@pytest.mark.parametrize("seed", range(3))
def test_rolling_scores_against_their_definitions(seed):
    rng, count = np.random.default_rng(seed), 40
    x = rng.integers(0, 2, CONTEXT + count).astype(float)
    z_residuals = rng.normal(0, 8, len(x))
    scores = np.empty((N_ROLLING_SCORES, count))
    rolling_scores(RollingInput(x, z_residuals, scores.ravel(), count, 5, 2.0, 0.1))
    stuck = 5
    for found, end in zip(scores.T, range(CONTEXT + 1, len(x) + 1), strict=True):
        own, stuck = z_residuals[:end], stuck * (x[end - 1] == x[end - 2]) + 1
        noise = np.log([(np.abs(np.diff(own[-m:])).mean() + 0.1) / 2.1 for m in (16, 64)])
        plain = stuck, abs(own[-1]), x[end - 1], -x[end - 1], abs(own[-1] - np.median(own[-4:-1]))
        np.testing.assert_allclose(found, [*plain, *noise, *-noise], atol=1e-12)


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
    imports = "from .base import RecentPoints, ScoringTask, WindowScores\n"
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
