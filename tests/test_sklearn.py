"""scikit-learn's checks, pipelines and model selection."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone, is_outlier_detector
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import average_precision_score, roc_auc_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import StandardScaler
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    check_set_output_transform_pandas,
    check_transformer_get_feature_names_out,
    check_transformer_get_feature_names_out_pandas,
    parametrize_with_checks,
)

from skpalmad import PALMADDetector, PALMADEnsemble
from skpalmad.datasets import make_anomalous_series
from skpalmad.model_selection import (
    WholeSeriesSplit,
    average_precision_scorer,
    contrast_scorer,
    roc_auc_scorer,
)

FORCED_BY_THE_CONTRACT = {
    "check_methods_sample_order_invariance": "rows are a time series, so their order matters",
    "check_methods_subset_invariance": "a point's score depends on the rest of the series",
    "check_fit1d": "a one-dimensional array is one channel",
    "check_outliers_train": "score_samples is higher for anomalies, not decision + offset_",
}
NOTHING_STANDS_OUT = {"check_outliers_fit_predict": "it wants an outlier among shuffled blobs"}


@pytest.mark.filterwarnings("ignore:No window has a score", "ignore:contamination=0.2 allows")
@parametrize_with_checks(
    [kind(contamination=c) for kind in (PALMADDetector, PALMADEnsemble) for c in ("auto", 0.2)],
    expected_failed_checks=lambda estimator: (
        FORCED_BY_THE_CONTRACT | (NOTHING_STANDS_OUT if estimator.contamination == "auto" else {})
    ),
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_what_the_expected_failures_would_have_covered():
    X = make_anomalous_series(1000, n_channels=2, random_state=0)[0]
    X.flags.writeable = False
    detector = PALMADDetector().fit(X)
    labels, decision = detector.predict(X), detector.decision_function(X)
    assert (labels.shape, labels.dtype.kind, set(labels)) == ((1000,), "i", {-1, 1})
    for scores in (decision, detector.score_samples(X), detector.score_points(X)):
        assert (scores.shape, scores.dtype) == ((1000,), np.float64)
    np.testing.assert_array_equal(labels == -1, decision < 0)
    for method in (detector.predict, detector.decision_function, detector.score_samples):
        with pytest.raises(ValueError, match="features"):
            method(X.T)
    # The invariances that a time series does have.
    alone = PALMADDetector(views=None, novelty=False).fit(X)
    np.testing.assert_array_equal(alone.predict(X[::-1])[::-1], alone.predict(X))
    np.testing.assert_array_equal(alone.score_points(X[:, ::-1]), alone.score_points(X))
    swapped = clone(detector).fit(X[:, ::-1]).score_points(X[:, ::-1])
    np.testing.assert_array_equal(swapped, detector.score_points(X))
    flat, column = (clone(detector).fit(x).discords_ for x in (X[:, 0], X[:, :1]))
    pd.testing.assert_frame_equal(flat, column)


def test_feature_names_and_tags():
    check_dataframe_column_names_consistency("PALMADDetector", PALMADDetector())
    X = pd.DataFrame(
        make_anomalous_series(500, n_channels=2, random_state=0)[0], columns=["a", "b"]
    )
    detector = PALMADDetector().fit(X)
    assert detector.feature_names_in_.tolist() == ["a", "b"]
    assert not hasattr(detector.fit(X.a), "feature_names_in_")
    assert is_outlier_detector(detector)
    assert get_tags(detector).input_tags.allow_nan


def test_pipeline():
    x, y = make_anomalous_series(random_state=0)
    x[10] = np.nan
    pipeline = make_pipeline(SimpleImputer(), StandardScaler(), PALMADDetector()).fit(x[:, None])
    direct = PALMADDetector().fit(filled := np.nan_to_num(x, nan=np.nanmean(x)))
    np.testing.assert_allclose(pipeline.score_samples(x[:, None]), direct.score_samples(filled))
    np.testing.assert_array_equal(pipeline.predict(x[:, None]), direct.predict(filled))
    assert average_precision_scorer(pipeline, x[:, None], y) == direct.score(filled, y)


@pytest.mark.filterwarnings(
    "ignore:No window has a score", "ignore:X (has|does not have valid) feature"
)
@pytest.mark.parametrize("kind", [PALMADDetector, PALMADEnsemble])
def test_transform_gives_the_point_scores_as_a_column(kind):
    check_transformer_get_feature_names_out(kind.__name__, kind())
    check_transformer_get_feature_names_out_pandas(kind.__name__, kind())
    check_set_output_transform_pandas(kind.__name__, kind())
    with pytest.raises(NotFittedError):
        kind().get_feature_names_out()
    x = make_anomalous_series(1000, random_state=0)[0]
    table = pd.DataFrame({"v": x}, pd.date_range("2024", periods=1000, freq="h", name="time"))
    pipeline = make_pipeline(SimpleImputer(), kind()).set_output(transform="pandas")
    scores = kind().fit(table).score_points(table)
    expected = pd.DataFrame({f"{kind.__name__.lower()}0": scores}, table.index)
    pd.testing.assert_frame_equal(pipeline.fit_transform(table), expected)
    pd.testing.assert_frame_equal(pipeline.transform(table), expected)
    columns = make_column_transformer((kind(), ["time", "v"]), verbose_feature_names_out=False)
    found = columns.set_output(transform="pandas").fit_transform(table.reset_index())
    pd.testing.assert_frame_equal(found, expected.reset_index(drop=True))
    assert columns.get_feature_names_out().tolist() == expected.columns.tolist()


def test_scores_feed_a_classifier():
    (x, y), (new, labels) = (make_anomalous_series(n_anomalies=3, random_state=k) for k in (0, 1))
    union = make_union(PALMADDetector(), PALMADEnsemble())
    model = make_pipeline(union, LogisticRegression()).fit(x, y)
    assert roc_auc_score(labels, model.predict_proba(new)[:, 1]) > 0.98


def test_score_takes_every_label_convention():
    x, y = make_anomalous_series(random_state=0)
    detector = PALMADDetector().fit(x)
    expected = average_precision_score(y, detector.score_points(x))
    for labels in (y, y == 1, 1 - 2 * y, pd.Series(y, dtype=float), y[:, None], list(y), 2 * y):
        assert detector.score(x, labels) == expected
    assert roc_auc_scorer(detector, x, y) == roc_auc_score(y, detector.score_points(x)) > 0.9
    assert contrast_scorer(detector, x, y) == detector.score(x) > 1
    for constant in (0, 1, -1):
        assert detector.score(x, np.full(len(x), constant)) == 0
    with pytest.raises(ValueError, match="Mark anomalies"):
        detector.score(x, y - 0.5)
    with pytest.raises(ValueError, match="one label a point"):
        detector.score(x, y[1:])


def missing_beat(seed):
    """Short windows of the gap look like any pause between beats; only long ones notice."""
    rng = np.random.default_rng(seed)
    x = np.exp(-(((np.arange(8000) % 80 - 40) / 5) ** 2))
    y, start = np.zeros(8000, dtype=int), 80 * (20 * (seed % 5) + 9)
    x[start : start + 80], y[start : start + 80] = 0, 1
    return x + 0.03 * rng.standard_normal(8000), y, (100, 110), [(5, 8), (12, 16)]


def brief_glitch(seed):
    """Cycles vary in height, which hides a small glitch from all but short windows."""
    rng = np.random.default_rng(seed)
    t = np.arange(8000)
    x = np.sin(2 * np.pi * t / 20) * np.interp(t, t[::40], rng.uniform(0.3, 2, 200))
    y, start = np.zeros(8000, dtype=int), 1600 * (seed % 5) + 700
    x[start : start + 6] += 0.3 * np.array([1, -1, 1, -1, 1, -1])
    y[start : start + 6] = 1
    return x, y, (10, 14), [(160, 165), (240, 245)]


@pytest.mark.parametrize("labelled", [True, False])
@pytest.mark.parametrize("position", [0, 2])
@pytest.mark.parametrize("make", [missing_beat, brief_glitch])
@pytest.mark.parametrize("cv", [None, WholeSeriesSplit()], ids=["default", "whole"])
def test_grid_search_picks_the_only_range_that_works(cv, make, position, labelled):
    x, y, right, ranges = make(seed=2 * position + 1)
    for wrong in ranges:
        best = PALMADDetector(wrong).fit(x).anomalies_.iloc[0]
        assert not y[int(best.start) : int(best.end)].any()
    ranges.insert(position, right)
    search = GridSearchCV(PALMADDetector(), {"length_range": ranges}, cv=cv)
    assert search.fit(x, y if labelled else None).best_params_ == {"length_range": right}
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()


@pytest.mark.parametrize(("scoring", "is_right"), [(roc_auc_scorer, True), ("roc_auc", False)])
def test_the_built_in_roc_auc_picks_the_wrong_model(scoring, is_right):
    x, y, right, ranges = missing_beat(0)
    grid = {"length_range": [*ranges, right]}
    search = GridSearchCV(PALMADDetector(), grid, scoring=scoring, cv=WholeSeriesSplit()).fit(x, y)
    assert (search.best_params_["length_range"] == right) == is_right
