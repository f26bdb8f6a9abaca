"""VUS-PR, and the grid search that shares its work."""

import pickle
import runpy
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import get_scorer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from skpalmad import PALMADDetector, PALMADEnsemble
from skpalmad._discords.run import searches
from skpalmad.datasets import make_anomalous_series
from skpalmad.model_selection import (
    SharedGridSearchCV,
    WholeSeriesSplit,
    average_precision_scorer,
    event_f1_scorer,
    roc_auc_scorer,
    vus_pr_score,
    vus_pr_scorer,
)

X, Y = make_anomalous_series(3000, n_anomalies=2, random_state=0)
GRID = {"length_range": [(30, 45), (40, 55), (50, 60)], "top_k": [1, 3]}


@pytest.mark.parametrize("seed", range(12))
def test_vus_pr_is_the_leaderboards(seed, data):
    if not (script := data.parent / "vus.py").exists():
        pytest.skip("no reference implementation lies beside the data folder")
    rng = np.random.default_rng(seed)
    y = np.convolve(rng.random(900) < 0.01, np.ones(rng.integers(1, 30)), "same") > 0
    y[[0, -1][seed % 2]] = True
    scores, buffer = np.round(y + rng.normal(size=900), seed % 4), int(rng.integers(0, 120))
    expected = runpy.run_path(script)["Labels"](y, buffer).vus_pr(scores)
    assert vus_pr_score(y, scores, buffer=buffer) == pytest.approx(expected, abs=1e-12)


def test_vus_pr_forgives_a_near_miss():
    near, far = np.roll(Y, 20), np.roll(Y, 400)
    exact, near, far = (vus_pr_score(Y, scores) for scores in (Y, near, far))
    assert exact == pytest.approx(1)
    assert far < 0.1 < 0.6 < near < exact
    ensemble = PALMADEnsemble().fit(X)
    assert vus_pr_scorer(ensemble, X, Y) == vus_pr_score(Y, ensemble.score_points(X))
    with pytest.raises(ValueError, match="no NaN"):
        vus_pr_score(Y, np.full(len(Y), np.nan))


@pytest.mark.parametrize("y", [Y, None], ids=["labels", "none"])
@pytest.mark.parametrize("cv", [WholeSeriesSplit(), 2], ids=["whole", "folds"])
def test_a_shared_search_has_the_plain_ones_results(cv, y):
    shared, plain = (
        kind(PALMADDetector(), GRID, cv=cv).fit(X, y) for kind in (SharedGridSearchCV, GridSearchCV)
    )
    np.testing.assert_allclose(*(s.cv_results_["mean_test_score"] for s in (shared, plain)))
    pd.testing.assert_frame_equal(shared.best_estimator_.discords_, plain.best_estimator_.discords_)
    assert vars(shared.best_estimator_).keys() == vars(plain.best_estimator_).keys()
    assert pickle.loads(pickle.dumps(shared)).best_params_ == plain.best_params_


def test_each_length_is_searched_once(monkeypatch):
    searched, search = [], searches._search_top
    monkeypatch.setattr(
        searches, "_search_top", lambda job, k: searched.extend(job.lengths) or search(job, k)
    )
    grid = {f"palmaddetector__{name}": values for name, values in GRID.items()}
    pipeline = make_pipeline(StandardScaler(), PALMADDetector())
    SharedGridSearchCV(pipeline, grid, cv=WholeSeriesSplit()).fit(X[:, None], Y)
    assert searched == list(range(30, 61))


def test_pipelines_score_with_metadata_routing():
    X, y = make_anomalous_series(1000, random_state=0)
    pipeline = make_pipeline(StandardScaler(), PALMADDetector((20, 22))).fit(X := X[:, None])
    expected = pipeline.score(X, y)
    with config_context(enable_metadata_routing=True):
        assert pipeline.score(X, y) == expected
    weights = np.where(y, 5.0, 1.0)
    assert pipeline[-1].score(X, y, weights) > pipeline[-1].score(X, y)


@pytest.mark.filterwarnings("ignore:One or more of the test scores", "ignore:Scoring failed")
def test_the_shared_search_leaves_the_grids_estimators_alone():
    X, y = make_anomalous_series(1000, random_state=0)
    own = PALMADDetector((20, 22))
    grid = [{"last": [own], "last__top_k": [2, 3]}, {"last": ["passthrough"]}]
    pipeline = Pipeline([("scale", StandardScaler()), ("last", "passthrough")])
    search = SharedGridSearchCV(
        pipeline, grid, scoring=average_precision_scorer, cv=WholeSeriesSplit()
    )
    pipeline.set_params(last=PALMADDetector())
    assert search.fit(X[:, None], y).best_estimator_[-1].length_range == (20, 22)
    assert vars(own) == vars(PALMADDetector((20, 22)))
    pipeline.set_params(last="passthrough")
    assert search.set_params(refit=False).fit(X[:, None], y).best_params_["last"] is own


def test_event_f1_counts_events_for_recall_and_points_for_precision():
    class Fixed:
        def predict(self, X):
            return np.array([1, -1, 1, 1, 1, 1, -1, -1, 1, 1])

    y = [1, 1, 1, 0, 1, 0, 0, 0, 0, 0]
    assert event_f1_scorer(Fixed(), np.zeros(10), y) == pytest.approx(2 / (2 / 1 + 3 / 1))
    assert event_f1_scorer(Fixed(), np.zeros(10), np.arange(10) == 9) == 0


def test_event_f1_tunes_the_flags_of_a_pipeline():
    grid = {"palmaddetector__contamination": [0.4, 0.05, 0.2]}
    pipeline = make_pipeline(StandardScaler(), PALMADDetector(top_k=20))
    search = GridSearchCV(pipeline, grid, scoring=event_f1_scorer, cv=WholeSeriesSplit())
    assert search.fit(X[:, None], Y).best_estimator_[-1].contamination == 0.05


@pytest.mark.parametrize(
    ("scoring", "remedy"),
    [
        ("roc_auc", "roc_auc_scorer"),
        (["average_precision"], "average_precision_scorer"),
        ({"own": roc_auc_scorer, "theirs": get_scorer("roc_auc")}, "roc_auc_scorer"),
        ("accuracy", "event_f1_scorer"),
    ],
)
def test_a_built_in_scorer_is_warned_of_only_where_it_is_inverted(scoring, remedy):
    options = {"scoring": scoring, "cv": WholeSeriesSplit(), "refit": False}
    search = SharedGridSearchCV(PALMADDetector((50, 51)), {}, **options)
    with pytest.warns(UserWarning, match=f"worst model.*{remedy}"):
        search.fit(X, Y)
    with warnings.catch_warnings(action="error"):
        search.fit(X, 1 - 2 * Y)
        classifier = make_pipeline(PALMADDetector((50, 51)), LogisticRegression())
        search.set_params(estimator=classifier).fit(X, Y)


TABLE = pd.DataFrame({"time": pd.date_range("2024", periods=2998, freq="h"), "v": X[:2998]})


@pytest.mark.parametrize("cv", [3, 5])
@pytest.mark.parametrize("kind", [GridSearchCV, SharedGridSearchCV])
@pytest.mark.parametrize("table", [TABLE, TABLE.set_index("time")], ids=["column", "index"])
def test_a_held_out_fold_is_no_gap(table, kind, cv):
    with warnings.catch_warnings(record=True, action="always") as caught:
        kind(PALMADDetector(), {"length_range": [(20, 21), (50, 51)]}, cv=cv).fit(table)
    assert not caught


@pytest.mark.parametrize("missing", [range(100, 105), range(600, 1200), range(2000, 2001)])
def test_a_gap_that_windows_span_is_warned_of_in_a_grid_search(missing):
    search = GridSearchCV(PALMADDetector((20, 21), gaps="warn"), {}, refit=False)
    with pytest.warns(UserWarning, match="rows are missing") as caught:
        search.fit(TABLE.drop(missing))
    assert any(f"after {TABLE.time[missing[0] - 1]}" in str(w.message) for w in caught)
