"""Dense scores where even the best matches are poor, and the second bound of a span serves."""

import numpy as np
import pytest

from skpalmad import PALMADDetector
from skpalmad._discords.cpu.dense import look_ahead
from tests import naive
from tests.series import noise


def spoiled(x, kind):
    if kind == "gaps":
        x[300:303] = x[1000] = np.nan
    elif kind == "flats":
        x[300:420] = x[900:1005] = 0.5  # the second is flat at the first lengths only
    elif kind == "spikes":
        x[::211] *= 1e4
    elif kind == "louder":
        x[700:] *= 30
    return x


@pytest.mark.parametrize("novelty", [False, True])
@pytest.mark.parametrize("kind", ["plain", "gaps", "flats", "spikes", "louder"])
def test_noise_is_exact_under_the_bound_on_gains(kind, novelty, monkeypatch):
    spans, new_span = [], look_ahead.new_span
    monkeypatch.setattr(
        look_ahead, "new_span", lambda *args: spans.append(new_span(*args)) or spans[-1]
    )
    rng = np.random.default_rng(len(kind))
    train = spoiled(noise(rng, 1500), kind)
    x = spoiled(noise(rng, 1200), kind) if novelty else train
    detector = PALMADDetector((100, 108), dense=True, novelty=novelty).fit(train)
    expected = naive.heatmap(x, detector.lengths_, train if novelty else None)
    np.testing.assert_allclose(detector.heatmap(x), expected, rtol=0, atol=1e-7)
    np.testing.assert_allclose(detector.score_samples(x), expected.max(axis=0), rtol=0, atol=1e-7)
    assert any(span.has_gains[0] for span in spans)
